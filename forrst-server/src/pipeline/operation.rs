//! Turns a call into an operation, and answers with its acceptance or its outcome.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, RawJson, Status,
    extension::{Acceptance, Extension, Target},
};
use tokio::time::Instant;

use super::dispatch::Admitted;
use crate::{
    engine::{Due, Engine, Keyed, Precedent, Runnable, Submission},
    extensions,
    extensions::{Replies, Verdict, asynchronous, deadline::Deadline, idempotency::Key, priority},
    functions::{
        call::{Call, Facts},
        registry::Prepared,
    },
    model::Error,
    service::Service,
};

pub(crate) async fn call(
    service: &Service,
    runnable: Arc<Runnable>,
    concurrency_key: Option<i64>,
    admitted: Admitted,
    replies: &mut Replies,
) -> Verdict {
    let Admitted { call, facts, declared, deadline } = admitted;
    let (engine, settings, Facts { scope, mut origin, ticket, .. }) =
        (service.require_engine()?, service.settings(), facts);
    let defaults = (runnable.queue.retention, &settings.limits);
    let key = declared
        .idempotency
        .as_ref()
        .map(|it| Key::new(it, &call, scope.owner(), defaults))
        .transpose()?;
    if let Some(asked) = &declared.asynchronous {
        origin.callback_url = asynchronous::callback_url(asked, engine)?;
    }
    let (options, request_id) =
        (declared.asynchronous.as_ref().map(|it| &it.options), origin.request_id.clone());
    let (reader, is_async) = (engine.reader(&scope, &ticket), options.is_some());
    let submission = Submission {
        runnable,
        owner: scope.owner().clone(),
        origin,
        arguments: Arc::new(call.arguments),
        priority: priority::level(declared.priority.as_ref(), settings),
        concurrency_key,
        idempotency: key.as_ref().map(|key| key.key.clone()),
    };
    let due =
        deadline.map(|it| if is_async { Due::Acceptance(it.at()) } else { Due::Outcome(it.at()) });
    let late = || deadline.map_or_else(Error::cancelled, Deadline::exceeded);
    let (mut seen, outcome, is_repeat) =
        match (engine.submit(submission, due, &ticket).await?, &key) {
            (Keyed::Taken(mut seen), _) => {
                let patience = match options {
                    Some(options) if options.preferred || options.callback_url.is_some() => None,
                    Some(_) => Some((settings.async_wait, deadline.map(Deadline::accept_by))),
                    None => Some((settings.sync_wait, deadline.map(Deadline::at))),
                };
                // The operation is stored, so from here no failure of a read may hide its id.
                if let Some((wait, bound)) = patience {
                    let end = bound.into_iter().fold(Instant::now() + wait, Instant::min);
                    seen = reader.outcome(seen.id, Some(end)).await.unwrap_or(seen);
                }
                if !is_async && deadline.is_some_and(|it| it.check().is_err()) {
                    engine.abandon(seen.id).await;
                    seen = reader.outcome(seen.id, Some(Instant::now())).await.unwrap_or(seen);
                    if seen.status == Status::Cancelled {
                        return Err(late().with_detail("operation_id", seen.id.to_wire()).into());
                    }
                }
                key.iter().for_each(|key| key.processed(&request_id, engine.now(), replies));
                let outcome = seen.take_outcome();
                (seen, outcome, false)
            }
            (Keyed::Held(earlier), Some(key)) => {
                let earlier = earlier.ok_or_else(|| key.freed())?;
                key.repeated(&earlier, engine.now(), replies)?;
                let seen = earlier.operation.ok_or_else(|| key.freed())?;
                if earlier.outcome.is_none() && !is_async {
                    let delay = seen
                        .acceptance(engine.now())
                        .retry_after
                        .map_or(Duration::from_secs(1), Into::into);
                    return Err(key
                        .busy(delay)
                        .with_detail("operation_id", seen.id.to_wire())
                        .into());
                }
                (seen, earlier.outcome, true)
            }
            _ => return Err(late().into()),
        };
    if let Some(asked) = &declared.priority
        && let Some(queueing) = reader.queueing(&mut seen).await
    {
        priority::reply_queued(asked, queueing, replies);
    }
    if is_async || is_repeat {
        replies.add(Extension::Async, &seen.acceptance(engine.now()));
    }
    match outcome {
        Some(outcome) => extensions::verdict(outcome),
        None if is_async => Ok(RawJson::null()),
        None => {
            let message = "the operation has not ended in time, and goes on; poll it by its id, \
                           or declare the async extension";
            let error = Error::new(ErrorCode::DeadlineExceeded, message)
                .with_detail("operation_id", seen.id.to_wire());
            // Without a key, the same request would start the work a second time.
            Err(if key.is_some() { error } else { error.permanent() }.into())
        }
    }
}

/// Starts a new operation from a failed or cancelled one, for the same owner.
pub(crate) async fn retry(call: Call<Service>, target: Target) -> Result<Acceptance, Error> {
    let (service, Facts { scope, ticket, .. }) = (&call.state, &call.facts);
    let engine = service.require_engine()?;
    let Precedent { id, function, version, owner, priority, origin, mut arguments } =
        engine.precedent(&target.operation_id, scope, ticket).await?;
    let entry = service.0.registry.find(&function, Some(&version))?;
    let prepared = service.prepare(entry, &mut arguments, scope, &owner).await;
    let prepared = prepared.map_err(|failure| Error::from_object(failure.into_first()))?;
    let Prepared::Operation { runnable, concurrency_key } = prepared else {
        return Err(Error::new(ErrorCode::Conflict, "the function no longer runs as an operation"));
    };
    ticket.release();
    let (arguments, idempotency) = (Arc::new(arguments), None);
    let submission =
        Submission { runnable, owner, origin, arguments, priority, concurrency_key, idempotency };
    Ok(engine.resume(id, submission).await?.acceptance(engine.now()))
}

impl Service {
    pub(crate) fn require_engine(&self) -> Result<&Arc<Engine>, Error> {
        let message = "the service has no store, and so no operations";
        self.engine().ok_or_else(|| Error::new(ErrorCode::ExtensionNotSupported, message))
    }
}
