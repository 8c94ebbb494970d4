//! The deadline, priority, tracing and retry extensions.

use std::time::Duration;

use forrst_core::{Timestamp, WireDuration};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{
    case::{Check, cases, skip},
    exchange::{Draft, Exchange},
    session::{PING, Session, unique},
};

cases! {
    "deadline/units": ["DEADLINE-001"] => deadline_units,
    "deadline/data": ["DEADLINE-002", "DEADLINE-003"] => deadline_data,
    "deadline/passed": ["DEADLINE-004"] => deadline_passed,
    "deadline/exceeded": ["DEADLINE-005"] => deadline_exceeded,
    "deadline/prompt": ["DEADLINE-005", "DEADLINE-006"] => deadline_prompt,
    "deadline/abandoned": ["DEADLINE-005", "DEADLINE-007"] => deadline_abandoned,
    "priority/levels": ["PRIORITY-001", "PRIORITY-002", "PRIORITY-003"] => priority_levels,
    "priority/operation": ["PRIORITY-001", "PRIORITY-002", "PRIORITY-003"] => priority_operation,
    "tracing/span": ["TRACE-001", "TRACE-002", "TRACE-003", "TRACE-004"] => tracing_span,
    "tracing/operation": ["TRACE-001", "TRACE-002", "TRACE-003", "TRACE-004"] => tracing_operation,
    "retry/retryable": ["RETRY-001", "RETRY-002"] => retry_retryable,
    "retry/not-retryable": ["RETRY-003"] => retry_not_retryable,
    "retry/success": ["RETRY-004"] => retry_success,
}

const EXCEEDED: &str = "DEADLINE_EXCEEDED";
const LEVELS: [&str; 5] = ["critical", "high", "normal", "low", "bulk"];

pub(super) fn is_duration(value: &Value) -> bool {
    value.is_object() && WireDuration::deserialize(value).is_ok()
}

/// A call that is answered at once.
fn quick(session: &Session) -> Draft<'_> {
    session.test_call("echo", json!({"a": 1})).unwrap_or_else(|_| session.call(PING, json!({})))
}

/// Sends `draft` with an extension, and skips the case if its function is not one for that.
async fn send_with<'a>(draft: Draft<'a>, extension: &str, options: Value) -> Check<Exchange<'a>> {
    let answer = draft.with(extension, options).send().await?;
    if answer.has_error("EXTENSION_NOT_APPLICABLE") {
        return skip(format!(
            "the {extension} extension does not apply to {}",
            answer.request["call"]["function"]
        ));
    }
    Ok(answer)
}

fn asynchronous_work(session: &Session) -> Check<Draft<'_>> {
    session.needs("async")?;
    Ok(session.work()?.with("async", json!({"preferred": true})))
}

/// A deadline far enough from now that the two clocks need not agree.
fn days_from_now(days: i64) -> Value {
    let seconds = Timestamp::now().unix_millis() / 1000 + days * 86_400;
    json!({"value": Timestamp::from_unix_millis(seconds * 1000), "unit": "iso8601"})
}

async fn send_hurried(draft: Draft<'_>) -> Check<Exchange<'_>> {
    send_with(draft, "deadline", json!({"value": 100, "unit": "millisecond"})).await
}

async fn deadline_units(session: &Session) -> Check {
    session.needs("deadline")?;
    let relative = [(60_000, "millisecond"), (60, "second"), (1, "minute"), (1, "hour")];
    let relative = relative.map(|(value, unit)| json!({"value": value, "unit": unit}));
    for options in relative.into_iter().chain([days_from_now(1)]) {
        send_with(quick(session), "deadline", options).await?.require_result("DEADLINE-001")?;
    }
    Ok(())
}

async fn deadline_data(session: &Session) -> Check {
    session.needs("deadline")?;
    let options = json!({"value": 45, "unit": "second"});
    let answer = send_with(quick(session), "deadline", options.clone()).await?;
    let data = answer.data("deadline");
    answer.require(
        "DEADLINE-002",
        data["specified"] == options,
        format!("{options} as specified"),
    )?;
    let timed = is_duration(&data["elapsed"]) && is_duration(&data["remaining"]);
    answer.require("DEADLINE-002", timed, "durations as elapsed and remaining")?;
    let fraction = data["utilization"].as_f64().is_some_and(|it| (0.0..=1.0).contains(&it));
    answer.require("DEADLINE-003", fraction, "a utilization from 0 to 1")
}

async fn deadline_passed(session: &Session) -> Check {
    session.needs("deadline")?;
    let answer = send_with(quick(session), "deadline", days_from_now(-1)).await?;
    answer.require_error("DEADLINE-004", EXCEEDED).map(drop)
}

async fn deadline_exceeded(session: &Session) -> Check {
    session.needs("deadline")?;
    let answer = send_hurried(session.work()?).await?;
    if answer.json["result"].is_null()
        && answer.errors().is_empty()
        && answer.data("async").is_object()
    {
        return skip("the server met the deadline with an acceptance");
    }
    answer.require_error("DEADLINE-005", EXCEEDED).map(drop)
}

async fn deadline_prompt(session: &Session) -> Check {
    const DELAY_MS: u64 = 10_000;
    session.needs("deadline")?;
    let slow =
        session.test_call("count", json!({"name": unique("counter"), "delay_ms": DELAY_MS}))?;
    let answer = send_hurried(slow).await?;
    answer.require_error("DEADLINE-005", EXCEEDED)?;
    let expected = format!(
        "the error before the function's {DELAY_MS} ms were over, not after {:?}",
        answer.elapsed
    );
    answer.require("DEADLINE-006", answer.elapsed < Duration::from_millis(DELAY_MS), expected)
}

async fn deadline_abandoned(session: &Session) -> Check {
    session.needs("deadline")?;
    let name = unique("counter");
    let count =
        |delay_ms: u32| session.test_call("count", json!({"name": name, "delay_ms": delay_ms}));
    send_hurried(count(2000)?).await?.require_error("DEADLINE-005", EXCEEDED)?;
    // This call outlasts the first, which would have counted by then had it gone on.
    let next = count(2500)?.send().await?;
    next.require(
        "DEADLINE-007",
        next.json["result"] == 1,
        "the count 1, since the call before was abandoned",
    )
}

/// Sends a call at each of `levels`.
async fn judge_priority<'a>(draft: impl Fn() -> Check<Draft<'a>>, levels: &[&str]) -> Check {
    let mut answers = Vec::new();
    for level in levels {
        let options = json!({"level": level, "reason": "conformance"});
        let answer = send_with(draft()?, "priority", options).await?;
        let honored = answer.data("priority")["honored"].as_bool();
        let honored =
            answer.demand("PRIORITY-001", honored, "priority data with the boolean honored")?;
        answers.push((level, honored, answer));
    }
    for (level, honored, answer) in answers {
        let data = answer.data("priority");
        let allowed = if honored { std::slice::from_ref(level) } else { &LEVELS };
        let fits = allowed.iter().any(|it| data["effective_level"] == *it);
        answer.require("PRIORITY-002", fits, format!("an effective_level among {allowed:?}"))?;
        let (position, waited) = (&data["queue_position"], &data["wait_time"]);
        let placed = position.is_null() || position.as_f64().is_some_and(|it| it >= 0.0);
        answer.require("PRIORITY-003", placed, "a queue_position of 0 or more, or none")?;
        answer.require(
            "PRIORITY-003",
            waited.is_null() || is_duration(waited),
            "a duration as wait_time, or none",
        )?;
    }
    Ok(())
}

async fn priority_levels(session: &Session) -> Check {
    session.needs("priority")?;
    judge_priority(|| Ok(quick(session)), &LEVELS).await
}

async fn priority_operation(session: &Session) -> Check {
    session.needs("priority")?;
    judge_priority(|| asynchronous_work(session), &["low"]).await
}

/// Sends two calls from the same span.
async fn judge_tracing<'a>(draft: impl Fn() -> Check<Draft<'a>>) -> Check {
    let (trace, span, parent) = (unique("tr"), unique("sp"), unique("sp"));
    let options = json!({"trace_id": trace, "span_id": span, "parent_span_id": parent, "baggage": {"run": "conformance"}});
    let first = send_with(draft()?, "tracing", options.clone()).await?;
    let second = send_with(draft()?, "tracing", options).await?;
    let mut taken = vec![span.as_str(), parent.as_str()];
    for answer in [&first, &second] {
        let own = answer.data("tracing")["span_id"].as_str().filter(|id| !id.is_empty());
        let own = answer.demand("TRACE-001", own, "tracing data with a span_id")?;
        answer.require(
            "TRACE-002",
            !taken.contains(&own),
            format!("a span_id that is none of {taken:?}"),
        )?;
        taken.push(own);
    }
    let data = first.data("tracing");
    first.require("TRACE-003", data["trace_id"] == trace, format!("the trace_id {trace}"))?;
    first.require("TRACE-004", is_duration(&data["duration"]), "a duration in the tracing data")
}

async fn tracing_span(session: &Session) -> Check {
    session.needs("tracing")?;
    judge_tracing(|| Ok(quick(session))).await
}

async fn tracing_operation(session: &Session) -> Check {
    session.needs("tracing")?;
    judge_tracing(|| asynchronous_work(session)).await
}

async fn retry_retryable(session: &Session) -> Check {
    session.needs("retry")?;
    // A deadline in the past is the one retryable error that a client can bring about at will.
    session.needs("deadline")?;
    let answer = send_with(quick(session), "deadline", days_from_now(-1)).await?;
    if !answer.has_error(EXCEEDED) {
        return skip("a deadline in the past did not bring about a retryable error");
    }
    let data = answer.data("retry");
    answer.require("RETRY-001", !data.is_null(), "retry data")?;
    let allowed = answer.demand("RETRY-002", data["allowed"].as_bool(), "the boolean allowed")?;
    let known = ["immediate", "fixed", "exponential"].iter().any(|it| data["strategy"] == *it);
    let members = [
        ("strategy", known, "immediate, fixed or exponential"),
        ("after", is_duration(&data["after"]), "a duration"),
        ("max_attempts", data["max_attempts"].is_u64(), "an integer of 0 or more"),
    ];
    for (name, fits, form) in members {
        answer.require("RETRY-002", fits || data[name].is_null(), format!("{form} as {name}"))?;
    }
    answer.require("RETRY-001", allowed, "allowed to be true")
}

async fn retry_not_retryable(session: &Session) -> Check {
    session.needs("retry")?;
    let draft = quick(session).edit(|document| document["call"]["version"] = "9999.0.0".into());
    let answer = draft.send().await?;
    if !answer.has_error("VERSION_NOT_FOUND") && !answer.has_error("FUNCTION_NOT_FOUND") {
        return skip("an unknown version did not bring about an error that is not retryable");
    }
    let data = answer.data("retry");
    answer.require(
        "RETRY-003",
        data.is_null() || data["allowed"] == false,
        "no retry data, or allowed false",
    )
}

async fn retry_success(session: &Session) -> Check {
    session.needs("retry")?;
    let answer = quick(session).send().await?;
    if !answer.errors().is_empty() {
        return skip("the call that was meant to succeed did not");
    }
    answer.require("RETRY-004", answer.data("retry").is_null(), "no retry data")
}
