//! Group commit: one writer puts whatever is waiting into one transaction, with no timer.

use std::{
    any::Any,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::{runtime::Handle, sync::Notify, time::timeout};

use super::driver::{Driver, Param, Result, Route, Sql, Transaction};
use crate::{
    model::monitor::{Event, Monitor},
    store::{
        Lease, OpId, StoreError, changes::signals::Signals, operations::backlog::Backlog,
        sql::driver::Row,
    },
};

/// The place of a kind of write within a transaction.
///
/// Every node takes its locks in this order. It also keeps an attempt's writes in the order in which
/// they were queued, and lets a claim see the operations that the same transaction adds or ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    /// Waits for no lock, and for no other write where transactions run side by side.
    Renewal,
    Accept,
    Attempt,
    Finish,
    Claim,
    /// Locks rows that other nodes may hold, so it gets its own transaction where that can deadlock.
    Alone,
}

/// A kind of write. All that are waiting are applied together, so that they can share statements.
pub(crate) trait Write: Sized + Send + Sync + 'static {
    type Output: Send + 'static;
    const STAGE: Stage;

    /// Returns one output for each write. It may be called again after a rollback.
    fn apply(
        writes: &[Self],
        tx: &mut Tx<'_>,
    ) -> impl Future<Output = Result<Vec<Self::Output>>> + Send;
}

/// Implements [`Write`] for a type whose method `apply_one` handles a single write.
macro_rules! one_by_one {
    ($type:ty => $output:ty, $stage:ident) => {
        impl $crate::store::sql::writer::Write for $type {
            type Output = $output;
            const STAGE: $crate::store::sql::writer::Stage =
                $crate::store::sql::writer::Stage::$stage;

            async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<$output>> {
                let mut outputs = Vec::with_capacity(writes.len());
                for write in writes {
                    outputs.push(write.apply_one(tx).await?);
                }
                Ok(outputs)
            }
        }
    };
}
pub(crate) use one_by_one;

/// A transaction, and what to signal once it is committed.
pub(crate) struct Tx<'a> {
    inner: Box<dyn Transaction + 'a>,
    pub(crate) backlog: &'a Backlog,
    /// The operations whose records changed.
    pub(crate) changed: Vec<OpId>,
    /// The leases that it gives to this node.
    pub(crate) claimed: Vec<Lease>,
    /// Whether an operation may have become able to start.
    pub(crate) work: bool,
    /// Whether a callback became due.
    pub(crate) callbacks: bool,
    /// What to count, by function. A worker counts the end of its own attempt.
    pub(crate) events: Vec<(String, Event)>,
}

impl Tx<'_> {
    pub(crate) fn now(&self) -> i64 {
        self.inner.now()
    }

    pub(crate) async fn query(&mut self, sql: Sql, params: &[Param<'_>]) -> Result<Vec<Row>> {
        self.inner.query(sql, params).await
    }

    /// See [`Transaction::each`].
    pub(crate) async fn each<const N: usize>(
        &mut self,
        sql: Sql,
        rows: &[[Param<'_>; N]],
    ) -> Result<Vec<bool>> {
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        let rows: Vec<&[Param<'_>]> = rows.iter().map(|row| &row[..]).collect();
        self.inner.each(sql, &rows).await
    }

    pub(crate) async fn lock(&mut self, name: &str) -> Result<()> {
        self.inner.lock(name).await
    }
}

type Done<W> = Box<dyn FnOnce(Result<<W as Write>::Output>) + Send>;

/// The waiting writes of one kind.
struct Group<W: Write> {
    writes: Vec<W>,
    done: Vec<Done<W>>,
    outputs: Vec<W::Output>,
}

impl<W: Write> Group<W> {
    fn of(write: W, done: Done<W>) -> Box<dyn AnyGroup> {
        Box::new(Self { writes: vec![write], done: vec![done], outputs: Vec::new() })
    }
}

trait AnyGroup: Any + Send {
    fn stage(&self) -> Stage;
    fn len(&self) -> usize;
    fn apply<'a>(&'a mut self, tx: &'a mut Tx<'_>) -> BoxFuture<'a, Result<()>>;
    fn settle(self: Box<Self>, result: &Result<()>);
    fn halves(self: Box<Self>) -> [Box<dyn AnyGroup>; 2];
}

impl<W: Write> AnyGroup for Group<W> {
    fn stage(&self) -> Stage {
        W::STAGE
    }

    fn len(&self) -> usize {
        self.writes.len()
    }

    fn apply<'a>(&'a mut self, tx: &'a mut Tx<'_>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async {
            // Those of a try that was rolled back may hold workers.
            self.outputs.clear();
            self.outputs = W::apply(&self.writes, tx).await?;
            Ok(())
        })
    }

    fn settle(self: Box<Self>, result: &Result<()>) {
        match result {
            Ok(()) => self.done.into_iter().zip(self.outputs).for_each(|(done, it)| done(Ok(it))),
            Err(error) => self.done.into_iter().for_each(|done| done(Err(error.clone()))),
        }
    }

    fn halves(mut self: Box<Self>) -> [Box<dyn AnyGroup>; 2] {
        let middle = self.writes.len() / 2;
        let (writes, done) = (self.writes.split_off(middle), self.done.split_off(middle));
        [self, Box::new(Self { writes, done, outputs: Vec::new() })]
    }
}

pub(crate) struct Writer {
    pub(crate) driver: Box<dyn Driver>,
    pub(crate) signals: Arc<Signals>,
    pub(crate) failure: Mutex<Option<StoreError>>,
    pub(crate) monitor: OnceLock<Arc<Monitor>>,
    backlog: Backlog,
    waiting: Mutex<Vec<Box<dyn AnyGroup>>>,
    /// The writes that wait for a lock take turns, and so keep their order and take one connection.
    aside: tokio::sync::Mutex<()>,
    wake: Notify,
    closed: AtomicBool,
}

impl Writer {
    pub(crate) fn new(driver: impl Driver, signals: Arc<Signals>) -> Arc<Self> {
        let (failure, monitor, backlog, waiting, aside, wake, closed) = Default::default();
        Arc::new(Self {
            driver: Box::new(driver),
            signals,
            failure,
            monitor,
            backlog,
            waiting,
            aside,
            wake,
            closed,
        })
    }

    pub(crate) fn push<W: Write>(self: &Arc<Self>, write: W, done: Done<W>, background: &Handle) {
        if matches!(W::STAGE, Stage::Alone | Stage::Renewal) && self.driver.is_server() {
            background.spawn(self.clone().commit_alone(Group::of(write, done)));
            return;
        }
        let mut waiting = self.waiting.lock();
        let same_kind = waiting
            .iter_mut()
            .find_map(|group| (&mut **group as &mut dyn Any).downcast_mut::<Group<W>>());
        match same_kind {
            Some(group) => {
                group.writes.push(write);
                group.done.push(done);
            }
            None => {
                waiting.push(Group::of(write, done));
                drop(waiting);
                self.wake.notify_one();
            }
        }
    }

    pub(crate) fn close(&self) {
        self.closed.store(true, Ordering::Release);
        self.wake.notify_one();
    }

    /// Commits batches until the store is closed.
    pub(crate) async fn run(self: Arc<Self>) {
        loop {
            let batch = std::mem::take(&mut *self.waiting.lock());
            if !batch.is_empty() {
                self.commit(batch).await;
            } else if self.closed.load(Ordering::Acquire) {
                return;
            } else {
                self.wake.notified().await;
            }
        }
    }

    /// One write that is bad, or whose row is locked, must neither fail the others nor hold them up.
    /// So a batch that fails is tried again kind by kind, and a kind that fails half by half.
    async fn commit(self: &Arc<Self>, mut batch: Vec<Box<dyn AnyGroup>>) {
        batch.sort_by_key(|group| group.stage());
        let (mut parts, mut result, mut route) = (vec![batch], Ok(()), Route::Batch);
        while let Some(mut part) = parts.pop() {
            if !matches!(result, Err(StoreError::Unreachable(_))) {
                result = self.transact(&mut part, route).await;
            }
            let several = part.iter().map(|group| group.len()).sum::<usize>() > 1;
            match result {
                Err(StoreError::Locked) if route == Route::Batch => parts.push(part),
                Err(StoreError::Locked | StoreError::Refused(_)) if several => {
                    if part.len() == 1 {
                        part = part.into_iter().flat_map(AnyGroup::halves).collect();
                    }
                    parts.extend(part.into_iter().rev().map(|group| vec![group]));
                }
                Err(StoreError::Locked) => {
                    part.into_iter().for_each(|it| drop(tokio::spawn(self.clone().set_aside(it))));
                }
                _ => part.into_iter().for_each(|group| group.settle(&result)),
            }
            route = Route::Part;
        }
    }

    /// Lets a write wait for its lock while the batches go on.
    async fn set_aside(self: Arc<Self>, write: Box<dyn AnyGroup>) {
        match timeout(self.driver.patience(), self.aside.lock()).await {
            Ok(_turn) => self.clone().commit_alone(write).await,
            Err(_) => write.settle(&Err(StoreError::Locked)),
        }
    }

    async fn commit_alone(self: Arc<Self>, mut write: Box<dyn AnyGroup>) {
        let part = std::slice::from_mut(&mut write);
        let result = if part[0].stage() == Stage::Renewal {
            // A connection that has gone silent must be given up while there is time for another.
            let renewed = timeout(2 * self.driver.patience(), self.transact(part, Route::Renewal));
            let silent = || StoreError::Unreachable("no answer to a renewal in time".into());
            renewed.await.unwrap_or_else(|_| Err(silent()))
        } else {
            self.transact(part, Route::Alone).await
        };
        write.settle(&result);
    }

    async fn transact(&self, batch: &mut [Box<dyn AnyGroup>], route: Route) -> Result<()> {
        let result = self.try_transact(batch, route).await;
        let mut failure = self.failure.lock();
        match (&result, &*failure) {
            (Err(StoreError::Locked), _) if route != Route::Alone => {
                return Err(StoreError::Locked);
            }
            (Err(error), None) => tracing::error!(%error, "cannot write to the store"),
            // A transaction that changed nothing succeeds on a full disk too.
            (Ok(false), Some(StoreError::Refused(_))) => return Ok(()),
            (Ok(_), Some(_)) => tracing::info!("the store takes writes again"),
            _ => {}
        }
        *failure = result.as_ref().err().cloned();
        result.map(drop)
    }

    /// Says whether anything that others can see was changed.
    async fn try_transact(&self, batch: &mut [Box<dyn AnyGroup>], route: Route) -> Result<bool> {
        let (inner, backlog) = (self.driver.begin(route).await?, &self.backlog);
        let (changed, claimed, events) = Default::default();
        let mut tx = Tx { inner, backlog, changed, claimed, work: false, callbacks: false, events };
        for group in batch {
            if let Err(error) = group.apply(&mut tx).await {
                if !matches!(error, StoreError::Unreachable(_)) {
                    tx.inner.roll_back().await;
                }
                return Err(error);
            }
        }
        let announce = tx.work || !tx.changed.is_empty();
        if let Err(error) = tx.inner.commit(announce).await {
            if matches!(error, StoreError::Unreachable(_)) {
                self.signals.may_hold(tx.claimed);
            }
            return Err(error);
        }
        if let Some(monitor) = self.monitor.get() {
            tx.events.iter().for_each(|(function, event)| monitor.count(function, *event));
        }
        if announce {
            self.driver.announce(tx.work);
            self.signals.committed();
        }
        self.signals.changed(&tx.changed);
        if tx.work {
            self.signals.work.notify_one();
        }
        if tx.callbacks {
            self.signals.callbacks.notify_one();
        }
        Ok(announce)
    }
}
