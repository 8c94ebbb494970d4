//! The SQLite driver: one connection that writes, on a thread of its own, and a few that read.

pub(crate) mod backup;
mod connection;
mod file;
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

use self::{connection::Connection, file::File};
use crate::store::{
    Db, StoreError,
    background::{Background, no_thread},
    changes::feed::Horizon,
    sql::{
        driver::{
            Cost, Driver, Moment, Param, Result, Route, Row, Sql, Transaction, Value, millis,
            single,
        },
        writer::Writer,
    },
};

const LAST_TX: &str = "SELECT tx FROM {meta}";

/// The most long reads at once. Each takes a thread and a connection.
const SCANS: usize = 4;

pub(crate) async fn open_file(path: PathBuf) -> Result<Db> {
    let shown = path.clone();
    let (file, connection) = blocking(move || File::open(&path))
        .await
        .map_err(|error| StoreError::Refused(format!("{}: {error}", shown.display())))?;
    let readers = Arc::new(Readers { file, scans: Arc::new(Semaphore::new(SCANS)) });
    let sqlite = Sqlite::new(connection, Medium::File(readers));
    let (writer, background) = (Writer::new(sqlite, Arc::default()), Background::start()?);
    let (handle, writing) = (background.handle.clone(), writer.clone().run());
    let thread = std::thread::Builder::new().name("forrst-writer".into());
    thread.spawn(move || handle.block_on(writing)).map_err(no_thread)?;
    Ok(Db::new(writer, background, 0))
}

pub(crate) fn open_memory() -> Result<Db> {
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
    writing: Mutex<Option<Connection>>,
    medium: Medium,
    /// See [`Horizon::own`].
    own: parking_lot::Mutex<Range<i64>>,
}

impl Sqlite {
    fn new(connection: Connection, medium: Medium) -> Self {
        Self { writing: Mutex::new(Some(connection)), medium, own: parking_lot::Mutex::default() }
    }

    async fn writing(&self) -> Result<Writing<'_>> {
        let mut connection = self.writing.lock().await;
        if let (None, Medium::File(readers)) = (&*connection, &self.medium) {
            *connection = Some(readers.file.reopen_writer()?);
        }
        Ok(Writing { sqlite: self, connection, at: Moment { now: 0, tx: 0 } })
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
    file: File,
    scans: Arc<Semaphore>,
}

impl Readers {
    fn query(&self, sql: Sql, params: &[Param<'_>], at: Moment) -> Result<Vec<Row>> {
        self.file.with_reader(|reader| reader.query(sql, params, at))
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
                (Medium::Memory { .. }, _) => {
                    self.writing().await?.connection().query(sql, params, at)
                }
            }
        })
    }

    fn begin(&self, _: Route) -> BoxFuture<'_, Result<Box<dyn Transaction + '_>>> {
        Box::pin(async move {
            let mut writing = self.writing().await?;
            let at = writing.at;
            writing.connection().turns.give_way();
            writing.connection().query("BEGIN IMMEDIATE", &[], at)?;
            let version = single(writing.connection().query("PRAGMA data_version", &[], at)?)?;
            writing.connection().turns.notice(version);
            let last: Option<i64> = single(writing.connection().query(LAST_TX, &[], at)?)?;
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

    fn release_files(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            if let Medium::File(readers) = &self.medium {
                readers.file.keep_none();
                drop(readers.scans.acquire_many(SCANS as u32).await);
                readers.file.put_away(&mut *self.writing.lock().await);
            }
        })
    }
}

struct Writing<'a> {
    sqlite: &'a Sqlite,
    connection: MutexGuard<'a, Option<Connection>>,
    at: Moment,
}

impl Writing<'_> {
    fn connection(&mut self) -> &mut Connection {
        self.connection.as_mut().expect("it is opened first, and closed last")
    }

    fn finish(mut self, announce: bool) -> Result<()> {
        let at = self.at;
        if announce {
            self.connection().query("UPDATE {meta} SET tx = :tx", &[], at)?;
        }
        self.connection().query("COMMIT", &[], at)?;
        if announce {
            let (mut own, tx) = (self.sqlite.own.lock(), self.at.tx);
            *own = if own.end == tx { own.start } else { tx }..tx + 1;
        }
        if let Medium::File(readers) = &self.sqlite.medium
            && announce
            && self.at.tx % 256 == 0
            && readers.file.wal_is_overgrown()
        {
            // Writes wait meanwhile, so a long reader is not waited for; the next check tries again.
            let raw = &mut self.connection().raw;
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
        let at = self.at;
        Box::pin(ready(self.connection().query(sql, params, at)))
    }

    fn each<'a>(
        &'a mut self,
        sql: Sql,
        rows: &'a [&'a [Param<'a>]],
    ) -> BoxFuture<'a, Result<Vec<bool>>> {
        let at = self.at;
        Box::pin(ready(self.connection().each(sql, rows, at)))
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
        if !self.connection().raw.is_autocommit()
            && let Err(error) = self.connection().raw.execute_batch("ROLLBACK")
        {
            tracing::error!(%error, "cannot roll back");
        }
        if let Medium::File(readers) = &self.sqlite.medium {
            readers.file.put_away(&mut self.connection);
        }
    }
}
