//! Turns a call into an operation, and waits for it as long as the call's terms say.

use std::{mem::take, sync::Arc};

use forrst_core::{ErrorCode, RawJson, Status};
use tokio::time::Instant;

use super::{
    exchange::{Exchange, Patience},
    stakes,
    verdict::{Failure, Verdict, granted, verdict},
};
use crate::{
    engine::{Due, Staked, Submission},
    model::{Error, Keys, Queue},
};

pub(super) async fn call(exchange: &mut Exchange<'_>, queue: Arc<Queue>, keys: Keys) -> Verdict {
    let Exchange { entry, facts, terms, .. } = exchange;
    facts.origin.lock = terms.stakes.as_ref().and_then(|it| it.lock.clone()).map(Box::new);
    if let Some(queued) = facts.origin.queued.as_mut().filter(|_| entry.runnable.is_none()) {
        // A direct call after the window looks for the key among those of inline calls.
        queued.key = terms.key.as_ref().map(|it| (hex::encode(&it.key.0), it.ttl));
    }
    let staked = stakes::take(exchange)?;
    let verdict = submit(exchange, queue, keys, staked.as_ref()).await;
    stakes::leave(exchange, staked, verdict).await
}

async fn submit(
    exchange: &mut Exchange<'_>,
    queue: Arc<Queue>,
    keys: Keys,
    staked: Option<&Arc<Staked>>,
) -> Verdict {
    let Exchange { host, entry, arrived, call, facts, terms, report, .. } = exchange;
    let (engine, settings, deadline) = (host.require_engine()?, &host.settings, facts.deadline);
    let (needs_outcome, has_key) = (terms.patience == Patience::Whole, terms.key.is_some());
    facts.origin.role = entry.built_in.then(|| facts.scope.role());
    let submission = Submission {
        queue,
        owner: facts.scope.owner().clone(),
        origin: take(&mut facts.origin),
        arguments: take(&mut call.arguments),
        priority: terms.priority,
        keys,
        labels: terms.labels.take(),
        run_at: terms.run_at,
        idempotency: terms.key.take(),
    };
    let due = deadline.map(if needs_outcome { Due::Outcome } else { Due::Acceptance });
    let mut seen = granted(engine.submit(submission, staked, due, &facts.ticket).await?)?;

    // The operation is stored, so from here no failure of a read may hide its id.
    let reader = engine.reader(&facts.scope, &facts.ticket);
    let wait = match terms.patience {
        Patience::None => None,
        // A fifth of the time is kept, so that the acceptance is still in time.
        Patience::Brief => Some((settings.async_wait, deadline.map(|at| at - (at - *arrived) / 5))),
        Patience::Whole => Some((settings.sync_wait, deadline)),
    };
    if let Some((wait, bound)) = wait {
        let end = bound.into_iter().fold(Instant::now() + wait, Instant::min);
        seen = reader.outcome(seen.id, Some(end)).await.unwrap_or(seen);
    }
    if needs_outcome && deadline.is_some_and(|at| at <= Instant::now()) {
        let is_abandoned = engine.abandon(seen.id).await;
        if !is_abandoned {
            // It has ended after all, or cannot be cancelled.
            seen = reader.outcome(seen.id, Some(Instant::now())).await.unwrap_or(seen);
        }
        if is_abandoned || seen.status == Status::Cancelled {
            return Err(Failure::late().with_detail("operation_id", seen.id.to_wire()));
        }
    }
    let (id, outcome) = (seen.id, seen.take_outcome());
    (report.is_stored, report.operation) = (true, Some(seen));
    match outcome {
        Some(outcome) => verdict(outcome),
        None if !needs_outcome => Ok(RawJson::null().into()),
        None => {
            let message = "the operation has not ended in time, and goes on; poll it by its id, \
                           or declare the async extension";
            let error = Error::new(ErrorCode::DeadlineExceeded, message)
                .with_detail("operation_id", id.to_wire());
            // Without a key, the same request would start the work a second time.
            Err(if has_key { error } else { error.permanent() }.into())
        }
    }
}
