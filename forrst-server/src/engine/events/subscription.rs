//! Follows one operation, or all of a caller's.
//!
//! A subscription holds no queue. It reads the store when its reader asks for the next event, and
//! tells what happened from the difference to what it last saw. So a reader that stalls costs
//! nothing, slows nobody, and still finds every final state when it goes on.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use forrst_core::{
    ErrorCode, OperationId, Record, Status,
    operations::{Event, EventKind},
};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, watch},
    time::{Instant, sleep, sleep_until, timeout_at},
};

use super::memory::{Look, Memory};
use crate::{
    engine::{
        control::parse_id,
        node::Node,
        reader::{Detail, RECHECK, Reader},
    },
    model::{Error, OpId, Scope, Share, Ticket, View},
    store::{Feed, News, OperationRow, Search, StoreError, Watcher},
};

/// The least time between two looks of one subscription.
const PERIOD: Duration = Duration::from_millis(10);

/// The newest unfinished operations that a subscription to all begins with.
const SNAPSHOTS: usize = 1000;

/// A subscription to all reads every change of the store, so it counts as this many.
const WEIGHT_OF_ALL: u32 = 20;

/// What to follow, and for whom.
pub(crate) struct Interest {
    /// Without one, all that `scope` would list.
    pub(crate) id: Option<OperationId>,
    pub(crate) scope: Scope,
    pub(crate) detail: Detail,
    /// That of the connection which the events go to.
    pub(crate) share: Share,
    /// How a request has asked for its records to be masked.
    pub(crate) view: Option<Arc<View>>,
}

pub(crate) struct Subscription {
    node: Arc<Node>,
    scope: Scope,
    detail: Detail,
    pub(crate) view: Option<Arc<View>>,
    ticket: Ticket,
    source: Source,
    memory: Memory,
    /// The operations to read next.
    unread: VecDeque<(OpId, Look)>,
    /// Those to read again when their time has come.
    held_back: HashMap<OpId, Instant>,
    /// The events that one change has given, and that have not been taken yet.
    ready: Option<(std::vec::IntoIter<EventKind>, Record)>,
    looked: Instant,
    state: State,
    _permit: OwnedSemaphorePermit,
}

enum Source {
    /// Its snapshot is of the row that the subscription began with.
    One {
        id: OpId,
        watcher: Watcher,
        first: Option<Box<OperationRow>>,
    },
    All {
        feed: Feed,
        commits: watch::Receiver<()>,
    },
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Following,
    /// The one operation has ended.
    Ended,
    /// The node has stopped, and what it had done by then is among the unread.
    Stopped,
    /// The feed has a gap.
    Lost,
}

impl Subscription {
    pub(crate) async fn open(
        node: Arc<Node>,
        permits: &Arc<Semaphore>,
        interest: Interest,
    ) -> Result<Self, Error> {
        let Interest { id, scope, detail, share, view } = interest;
        let (weight, ticket) = (if id.is_some() { 1 } else { WEIGHT_OF_ALL }, share.ticket());
        let _permit = permits.clone().try_acquire_many_owned(weight).map_err(|_| {
            let limit = node.settings.limits.subscriptions;
            Error::rate_limited(
                format!("the node has reached its limit of {limit} subscriptions"),
                limit,
            )
        })?;
        // What tells of changes is opened first, so that nothing which the snapshots miss is lost.
        let (source, snapshots) = match id.as_ref().map(parse_id).transpose()? {
            Some(id) => {
                let watcher = node.signals.watch(id);
                let first = Reader::new(&node, &scope, &ticket).find(id).await?;
                (Source::One { id, watcher, first: Some(Box::new(first)) }, vec![id])
            }
            None => {
                let commits = node.signals.commits();
                let feed = Feed::open(&node.db)
                    .await
                    .map_err(StoreError::for_caller)?
                    .within(scope.clone());
                let statuses = &[Status::Pending, Status::Processing];
                let search = Search {
                    owners: scope.listed(),
                    statuses,
                    limit: SNAPSHOTS,
                    ..Search::default()
                };
                let unfinished = node.db.search(&search).await.map_err(StoreError::for_caller)?;
                (Source::All { feed, commits }, unfinished.iter().rev().map(|row| row.id).collect())
            }
        };
        let unread = snapshots.into_iter().map(|id| (id, Look::Snapshot)).collect();
        let ((memory, held_back, ready), looked, state) =
            (Default::default(), Instant::now(), State::Following);
        Ok(Self {
            node,
            scope,
            detail,
            view,
            ticket,
            source,
            memory,
            unread,
            held_back,
            ready,
            looked,
            state,
            _permit,
        })
    }

    /// The next event; `None` once the one operation has ended. It waits out a failure of the store,
    /// and fails if the operation is removed, the node stops or events may be missing. Dropping the
    /// future loses no event.
    pub(crate) async fn next(&mut self) -> Result<Option<Event>, Error> {
        let node = self.node.clone();
        loop {
            if let Some(event) = self.next_ready() {
                return Ok(Some(event));
            }
            match node.unless_given_up(self.advance()).await {
                Ok(true) => {}
                Ok(false) if self.state == State::Ended => return Ok(None),
                Ok(false) if self.state == State::Lost => {
                    return Err(again(
                        "the store has restarted or failed over, so events may be missing",
                    ));
                }
                Err(error) if !error.is_retryable() => return Err(error),
                Err(_) if !node.stopped.is_cancelled() => {
                    node.stopped.run_until_cancelled(sleep(node.settings.poll_period)).await;
                }
                Ok(false) | Err(_) => return Err(again("the node is shutting down")),
            }
        }
    }

    /// The next event of the change that was last read, if it has given more.
    pub(crate) fn next_ready(&mut self) -> Option<Event> {
        let (mut kinds, record) = self.ready.take()?;
        let kind = kinds.next()?;
        self.ready = (kinds.len() > 0).then(|| (kinds, record.clone()));
        Some(Event::new(kind, record))
    }

    /// Reads one operation, or waits to learn which to read. It says whether there may be more.
    async fn advance(&mut self) -> Result<bool, Error> {
        if let Some(&(id, look)) = self.unread.front() {
            // Whoever gets the record counts it at once, and may then stall.
            let _reserved = Released(self.ticket.clone());
            self.read(id, look).await?;
            self.unread.pop_front();
            return Ok(true);
        }
        if let Source::All { feed, .. } = &mut self.source
            && let Some(changes) = feed.page(&self.node.db).await.map_err(StoreError::for_caller)?
        {
            let look = |status: Status| if status.is_final() { Look::End } else { Look::Change };
            self.unread.extend(changes.iter().map(|change| (change.id, look(change.status))));
            return Ok(true);
        }
        if self.state != State::Following {
            return Ok(false);
        }
        self.await_news().await.map(|()| true)
    }

    async fn await_news(&mut self) -> Result<(), Error> {
        let Node { db, stopped, settings, .. } = &*self.node;
        sleep_until(self.looked + PERIOD).await;
        let (due, now) = (self.held_back.values().copied().min(), Instant::now());
        let until = |pause| due.into_iter().fold(now + pause, Instant::min);
        // The last look comes after the stop, so that it sees all that the drain has finished.
        let mut state = State::Following;
        match &mut self.source {
            Source::One { id, watcher, .. } => {
                stopped.run_until_cancelled(timeout_at(until(RECHECK), watcher.changed())).await;
                state = if stopped.is_cancelled() { State::Stopped } else { state };
                self.unread.push_back((*id, Look::Change));
            }
            Source::All { feed, commits } => {
                stopped
                    .run_until_cancelled(timeout_at(until(settings.poll_period), commits.changed()))
                    .await;
                state = if stopped.is_cancelled() { State::Stopped } else { state };
                if feed.advance(db).await.map_err(StoreError::for_caller)? == News::Gap {
                    state = State::Lost;
                }
            }
        }
        (self.state, self.looked) = (state, Instant::now());
        let due = self
            .held_back
            .extract_if(|_, until| *until <= self.looked || state != State::Following);
        self.unread.extend(due.map(|(id, _)| (id, Look::Change)));
        Ok(())
    }

    /// Nothing but the first row is used up before the last await, so a dropped future loses nothing.
    async fn read(&mut self, id: OpId, look: Look) -> Result<(), Error> {
        let reader =
            Reader::new(&self.node, &self.scope, &self.ticket).through(self.view.as_deref());
        if let Some(share) = self.ticket.share() {
            share.room().await;
        }
        let first =
            if let Source::One { first, .. } = &mut self.source { first.take() } else { None };
        let read = async {
            let row = if let Some(row) = first { *row } else { reader.find(id).await? };
            let held_back = self.memory.hold_back(&row).filter(|_| self.state == State::Following);
            match held_back {
                _ if look == Look::Change && self.memory.knows(&row) => {}
                Some(until) => drop(self.held_back.insert(id, until)),
                None => return reader.record_of(row, self.detail).await.map(Some),
            }
            Ok(None)
        };
        let is_of_all = matches!(self.source, Source::All { .. });
        match read.await {
            Ok(Some((record, activity))) => {
                self.held_back.remove(&id);
                if record.status.is_final() && !is_of_all {
                    self.state = State::Ended;
                    self.unread.truncate(1);
                }
                self.ready =
                    Some((self.memory.note(id, &record, activity, look).into_iter(), record));
            }
            Ok(None) => {}
            Err(error) if is_of_all && !error.is_retryable() => self.memory.forget(id),
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

struct Released(Ticket);

impl Drop for Released {
    fn drop(&mut self) {
        self.0.release();
    }
}

fn again(why: &str) -> Error {
    Error::new(ErrorCode::Unavailable, format!("{why}; subscribe again"))
        .retry_after(Duration::from_secs(1))
}
