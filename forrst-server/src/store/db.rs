//! The handle on an open store.

use std::sync::Arc;

use forrst_core::Timestamp;
use tokio::{
    runtime::Handle,
    sync::{Semaphore, oneshot},
};

use super::{
    StoreError,
    background::Background,
    changes::signals::Signals,
    sql::{
        driver::{Cost, Driver, Param, Result, Row, Sql},
        writer::{Write, Writer},
    },
};
use crate::model::monitor::Monitor;

/// An open store. It closes when the last clone is dropped.
#[derive(Clone)]
pub(crate) struct Db(Arc<Open>);

struct Open {
    writer: Arc<Writer>,
    background: Background,
    /// For the calls that may hold a record. See [`Pace`](super::Pace).
    turns: Arc<Semaphore>,
}

impl Drop for Open {
    fn drop(&mut self) {
        self.writer.close();
    }
}

impl Db {
    /// The caller has to run [`Writer::run`] somewhere. `connections` are those for reads.
    pub(crate) fn new(writer: Arc<Writer>, background: Background, connections: usize) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        // Enough that no core and no connection idles for want of one.
        let turns = Arc::new(Semaphore::new(2 * cores.max(connections).clamp(4, 1024)));
        Self(Arc::new(Open { writer, background, turns }))
    }

    /// Has `monitor` count what the transactions do from now on.
    pub(crate) fn report_to(&self, monitor: Arc<Monitor>) {
        let _ = self.0.writer.monitor.set(monitor);
    }

    /// Queues `write` at once. It is carried out whether or not the future is awaited.
    pub(crate) fn write<W: Write>(
        &self,
        write: W,
    ) -> impl Future<Output = Result<W::Output>> + Send + use<W> {
        self.write_then(write, |output| output)
    }

    /// As [`Db::write`], and calls `then` right after the commit, on the writer's thread.
    pub(crate) fn write_then<W, T, F>(
        &self,
        write: W,
        then: F,
    ) -> impl Future<Output = Result<T>> + Send + use<W, T, F>
    where
        W: Write,
        T: Send + 'static,
        F: FnOnce(W::Output) -> T + Send + 'static,
    {
        let (reply, replied) = oneshot::channel();
        let done = Box::new(move |result: Result<W::Output>| drop(reply.send(result.map(then))));
        self.0.writer.push(write, done, self.background());
        async {
            let closed = |_| StoreError::Unreachable("the store is closed".into());
            replied.await.map_err(closed)?
        }
    }

    pub(crate) async fn read(
        &self,
        sql: Sql,
        params: &[Param<'_>],
        cost: Cost,
    ) -> Result<Vec<Row>> {
        // A record is found by a point read. Lists and counts are small, and may be slow.
        let _turns =
            crate::store::pace::turns(matches!(cost, Cost::Point).then_some(&self.0.turns)).await?;
        self.driver().read(sql, params, cost).await
    }

    pub(crate) fn driver(&self) -> &dyn Driver {
        &*self.0.writer.driver
    }

    /// Leaves a SQLite store as one file, now and after each later use.
    pub(crate) async fn release_files(&self) {
        self.driver().release_files().await;
    }

    /// Whether applications can submit operations in SQL.
    pub(crate) fn takes_sql_submits(&self) -> bool {
        self.driver().is_server()
    }

    /// The store's time.
    pub(crate) fn now(&self) -> Timestamp {
        Timestamp::from_unix_millis(self.driver().now())
    }

    pub(crate) fn signals(&self) -> &Arc<Signals> {
        &self.0.writer.signals
    }

    /// The runtime that handlers cannot block.
    pub(crate) fn background(&self) -> &Handle {
        &self.0.background.handle
    }

    /// Why the latest transaction failed, if it did.
    pub(crate) fn write_failure(&self) -> Option<StoreError> {
        self.0.writer.failure.lock().clone()
    }
}
