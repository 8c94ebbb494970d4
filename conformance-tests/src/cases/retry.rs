//! The retry extension.

use super::{
    deadline::EXCEEDED,
    errors::{missing_function, standard},
};
use crate::{
    case::{Check, cases, skip},
    exchange::Exchange,
    extension::days_from_now,
    forms::is_duration,
    session::Session,
};

cases! {
    "retry/retryable": ["RETRY-001", "RETRY-002"] => retryable,
    "retry/not-retryable": ["RETRY-003"] => not_retryable,
    "retry/success": ["RETRY-004"] => success,
}

/// Checks the retry data of a response, and that it has some if it should.
pub(super) fn require_advice(answer: &Exchange<'_>) -> Check {
    let (data, errors) = (answer.data("retry"), answer.errors());
    if errors.is_empty() {
        return answer.require("RETRY-004", data.is_null(), "no retry data");
    }
    if !data.is_null() {
        answer.require("RETRY-002", data["allowed"].is_boolean(), "the boolean allowed")?;
        let known = ["immediate", "fixed", "exponential"].iter().any(|it| data["strategy"] == *it);
        let members = [
            ("strategy", known, "immediate, fixed or exponential"),
            ("after", is_duration(&data["after"]), "a duration"),
            ("max_attempts", data["max_attempts"].is_u64(), "an integer of 0 or more"),
        ];
        for (name, fits, form) in members {
            answer.require(
                "RETRY-002",
                fits || data[name].is_null(),
                format!("{form} as {name}"),
            )?;
        }
    }
    if errors.iter().filter_map(standard).any(|it| !it.is_retryable) {
        let holds = data.is_null() || data["allowed"] == false;
        return answer.require("RETRY-003", holds, "no retry data, or allowed false");
    }
    // Other retryable codes may be a function's own, which it can declare final.
    let is_the_servers = answer.has_error("RATE_LIMITED")
        || answer.has_error("IDEMPOTENCY_PROCESSING")
        || answer.has_error(EXCEEDED) && answer.options("deadline")["unit"] == "iso8601";
    if errors.len() == 1 && is_the_servers {
        answer.require("RETRY-001", data["allowed"] == true, "retry data with allowed true")?;
    }
    Ok(())
}

async fn retryable(session: &Session) -> Check {
    session.needs("retry")?;
    // A deadline in the past is the one retryable error that a client can bring about at will.
    session.needs("deadline")?;
    let answer = session.quick()?.with("deadline", days_from_now(-1)).send().await?;
    if !answer.has_error(EXCEEDED) {
        return skip("a deadline in the past did not bring about a retryable error");
    }
    require_advice(&answer)
}

async fn not_retryable(session: &Session) -> Check {
    session.needs("retry")?;
    for draft in [session.plain().at_version(Some("9999.0.0")), missing_function(session)] {
        require_advice(&draft.send().await?)?;
    }
    Ok(())
}

async fn success(session: &Session) -> Check {
    session.needs("retry")?;
    let answer = session.quick()?.send().await?;
    if !answer.errors().is_empty() {
        return skip("the call that was meant to succeed did not");
    }
    require_advice(&answer)
}
