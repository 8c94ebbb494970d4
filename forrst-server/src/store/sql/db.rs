//! The handle on an open store.

use std::{sync::Arc, time::Duration};

use forrst_core::Timestamp;
use tokio::{
    sync::{Semaphore, oneshot},
    time::{Instant, sleep, timeout},
};

use super::{
    driver::{Cost, Driver},
    error::{Outage, Result, StoreError},
    format::check_oldest,
    rows::{Cells, Decode, decode_all},
    statement::{Sql, sql},
    thread::Thread,
    value::Param,
    write::Write,
    writer::{Pulse, Writer},
};

/// The longest wait for a permit to read, and the longest that such a read then runs.
const READ_TIMEOUT: Duration = Duration::from_secs(15);

/// A scan's permit rests for as long as the scan took, up to this. SQLite can start its WAL over only
/// in a gap between two, and other work gets the processor.
const SCAN_REST: Duration = Duration::from_millis(100);

/// An open store. It closes when the last clone is dropped.
#[derive(Clone)]
pub(crate) struct Db(Arc<Open>);

/// How many reads of each slower class run at once. Point reads need no permit.
pub(crate) struct ReadPermits {
    pub(crate) pages: usize,
    pub(crate) scans: usize,
}

struct Open {
    writer: Arc<Writer>,
    background: Thread,
    heartbeat: Thread,
    pages: Arc<Semaphore>,
    scans: Arc<Semaphore>,
}

impl Drop for Open {
    fn drop(&mut self) {
        self.writer.close();
    }
}

impl Db {
    pub(crate) fn new(
        writer: Arc<Writer>,
        background: Thread,
        heartbeat: Thread,
        permits: ReadPermits,
    ) -> Self {
        let [pages, scans] = [permits.pages, permits.scans].map(|it| Arc::new(Semaphore::new(it)));
        Self(Arc::new(Open { writer, background, heartbeat, pages, scans }))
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
        self.write_and(write, move |result| drop(reply.send(result.map(then))));
        async { replied.await.map_err(|_| StoreError::unreachable("the store is closed"))? }
    }

    /// Queues `write`, and calls `done` with what came of it, on the writer's thread.
    pub(crate) fn write_and<W: Write>(
        &self,
        write: W,
        done: impl FnOnce(Result<W::Output>) + Send + 'static,
    ) {
        self.0.writer.push(write, Box::new(done));
    }

    pub(in crate::store) async fn all<T: Decode>(
        &self,
        sql: &'static Sql,
        params: &[Param<'_>],
        cost: Cost,
    ) -> Result<Vec<T>> {
        decode_all(match cost {
            Cost::Point => self.driver().read(sql, params, cost).await?,
            Cost::Page => Box::pin(self.read_in_turn(&self.0.pages, sql, params, cost)).await?,
            Cost::Scan => Box::pin(self.read_in_turn(&self.0.scans, sql, params, cost)).await?,
        })
    }

    /// The row that a point read finds.
    pub(in crate::store) async fn one<T: Decode>(
        &self,
        sql: &'static Sql,
        params: &[Param<'_>],
    ) -> Result<Option<T>> {
        Ok(self.all(sql, params, Cost::Point).await?.pop())
    }

    async fn read_in_turn(
        &self,
        permits: &Arc<Semaphore>,
        sql: &'static Sql,
        params: &[Param<'_>],
        cost: Cost,
    ) -> Result<Vec<Cells>> {
        let late = |why| move |_| StoreError::unreachable(why);
        let permit = timeout(READ_TIMEOUT, permits.clone().acquire_owned()).await;
        let (permit, began) =
            (permit.map_err(late("too many long reads are waiting"))?, Instant::now());
        let rows = timeout(READ_TIMEOUT, self.driver().read(sql, params, cost)).await;
        let rest = began.elapsed().min(SCAN_REST);
        if cost == Cost::Scan && rest > SCAN_REST / 20 {
            self.background().handle.spawn(async move {
                sleep(rest).await;
                drop(permit);
            });
        }
        rows.map_err(late("a read took too long"))?
    }

    pub(in crate::store) fn driver(&self) -> &dyn Driver {
        &*self.0.writer.driver
    }

    /// Whether the store answers, and still takes nodes of this release.
    pub(crate) async fn probe(&self) -> Result<()> {
        sql!(PROBE = "SELECT oldest_format, oldest_release FROM {meta}");
        let oldest: Option<(i64, String)> = self.one(&PROBE, &[]).await?;
        oldest.map_or(Ok(()), |(format, release)| check_oldest(format, &release))
    }

    pub(crate) fn pulse(&self) -> Pulse {
        self.0.writer.pulse()
    }

    /// Frees what room there is to free, if the last write has found none.
    pub(crate) async fn make_room(&self) {
        if self.pulse().failure.is_some_and(|error| error.is(Outage::Unwritable)) {
            self.driver().make_room().await;
        }
    }

    /// Leaves a SQLite store as one file, now and after each later use.
    pub(crate) async fn release_files(&self) {
        self.driver().release_files().await;
    }

    /// Whether applications can submit operations in SQL.
    pub(crate) fn takes_sql_submits(&self) -> bool {
        self.driver().is_server()
    }

    /// Whether the indexes keep the old versions of rows for a while, so that a scan should not begin at their start.
    pub(crate) fn keeps_old_rows(&self) -> bool {
        self.driver().is_server()
    }

    /// Whether no other node can use the store, so that this one is told of every change.
    pub(crate) fn is_private(&self) -> bool {
        self.driver().is_private()
    }

    /// The store's time.
    pub(crate) fn now(&self) -> Timestamp {
        Timestamp::from_unix_millis(self.driver().now())
    }

    /// The thread that handlers cannot block.
    pub(crate) fn background(&self) -> &Thread {
        &self.0.background
    }

    /// The thread that does nothing but keep leases alive.
    pub(crate) fn heartbeat(&self) -> &Thread {
        &self.0.heartbeat
    }
}

#[cfg(all(test, feature = "sqlite"))]
mod tests {
    use std::pin::pin;

    use futures_util::poll;

    use super::*;
    use crate::{Store, model::Scope};

    #[tokio::test]
    async fn scans_wait_for_permits_that_no_other_read_needs() {
        sql!(ANY = "SELECT count(*) FROM {ops}");
        let folder = tempfile::tempdir().unwrap();
        let store = Store::sqlite(folder.path().join("forrst.db"));
        let db = store.open(READ_TIMEOUT, Default::default()).await.unwrap();
        assert_eq!(db.0.scans.available_permits(), 1);
        let (held, scope) = (db.0.scans.acquire().await.unwrap(), Scope::everything());
        let mut count = pin!(db.count(scope.listed()));
        assert!(poll!(&mut count).is_pending());
        for cost in [Cost::Point, Cost::Page] {
            assert_eq!(db.all::<i64>(&ANY, &[], cost).await.unwrap(), [0]);
        }
        db.probe().await.unwrap();
        assert!(poll!(&mut count).is_pending());
        drop(held);
        assert_eq!(count.await.unwrap(), [].into());
    }
}
