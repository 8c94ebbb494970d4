//! Reads and transactions on SQLite.

use std::{future::ready, ops::Range, sync::Arc, time::Duration};

use forrst_core::Timestamp;
use futures_util::future::BoxFuture;
use tokio::{
    sync::{Mutex, MutexGuard},
    time::Instant,
};

use super::{connection::Connection, file::File, sharing::BUSY_TIMEOUT};
use crate::store::sql::{
    Cell, Cells, Closing, Cost, Driver, Horizon, Moment, Need, Param, Patience, Result, Route, Sql,
    StoreError, Transaction, Value, decode_all, millis, sql,
};

sql!(LAST_TX = "SELECT tx FROM {meta}");

pub(super) struct Sqlite {
    writer: Mutex<Option<Connection>>,
    medium: Medium,
    /// See [`Horizon::own`].
    own: parking_lot::Mutex<Range<i64>>,
    /// Each read on another thread holds this, since it may outlive whoever asked for it.
    reading: Arc<tokio::sync::RwLock<()>>,
}

pub(super) enum Medium {
    File(Arc<File>),
    /// Reads share the one connection, and the clock is tokio's.
    Memory {
        opened: Instant,
        opened_at: Timestamp,
    },
}

pub(super) async fn blocking<T: Send + 'static>(
    run: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let stopped = |error: tokio::task::JoinError| StoreError::unreachable(error.to_string());
    tokio::task::spawn_blocking(run).await.map_err(stopped)?
}

/// Interrupts a read on another thread when whoever waits for it is dropped.
#[derive(Default)]
struct Interrupter(Arc<parking_lot::Mutex<Option<rusqlite::InterruptHandle>>>);

impl Drop for Interrupter {
    fn drop(&mut self) {
        self.0.lock().iter().for_each(rusqlite::InterruptHandle::interrupt);
    }
}

impl Sqlite {
    pub(super) fn new(writer: Connection, medium: Medium) -> Self {
        let (own, reading) = Default::default();
        Self { writer: Mutex::new(Some(writer)), medium, own, reading }
    }

    async fn writing(&self) -> Result<Writing<'_>> {
        let mut connection = self.writer.lock().await;
        if let (None, Medium::File(file)) = (&*connection, &self.medium) {
            *connection = Some(file.reopen_writer()?);
        }
        Ok(Writing { sqlite: self, connection, at: Moment::default(), changes_before: 0 })
    }

    async fn read_apart(
        &self,
        file: Arc<File>,
        sql: &'static Sql,
        params: &[Param<'_>],
        at: Moment,
    ) -> Result<Vec<Cells>> {
        let own = |(name, value): &Param<'_>| match *value {
            Value::Int(Some(number)) => (*name, Cell::Int(number)),
            Value::Text(Some(text)) => (*name, Cell::Text(text.to_owned())),
            Value::Blob(Some(bytes)) => (*name, Cell::Blob(bytes.to_vec())),
            _ => (*name, Cell::Null),
        };
        let (owned, reading) =
            (Vec::from_iter(params.iter().map(own)), self.reading.clone().read_owned().await);
        let interrupter = Interrupter::default();
        let running = interrupter.0.clone();
        blocking(move || {
            let _reading = reading;
            let params = Vec::from_iter(owned.iter().map(|(name, cell)| match cell {
                Cell::Null => (*name, Value::Int(None)),
                Cell::Int(number) => (*name, Value::Int(Some(*number))),
                Cell::Text(text) => (*name, Value::Text(Some(text))),
                Cell::Blob(bytes) => (*name, Value::Blob(Some(bytes))),
            }));
            file.with_reader(|reader| {
                *running.lock() = Some(reader.raw.get_interrupt_handle());
                let rows = reader.query(sql, &params, at);
                *running.lock() = None;
                rows
            })
        })
        .await
    }
}

impl Driver for Sqlite {
    fn read<'a>(
        &'a self,
        sql: &'static Sql,
        params: &'a [Param<'a>],
        cost: Cost,
    ) -> BoxFuture<'a, Result<Vec<Cells>>> {
        let at = Moment { now: self.now(), tx: 0 };
        Box::pin(async move {
            match (&self.medium, cost) {
                // In WAL mode a reader waits for no writer, and this is quicker than a change of thread.
                (Medium::File(file), Cost::Point) => {
                    file.with_reader(|it| it.query(sql, params, at))
                }
                (Medium::File(file), _) => self.read_apart(file.clone(), sql, params, at).await,
                (Medium::Memory { .. }, _) => {
                    self.writing().await?.connection().query(sql, params, at)
                }
            }
        })
    }

    fn begin(&self, _: Route, _: Patience) -> BoxFuture<'_, Result<Box<dyn Transaction + '_>>> {
        sql!(BEGIN = "BEGIN IMMEDIATE");
        sql!(VERSION = "PRAGMA data_version");
        Box::pin(async move {
            let mut writing = self.writing().await?;
            let connection = writing.connection();
            connection.sharing.give_way();
            connection.number(&BEGIN)?;
            let version = connection.number(&VERSION)?;
            connection.sharing.notice(version);
            let (tx, changes) =
                (connection.number(&LAST_TX)?.unwrap_or(0) + 1, connection.raw.total_changes());
            (writing.at, writing.changes_before) = (Moment { now: self.now(), tx }, changes);
            Ok(Box::new(writing) as Box<dyn Transaction>)
        })
    }

    fn patience(&self) -> Duration {
        BUSY_TIMEOUT
    }

    fn horizon(&self) -> BoxFuture<'_, Result<Horizon>> {
        Box::pin(async {
            let last: Option<i64> = decode_all(self.read(&LAST_TX, &[], Cost::Point).await?)?.pop();
            let own = self.own.lock().clone();
            Ok(Horizon { next: last.unwrap_or(0) + 1, own, ..Horizon::default() })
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

    fn is_private(&self) -> bool {
        matches!(self.medium, Medium::Memory { .. })
    }

    fn make_room(&self) -> BoxFuture<'_, ()> {
        // The WAL keeps its size, and the next write begins at its start.
        Box::pin(async { drop(self.writing().await.map(|mut it| it.connection().checkpoint())) })
    }

    fn release_files(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            if let Medium::File(file) = &self.medium {
                file.keep_none();
                drop(self.reading.write().await);
                file.put_away(&mut *self.writer.lock().await);
            }
        })
    }
}

struct Writing<'a> {
    sqlite: &'a Sqlite,
    connection: MutexGuard<'a, Option<Connection>>,
    at: Moment,
    changes_before: u64,
}

impl Writing<'_> {
    fn connection(&mut self) -> &mut Connection {
        self.connection.as_mut().expect("it is opened first, and closed last")
    }

    fn finish(mut self, is_dispensable: bool) -> Result<()> {
        sql!(NUMBER = "{update meta} SET tx = :tx");
        sql!(COMMIT = "COMMIT");
        let (sqlite, at, changes_before) = (self.sqlite, self.at, self.changes_before);
        let connection = self.connection();
        if connection.raw.total_changes() == changes_before {
            return connection.number(&COMMIT).map(drop);
        }
        connection.query(&NUMBER, &[], at)?;
        if let Some(room) = &mut connection.room {
            room.secure(&connection.raw, is_dispensable)?;
        }
        connection.number(&COMMIT)?;
        {
            let mut own = sqlite.own.lock();
            *own = if own.end == at.tx { own.start } else { at.tx }..at.tx + 1;
        }
        if matches!(&sqlite.medium, Medium::File(file) if at.tx % 64 == 0 && file.wal_is_overgrown())
        {
            connection.checkpoint();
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
        sql: &'static Sql,
        params: &'a [Param<'a>],
        _: Need,
    ) -> BoxFuture<'a, Result<Vec<Cells>>> {
        let at = self.at;
        Box::pin(ready(self.connection().query(sql, params, at)))
    }

    fn queries<'a>(
        &'a mut self,
        sql: &'static Sql,
        lists: &'a [&'a [Param<'a>]],
    ) -> BoxFuture<'a, Result<Vec<Vec<Cells>>>> {
        let (at, connection) = (self.at, self.connection());
        Box::pin(ready(lists.iter().map(|params| connection.query(sql, params, at)).collect()))
    }

    fn each<'a>(
        &'a mut self,
        sql: &'static Sql,
        rows: &'a [&'a [Param<'a>]],
        _: Need,
    ) -> BoxFuture<'a, Result<Vec<bool>>> {
        let at = self.at;
        Box::pin(ready(self.connection().each(sql, rows, at)))
    }

    fn lock<'a>(&'a mut self, _: &'a str) -> BoxFuture<'a, Result<()>> {
        Box::pin(ready(Ok(())))
    }

    fn commit<'a>(self: Box<Self>, closing: Closing) -> BoxFuture<'a, Result<()>>
    where
        Self: 'a,
    {
        Box::pin(ready(self.finish(closing.is_dispensable)))
    }
}

impl Drop for Writing<'_> {
    fn drop(&mut self) {
        let raw = &self.connection().raw;
        if !raw.is_autocommit()
            && let Err(error) = raw.execute_batch("ROLLBACK")
        {
            tracing::error!(%error, "cannot roll back");
        }
        if let Medium::File(file) = &self.sqlite.medium {
            file.put_away(&mut self.connection);
        }
    }
}
