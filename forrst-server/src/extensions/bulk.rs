//! The function `bulk`: an operation that cancels, retries or deletes many others.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, ErrorObject, OperationId, RawJson,
    operations::{self, BulkAction, BulkArguments, BulkResult, Filter, LogLevel},
};
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::actions::{Actor, Retrying};
use crate::{
    engine::{Operation, Policy},
    model::{Error, LabelSet, Ticket, invalid},
    pipeline::{Functions, Host, refuse_unknown},
};

/// How many are acted on at once. Their writes are small ones, which other callers' writes queue with.
const AT_ONCE: usize = 32;
const COUNTED_AT_ONCE: usize = 500;

/// How many refusals the log tells of.
const LOGGED: u64 = 100;

pub(super) fn add(functions: &mut Functions) {
    // An attempt fails only when the store, a hook or a full backlog says to try again later.
    let policy =
        Policy::new().attempts(1000).backoff(Duration::from_secs(1), Duration::from_secs(30));
    functions.operation(operations::BULK, policy, check, run);
}

/// A filter that is empty or misspelt would touch far more than was meant.
fn check(arguments: &RawJson) -> Result<(), ErrorObject> {
    #[derive(Deserialize)]
    struct Given<T> {
        filter: T,
    }
    let wrong = |path: &str, why: &str| invalid("/call/arguments", &format!("/filter{path}"), why);
    let (Ok(Given::<RawJson> { filter: members }), Ok(Given::<Filter> { mut filter })) =
        (arguments.parse(), arguments.parse())
    else {
        return Ok(());
    };
    let schema = schemars::schema_for!(Filter).to_value();
    let known = Vec::from_iter(
        schema["properties"].as_object().into_iter().flat_map(|it| it.keys().map(String::as_str)),
    );
    refuse_unknown(&members, "/filter", &known)?;
    // The empty name finds what has no caller or no tenant, which on many servers is everything.
    for name in [&mut filter.caller, &mut filter.tenant] {
        name.take_if(|it| it.is_empty());
    }
    if filter == Filter::default() {
        return Err(wrong("", "needs at least one condition"));
    }
    LabelSet::new(filter.labels).map(drop).map_err(|why| wrong("/labels", &why))
}

/// How far it has come. It is kept in the partial result, from which a later attempt goes on.
#[derive(Default, Serialize, Deserialize)]
struct Place {
    /// How many it expects to match.
    total: u64,
    before: Option<i64>,
    /// Those that could not be dealt with for now.
    again: Vec<OperationId>,
    refusals: u64,
}

async fn run(host: Arc<Host>, op: Operation, asked: BulkArguments) -> Result<BulkResult, Error> {
    let (scope, action) = (op.scope(), asked.action);
    let selection = host.require_engine()?.select(&scope, &asked.filter, op.id()).await?;
    let mut result = BulkResult::default();
    let mut place = match op.emitted("place") {
        Some(place) => place,
        None => {
            let mut before = None;
            while let (page, next @ Some(_)) =
                selection.page(action, before, COUNTED_AT_ONCE).await?
            {
                op.attempt.check_running()?;
                result.matched += page.len() as u64;
                result.skipped += page.iter().filter(|it| !it.is_eligible).count() as u64;
                before = next;
            }
            if asked.dry_run {
                return Ok(result);
            }
            Place { total: result.matched, ..Place::default() }
        }
    };
    [result.done, result.skipped] = ["done", "skipped"].map(|name| op.emitted(name).unwrap_or(0));

    let actor = Actor { host: &host, scope: &scope };
    loop {
        op.attempt.check_running()?;
        let mut due = std::mem::take(&mut place.again);
        if due.is_empty() {
            let (page, next @ Some(_)) = selection.page(action, place.before, AT_ONCE).await?
            else {
                break;
            };
            result.skipped += page.iter().filter(|it| !it.is_eligible).count() as u64;
            (due, place.before) =
                (page.into_iter().filter(|it| it.is_eligible).map(|it| it.id).collect(), next);
        }
        let (ends, mut hindrance) =
            (join_all(due.iter().map(|id| act(actor, action, id))).await, None);
        for (id, end) in due.into_iter().zip(ends) {
            match end {
                Ok(()) => result.done += 1,
                Err(error)
                    if matches!(error.code(), ErrorCode::Unavailable | ErrorCode::RateLimited) =>
                {
                    place.again.push(id);
                    hindrance = Some(error);
                }
                Err(error) => {
                    (result.skipped, place.refusals) = (result.skipped + 1, place.refusals + 1);
                    if place.refusals <= LOGGED {
                        op.log(LogLevel::Warn, format!("{id} is skipped: {}", error.publish()));
                    }
                }
            }
        }
        let handled = result.done + result.skipped;
        op.emit(json!({"done": result.done, "skipped": result.skipped, "place": place}))?;
        op.progress(
            handled as f64 / place.total.max(1) as f64,
            format!("{handled} of {}", place.total),
        );
        if let Some(error) = hindrance {
            return Err(error.retryable());
        }
    }
    // What has gone since it was counted, such as a child with its parent, was not touched either.
    result.matched = place.total.max(result.done + result.skipped);
    result.skipped = result.matched - result.done;
    Ok(result)
}

async fn act(actor: Actor<'_>, action: BulkAction, id: &OperationId) -> Result<(), Error> {
    match action {
        BulkAction::Cancel => actor.cancel(id, false).await.map(drop),
        BulkAction::Delete => actor.delete(id).await,
        _ => actor
            .retry(id, Retrying { only_once: true, ..Retrying::default() }, &Ticket::default())
            .await
            .map(drop),
    }
}
