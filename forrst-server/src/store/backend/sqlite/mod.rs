//! The SQLite backend: one connection that writes, on a thread of its own, and a few that read.

pub(in crate::store) mod backup;
mod connection;
mod driver;
mod file;
mod handle;
mod room;
mod schema;
mod sharing;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use forrst_core::Timestamp;
use tokio::time::Instant;

use self::{
    connection::Connection,
    driver::{Medium, Sqlite, blocking},
    file::File,
};
use crate::store::{
    changes::Signals,
    sql::{Db, ReadPermits, Result, Route, StoreError, Thread, Writer, no_thread},
};

/// Each takes a thread and a connection. Scans that overlapped would keep the WAL growing.
const PERMITS: ReadPermits = ReadPermits { pages: 4, scans: 1 };

pub(crate) async fn open_file(path: PathBuf, signals: Arc<Signals>) -> Result<Db> {
    let shown = path.clone();
    let (file, connection) = blocking(move || File::open(&path))
        .await
        .map_err(|error| StoreError::Rejected(format!("{}: {error}", shown.display())))?;
    let writer = Writer::new(Sqlite::new(connection, Medium::File(Arc::new(file))), signals);
    let (background, heartbeat) =
        (Thread::start("forrst-keeper")?, Thread::start("forrst-heartbeat")?);
    let (handle, writing) = (background.handle.clone(), writer.clone().run(Route::Main));
    let thread = std::thread::Builder::new().name("forrst-writer".into());
    thread.spawn(move || handle.block_on(writing)).map_err(no_thread)?;
    Ok(Db::new(writer, background, heartbeat, PERMITS))
}

pub(crate) fn open_memory(signals: Arc<Signals>) -> Result<Db> {
    let connection = Connection::open(Path::new(":memory:"), true)?;
    schema::migrate(&connection.raw)?;
    let medium = Medium::Memory { opened: Instant::now(), opened_at: Timestamp::now() };
    let writer = Writer::new(Sqlite::new(connection, medium), signals);
    tokio::spawn(writer.clone().run(Route::Main));
    Ok(Db::new(writer, Thread::borrowed(), Thread::borrowed(), PERMITS))
}
