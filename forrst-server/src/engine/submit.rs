//! Accepts an operation.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::Duration,
};

use forrst_core::{ErrorCode, ErrorObject, Invocation, RawJson, Status, extension::Priority};

use super::{Engine, Runnable, not_found};
use crate::{
    Error,
    store::{
        Accept, Accepted, Claimed, Holder, KeyUse, Lease, LogEnd, OpId, Origin, Owner, Progress,
        Queue,
    },
};

pub(crate) struct Submission {
    pub(crate) runnable: Arc<Runnable>,
    pub(crate) owner: Owner,
    pub(crate) origin: Origin,
    pub(crate) arguments: Arc<RawJson>,
    pub(crate) priority: Priority,
    pub(crate) concurrency_key: Option<i64>,
    pub(crate) idempotency: Option<KeyUse>,
    /// The operation whose finished steps this one begins with.
    pub(crate) resumes: Option<OpId>,
}

pub(crate) enum Submitted {
    New(OpId, Status),
    /// Another operation holds the idempotency key.
    Held(Holder),
}

impl Engine {
    /// Checks the arguments of an operation that was submitted in SQL, and returns its concurrency key.
    pub(crate) fn check_enqueued(
        &self,
        lane: &Queue,
        arguments: &mut RawJson,
        owner: &Owner,
    ) -> Result<Option<i64>, Vec<ErrorObject>> {
        let limit = self.settings.limits.request_bytes;
        if arguments.as_str().len() > limit {
            let message = format!("the arguments are over the limit of {limit} bytes");
            return Err(vec![ErrorObject::new(ErrorCode::InvalidArguments, message)]);
        }
        let Some(runnable) = self.runnables.get(&lane.name) else { return Ok(None) };
        *arguments = Invocation::new("", None, std::mem::take(arguments)).arguments;
        catch_unwind(AssertUnwindSafe(|| (runnable.check)(arguments, owner)))
            .unwrap_or_else(|panic| Err(vec![Error::panicked(panic).publish()]))
    }

    /// Queues the write at once. The operation is stored and run even if the future is dropped.
    pub(crate) fn submit(
        self: &Arc<Self>,
        submission: Submission,
    ) -> impl Future<Output = Result<Submitted, Error>> + Send + use<> {
        let Submission { runnable, owner, arguments, resumes, .. } = submission;
        let (key, lane) = (OpId::generate(self.db.now()), runnable.lane.clone());
        let (origin, limit) =
            (Arc::new(submission.origin), self.settings.limits.unfinished_per_caller);
        let accept = Accept {
            key,
            lane: lane.clone(),
            owner: owner.clone(),
            origin: origin.clone(),
            arguments: arguments.clone(),
            priority: submission.priority,
            concurrency_key: submission.concurrency_key,
            idempotency: submission.idempotency,
            resumes,
            backlog_limit: limit,
            workers: (!lane.is_limited()).then(|| (self.workers.clone(), self.settings.lease)),
        };
        let engine = self.clone();
        let accepted = self.db.write_then(accept, move |accepted| match accepted {
            Accepted::Queued => Ok(Submitted::New(key, Status::Pending)),
            Accepted::Claimed(token, slot) => {
                engine.begin(Claimed {
                    lease: Lease { key, token },
                    attempt: 1,
                    max_attempts: lane.max_attempts,
                    at_most_once: lane.at_most_once,
                    has_steps: resumes.is_some(),
                    waited: Some(Duration::ZERO),
                    log: LogEnd::default(),
                    live: Progress::default(),
                    lane,
                    owner,
                    origin,
                    arguments,
                    slot,
                });
                Ok(Submitted::New(key, Status::Processing))
            }
            Accepted::Held(holder) => Ok(Submitted::Held(holder)),
            Accepted::SourceGone(source) => Err(not_found(&source.id())),
            Accepted::BacklogFull => Err(backlog_full(limit)),
        });
        async { accepted.await.map_err(Error::unavailable)? }
    }
}

fn backlog_full(limit: usize) -> Error {
    let message = format!("the caller has reached the limit of {limit} unfinished operations");
    Error::new(ErrorCode::RateLimited, message)
        .with_detail("limit", limit)
        .retry_after(Duration::from_secs(1))
}
