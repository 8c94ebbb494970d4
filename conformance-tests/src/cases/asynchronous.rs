//! Acceptance, and an operation's life as `status` shows it.

use std::time::Duration;

use forrst_core::{Timestamp, WireDuration};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::{
    case::{Check, cases, skip},
    exchange::Exchange,
    session::{CANCEL, STATUS, Session, Started, status_in},
};

cases! {
    "async/acceptance": ["ASYNC-001", "ASYNC-004", "ASYNC-005", "ASYNC-007", "ASYNC-016", "ASYNC-017"] => acceptance,
    "async/poll-object": ["ASYNC-002", "ASYNC-006"] => poll_object,
    "async/distinct-ids": ["ASYNC-008"] => distinct_ids,
    "async/life-cycle": [
        "ASYNC-002", "ASYNC-009", "ASYNC-010", "ASYNC-011", "ASYNC-012", "ASYNC-015", "ASYNC-016",
        "ASYNC-017", "ASYNC-018",
    ] => life_cycle,
    "async/record-names-function": ["ASYNC-019"] => record_names_function,
    "async/failure": ["ASYNC-011", "ASYNC-022", "ASYNC-023", "ASYNC-024"] => failure,
    "async/unknown-id": ["ASYNC-020"] => unknown_id,
    "async/missing-id": ["ASYNC-021"] => missing_id,
}

/// Starts the long-running function, or skips.
pub(super) async fn start_work(session: &Session) -> Check<Started<'_>> {
    session.needs("async")?;
    session.start(session.work()?).await
}

/// Starts the function that fails, with these async options, or skips.
pub(super) async fn start_failing(session: &Session, options: Value) -> Check<Started<'_>> {
    session.needs("async")?;
    let answer = session.failing_work()?.with("async", options).send().await?;
    match answer.errors().first() {
        Some(error) => skip(format!(
            "the failing function was refused or failed at once, with {}: {}",
            error["code"], error["message"]
        )),
        None => Started::by(answer),
    }
}

/// Follows the long-running function to its end, which has to be `completed`.
pub(super) async fn complete<'a>(
    session: &'a Session,
    started: &Started<'_>,
) -> Check<Exchange<'a>> {
    let last = session.follow(started, |_| Ok(())).await?;
    last.require("ASYNC-012", status_in(&last) == Some("completed"), "the status completed")?;
    Ok(last)
}

/// An id that no server has issued, in the form that the PHP implementation insists on.
pub(super) fn unissued_id() -> String {
    format!("op_{:024x}", fastrand::u128(..1 << 96))
}

pub(super) fn is_timestamp(value: &Value) -> bool {
    value.as_str().is_some_and(|text| text.parse::<Timestamp>().is_ok())
}

pub(super) fn is_error_list(value: &Value) -> bool {
    value
        .as_array()
        .is_some_and(|errors| !errors.is_empty() && errors.iter().all(|it| it["code"].is_string()))
}

/// How far along the life cycle a status is, if it is one.
pub(super) fn stage(status: Option<&str>) -> Option<u8> {
    match status? {
        "pending" => Some(0),
        "processing" => Some(1),
        "completed" | "failed" | "cancelled" => Some(2),
        _ => None,
    }
}

/// The function's result in an answer of `status`, under either name.
pub(super) fn result_in<'a>(answer: &'a Exchange<'_>) -> Option<&'a Value> {
    let record = &answer.json["result"];
    record
        .get("result")
        .filter(|it| !it.is_null())
        .or(record.get("output"))
        .or(record.get("result"))
}

/// Checks the members that an acceptance, a record and a list item all may have.
pub(super) fn optional_members(answer: &Exchange<'_>, object: &Value) -> Check {
    let progress = &object["progress"];
    let fits = progress.is_null() || progress.as_f64().is_some_and(|it| (0.0..=1.0).contains(&it));
    answer.require("ASYNC-016", fits, format!("a progress from 0 to 1, not {progress}"))?;
    ["started_at", "completed_at", "cancelled_at", "estimated_completion"].into_iter().try_for_each(
        |name| {
            let fits = object[name].is_null() || is_timestamp(&object[name]);
            answer.require("ASYNC-017", fits, format!("an RFC 3339 timestamp as {name}"))
        },
    )
}

async fn acceptance(session: &Session) -> Check {
    let answer = start_work(session).await?.acceptance;
    let (data, result) = (answer.data("async"), answer.require_result("ASYNC-004")?);
    answer.require("ASYNC-004", result.is_null(), "a null result")?;
    answer.require("ASYNC-004", matches!(answer.status, 200 | 202), "HTTP 200 or 202")?;
    answer.demand("ASYNC-005", stage(data["status"].as_str()), "one of the five statuses")?;
    let delay = &data["retry_after"];
    // The library's own reader also takes a bare number, which the protocol does not.
    let is_duration = delay["value"].as_f64().is_some_and(|value| value >= 0.0)
        && serde_json::from_value::<WireDuration>(delay.clone()).is_ok();
    answer.require(
        "ASYNC-007",
        delay.is_null() || is_duration,
        "a value and a unit in retry_after",
    )?;
    optional_members(&answer, data)
}

async fn poll_object(session: &Session) -> Check {
    let Started { id, acceptance } = start_work(session).await?;
    let at_once = session.status(&id).await?;
    at_once.demand(
        "ASYNC-002",
        status_in(&at_once),
        "the status of an operation that was just accepted",
    )?;

    let poll = &acceptance.data("async")["poll"];
    let function = acceptance.demand(
        "ASYNC-006",
        poll["function"].as_str(),
        "a poll object with a function",
    )?;
    if function != STATUS {
        return skip(format!("poll names {function:?}, which the runner was not given to call"));
    }
    let answer =
        session.call(STATUS, Value::Null).edit(|it| it["call"] = poll.clone()).send().await?;
    let gives_it = status_in(&answer).is_some() && answer.json["result"]["operation_id"] == id;
    answer.require("ASYNC-006", gives_it, format!("the status of {id}"))
}

async fn distinct_ids(session: &Session) -> Check {
    let (first, second) = (start_work(session).await?, start_work(session).await?);
    let expected = format!("another id than the first call's, {}", first.id);
    second.acceptance.require("ASYNC-008", first.id != second.id, expected)
}

async fn life_cycle(session: &Session) -> Check {
    let started = start_work(session).await?;
    let mut before =
        started.acceptance.data("async")["status"].as_str().unwrap_or_default().to_owned();
    let each = |answer: &Exchange<'_>| {
        let (status, record) = (status_in(answer), &answer.json["result"]);
        answer.demand("ASYNC-009", stage(status), "one of the five statuses")?;
        let forward = stage(status) >= stage(Some(&before));
        answer.require("ASYNC-010", forward, format!("no step back from {before}"))?;
        before = status.unwrap_or_default().to_owned();
        // A failure that comes as an error has no record.
        let is_own = record.is_null() || record["operation_id"] == started.id;
        answer.require("ASYNC-015", is_own, format!("the operation_id {}", started.id))?;
        optional_members(answer, record)
    };
    let last = session.follow(&started, each).await?;
    last.require("ASYNC-012", status_in(&last) == Some("completed"), "the status completed")?;

    let result =
        last.demand("ASYNC-018", result_in(&last), "a result or an output in the record")?;
    let output = &last.json["result"]["output"];
    last.require("ASYNC-018", output.is_null() || output == result, "the same result and output")?;
    if session.target.has_test_service {
        let asked = &started.acceptance.request["call"]["arguments"]["output"];
        last.require("ASYNC-018", result == asked, format!("the result {asked}"))?;
    }
    stays_final(session, &started.id, &last).await
}

async fn stays_final(session: &Session, id: &str, last: &Exchange<'_>) -> Check {
    for pause in [Duration::ZERO, Duration::from_millis(300)] {
        sleep(pause).await;
        let again = session.status(id).await?;
        let same = status_in(&again) == status_in(last) && result_in(&again) == result_in(last);
        let (status, result) =
            (status_in(last).unwrap_or_default(), result_in(last).unwrap_or(&Value::Null));
        again.require(
            "ASYNC-011",
            same,
            format!("the status {status} and the result {result}, as before"),
        )?;
    }
    Ok(())
}

async fn record_names_function(session: &Session) -> Check {
    let started = start_work(session).await?;
    let answer = session.status(&started.id).await?;
    let (record, called) =
        (answer.require_result("ASYNC-002")?, &started.acceptance.request["call"]["function"]);
    let named = record["function"] == *called && record["version"].is_string();
    answer.require("ASYNC-019", named, format!("the function {called} and its version"))
}

async fn failure(session: &Session) -> Check {
    let started = start_failing(session, json!({"preferred": true})).await?;
    let last = session.follow(&started, |_| Ok(())).await?;
    let failed = status_in(&last) == Some("failed");
    last.require(
        "ASYNC-022",
        failed,
        "ASYNC_OPERATION_FAILED, or a record with the status failed",
    )?;
    let error = last.errors().iter().find(|error| error["code"] == "ASYNC_OPERATION_FAILED");
    let explained = error.is_some() || is_error_list(&last.json["result"]["errors"]);
    last.require("ASYNC-023", explained, "errors in the record, each with a code")?;
    stays_final(session, &started.id, &last).await?;
    let named = error.is_none_or(|error| error["details"]["operation_id"] == started.id);
    last.require("ASYNC-024", named, format!("{} as details.operation_id", started.id))
}

async fn unknown_id(session: &Session) -> Check {
    session.needs("async")?;
    let answer = session.status(&unissued_id()).await?;
    answer.require_error("ASYNC-020", "ASYNC_OPERATION_NOT_FOUND").map(drop)
}

async fn missing_id(session: &Session) -> Check {
    session.needs("async")?;
    for function in [STATUS, CANCEL] {
        let answer = session.call(function, json!({})).send().await?;
        answer.require("ASYNC-021", !answer.errors().is_empty(), "an error")?;
    }
    Ok(())
}
