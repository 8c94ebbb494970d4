//! Accepts an operation: a new one, or one that goes on from where another has failed.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, OperationId, RawJson, Status, Timestamp, Version, extension::Priority,
};
use tokio::{
    sync::oneshot,
    time::{Instant, sleep, timeout_at},
};

use super::{
    control::{abandon, refusal},
    keyed::{Earlier, Keyed},
    node::Node,
    policy::Runnable,
    record::{Reader, Sighting, parse_id},
    workers::{Source, Workers},
};
use crate::{
    model::{Backoff, Error, KeyUse, Lease, OpId, Origin, Owner, Phase, Scope, Ticket},
    store::{
        Accept, Accepted, Backlog, Beginning, DRAFT_TIME, New, OperationRow, StoreError, millis,
    },
};

/// How much later than the node that took the request any other node abandons a late operation. It
/// covers the difference between that node's clock and the store's.
const ABANDON_MARGIN: Duration = Duration::from_millis(250);

pub(crate) struct Submission {
    pub(crate) runnable: Arc<Runnable>,
    pub(crate) owner: Owner,
    pub(crate) origin: Origin,
    pub(crate) arguments: Arc<RawJson>,
    pub(crate) priority: Priority,
    pub(crate) concurrency_key: Option<i64>,
    pub(crate) idempotency: Option<KeyUse>,
}

/// What of an operation has to be there in time. One that is late is abandoned.
#[derive(Clone, Copy)]
pub(crate) enum Due {
    Acceptance(Instant),
    Outcome(Instant),
}

/// A failed or cancelled operation, as far as a retry of it needs to know.
pub(crate) struct Precedent {
    pub(crate) id: OpId,
    pub(crate) function: String,
    pub(crate) version: Version,
    pub(crate) owner: Owner,
    pub(crate) priority: Priority,
    pub(crate) origin: Origin,
    pub(crate) arguments: RawJson,
}

pub(super) struct Intake {
    workers: Arc<Workers>,
    backlog: Arc<Backlog>,
}

impl Intake {
    pub(super) fn new(workers: Arc<Workers>) -> Self {
        Self {
            backlog: Arc::new(Backlog::new(workers.node.settings.limits.unfinished_per_caller)),
            workers,
        }
    }

    fn accept(
        &self,
        submission: Submission,
        beginning: Beginning,
        not_after: Option<Instant>,
    ) -> Accept {
        let Submission {
            runnable,
            owner,
            origin,
            arguments,
            priority,
            concurrency_key,
            idempotency,
        } = submission;
        let (id, queue, origin) =
            (OpId::generate(self.workers.node.db.now()), runnable.queue.clone(), Arc::new(origin));
        let new = Arc::new(New {
            id,
            queue,
            owner,
            origin,
            arguments,
            priority,
            concurrency_key,
            idempotency,
        });
        Accept { new, beginning, backlog: self.backlog.clone(), not_after }
    }

    /// Once this has been polled, the operation is stored and run even if the future is dropped.
    pub(super) async fn submit(
        &self,
        mut submission: Submission,
        due: Option<Due>,
        ticket: &Ticket,
    ) -> Result<Keyed<Sighting>, Error> {
        let (workers, node) = (self.workers.clone(), &*self.workers.node);
        if let Some(Due::Outcome(at)) = due {
            let left = at.saturating_duration_since(Instant::now()) + ABANDON_MARGIN;
            submission.origin.abandon_at = Some(node.db.now().unix_millis() + millis(left));
        }
        let beginning = match submission.runnable.queue.is_limited() {
            true => Beginning::InQueue,
            false => Beginning::AtOnce(workers.free.clone(), node.settings.lease),
        };
        let deadline = due.map(|(Due::Acceptance(at) | Due::Outcome(at))| at);
        let accept = self.accept(submission, beginning, deadline);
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
            Ok(status) => Ok(Keyed::Taken(Sighting { id: new.id, status, row: None })),
            Err(Accepted::Held(id, expiry)) => {
                Box::pin(holder(node, id, expiry, &new, ticket)).await.map(Keyed::Held)
            }
            Err(Accepted::BacklogFull) => Err(backlog_full(node)),
            Err(_) => Ok(Keyed::Late),
        }
    }

    /// Starts an operation with the finished steps and the messages of `source`.
    pub(super) async fn resume(
        &self,
        source: OpId,
        submission: Submission,
    ) -> Result<Sighting, Error> {
        let (node, accept) = (
            self.workers.node.clone(),
            self.accept(submission, Beginning::AsDraft(DRAFT_TIME), None),
        );
        let (id, queue) = (accept.new.id, accept.new.queue.clone());
        // In a task of its own, so that it is carried out even if its caller goes away.
        let task = tokio::spawn(async move {
            let Accepted::Stored = node.db.write(accept).await.map_err(StoreError::for_caller)?
            else {
                return Err(backlog_full(&node));
            };
            match node.db.resume_from(source, id, queue).await.map_err(StoreError::for_caller)? {
                true => Ok(Sighting { id, status: Status::Pending, row: None }),
                false => Err(Error::not_found(&source.to_wire())),
            }
        });
        task.await?
    }
}

/// This is a task's job, since a client that has waited until its deadline has often gone by then.
async fn abandon_if_late(node: Arc<Node>, id: OpId, deadline: Instant) {
    let reader = Reader { node: &node, scope: &Scope::everything(), ticket: &Ticket::default() };
    if !reader.ends_by(id, deadline).await && deadline <= Instant::now() {
        let _ = abandon(&node, id).await;
    }
}

fn backlog_full(node: &Node) -> Error {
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
    let Some(KeyUse { key, .. }) = &new.idempotency else { return Ok(None) };
    let read = |room| async move {
        let found = node.db.holder(id, key, room).await.map_err(StoreError::for_caller)?;
        let size = found.as_ref().map_or(0, |(row, inputs)| row.size + inputs.size);
        Ok((found, size))
    };
    let Some((mut row, inputs)) = ticket.fetch(read).await? else { return Ok(None) };
    let theirs = inputs.arguments.map_err(|_| damage("arguments"))?;
    let digest = theirs.digest();
    Ok(Some(Box::new(Earlier {
        has_same_arguments: theirs == *new.arguments || digest == new.arguments.digest(),
        digest,
        request_id: inputs.origin.unwrap_or_default().request_id,
        ended_at: row.finished_at,
        expires_at: Some(expiry),
        outcome: row.state.outcome.take(),
        operation: Some(Sighting::of(row)),
    })))
}

/// What a retry starts from. It waits until a cancelled handler has stopped, which no signal tells.
pub(super) async fn precedent(
    reader: Reader<'_>,
    wire_id: &OperationId,
) -> Result<Precedent, Error> {
    let (node, id) = (reader.node, parse_id(wire_id)?);
    let (mut row, give_up) = (reader.find(id).await?, Instant::now() + node.settings.sync_wait);
    if let status @ (Status::Pending | Status::Processing | Status::Completed) = row.state.status {
        let why = "only a failed or cancelled operation can be retried";
        return Err(refusal(ErrorCode::Conflict, why, wire_id, status));
    }
    let mut looks = 0;
    while row.phase == Phase::Stopping {
        if Instant::now() >= give_up {
            let error =
                Error::new(ErrorCode::Conflict, "the operation's handler is still stopping");
            return Err(error
                .with_detail("operation_id", wire_id)
                .retry_after(Duration::from_secs(1)));
        }
        looks += 1;
        sleep(Backoff::STORE.delay(looks, 0.0)).await;
        row = reader.find(id).await?;
    }
    let read = |room| async move {
        let inputs = node.db.inputs(id, room).await.map_err(StoreError::for_caller)?;
        let inputs = inputs.ok_or_else(|| Error::not_found(wire_id))?;
        let size = inputs.size;
        Ok((inputs, size))
    };
    let inputs = reader.ticket.fetch(read).await?;
    let origin = Origin { abandon_at: None, ..inputs.origin.map_err(|_| damage("origin"))? };
    let (OperationRow { function, version, owner, priority, .. }, arguments) =
        (row, inputs.arguments);
    Ok(Precedent {
        id,
        function,
        version,
        owner,
        priority,
        origin,
        arguments: arguments.map_err(|_| damage("arguments"))?,
    })
}

fn damage(column: &str) -> Error {
    StoreError::Corrupt(format!("cannot read the {column} of an operation")).for_caller()
}
