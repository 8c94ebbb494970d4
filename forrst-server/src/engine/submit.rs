//! Accepts a new operation.

use std::{sync::Arc, time::Duration};

use forrst_core::{RawJson, Status, Timestamp, extension::Priority};
use tokio::{
    sync::oneshot,
    time::{Instant, timeout_at},
};

use super::{
    control::abandon,
    node::Node,
    reader::{Reader, Sighting},
    run::Source,
    stakes::Staked,
    verdict::{Earlier, Keyed},
    workers::Workers,
};
use crate::{
    model::{Error, KeyUse, Keys, LabelSet, Lease, OpId, Origin, Owner, Queue, Scope, Ticket},
    store::{Accept, Accepted, Backlog, Beginning, Bid, New, StoreError, millis},
};

/// How much later than the node that took the request any other node abandons a late operation. It
/// covers the difference between that node's clock and the store's.
const ABANDON_MARGIN: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub(crate) struct Submission {
    pub(crate) queue: Arc<Queue>,
    pub(crate) owner: Owner,
    pub(crate) origin: Origin,
    pub(crate) arguments: RawJson,
    pub(crate) priority: Priority,
    pub(crate) keys: Keys,
    pub(crate) idempotency: Option<KeyUse>,
    pub(crate) labels: Option<Arc<LabelSet>>,
    pub(crate) run_at: Option<Timestamp>,
}

impl Submission {
    pub(super) fn into_new(self, node: &Node) -> New {
        let Self {
            queue,
            owner,
            mut origin,
            arguments,
            priority,
            keys,
            idempotency,
            labels,
            run_at,
        } = self;
        origin.add_mask(node.settings.marks.get(&*queue.function));
        New {
            id: OpId::generate(node.db.now()),
            origin: Arc::new(origin),
            arguments: Arc::new(arguments),
            priority: priority.min(node.settings.max_priority),
            run_at: run_at.map(Timestamp::unix_millis),
            abandon_at: None,
            link: None,
            is_fair: node.settings.fair,
            queue,
            owner,
            keys,
            idempotency,
            labels,
        }
    }
}

/// What of an operation has to be there in time. One that is late is abandoned.
#[derive(Clone, Copy)]
pub(crate) enum Due {
    Acceptance(Instant),
    Outcome(Instant),
}

impl Due {
    fn at(self) -> Instant {
        let (Self::Acceptance(at) | Self::Outcome(at)) = self;
        at
    }
}

pub(super) struct Intake {
    workers: Arc<Workers>,
    pub(super) backlog: Arc<Backlog>,
    /// It has a little more room, so that a caller whose backlog is full can still cancel it.
    chores_backlog: Arc<Backlog>,
}

impl Intake {
    pub(super) fn new(workers: Arc<Workers>) -> Self {
        let backlog = |more| {
            Arc::new(Backlog::new(
                workers.node.settings.limits.unfinished_per_caller.saturating_add(more),
            ))
        };
        Self { backlog: backlog(0), chores_backlog: backlog(1000), workers }
    }

    pub(super) fn accept(
        &self,
        new: New,
        beginning: Beginning,
        not_after: Option<Instant>,
        bid: Option<Bid>,
    ) -> Accept {
        let backlog =
            if Queue::is_chore(&new.queue.name) { &self.chores_backlog } else { &self.backlog };
        Accept { backlog: backlog.clone(), new: Arc::new(new), beginning, not_after, bid }
    }

    pub(super) async fn submit(
        &self,
        submission: Submission,
        staked: Option<&Arc<Staked>>,
        due: Option<Due>,
        ticket: &Ticket,
    ) -> Result<Keyed<Sighting>, Error> {
        let Some(staked) = staked else { return self.store(submission, None, due, ticket).await };
        let attempt =
            |bid| self.store(submission.clone(), Some((staked.clone(), bid)), due, ticket);
        Box::pin(staked.pursue(due.map(Due::at), attempt)).await
    }

    /// Once this has been polled, the operation is stored and run even if the future is dropped.
    async fn store(
        &self,
        submission: Submission,
        staked: Option<(Arc<Staked>, Bid)>,
        due: Option<Due>,
        ticket: &Ticket,
    ) -> Result<Keyed<Sighting>, Error> {
        let (workers, node) = (self.workers.clone(), &*self.workers.node);
        let mut new = submission.into_new(node);
        if let Some(Due::Outcome(at)) = due {
            let left = at.saturating_duration_since(Instant::now()) + ABANDON_MARGIN;
            new.abandon_at = Some(node.db.now().unix_millis() + millis(left));
        }
        let is_chore = Queue::is_chore(&new.queue.name);
        let beginning = match new.queue.is_free() && !is_chore {
            true => Beginning::AtOnce {
                free: workers.free.clone(),
                tenure: node.tenure.clone(),
                queues: workers.queues.clone(),
                heads: workers.heads.clone(),
            },
            false => Beginning::InQueue,
        };
        let deadline = due.map(Due::at);
        let accept =
            self.accept(new, beginning, deadline, staked.as_ref().map(|(_, bid)| bid.clone()));
        let (new, own, (tell, mut told)) =
            (accept.new.clone(), accept.new.clone(), oneshot::channel());
        node.db.write_and(accept, move |accepted| {
            let (id, queue) = (own.id, own.queue.clone());
            let stored = accepted.map(|accepted| match accepted {
                Accepted::Stored => Ok(Status::Pending),
                Accepted::Claimed(token, worker) => {
                    workers.begin(Lease { id, token }, &queue, Source::Accepted(own), worker);
                    Ok(Status::Processing)
                }
                other => Err(other),
            });
            let is_stored = matches!(stored, Ok(Ok(_)));
            if let Some((staked, bid)) = staked.as_ref().filter(|_| stored.is_ok()) {
                staked.answered(bid, is_stored, false);
            }
            if is_chore && is_stored {
                workers.chores.accepted.notify_one();
            }
            let was_heard = tell.send(stored).is_ok();
            match due.filter(|_| is_stored) {
                Some(Due::Outcome(at)) => {
                    workers.node.spawn(abandon_if_late(workers.node.clone(), id, at))
                }
                Some(Due::Acceptance(at)) if !was_heard && at <= Instant::now() => {
                    drop(abandon(&workers.node, id))
                }
                _ => {}
            }
        });
        let stored = match deadline {
            None => (&mut told).await.ok(),
            Some(at) => match timeout_at(at, &mut told).await {
                Ok(stored) => stored.ok(),
                Err(_) => {
                    told.close();
                    Some(told.try_recv().unwrap_or(Ok(Err(Accepted::TooLate))))
                }
            },
        };
        let closed = || Err(StoreError::unreachable("the store is closed"));
        match stored.unwrap_or_else(closed).map_err(StoreError::for_caller)? {
            Ok(status) => {
                Ok(Keyed::Taken(Sighting { id: new.id, status, row: None, webhook_url: None }))
            }
            Err(Accepted::Held(id, expiry)) => {
                Box::pin(holder(node, id, expiry, &new, ticket)).await.map(Keyed::Held)
            }
            Err(Accepted::BacklogFull) => Err(backlog_full(node)),
            Err(Accepted::Refused(refusal)) => Ok(Keyed::Refused(refusal)),
            Err(_) => Ok(Keyed::Late),
        }
    }
}

/// This is a task's job, since a client that has waited until its deadline has often gone by then.
async fn abandon_if_late(node: Arc<Node>, id: OpId, deadline: Instant) {
    let (scope, ticket) = (Scope::everything(), Ticket::default());
    let reader = Reader::new(&node, &scope, &ticket);
    if !reader.ends_by(id, deadline).await && deadline <= Instant::now() {
        let _ = abandon(&node, id).await;
    }
}

pub(super) fn backlog_full(node: &Node) -> Error {
    let limit = node.settings.limits.unfinished_per_caller;
    Error::rate_limited(
        format!("the caller has reached the limit of {limit} unfinished operations"),
        limit,
    )
}

/// The operation `id`, which held the key that `new` asked for.
async fn holder(
    node: &Node,
    id: OpId,
    expiry: Timestamp,
    new: &New,
    ticket: &Ticket,
) -> Result<Option<Box<Earlier>>, Error> {
    let Some(KeyUse { key, follows_retries, .. }) = &new.idempotency else { return Ok(None) };
    let read = |room| async move {
        let found = node.db.holder(id, key, room).await.map_err(StoreError::for_caller)?;
        let size = found.as_ref().map_or(0, |(row, inputs)| row.size + inputs.size);
        Ok((found, size))
    };
    let Some((mut row, inputs)) = ticket.fetch(read).await? else { return Ok(None) };
    if *follows_retries {
        row = Reader::new(node, &Scope::everything(), ticket).latest_retry(row).await?;
    }
    let theirs = inputs.arguments.map_err(|_| damage("arguments"))?;
    let (digest, origin) = (theirs.digest(), inputs.origin.unwrap_or_default());
    Ok(Some(Box::new(Earlier {
        has_same_arguments: theirs == *new.arguments || digest == new.arguments.digest(),
        digest,
        request_id: origin.request_id,
        ended_at: row.finished_at,
        expires_at: Some(expiry),
        outcome: row.state.outcome.take(),
        operation: Some(Sighting {
            webhook_url: origin.webhook.map(|it| it.url),
            ..Sighting::of(row)
        }),
    })))
}

pub(super) fn damage(column: &str) -> Error {
    StoreError::Corrupt(format!("cannot read the {column} of an operation")).for_caller()
}
