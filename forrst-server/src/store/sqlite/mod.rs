//! The SQLite driver: one connection that writes, on a thread of its own, and a few that read.

mod connection;
mod schema;
mod turns;

use std::{
    future::ready,
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use forrst_core::Timestamp;
use futures_util::future::BoxFuture;
use tokio::{
    sync::{Mutex, MutexGuard, Semaphore},
    time::Instant,
};

use self::connection::Connection;
use super::{
    Db, StoreError,
    background::{Background, no_thread},
    driver::{
        Cost, Driver, Moment, Param, Result, Route, Row, Sql, Transaction, Value, millis, single,
    },
    feed::Horizon,
    writer::Writer,
};

const LAST_TX: &str = "SELECT tx FROM {meta}";

/// The most long reads at once. Each takes a thread and a connection.
const SCANS: usize = 4;

pub(super) async fn open_file(path: PathBuf) -> Result<Db> {
    let shown = path.clone();
    let open = move || {
        // An absolute path is never taken for `:memory:` or a URI.
        let path = std::path::absolute(path).map_err(|why| StoreError::Refused(why.to_string()))?;
        if !path.parent().is_some_and(Path::is_dir) {
            return Err(StoreError::Refused("its folder does not exist".into()));
        }
        let connection = Connection::open(&path, true)?;
        schema::prepare_file(&connection.raw)?;
        // SQLite follows links, and keeps the WAL beside the file that they lead to.
        Ok((connection.raw.path().map_or(path, PathBuf::from), connection))
    };
    let (path, connection) = blocking(open)
        .await
        .map_err(|error| StoreError::Refused(format!("{}: {error}", shown.display())))?;
    let scans = Arc::new(Semaphore::new(SCANS));
    let readers = Arc::new(Readers { path, idle: parking_lot::Mutex::default(), scans });
    let sqlite = Sqlite::new(connection, Medium::File(readers));
    let (writer, background) = (Writer::new(sqlite, Arc::default()), Background::start()?);
    let (handle, writing) = (background.handle.clone(), writer.clone().run());
    let thread = std::thread::Builder::new().name("forrst-writer".into());
    thread.spawn(move || handle.block_on(writing)).map_err(no_thread)?;
    Ok(Db::new(writer, background, 0))
}

pub(super) fn open_memory() -> Result<Db> {
    let connection = Connection::open(Path::new(":memory:"), true)?;
    schema::migrate(&connection.raw)?;
    let medium = Medium::Memory { opened: Instant::now(), opened_at: Timestamp::now() };
    let writer = Writer::new(Sqlite::new(connection, medium), Arc::default());
    tokio::spawn(writer.clone().run());
    Ok(Db::new(writer, Background::borrowed(), 0))
}

async fn blocking<T: Send + 'static>(
    run: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let stopped = |error: tokio::task::JoinError| StoreError::Unreachable(error.to_string());
    tokio::task::spawn_blocking(run).await.map_err(stopped)?
}

struct Sqlite {
    writing: Mutex<Connection>,
    medium: Medium,
    /// See [`Horizon::own`].
    own: parking_lot::Mutex<Range<i64>>,
}

impl Sqlite {
    fn new(connection: Connection, medium: Medium) -> Self {
        Self { writing: Mutex::new(connection), medium, own: parking_lot::Mutex::default() }
    }
}

enum Medium {
    File(Arc<Readers>),
    /// Reads share the one connection, and the clock is tokio's.
    Memory {
        opened: Instant,
        opened_at: Timestamp,
    },
}

struct Readers {
    path: PathBuf,
    idle: parking_lot::Mutex<Vec<Connection>>,
    scans: Arc<Semaphore>,
}

impl Readers {
    /// No connection is held across an await, so there is at most one for each thread.
    fn query(&self, sql: Sql, params: &[Param<'_>], at: Moment) -> Result<Vec<Row>> {
        let idle = self.idle.lock().pop();
        let mut connection = idle.map_or_else(|| Connection::open(&self.path, false), Ok)?;
        let rows = connection.query(sql, params, at);
        self.idle.lock().push(connection);
        rows
    }

    async fn scan(self: Arc<Self>, sql: Sql, params: &[Param<'_>], at: Moment) -> Result<Vec<Row>> {
        let turn = self.scans.clone().acquire_owned().await;
        let own = |(name, value): &Param<'_>| match *value {
            Value::Int(number) => (*name, number, None, None),
            Value::Text(text) => (*name, None, text.map(str::to_owned), None),
            Value::Blob(bytes) => (*name, None, None, bytes.map(<[u8]>::to_vec)),
        };
        let owned: Vec<_> = params.iter().map(own).collect();
        blocking(move || {
            let _turn = turn;
            let params = owned.iter().map(|(name, number, text, bytes)| match (text, bytes) {
                (Some(text), _) => (*name, Value::Text(Some(text))),
                (_, Some(bytes)) => (*name, Value::Blob(Some(bytes))),
                _ => (*name, Value::Int(*number)),
            });
            self.query(sql, &params.collect::<Vec<_>>(), at)
        })
        .await
    }

    /// Readers that overlap without a gap keep SQLite from starting its WAL file over.
    fn wal_is_overgrown(&self) -> bool {
        let mut wal = self.path.clone().into_os_string();
        wal.push("-wal");
        std::fs::metadata(wal).is_ok_and(|wal| wal.len() > 4 * schema::WAL_BYTES)
    }
}

impl Driver for Sqlite {
    fn read<'a>(
        &'a self,
        sql: Sql,
        params: &'a [Param<'a>],
        cost: Cost,
    ) -> BoxFuture<'a, Result<Vec<Row>>> {
        let at = Moment { now: self.now(), tx: 0 };
        Box::pin(async move {
            match (&self.medium, cost) {
                // In WAL mode a reader waits for no writer, and this is quicker than a change of thread.
                (Medium::File(readers), Cost::Point) => readers.query(sql, params, at),
                (Medium::File(readers), Cost::Scan) => readers.clone().scan(sql, params, at).await,
                (Medium::Memory { .. }, _) => self.writing.lock().await.query(sql, params, at),
            }
        })
    }

    fn begin(&self, _: Route) -> BoxFuture<'_, Result<Box<dyn Transaction + '_>>> {
        Box::pin(async move {
            let (connection, at) = (self.writing.lock().await, Moment { now: 0, tx: 0 });
            let mut writing = Writing { sqlite: self, connection, at };
            writing.connection.turns.give_way();
            writing.connection.query("BEGIN IMMEDIATE", &[], at)?;
            let version = single(writing.connection.query("PRAGMA data_version", &[], at)?)?;
            writing.connection.turns.notice(version);
            let last: Option<i64> = single(writing.connection.query(LAST_TX, &[], at)?)?;
            writing.at = Moment { now: self.now(), tx: last.unwrap_or(0) + 1 };
            Ok(Box::new(writing) as Box<dyn Transaction>)
        })
    }

    fn patience(&self) -> Duration {
        turns::BUSY_TIMEOUT
    }

    fn horizon(&self) -> BoxFuture<'_, Result<Horizon>> {
        Box::pin(async {
            let last: Option<i64> = single(self.read(LAST_TX, &[], Cost::Point).await?)?;
            Ok(Horizon {
                next: last.unwrap_or(0) + 1,
                open: Vec::new(),
                own: self.own.lock().clone(),
            })
        })
    }

    fn now(&self) -> i64 {
        match self.medium {
            Medium::File(_) => Timestamp::now().unix_millis(),
            Medium::Memory { opened, opened_at } => {
                opened_at.unix_millis() + millis(opened.elapsed())
            }
        }
    }

    fn is_server(&self) -> bool {
        false
    }
}

struct Writing<'a> {
    sqlite: &'a Sqlite,
    connection: MutexGuard<'a, Connection>,
    at: Moment,
}

impl Writing<'_> {
    fn finish(mut self, announce: bool) -> Result<()> {
        if announce {
            self.connection.query("UPDATE {meta} SET tx = :tx", &[], self.at)?;
        }
        self.connection.query("COMMIT", &[], self.at)?;
        if announce {
            let (mut own, tx) = (self.sqlite.own.lock(), self.at.tx);
            *own = if own.end == tx { own.start } else { tx }..tx + 1;
        }
        if let Medium::File(readers) = &self.sqlite.medium
            && announce
            && self.at.tx % 256 == 0
            && readers.wal_is_overgrown()
        {
            // Writes wait meanwhile, so a long reader is not waited for; the next check tries again.
            let raw = &mut self.connection.raw;
            let _ = raw.busy_timeout(Duration::from_millis(100));
            let _ = raw.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)");
            let _ = turns::wait_for_locks(raw);
        }
        Ok(())
    }
}

impl Transaction for Writing<'_> {
    fn now(&self) -> i64 {
        self.at.now
    }

    fn query<'a>(
        &'a mut self,
        sql: Sql,
        params: &'a [Param<'a>],
    ) -> BoxFuture<'a, Result<Vec<Row>>> {
        Box::pin(ready(self.connection.query(sql, params, self.at)))
    }

    fn each<'a>(
        &'a mut self,
        sql: Sql,
        rows: &'a [&'a [Param<'a>]],
    ) -> BoxFuture<'a, Result<Vec<bool>>> {
        Box::pin(ready(self.connection.each(sql, rows, self.at)))
    }

    fn lock<'a>(&'a mut self, _: &'a str) -> BoxFuture<'a, Result<()>> {
        Box::pin(ready(Ok(())))
    }

    fn commit<'a>(self: Box<Self>, announce: bool) -> BoxFuture<'a, Result<()>>
    where
        Self: 'a,
    {
        Box::pin(ready(self.finish(announce)))
    }
}

impl Drop for Writing<'_> {
    fn drop(&mut self) {
        if !self.connection.raw.is_autocommit()
            && let Err(error) = self.connection.raw.execute_batch("ROLLBACK")
        {
            tracing::error!(%error, "cannot roll back");
        }
    }
}
