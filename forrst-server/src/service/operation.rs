//! Turns a call into an operation, and answers with its acceptance or its outcome.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, RawJson, Status,
    extension::{Acceptance, Extension, Target},
};
use tokio::time::Instant;

use super::{Service, dispatch::Admitted, registry::Prepared};
use crate::{
    Call, Error, engine,
    engine::{Engine, Runnable, Submission, Submitted, Until},
    extensions,
    extensions::{
        Declared, Replies, Verdict, asynchronous,
        deadline::{Bounds, Deadline, Warden},
        idempotency::{Earlier, Keyed},
        priority,
    },
    store::{Cancelled, Holder, OpId, OperationRow, Scope},
};

const NO_KEY: &str = "a key is held that was not given";

/// One request for an operation, from the moment the store has answered.
struct Exchange<'a> {
    engine: &'a Arc<Engine>,
    scope: Scope,
    declared: Declared,
    deadline: Option<Deadline>,
    keyed: Option<Keyed>,
    request_id: String,
    replies: &'a mut Replies,
}

pub(super) async fn call(
    service: &Service,
    runnable: Arc<Runnable>,
    concurrency_key: Option<i64>,
    admitted: Admitted,
    replies: &mut Replies,
) -> Verdict {
    let Admitted { call, facts, declared, deadline } = admitted;
    let (engine, scope, mut origin) = (service.require_engine()?, facts.scope, facts.origin);
    let defaults = (runnable.lane.retention, &engine.settings.limits);
    let keyed =
        declared.idempotency.as_ref().map(|it| Keyed::new(it, &call, scope.owner(), defaults));
    let keyed = keyed.transpose()?;
    if let Some(asked) = &declared.asynchronous {
        origin.callback_url = asynchronous::callback_url(asked, engine)?;
    }
    let (arguments, request_id) = (Arc::new(call.arguments), origin.request_id.clone());
    let submission = Submission {
        runnable,
        owner: scope.owner().clone(),
        origin,
        arguments: arguments.clone(),
        priority: priority::level(declared.priority.as_ref(), &engine.settings),
        concurrency_key,
        idempotency: keyed.as_ref().map(|keyed| keyed.key.clone()),
        resumes: None,
    };
    let (submitted, warden) = match deadline {
        None => (engine.submit(submission).await?, None),
        Some(deadline) => {
            let bounds =
                declared.asynchronous.as_ref().map_or(Bounds::Outcome, |_| Bounds::Acceptance);
            let (submitted, warden) =
                deadline.submit(engine, submission, scope.clone(), bounds).await?;
            (submitted, Some(warden))
        }
    };
    let exchange = Exchange { engine, scope, declared, deadline, keyed, request_id, replies };
    match submitted {
        Submitted::New(key, status) => {
            drop(arguments);
            exchange.fresh(key, status, warden).await
        }
        Submitted::Held(holder) => exchange.repeated(holder, &arguments).await,
    }
}

impl Exchange<'_> {
    async fn fresh(mut self, key: OpId, status: Status, warden: Option<Warden>) -> Verdict {
        let (engine, id) = (self.engine, key.id());
        let options = self.declared.asynchronous.as_ref().map(|asked| &asked.options);
        let patience = match options {
            Some(options) if options.preferred || options.callback_url.is_some() => None,
            Some(_) => Some((engine.settings.async_wait, self.deadline.map(Deadline::accept_by))),
            None => Some((engine.settings.sync_wait, self.deadline.map(Deadline::at))),
        };
        // The operation is stored, so from here no failure of a read may hide its id.
        let mut stored = match patience {
            Some((wait, bound)) => {
                let end = bound.into_iter().fold(Instant::now() + wait, Instant::min);
                engine
                    .wait(&id, &self.scope, Until { deadline: Some(end), ..Until::default() })
                    .await
                    .ok()
            }
            None if self.declared.priority.is_some() => engine.find(&id, &self.scope).await.ok(),
            None => None,
        };
        let is_async = options.is_some();
        let ran_to_its_end = stored
            .as_ref()
            .is_some_and(|it| it.outcome.is_some() && it.status != Status::Cancelled);
        if let Some((deadline, warden)) = self.deadline.zip(warden)
            && !(is_async || ran_to_its_end)
            && let Err(exceeded) = deadline.check()
        {
            match warden.await {
                Ok(Some(Cancelled::At(_))) => {
                    return Err(exceeded.with_detail("operation_id", &id).into());
                }
                // It has ended after all, or cannot be cancelled.
                _ => stored = engine.find(&id, &self.scope).await.ok(),
            }
        }
        if let Some(keyed) = &self.keyed {
            keyed.processed(&self.request_id, engine.db.now(), self.replies);
        }
        if let Some(stored) = &stored {
            self.reply_priority(stored).await;
        }
        let outcome =
            stored.as_mut().filter(|_| patience.is_some()).and_then(|it| it.outcome.take());
        if is_async {
            // An acceptance that was asked for stays one, even if the work has ended meanwhile.
            let current = stored.filter(|stored| outcome.is_some() || !stored.status.is_final());
            let data = current.map_or_else(
                || engine::acceptance(id.clone(), status),
                |it| engine.acceptance_of(&it),
            );
            self.replies.add(Extension::Async, &data);
        }
        match outcome {
            Some(outcome) => extensions::verdict(outcome),
            None if is_async => Ok(RawJson::null()),
            None => {
                let message = "the operation has not ended in time, and goes on; poll it by its id, \
                               or declare the async extension";
                let error = Error::new(ErrorCode::DeadlineExceeded, message)
                    .with_detail("operation_id", id);
                // Without a key, the same request would start the work a second time.
                Err(if self.keyed.is_some() { error } else { error.permanent() }.into())
            }
        }
    }

    async fn repeated(mut self, holder: Holder, arguments: &RawJson) -> Verdict {
        let keyed = self.keyed.take().ok_or_else(|| Error::from(NO_KEY))?;
        let found =
            self.engine.db.holder(holder.key, &keyed.key.id).await.map_err(Error::unavailable)?;
        let (mut stored, origin, theirs) = found.ok_or_else(|| keyed.freed())?;
        let digest = theirs.digest();
        let earlier = Earlier {
            same_arguments: theirs == *arguments || digest == arguments.digest(),
            digest,
            request_id: origin.request_id,
            expires_at: holder.key_expires_at,
            finished_at: stored.finished_at,
        };
        keyed.repeated(earlier, self.replies)?;
        let acceptance = self.engine.acceptance_of(&stored);
        let outcome = stored.outcome.take();
        if outcome.is_none() && self.declared.asynchronous.is_none() {
            let delay = acceptance.retry_after.map_or(Duration::from_secs(1), Into::into);
            return Err(keyed
                .busy(delay)
                .with_detail("operation_id", acceptance.operation_id)
                .into());
        }
        self.reply_priority(&stored).await;
        self.replies.add(Extension::Async, &acceptance);
        outcome.map_or(Ok(RawJson::null()), extensions::verdict)
    }

    async fn reply_priority(&mut self, stored: &OperationRow) {
        if let Some(asked) = &self.declared.priority {
            priority::reply_queued(asked, self.engine, stored, self.replies).await;
        }
    }
}

/// Starts a new operation from a failed or cancelled one, for the same owner.
pub(super) async fn retry(call: Call<Service>, target: Target) -> Result<Acceptance, Error> {
    let (service, scope, id) = (&call.state, &call.facts.scope, &target.operation_id);
    let engine = service.require_engine()?;
    let stored = engine.find(id, scope).await?;
    if !matches!(stored.status, Status::Failed | Status::Cancelled) {
        return Err(Error::new(
            ErrorCode::Conflict,
            "only a failed or cancelled operation can be retried",
        )
        .with_detail("operation_id", id)
        .with_detail("status", stored.status));
    }
    engine.await_stop(&stored, scope).await?;
    let inputs = engine.db.inputs(&stored).await.map_err(Error::unavailable)?;
    let (origin, mut arguments) = inputs.ok_or_else(|| engine::not_found(id))?;
    let entry = service.0.registry.find(&stored.function, Some(&stored.version))?;
    let prepared = service.prepare(entry, &mut arguments, scope, &stored.owner).await;
    let prepared = prepared.map_err(|failure| Error::from_object(failure.into_first()))?;
    let Prepared::Operation { runnable, concurrency_key } = prepared else {
        return Err(Error::new(ErrorCode::Conflict, "the function no longer runs as an operation"));
    };
    let submitted = engine.submit(Submission {
        runnable,
        owner: stored.owner,
        origin,
        arguments: Arc::new(arguments),
        priority: stored.priority,
        concurrency_key,
        idempotency: None,
        resumes: Some(stored.key),
    });
    match submitted.await? {
        Submitted::New(key, status) => Ok(engine::acceptance(key.id(), status)),
        Submitted::Held(_) => Err(NO_KEY.into()),
    }
}

impl Service {
    pub(crate) fn require_engine(&self) -> Result<&Arc<Engine>, Error> {
        let message = "the service has no store, and so no operations";
        self.engine().ok_or_else(|| Error::new(ErrorCode::ExtensionNotSupported, message))
    }
}

#[cfg(all(test, feature = "sqlite"))]
mod tests {
    use forrst_core::Function;

    use super::*;
    use crate::{
        Store,
        store::{IdempotencyKey, Owner},
    };

    /// A replay learns of the holder in one step, and reads it in the next.
    #[tokio::test]
    async fn an_operation_that_was_abandoned_is_not_read_as_the_holder_of_its_key() {
        const JOB: Function<(), ()> = Function::new("test.job", "1.0.0");
        let node = Service::builder("test").store(Store::memory()).workers(0);
        let service = node.operation(JOB, async |_, ()| Ok(())).start().await.unwrap();
        let key =
            OpId::parse(&service.submit(JOB, &()).idempotency_key("k").await.unwrap()).unwrap();
        let (engine, owner) = (service.engine().unwrap(), Owner::default());
        let held = IdempotencyKey::new("k", JOB.name(), "1.0.0".parse().ok().as_ref(), &owner);
        assert!(engine.db.holder(key, &held).await.unwrap().is_some());
        engine.abandon(key, Scope::Own(owner)).await.unwrap();
        assert!(engine.db.holder(key, &held).await.unwrap().is_none());
    }
}
