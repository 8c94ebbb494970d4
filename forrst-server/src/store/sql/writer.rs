//! Group commit: a writer puts whatever is waiting into one transaction, with no timer.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    sync::Notify,
    time::{Instant, timeout},
};

use super::{
    batch::{AnyGroup, Batches, Done},
    driver::{Closing, Driver, Patience, Route},
    error::{Outage, Result, StoreError},
    write::{Effects, Tx, Write},
};
use crate::model::Lease;

/// Who is told of commits.
pub(crate) trait Listener: Send + Sync {
    fn committed(&self, effects: Effects);

    /// A commit that would give this node these leases got no reply.
    fn in_doubt(&self, claimed: Vec<Lease>);
}

/// How a node's writes have fared lately.
#[derive(Default, Clone)]
pub(crate) struct Pulse {
    /// Why the latest transaction failed, if it did.
    pub(crate) failure: Option<StoreError>,
    /// For how long writes have been waiting with none getting through, if any are waiting.
    pub(crate) stalled_for: Option<Duration>,
}

#[derive(Default)]
struct Inbox {
    batches: Batches,
    /// While there is anything to write: when the last transaction ended, or the first write came.
    busy_since: Option<Instant>,
    is_closed: bool,
}

pub(crate) struct Writer {
    pub(super) driver: Box<dyn Driver>,
    listener: Arc<dyn Listener>,
    /// By route.
    inboxes: [(Mutex<Inbox>, Notify); 3],
    failure: Mutex<Option<StoreError>>,
    /// The writes that wait for a lock take turns, and so keep their order and take one connection.
    aside: tokio::sync::Mutex<()>,
}

impl Writer {
    /// The caller has to [run](Writer::run) each route that the driver uses.
    pub(crate) fn new(driver: impl Driver, listener: Arc<dyn Listener>) -> Arc<Self> {
        let (inboxes, failure, aside) = Default::default();
        Arc::new(Self { driver: Box::new(driver), listener, inboxes, failure, aside })
    }

    pub(super) fn push<W: Write>(&self, write: W, done: Done<W>) {
        let route = if self.driver.is_server() { W::ROUTE } else { Route::Main };
        let (inbox, wake) = &self.inboxes[route as usize];
        let mut inbox = inbox.lock();
        inbox.batches.push(write, done);
        if inbox.busy_since.is_none() {
            inbox.busy_since = Some(Instant::now());
            drop(inbox);
            wake.notify_one();
        }
    }

    pub(super) fn close(&self) {
        for (inbox, wake) in &self.inboxes {
            inbox.lock().is_closed = true;
            wake.notify_one();
        }
    }

    pub(super) fn pulse(&self) -> Pulse {
        let since = self.inboxes.iter().filter_map(|(inbox, _)| inbox.lock().busy_since).min();
        let stalled_for = since.map(|since| since.elapsed());
        Pulse { failure: self.failure.lock().clone(), stalled_for }
    }

    /// Commits the batches of a route until the store is closed.
    pub(crate) async fn run(self: Arc<Self>, route: Route) {
        let (inbox, wake) = &self.inboxes[route as usize];
        loop {
            let round = {
                let mut inbox = inbox.lock();
                let round = inbox.batches.next_round();
                if round.is_empty() && inbox.is_closed {
                    return;
                }
                inbox.busy_since.take_if(|_| round.is_empty());
                round
            };
            if round.is_empty() {
                wake.notified().await;
            }
            let mut result = Ok(());
            for batch in round {
                result = self.commit(batch.groups, route, result).await;
                inbox.lock().busy_since = Some(Instant::now());
            }
        }
    }

    /// One write that is bad, or whose row is locked, must neither fail the others nor hold them up.
    /// So a batch that fails is tried again kind by kind, and a kind that fails half by half. Once the
    /// store took no write at all, in the `result` before or here, the rest fail without a try.
    async fn commit(
        self: &Arc<Self>,
        mut batch: Vec<Box<dyn AnyGroup>>,
        route: Route,
        mut result: Result<()>,
    ) -> Result<()> {
        batch.sort_by_key(|group| group.order());
        let (mut parts, mut patience) = (vec![batch], Patience::Batch);
        while let Some(mut part) = parts.pop() {
            if !result.as_ref().is_err_and(StoreError::stops_all_writes) {
                result = self.transact(&mut part, route, patience).await;
            }
            let is_splittable =
                |error: &&StoreError| !error.stops_all_writes() && route != Route::Heartbeat;
            let several = part.iter().map(|group| group.len()).sum::<usize>() > 1;
            let is_passing =
                |error: &StoreError| error.is(Outage::Locked) || error.is(Outage::Misjudged);
            match result.as_ref().err().filter(is_splittable).map(is_passing) {
                Some(true) if patience == Patience::Batch => parts.push(part),
                Some(_) if several => {
                    if part.len() == 1 {
                        part = part.into_iter().flat_map(AnyGroup::halves).collect();
                    }
                    parts.extend(part.into_iter().rev().map(|group| vec![group]));
                }
                Some(true) => drop(tokio::spawn(self.clone().set_aside(part, route))),
                _ => part.into_iter().for_each(|group| group.settle(&result)),
            }
            patience = Patience::Part;
        }
        result
    }

    /// Lets a write wait for its lock while the batches go on.
    async fn set_aside(self: Arc<Self>, mut part: Vec<Box<dyn AnyGroup>>, route: Route) {
        let result = match timeout(self.driver.patience(), self.aside.lock()).await {
            Ok(_only_one) => self.transact(&mut part, route, Patience::Full).await,
            Err(_) => Err(StoreError::locked()),
        };
        part.into_iter().for_each(|group| group.settle(&result));
    }

    async fn transact(
        &self,
        batch: &mut [Box<dyn AnyGroup>],
        route: Route,
        patience: Patience,
    ) -> Result<()> {
        let transaction = self.try_transact(batch, route, patience);
        let result = match route {
            // A connection that has gone silent must be given up while there is time for another.
            Route::Heartbeat => (timeout(2 * self.driver.patience(), transaction).await)
                .unwrap_or_else(|_| {
                    Err(StoreError::unreachable("no answer to a heartbeat in time"))
                }),
            Route::Main | Route::Upkeep => transaction.await,
        };
        let mut failure = self.failure.lock();
        match (&result, &*failure) {
            (Err(error), _) if error.is(Outage::Misjudged) => return result.map(drop),
            (Err(error), _) if error.is(Outage::Locked) && patience != Patience::Full => {
                return result.map(drop);
            }
            (Err(error), None) => tracing::error!(%error, "cannot write to the store"),
            // A transaction that changed nothing succeeds on a full disk too.
            (Ok(false), Some(error)) if !error.stops_all_writes() && !error.is(Outage::Locked) => {
                return Ok(());
            }
            (Ok(_), Some(_)) => tracing::info!("the store takes writes again"),
            _ => {}
        }
        *failure = result.as_ref().err().cloned();
        result.map(drop)
    }

    /// Says whether anything that others can see was changed.
    async fn try_transact(
        &self,
        batch: &mut [Box<dyn AnyGroup>],
        route: Route,
        patience: Patience,
    ) -> Result<bool> {
        let inner = self.driver.begin(route, patience).await?;
        let (effects, tallies, is_dispensable) = Default::default();
        let mut tx = Tx { inner, effects, tallies, is_dispensable };
        let applied = async {
            for group in batch {
                group.apply(&mut tx).await?;
            }
            tx.note().await
        };
        if let Err(error) = applied.await {
            if !error.is(Outage::Unreachable) {
                tx.inner.roll_back().await;
            }
            return Err(error);
        }
        let Tx { inner, effects, is_dispensable, .. } = tx;
        let is_followed = !self.inboxes[route as usize].0.lock().batches.is_empty();
        if let Err(error) = inner.commit(Closing { is_dispensable, is_followed }).await {
            if error.is(Outage::Unreachable) {
                self.listener.in_doubt(effects.claimed);
            }
            return Err(error);
        }
        let is_news = effects.work || !effects.changed.is_empty();
        if is_news {
            self.driver.announce(effects.work);
        }
        self.listener.committed(effects);
        Ok(is_news)
    }
}
