//! The priority and tracing extensions.

use serde_json::{Value, json};

use crate::{
    case::{Check, cases, skip},
    draft::Draft,
    exchange::Exchange,
    forms::is_duration,
    session::{Session, unique},
};

cases! {
    "priority/levels": ["PRIORITY-001", "PRIORITY-002", "PRIORITY-003"] => priority_levels,
    "priority/operation": ["PRIORITY-001", "PRIORITY-002", "PRIORITY-003"] => priority_operation,
    "tracing/span": ["TRACE-001", "TRACE-002", "TRACE-003", "TRACE-004", "TRACE-009"] => tracing_span,
    "tracing/operation": ["TRACE-001", "TRACE-002", "TRACE-003", "TRACE-004", "TRACE-009"] => tracing_operation,
}

const LEVELS: [&str; 5] = ["critical", "high", "normal", "low", "bulk"];

/// Sends `draft` with an extension, and skips the case if its function is not one for that.
pub(super) async fn send_with<'a>(
    draft: Draft<'a>,
    extension: &str,
    options: Value,
) -> Check<Exchange<'a>> {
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
    judge_priority(|| session.quick(), &LEVELS).await
}

async fn priority_operation(session: &Session) -> Check {
    session.needs("priority")?;
    judge_priority(|| asynchronous_work(session), &LEVELS).await
}

/// Sends two calls from the same span.
async fn judge_tracing<'a>(draft: impl Fn() -> Check<Draft<'a>>) -> Check {
    let (trace, span, parent) = (unique("tr"), unique("sp"), unique("sp"));
    let options = json!({"trace_id": trace, "span_id": span, "parent_span_id": parent, "baggage": {"run": "conformance"}});
    let first = send_with(draft()?, "tracing", options.clone()).await?;
    let second = send_with(draft()?, "tracing", options).await?;
    let mut taken = vec![span.as_str(), parent.as_str()];
    for answer in [&first, &second] {
        answer.require_result("TRACE-009")?;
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
    judge_tracing(|| session.quick()).await
}

async fn tracing_operation(session: &Session) -> Check {
    session.needs("tracing")?;
    judge_tracing(|| asynchronous_work(session)).await
}
