//! Acceptance, and an operation's life as `status` shows it.

use std::{collections::HashMap, time::Duration};

use futures_util::future::try_join_all;
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::{
    case::{Check, cases, skip},
    exchange::Exchange,
    forms::{is_duration, is_error_list, is_semantic, is_timestamp},
    operation::{CANCEL, STATUS, Started},
    session::Session,
};

cases! {
    "async/acceptance": ["ASYNC-001", "ASYNC-004", "ASYNC-005", "ASYNC-007", "ASYNC-016", "ASYNC-017"] => acceptance,
    "async/poll-object": ["ASYNC-002", "ASYNC-006"] => poll_object,
    "async/distinct-ids" Alone: ["ASYNC-008"] => distinct_ids,
    "async/life-cycle": [
        "ASYNC-002", "ASYNC-009", "ASYNC-010", "ASYNC-011", "ASYNC-012", "ASYNC-015", "ASYNC-016",
        "ASYNC-017", "ASYNC-018", "ASYNC-046",
    ] => life_cycle,
    "async/record-names-function": ["ASYNC-019"] => record_names_function,
    "async/failure": ["ASYNC-011", "ASYNC-022", "ASYNC-023", "ASYNC-024"] => failure,
    "async/undeclared": ["ASYNC-043", "ENV-011"] => undeclared,
    "async/not-preferred": ["ASYNC-044", "ASYNC-045"] => not_preferred,
    "async/unknown-id": ["ASYNC-020"] => unknown_id,
    "async/missing-id": ["ASYNC-021"] => missing_id,
}

/// How many operations a case starts at once, which is below the usual limits on unfinished work.
pub(super) const BURST: usize = 8;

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

/// Ids that no server has issued. The first has the form that the PHP implementation insists on.
pub(super) fn unissued_ids() -> [String; 3] {
    let random = fastrand::u128(..1 << 96);
    [format!("op_{random:024x}"), format!("no such id/{random}"), "constructor".to_owned()]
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

pub(super) fn require_acceptance(answer: &Exchange<'_>) -> Check {
    let (data, result) = (answer.data("async"), answer.require_result("ASYNC-004")?);
    answer.require("ASYNC-004", result.is_null(), "a null result")?;
    answer.require("ASYNC-004", matches!(answer.status, 200 | 202), "HTTP 200 or 202")?;
    answer.demand("ASYNC-005", stage(data["status"].as_str()), "one of the five statuses")?;
    let fits = data["retry_after"].is_null() || is_duration(&data["retry_after"]);
    answer.require("ASYNC-007", fits, "a value and a unit in retry_after")?;
    optional_members(answer, data)
}

/// Checks what holds for every record that `status` returns.
pub(super) fn require_record(answer: &Exchange<'_>) -> Check {
    let (record, id) =
        (&answer.json["result"], &answer.request["call"]["arguments"]["operation_id"]);
    answer.demand("ASYNC-009", stage(answer.record_status()), "one of the five statuses")?;
    answer.require("ASYNC-015", record["operation_id"] == *id, format!("the operation_id {id}"))?;
    let explained = record["status"] != "failed" || is_error_list(&record["errors"]);
    answer.require("ASYNC-023", explained, "errors in the record, each with a code")?;
    let message = &record["message"];
    answer.require("ASYNC-046", message.is_null() || message.is_string(), "a string as message")?;
    optional_members(answer, record)
}

/// Judges the ids of all operations that the run has started.
pub(super) fn require_distinct_ids(session: &Session) -> Check {
    // Whether a call without a key got the id. Two with keys that share one are a matter of keys.
    let mut seen = HashMap::new();
    for answer in
        session.transcript().iter().filter(|it| ![STATUS, CANCEL].contains(&it.function()))
    {
        let Some(id) = answer.operation_id() else { continue };
        let is_keyless = answer.options("idempotency").is_null();
        let is_reused = seen.insert(id.to_owned(), is_keyless).is_some_and(|was| was || is_keyless);
        answer.require(
            "ASYNC-008",
            !is_reused,
            format!("another id than {id}, which an earlier call got"),
        )?;
    }
    Ok(())
}

async fn acceptance(session: &Session) -> Check {
    let answer = session.start_work().await?.acceptance;
    answer.require("ASYNC-004", answer.errors().is_empty(), "no errors")?;
    require_acceptance(&answer)
}

async fn poll_object(session: &Session) -> Check {
    let Started { id, acceptance } = session.start_work().await?;
    let at_once = session.status(&id).await?;
    at_once.demand(
        "ASYNC-002",
        at_once.record_status(),
        "the status of an operation that was just accepted",
    )?;

    let poll = &acceptance.data("async")["poll"];
    let function = acceptance.demand(
        "ASYNC-006",
        poll["function"].as_str(),
        "a poll object with a function",
    )?;
    if !["urn:cline:forrst:", "urn:forrst:", "forrst."].iter().any(|it| function.starts_with(it)) {
        return skip(format!("poll names {function:?}, which the runner was not given to call"));
    }
    let answer =
        session.call(STATUS, Value::Null).edit(|it| it["call"] = poll.clone()).send().await?;
    let gives_it = answer.record_status().is_some_and(|it| it != "cancelled")
        && answer.json["result"]["operation_id"] == id;
    answer.require("ASYNC-006", gives_it, format!("the status of {id}"))
}

/// Ids that are made from the clock collide only if calls arrive together.
async fn distinct_ids(session: &Session) -> Check {
    for _ in 0..4 {
        try_join_all((0..BURST).map(|_| session.start_work())).await?;
        require_distinct_ids(session)?;
        session.tidy().await;
    }
    Ok(())
}

async fn life_cycle(session: &Session) -> Check {
    let started = session.start_work().await?;
    let mut before =
        started.acceptance.data("async")["status"].as_str().unwrap_or_default().to_owned();
    let mut each = |answer: &Exchange<'_>| {
        let status =
            answer.demand("ASYNC-002", answer.record_status(), "the operation's status")?;
        // A failure that comes as an error has no record.
        if answer.result().is_some() {
            require_record(answer)?;
        }
        let forward = stage(Some(status)) >= stage(Some(&before));
        answer.require("ASYNC-010", forward, format!("no step back from {before}"))?;
        before = status.to_owned();
        Ok(())
    };
    // The first changes come faster than a client is asked to poll. Later records are compared with the
    // first final one, so these polls must not go past it.
    let mut quick_polls = 0..8;
    let last = loop {
        if quick_polls.next().is_none() {
            break session.follow(&started, each).await?;
        }
        let answer = session.status(&started.id).await?;
        each(&answer)?;
        if !matches!(answer.record_status(), Some("pending" | "processing")) {
            break answer;
        }
        session.clock.stopped_for(sleep(Duration::from_millis(100))).await;
    };
    last.require("ASYNC-012", last.record_status() == Some("completed"), "the status completed")?;

    let result =
        last.demand("ASYNC-018", last.record_result(), "a result or an output in the record")?;
    let output = &last.json["result"]["output"];
    last.require("ASYNC-018", output.is_null() || output == result, "the same result and output")?;
    last.require_result_of("ASYNC-018", session.function()?, result)?;
    stays_final(session, &started.id, &last).await
}

async fn stays_final(session: &Session, id: &str, last: &Exchange<'_>) -> Check {
    for pause in [Duration::ZERO, Duration::from_millis(300)] {
        session.clock.stopped_for(sleep(pause)).await;
        let again = session.status(id).await?;
        let same = again.record_status() == last.record_status()
            && again.record_result() == last.record_result();
        let (status, result) = (
            last.record_status().unwrap_or_default(),
            last.record_result().unwrap_or(&Value::Null),
        );
        again.require(
            "ASYNC-011",
            same,
            format!("the status {status} and the result {result}, as before"),
        )?;
    }
    Ok(())
}

async fn record_names_function(session: &Session) -> Check {
    let started = session.start_work().await?;
    let answer = session.status(&started.id).await?;
    let (record, called) = (answer.require_result("ASYNC-002")?, session.function()?);
    let pinned = called.version.as_deref().map(Value::from).filter(is_semantic);
    let named = record["function"] == called.name
        && is_semantic(&record["version"])
        && pinned.is_none_or(|it| record["version"] == it);
    answer.require("ASYNC-019", named, format!("the function {} and its version", called.name))
}

async fn undeclared(session: &Session) -> Check {
    session.needs("async")?;
    let answer = session.work()?.send().await?;
    answer.require(
        "ASYNC-043",
        !answer.is_acceptance(),
        "the outcome or an error, and no acceptance",
    )?;
    if !answer.errors().is_empty() {
        session.note_gap("ENV-011", "the server did not wait for the function's result");
    } else {
        answer.require_result_of("ENV-011", session.function()?, &answer.json["result"])?;
    }
    let failure = async {
        let answer = session.failing_work()?.send().await?;
        answer.require("ASYNC-043", !answer.errors().is_empty(), "the function's errors")
    };
    session.if_possible(&["ASYNC-043"], failure).await
}

async fn not_preferred(session: &Session) -> Check {
    session.needs("async")?;
    let judge = |options| async {
        let answer = session.work()?.with("async", options).send().await?;
        if answer.has_error("DEADLINE_EXCEEDED") {
            return skip("the server did not wait for the function's result");
        }
        let result = answer.require_result("ASYNC-044")?;
        match (answer.is_acceptance(), answer.operation_id()) {
            (true, id) => {
                answer.require("ASYNC-044", id.is_some(), "async data with an operation_id")
            }
            (false, Some(_)) => answer.require_result_of("ASYNC-045", session.function()?, result),
            (false, None) => answer.require_result_of("ASYNC-044", session.function()?, result),
        }
    };
    try_join_all([json!({"preferred": false}), json!({})].map(judge)).await.map(drop)
}

async fn failure(session: &Session) -> Check {
    let started = start_failing(session, json!({"preferred": true})).await?;
    let last = session.follow(&started, |_| Ok(())).await?;
    let failed = last.record_status() == Some("failed");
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
    for id in unissued_ids() {
        session.status(&id).await?.require_error("ASYNC-020", "ASYNC_OPERATION_NOT_FOUND")?;
    }
    Ok(())
}

async fn missing_id(session: &Session) -> Check {
    session.needs("async")?;
    for function in [STATUS, CANCEL] {
        let answer = session.call(function, json!({})).send().await?;
        answer.require("ASYNC-021", !answer.errors().is_empty(), "an error")?;
    }
    Ok(())
}
