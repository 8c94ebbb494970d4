//! Calls an inline function, on the terms of its call.

use std::mem::take;

use forrst_core::ErrorCode;
use tokio::time::{Instant, timeout_at};

use super::{
    exchange::Exchange,
    verdict::{Failure, Verdict, verdict},
};
use crate::{
    engine::Keyed,
    functions::{Facts, Start},
    model::{Error, guarded},
};

pub(super) async fn call(exchange: &mut Exchange<'_>, start: Start) -> Verdict {
    let Exchange { host, entry, facts, .. } = exchange;
    let (is_own, deadline) = (!entry.built_in, facts.deadline);
    // The protocol's own functions wrap a result, so theirs may be larger.
    let limit = if is_own { host.settings.limits.result_bytes } else { usize::MAX };
    let (scope, ticket) = (facts.scope.clone(), facts.ticket.clone());
    let origin = take(&mut facts.origin);
    let work = move |key| async move {
        let work = guarded(start(Facts { scope, ticket, deadline, origin, key }));
        let returned = match deadline {
            Some(deadline) if deadline <= Instant::now() => None,
            Some(deadline) => timeout_at(deadline, work).await.ok(),
            None => Some(work.await),
        };
        match returned.transpose().map_err(|it| if is_own { after_running(it) } else { it })? {
            Some(it) if it.json.as_str().len() > limit => {
                Err(Error::too_large("the result", it.json.as_str().len(), limit))
            }
            returned => Ok(returned),
        }
    };
    let Some(key) = exchange.terms.key.take() else {
        return work(None).await?.ok_or_else(Failure::late);
    };
    let work = move |key| async move { Ok(work(Some(key)).await?.map(|returned| returned.json)) };
    let request = (exchange.request_id.to_owned(), &exchange.call.arguments);
    let once =
        exchange.host.require_engine()?.call_once(key, request, &exchange.facts.ticket, work);
    match Box::pin(once).await? {
        Keyed::Late => Err(Failure::late()),
        Keyed::Held(earlier) => Err(Failure::key_held(earlier)),
        Keyed::Taken(outcome) => {
            exchange.report.is_stored = true;
            verdict(outcome)
        }
    }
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
