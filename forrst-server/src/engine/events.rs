//! The one source of events, for every transport that pushes them.
//!
//! A subscription holds no queue. It reads the store when its reader asks for the next event, and
//! tells what happened from the difference to what it last saw. So a reader that stalls costs
//! nothing, slows nobody, and still finds every final state when it goes on.

use std::{
    collections::{HashMap, VecDeque},
    hash::{DefaultHasher, Hash, Hasher},
    sync::Arc,
    time::Duration,
};

use forrst_core::{
    ErrorCode, OperationId, Record, Status,
    operations::{Event, EventKind},
};
use tokio::{
    sync::{OwnedSemaphorePermit, watch},
    time::{Instant, sleep, sleep_until, timeout},
};

use super::{Engine, Until};
use crate::{
    Error,
    store::{Feed, Key, Listing, Phase, Scope, StoreError, Stored},
};

/// The least time between two looks of one subscription.
const PERIOD: Duration = Duration::from_millis(10);

/// The newest unfinished operations that a subscription to all begins with.
const SNAPSHOTS: usize = 1000;

/// The most unfinished operations whose last state a subscription remembers.
const REMEMBERED: usize = 10_000;

/// A subscription to all reads every change of the store, so it counts as this many.
const WEIGHT_OF_ALL: u32 = 20;

pub(crate) struct Subscription {
    engine: Arc<Engine>,
    scope: Scope,
    source: Source,
    seen: HashMap<Key, Seen>,
    /// The events that one change has given, and that have not been taken yet.
    ready: VecDeque<Event>,
    looked: Instant,
    _slot: OwnedSemaphorePermit,
}

enum Source {
    One { id: OperationId, revision: u64, ended: bool },
    All { feed: Feed, commits: watch::Receiver<()>, unread: VecDeque<(Key, Look)> },
}

#[derive(Clone, Copy, PartialEq)]
enum Look {
    Snapshot,
    Change,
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
        let (engine, seen, ready) = (self.clone(), HashMap::new(), VecDeque::new());
        let mut subscription = Subscription {
            engine,
            scope,
            source,
            seen,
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
                    if let Some(stored) =
                        engine.db.get(key, &self.scope).await.map_err(Error::unavailable)?
                    {
                        self.note(stored, look).await?;
                    }
                    if let Source::All { unread, .. } = &mut self.source {
                        unread.pop_front();
                    }
                    return Ok(true);
                }
                if let Some(changes) = feed.page(&engine.db).await.map_err(Error::unavailable)? {
                    unread.extend(changes.iter().map(|change| (change.key, Look::Change)));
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
    async fn note(&mut self, stored: Stored, look: Look) -> Result<(), Error> {
        let (key, phase) = (stored.key, stored.phase);
        let record = self.engine.record(stored).await?;
        let now = Seen::of(&record, phase);
        let before = self.seen.remove(&key);
        let kinds = match look {
            Look::Snapshot => [EventKind::Snapshot].into_iter().chain(end_of(now.status)).collect(),
            Look::Change => now.since(before, self.seen.len() < REMEMBERED),
        };
        if phase != Phase::Done && self.seen.len() < REMEMBERED {
            self.seen.insert(key, now);
        }
        if let Source::One { revision, ended, .. } = &mut self.source {
            (*revision, *ended) = (record.revision.unwrap_or_default(), now.status.is_final());
        }
        let records = std::iter::repeat_n(record, kinds.len());
        self.ready
            .extend(kinds.into_iter().zip(records).map(|(kind, record)| Event::new(kind, record)));
        Ok(())
    }
}

/// Enough of a record to tell what has happened since.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Seen {
    status: Status,
    /// The attempt that was running.
    running: Option<u32>,
    /// Hashes, which are 0 while there is nothing to hash.
    steps: u64,
    progress: u64,
}

impl Seen {
    const PENDING: Self = Self { status: Status::Pending, running: None, steps: 0, progress: 0 };

    fn of(record: &Record, phase: Phase) -> Self {
        fn hash<T: Hash + PartialEq + Default>(value: T) -> u64 {
            let mut hasher = DefaultHasher::new();
            value.hash(&mut hasher);
            if value == T::default() { 0 } else { hasher.finish() }
        }
        let begun = record.steps.iter().filter(|step| step.attempt.is_some());
        let partial = record.partial.as_ref().map(|partial| partial.as_str());
        Self {
            status: record.status,
            running: record.attempt.filter(|_| phase == Phase::Running),
            steps: hash(begun.map(|step| (&step.name, step.status)).collect::<Vec<_>>()),
            progress: hash((record.progress.map(f64::to_bits), record.message.as_deref(), partial)),
        }
    }

    /// The events that lead here. An operation not seen `before` is new, if all were `remembered`.
    fn since(self, before: Option<Self>, remembered: bool) -> Vec<EventKind> {
        if self.status.is_final() {
            return end_of(self.status)
                .filter(|_| before.is_none_or(|it| !it.status.is_final()))
                .into_iter()
                .collect();
        }
        let is_new = before.is_none() && (remembered || self.status == Status::Pending);
        let before = before.unwrap_or(Self::PENDING);
        let waits_again = self.status == Status::Processing && self.running.is_none();
        let retrying = match before.running {
            Some(_) => self.running != before.running,
            None => waits_again && before.status == Status::Pending,
        };
        let happened = [
            (is_new, EventKind::Accepted),
            (retrying, EventKind::Retrying),
            (self.running.is_some() && self.running != before.running, EventKind::Started),
            (self.steps != before.steps, EventKind::Step),
            (self.progress != before.progress, EventKind::Progress),
        ];
        happened.into_iter().filter_map(|(happened, kind)| happened.then_some(kind)).collect()
    }
}

fn end_of(status: Status) -> Option<EventKind> {
    match status {
        Status::Completed => Some(EventKind::Completed),
        Status::Failed => Some(EventKind::Failed),
        Status::Cancelled => Some(EventKind::Cancelled),
        Status::Pending | Status::Processing => None,
    }
}

#[cfg(test)]
mod tests {
    use EventKind::*;

    use super::*;

    const RUNNING: Seen = Seen { status: Status::Processing, running: Some(1), ..Seen::PENDING };

    #[test]
    fn changes_that_were_read_as_one_give_an_event_each_in_their_order() {
        let busy = Seen { steps: 1, progress: 1, ..RUNNING };
        assert_eq!(busy.since(None, true), [Accepted, Started, Step, Progress]);
        assert_eq!(Seen { running: Some(2), ..busy }.since(Some(busy), true), [Retrying, Started]);
        assert_eq!(busy.since(Some(busy), true), []);
    }

    #[test]
    fn a_backoff_is_reported_once() {
        let waiting = Seen { running: None, ..RUNNING };
        assert_eq!(waiting.since(Some(RUNNING), true), [Retrying]);
        assert_eq!(waiting.since(Some(waiting), true), []);
        assert_eq!(Seen { running: Some(2), ..RUNNING }.since(Some(waiting), true), [Started]);
    }

    #[test]
    fn the_end_is_reported_once_whatever_was_missed() {
        let ended = Seen { status: Status::Cancelled, ..Seen::PENDING };
        assert_eq!(ended.since(None, false), [Cancelled]);
        assert_eq!(ended.since(Some(RUNNING), true), [Cancelled]);
        assert_eq!(ended.since(Some(ended), true), []);
    }
}
