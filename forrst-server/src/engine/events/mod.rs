//! The one source of events, for every transport that pushes them.
//!
//! A subscription holds no queue. It reads the store when its reader asks for the next event, and
//! tells what happened from the difference to what it last saw. So a reader that stalls costs
//! nothing, slows nobody, and still finds every final state when it goes on.

mod memory;

use std::{collections::VecDeque, sync::Arc, time::Duration};

use forrst_core::{ErrorCode, OperationId, Status, operations::Event};
use tokio::{
    sync::{OwnedSemaphorePermit, watch},
    time::{Instant, sleep, sleep_until, timeout},
};

use self::memory::{Look, Memory};
use super::{Engine, Until};
use crate::{
    Error,
    store::{Feed, Listing, OpId, OperationRow, Scope, StoreError},
};

/// The least time between two looks of one subscription.
const PERIOD: Duration = Duration::from_millis(10);

/// The newest unfinished operations that a subscription to all begins with.
const SNAPSHOTS: usize = 1000;

/// A subscription to all reads every change of the store, so it counts as this many.
const WEIGHT_OF_ALL: u32 = 20;

pub(crate) struct Subscription {
    engine: Arc<Engine>,
    scope: Scope,
    source: Source,
    memory: Memory,
    /// The events that one change has given, and that have not been taken yet.
    ready: VecDeque<Event>,
    looked: Instant,
    _slot: OwnedSemaphorePermit,
}

enum Source {
    One { id: OperationId, revision: u64, ended: bool },
    All { feed: Feed, commits: watch::Receiver<()>, unread: VecDeque<(OpId, Look)> },
}

impl Engine {
    /// Follows one operation, or all that `scope` would list.
    pub(crate) async fn subscribe(
        self: &Arc<Self>,
        id: Option<OperationId>,
        scope: Scope,
    ) -> Result<Subscription, Error> {
        let weight = if id.is_some() { 1 } else { WEIGHT_OF_ALL };
        let slot = self.subscriptions.clone().try_acquire_many_owned(weight).map_err(|_| {
            let limit = self.settings.limits.subscriptions;
            Error::new(
                ErrorCode::RateLimited,
                format!("the node has reached its limit of {limit} subscriptions"),
            )
            .with_detail("limit", limit)
            .retry_after(Duration::from_secs(1))
        })?;
        let (source, first) = match id {
            Some(id) => {
                let stored = self.find(&id, &scope).await?;
                (Source::One { id, revision: 0, ended: false }, Some(stored))
            }
            None => (self.follow_all(&scope).await.map_err(Error::unavailable)?, None),
        };
        let (engine, memory, ready) = (self.clone(), Memory::default(), VecDeque::new());
        let mut subscription = Subscription {
            engine,
            scope,
            source,
            memory,
            ready,
            looked: Instant::now(),
            _slot: slot,
        };
        if let Some(stored) = first {
            subscription.note(stored, Look::Snapshot).await?;
        }
        Ok(subscription)
    }

    async fn follow_all(&self, scope: &Scope) -> Result<Source, StoreError> {
        // The feed is opened first, so that what the snapshots miss is in it.
        let commits = self.db.signals().commits();
        let feed = Feed::open(&self.db).await?.within(scope.clone());
        let statuses = &[Status::Pending, Status::Processing];
        let listing = Listing { statuses, function: None, before: i64::MAX, limit: SNAPSHOTS };
        let unfinished = self.db.list(scope, listing).await?;
        let unread = unfinished.iter().rev().map(|stored| (stored.key, Look::Snapshot)).collect();
        Ok(Source::All { feed, commits, unread })
    }
}

impl Subscription {
    /// The next event; `None` once the one operation has ended. It waits out a failure of the store,
    /// and fails if the operation is removed or the node stops. Dropping the future loses no event.
    pub(crate) async fn next(&mut self) -> Result<Option<Event>, Error> {
        loop {
            if let Some(event) = self.ready.pop_front() {
                return Ok(Some(event));
            }
            if let Source::One { ended: true, .. } = self.source {
                return Ok(None);
            }
            // The last look comes after the stop, so that it sees all that the drain has finished.
            let stopped = self.engine.stopped.is_cancelled();
            match self.look().await {
                Ok(false) | Err(_) if stopped => {
                    let error = Error::new(
                        ErrorCode::Unavailable,
                        "the node is shutting down; subscribe again",
                    );
                    return Err(error.retry_after(Duration::from_secs(1)));
                }
                Ok(_) => {}
                Err(error) if error.is_retryable() => sleep(self.engine.settings.poll_period).await,
                Err(error) => return Err(error),
            }
        }
    }

    /// Waits for a change and notes its events. It says whether it got any further.
    async fn look(&mut self) -> Result<bool, Error> {
        let engine = self.engine.clone();
        match &mut self.source {
            Source::One { id, revision, .. } => {
                sleep_until(self.looked + PERIOD).await;
                let until = Until { deadline: None, after_revision: Some(*revision) };
                let stored = engine.wait(id, &self.scope, until).await?;
                let newer = stored.revision > *revision;
                self.looked = Instant::now();
                self.note(stored, Look::Change).await.map(|()| newer)
            }
            Source::All { feed, commits, unread } => {
                if let Some(&(key, look)) = unread.front() {
                    match engine.db.get(key, &self.scope).await.map_err(Error::unavailable)? {
                        Some(stored) => self.note(stored, look).await?,
                        None => self.memory.forget(key),
                    }
                    if let Source::All { unread, .. } = &mut self.source {
                        unread.pop_front();
                    }
                    return Ok(true);
                }
                if let Some(changes) = feed.page(&engine.db).await.map_err(Error::unavailable)? {
                    let look =
                        |status: Status| if status.is_final() { Look::End } else { Look::Change };
                    unread.extend(changes.iter().map(|change| (change.key, look(change.status))));
                    return Ok(true);
                }
                sleep_until(self.looked + PERIOD).await;
                let commit = timeout(engine.settings.poll_period, commits.changed());
                engine.stopped.run_until_cancelled(commit).await;
                self.looked = Instant::now();
                feed.advance(&engine.db).await.map_err(Error::unavailable)
            }
        }
    }

    /// Nothing is changed before the one await, so that a dropped future loses nothing.
    async fn note(&mut self, stored: OperationRow, look: Look) -> Result<(), Error> {
        let (key, phase) = (stored.key, stored.phase);
        let record = self.engine.record(stored).await?;
        let kinds = self.memory.note(key, &record, phase, look);
        if let Source::One { revision, ended, .. } = &mut self.source {
            (*revision, *ended) = (record.revision.unwrap_or_default(), record.status.is_final());
        }
        let records = std::iter::repeat_n(record, kinds.len());
        self.ready
            .extend(kinds.into_iter().zip(records).map(|(kind, record)| Event::new(kind, record)));
        Ok(())
    }
}
