//! The task nodes of one connection, kept in step with its caller's operations.

use std::{cmp::Reverse, collections::BTreeMap, convert::Infallible, sync::Arc, time::Duration};

use forrst_core::{ErrorCode, OperationId, RawJson, Record, Status, Timestamp};
use serde_json::json;
use tokio::{
    sync::{broadcast, watch},
    time::{Instant, sleep, timeout_at},
};

use super::tree::{Affordance, Kind, Members, Node};
use crate::{
    engine::{Detail, Engine, Interest, Subscription},
    model::{Error, OpId, Scope, Share, Ticket, bounded, text},
};

/// The id of the node that holds the tasks.
pub(super) const COLLECTION: &str = "tasks";
/// The actions of a task.
pub(super) const CANCEL: &str = "cancel";
pub(super) const STATUS: &str = "status";

// With these, a whole tree stays under the 1 MiB that WebSocket clients commonly take.
const NODES: usize = 100;
const FAILED_NODES: usize = 20;
const PARAMS_BYTES: usize = 2 << 10;
const RESULT_BYTES: usize = 4 << 10;
const MESSAGE_BYTES: usize = 1 << 10;

/// How long a done or cancelled task stays.
const LINGER: Duration = Duration::from_secs(30);

/// After how many poll periods the failed tasks are looked up, to see whether they still exist.
const RECHECK_POLLS: u32 = 10;

/// A value of the application's, or only its size if it is too large for the tree.
#[derive(Clone)]
enum Payload {
    Whole(RawJson),
    LeftOut(usize),
}

impl Payload {
    fn new(value: &RawJson, limit: usize) -> Self {
        let size = value.as_str().len();
        if size <= limit { Self::Whole(value.clone()) } else { Self::LeftOut(size) }
    }

    fn property(&self, name: &'static str, size_name: &'static str) -> (&'static str, RawJson) {
        match self {
            Self::Whole(value) => (name, value.clone()),
            Self::LeftOut(size) => (size_name, json!(size).into()),
        }
    }
}

/// A full tree gives up the lowest first: what has ended, then what has failed, then the oldest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    active: bool,
    failed: bool,
    since: Option<Timestamp>,
}

impl Rank {
    fn of(record: &Record) -> Self {
        let (active, failed) = (!record.status.is_final(), record.status == Status::Failed);
        Self { active, failed, since: ended_at(record).or(record.created_at) }
    }
}

fn ended_at(record: &Record) -> Option<Timestamp> {
    record.completed_at.or(record.cancelled_at)
}

/// How much longer the node of an ended operation stays. A failure stays as long as its record.
fn time_left(record: &Record, now: Timestamp) -> Option<Duration> {
    let end = match record.status {
        Status::Failed => record.expires_at?.unix_millis(),
        _ => ended_at(record)?.unix_millis() + LINGER.as_millis() as i64,
    };
    Some(bounded(Duration::from_millis((end - now.unix_millis()).max(0) as u64)))
}

struct Task {
    node: Arc<Node>,
    params: Payload,
    revision: Option<u64>,
    rank: Rank,
    leaves: Option<Instant>,
}

fn node(record: &Record, params: &Payload) -> Node {
    let (status, salience) = match record.status {
        Status::Pending => ("pending", 0.8),
        Status::Processing => ("running", 0.8),
        Status::Completed => ("done", 0.6),
        Status::Failed => ("failed", 1.0),
        Status::Cancelled => ("cancelled", 0.5),
    };
    let short = |text: &str| text::abridged(text, MESSAGE_BYTES);
    let error = record.errors.first();
    let error =
        error.map(|it| json!({"code": short(it.code.as_str()), "message": short(&it.message)}));
    let known = [
        ("action", json!(record.function)),
        ("status", json!(status)),
        ("progress", json!(record.progress)),
        ("message", json!(record.message.as_deref().map(short))),
        ("started_at", json!(record.started_at)),
        ("error", json!(error)),
    ];
    let known = known.into_iter().filter(|(_, value)| !value.is_null());
    let mut properties: Members = known.map(|(name, value)| (name, value.into())).collect();
    let result = record.result.as_ref().map(|result| Payload::new(result, RESULT_BYTES));
    properties.extend([params.property("params", "params_bytes")]);
    properties.extend(result.as_ref().map(|result| result.property("result", "result_bytes")));

    let mut meta = Members::from([("salience", json!(salience).into())]);
    meta.extend((record.status == Status::Failed).then(|| ("urgency", json!("high").into())));

    let offer = |action: &str, description: &str| Affordance {
        action: action.into(),
        description: Some(description.into()),
        dangerous: action == CANCEL,
        ..Affordance::default()
    };
    let affordance = match result {
        Some(Payload::LeftOut(_)) => {
            Some(offer(STATUS, "Returns the record with the whole result"))
        }
        _ => (!record.status.is_final()).then(|| offer(CANCEL, "Cancels the operation")),
    };
    let affordances = affordance.into_iter().collect();
    Node { properties, affordances, meta, ..Node::new(Kind::Status) }
}

#[derive(Default)]
pub(super) struct Tasks(BTreeMap<String, Task>);

impl Tasks {
    pub(super) fn collection(&self) -> Node {
        Node {
            children: self.0.iter().map(|(id, task)| (id.clone(), task.node.clone())).collect(),
            meta: Members::from([("total_children", json!(self.0.len()).into())]),
            ..Node::new(Kind::Collection)
        }
    }

    /// When the next node is due to leave.
    pub(super) fn next_leave(&self) -> Option<Instant> {
        self.0.values().filter_map(|task| task.leaves).min()
    }

    fn failed(&self) -> Vec<OperationId> {
        self.0
            .iter()
            .filter(|(_, task)| task.rank.failed)
            .map(|(id, _)| id.as_str().into())
            .collect()
    }

    fn has_room_for(&self, rank: Rank) -> bool {
        self.0.len() < NODES || self.0.values().any(|task| task.rank <= rank)
    }

    /// Says whether `task` is news. An invoke and the subscription may bring states out of order.
    fn put(&mut self, id: &str, task: Task) -> bool {
        if self.0.get(id).is_some_and(|known| known.revision >= task.revision) {
            return false;
        }
        self.0.insert(id.to_owned(), task);
        self.keep(FAILED_NODES, |rank| rank.failed);
        self.keep(NODES, |_| true);
        true
    }

    fn keep(&mut self, limit: usize, counts: fn(Rank) -> bool) {
        let counted = self.0.iter().filter(|(_, task)| counts(task.rank));
        if counted.clone().count() > limit
            && let Some(id) = counted.min_by_key(|(_, task)| task.rank).map(|(id, _)| id.clone())
        {
            self.0.remove(&id);
        }
    }
}

/// Writes [`Tasks`]. They hold the latest state only, so a slow consumer leaves no queue.
#[derive(Clone)]
pub(super) struct Tracker {
    engine: Arc<Engine>,
    scope: Scope,
    share: Share,
    tasks: watch::Sender<Tasks>,
}

impl Tracker {
    pub(super) fn new(
        engine: Arc<Engine>,
        scope: Scope,
        share: Share,
        tasks: watch::Sender<Tasks>,
    ) -> Self {
        Self { engine, scope, share, tasks }
    }

    /// Fills the tree, so that a first snapshot is whole, and returns what keeps it up to date.
    pub(super) async fn start(self) -> Result<impl Future<Output = Error>, Error> {
        let subscription = self
            .engine
            .subscribe(Interest {
                id: None,
                scope: self.scope.clone(),
                detail: Detail::WithoutSteps,
                share: self.share.clone(),
                view: None,
            })
            .await?;
        let deletions = self.engine.deletions();
        let groups = [
            (&[Status::Pending, Status::Processing][..], NODES),
            (&[Status::Failed], FAILED_NODES),
            (&[Status::Completed, Status::Cancelled], NODES),
        ];
        let mut found = Vec::new();
        for (statuses, limit) in groups {
            let listed =
                self.engine.reader(&self.scope, &Ticket::default()).newest(statuses, limit).await?;
            found.extend(listed);
        }
        found.retain(|record| time_left(record, self.engine.now()) != Some(Duration::ZERO));
        found.sort_by_key(|record| Reverse(Rank::of(record)));
        for record in found.iter().take(NODES) {
            self.refresh(&record.operation_id).await?;
        }
        Ok(async move {
            tokio::select! {
                error = self.follow(subscription) => error,
                never = self.forget(deletions) => match never {},
            }
        })
    }

    /// Runs until the subscription fails, as it does when the node stops.
    async fn follow(&self, mut subscription: Subscription) -> Error {
        loop {
            if let Err(error) = self.note_next(&mut subscription).await {
                return error;
            }
        }
    }

    async fn note_next(&self, subscription: &mut Subscription) -> Result<(), Error> {
        let ended = || Error::new(ErrorCode::Unavailable, "the events have ended");
        let record = subscription.next().await?.ok_or_else(ended)?.operation;
        loop {
            match self.note(&record).await {
                Err(error) if error.is_retryable() => {
                    sleep(self.engine.settings().poll_period).await
                }
                noted => return noted,
            }
        }
    }

    /// Removes the nodes of deleted operations, which give no event.
    async fn forget(&self, mut deletions: broadcast::Receiver<OpId>) -> Infallible {
        let remove = |id: &OperationId| {
            self.tasks.send_if_modified(|tasks| tasks.0.remove(id.as_str()).is_some());
        };
        let period = bounded(self.engine.settings().poll_period.saturating_mul(RECHECK_POLLS));
        let mut checked = Instant::now();
        loop {
            if let Ok(Ok(id)) = timeout_at(checked + period, deletions.recv()).await {
                remove(&id.to_wire());
                continue;
            }
            // Another node's deletions are not announced. Only a failure would stay for longer.
            checked = Instant::now();
            let failed = self.tasks.borrow().failed();
            for id in failed {
                if let Ok(None) = unless_removed(
                    self.engine.reader(&self.scope, &Ticket::default()).arguments(&id, 0).await,
                ) {
                    remove(&id);
                }
            }
        }
    }

    pub(super) fn holds(&self, id: &OperationId) -> bool {
        self.tasks.borrow().0.contains_key(id.as_str())
    }

    /// Reads an operation now, ahead of its event.
    pub(super) async fn refresh(&self, id: &OperationId) -> Result<(), Error> {
        let ticket = self.share.ticket();
        match unless_removed(
            self.engine.reader(&self.scope, &ticket).record(id, Detail::WithoutSteps).await,
        )? {
            Some(record) => self.note(&record).await,
            None => Ok(()),
        }
    }

    /// Removes the nodes whose time is up.
    pub(super) fn sweep(&self) {
        let now = Instant::now();
        self.tasks.send_modify(|it| it.0.retain(|_, task| task.leaves.is_none_or(|at| at > now)));
    }

    async fn note(&self, record: &Record) -> Result<(), Error> {
        let (id, rank) = (&record.operation_id, Rank::of(record));
        let left = time_left(record, self.engine.now());
        let known = self.tasks.borrow().0.get(id.as_str()).map(|task| task.params.clone());
        let params = match known {
            Some(params) => Some(params),
            None if left == Some(Duration::ZERO) || !self.tasks.borrow().has_room_for(rank) => None,
            None => self.params(id).await?,
        };
        if let Some(params) = params {
            let (node, leaves) =
                (Arc::new(node(record, &params)), left.map(|it| Instant::now() + it));
            let task = Task { node, params, revision: record.revision, rank, leaves };
            self.tasks.send_if_modified(|tasks| tasks.put(id.as_str(), task));
        }
        Ok(())
    }

    async fn params(&self, id: &OperationId) -> Result<Option<Payload>, Error> {
        let found =
            self.engine.reader(&self.scope, &Ticket::default()).arguments(id, PARAMS_BYTES).await;
        Ok(unless_removed(found)?
            .map(|(size, whole)| whole.map_or(Payload::LeftOut(size), Payload::Whole)))
    }
}

fn unless_removed<T>(found: Result<T, Error>) -> Result<Option<T>, Error> {
    match found {
        Err(error) if *error.code() == ErrorCode::AsyncOperationNotFound => Ok(None),
        found => found.map(Some),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(number: usize, status: Status) -> Record {
        let mut record = Record::new(format!("op_{number}").into(), status);
        let time = Timestamp::from_unix_millis(number as i64);
        (record.created_at, record.completed_at) = (Some(time), status.is_final().then_some(time));
        record
    }

    fn put(tasks: &mut Tasks, number: usize, status: Status, revision: u64) -> bool {
        let (record, params) = (record(number, status), Payload::LeftOut(0));
        let (node, rank) = (Arc::new(node(&record, &params)), Rank::of(&record));
        let task = Task { node, params, revision: Some(revision), rank, leaves: None };
        tasks.put(record.operation_id.as_str(), task)
    }

    #[test]
    fn a_full_tree_gives_up_the_done_then_the_failed_then_the_oldest() {
        let mut tasks = Tasks::default();
        for number in 0..NODES {
            let ended = [(5, Status::Failed), (9, Status::Completed)];
            let status = ended.iter().find(|it| it.0 == number).map_or(Status::Pending, |it| it.1);
            put(&mut tasks, number, status, 1);
        }
        for (number, leaving) in (NODES..).zip(["op_9", "op_5", "op_0"]) {
            assert!(tasks.0.contains_key(leaving));
            put(&mut tasks, number, Status::Pending, 1);
            assert_eq!((tasks.0.len(), tasks.0.contains_key(leaving)), (NODES, false));
        }
    }

    #[test]
    fn only_the_latest_failures_stay() {
        let mut tasks = Tasks::default();
        for number in 0..=FAILED_NODES {
            put(&mut tasks, number, Status::Failed, 1);
        }
        assert_eq!((tasks.0.len(), tasks.0.contains_key("op_0")), (FAILED_NODES, false));
    }

    #[test]
    fn an_older_state_never_replaces_a_newer() {
        let mut tasks = Tasks::default();
        assert!(put(&mut tasks, 1, Status::Completed, 3));
        assert!(!put(&mut tasks, 1, Status::Processing, 2));
    }

    #[test]
    fn the_thirty_seconds_count_from_the_end_of_the_operation() {
        let left = |now| time_left(&record(0, Status::Completed), Timestamp::from_unix_millis(now));
        assert_eq!(left(29_999), Some(Duration::from_millis(1)));
        assert_eq!(left(30_000), Some(Duration::ZERO));
    }
}
