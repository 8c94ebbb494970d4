//! Calls an inline function, on the terms of its call.

use std::{mem::take, sync::Arc};

use forrst_core::ErrorCode;
use tokio::time::{Instant, timeout_at};

use super::{
    exchange::Exchange,
    host::check_arguments,
    stakes,
    verdict::{Failure, Verdict, granted, verdict},
};
use crate::{
    engine::{KeyedCall, Staked},
    functions::{Entry, Facts, Prepared, Start},
    model::{Error, guarded},
};

pub(super) async fn call(exchange: &mut Exchange<'_>, start: Start) -> Verdict {
    let staked = stakes::take(exchange)?;
    let verdict = run(exchange, start, staked.as_ref()).await;
    stakes::leave(exchange, staked, verdict).await
}

/// Calls the inline function `other` with the call's arguments, and takes no key and no stakes for it.
pub(crate) async fn stand_in(exchange: &mut Exchange<'_>, other: &Entry) -> Verdict {
    exchange.terms.key = None;
    match check_arguments(other, &mut exchange.call.arguments, exchange.facts.scope.owner())? {
        Prepared::Inline(start) => run(exchange, start, None).await,
        Prepared::Operation { .. } => Err(Error::from("an operation cannot stand in").into()),
    }
}

async fn run(exchange: &mut Exchange<'_>, start: Start, staked: Option<&Arc<Staked>>) -> Verdict {
    let Exchange { host, entry, facts, .. } = exchange;
    let (is_own, deadline) = (!entry.built_in, facts.deadline);
    // The protocol's own functions wrap a result, so theirs may be larger.
    let limit = if is_own { host.settings.limits.result_bytes } else { usize::MAX };
    let (scope, ticket, notes, view) =
        (facts.scope.clone(), facts.ticket.clone(), facts.notes.clone(), facts.view.clone());
    let (origin, cancelled) = (take(&mut facts.origin), staked.map(|it| it.cancelled.clone()));
    let work = move |key| async move {
        let mut work = start(Facts { scope, ticket, deadline, origin, key, notes, view });
        if let Some(cancelled) = cancelled {
            // An error that may pass frees the key.
            let stopped = || Err(Error::cancelled().retryable());
            work = Box::pin(async move {
                cancelled.run_until_cancelled(work).await.unwrap_or_else(stopped)
            });
        }
        let returned = match deadline {
            Some(deadline) if deadline <= Instant::now() => None,
            Some(deadline) => timeout_at(deadline, guarded(work)).await.ok(),
            None => Some(guarded(work).await),
        };
        match returned.transpose().map_err(|it| if is_own { after_running(it) } else { it })? {
            Some(it) if it.json.as_str().len() > limit => {
                Err(Error::too_large("the result", it.json.as_str().len(), limit))
            }
            returned => Ok(returned),
        }
    };
    let Some(key) = exchange.terms.key.take() else {
        if let Some(staked) = staked {
            granted(Box::pin(staked.enter(None, deadline)).await?)?;
        }
        return work(None).await?.ok_or_else(Failure::late);
    };
    let work = move |key| async move { Ok(work(Some(key)).await?.map(|returned| returned.json)) };
    let (request_id, arguments) = (exchange.request_id.to_owned(), &exchange.call.arguments);
    let call = KeyedCall { key, request_id, arguments, staked: staked.cloned(), deadline };
    let once = exchange.host.require_engine()?.call_once(call, &exchange.facts.ticket, work);
    let outcome = granted(Box::pin(once).await?)?;
    exchange.report.is_stored = true;
    verdict(outcome)
}

/// Two codes tell a client that the function did not run, and so that any request may be repeated.
/// From a handler they must not.
fn after_running(error: Error) -> Error {
    let details = error.object().details.as_ref();
    match error.code() {
        ErrorCode::RateLimited | ErrorCode::IdempotencyProcessing => {
            match details.is_none_or(|details| details.as_str().starts_with('{')) {
                true => error.with_detail("function_ran", true),
                false => error.permanent(),
            }
        }
        _ => error,
    }
}
