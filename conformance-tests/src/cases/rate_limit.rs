//! The rate-limit extension.

use serde_json::json;

use crate::{
    case::{Check, cases, skip},
    exchange::Exchange,
    forms::duration,
    session::{Session, unique},
    shape::{COUNT, SPAN},
};

// A server that authenticates has one counter for the run's caller, so one case spends it.
cases! {
    "rate-limit/spent": [
        "RATE-001", "RATE-002", "RATE-003", "RATE-004", "RATE-005", "RATE-006", "RATE-007", "RATE-008",
    ] => spent,
}

const RATE_LIMIT: &str = "rate-limit";
const SCOPES: [&str; 4] = ["global", "service", "function", "user"];
/// The calls of `conformance.limited` in a minute.
const LIMIT: u64 = 5;

/// Checks the data and the headers, and gives `used`.
fn require_data(answer: &Exchange<'_>) -> Check<u64> {
    let form =
        answer.data_of(RATE_LIMIT).has("limit used remaining", COUNT).has("window resets_in", SPAN);
    answer.require_fit("RATE-001", form.one_of("scope", &SCOPES))?;
    let data = answer.data(RATE_LIMIT);
    let used = data["used"].as_u64().unwrap_or_default();
    let expected = json!({"limit": LIMIT, "remaining": LIMIT.saturating_sub(used)});
    answer.require_fit("RATE-002", answer.data_of(RATE_LIMIT).is(expected))?;
    let reset = duration(&data["resets_in"]).unwrap_or_default().as_secs();
    for (name, value, slack) in
        [("limit", LIMIT, 0), ("remaining", LIMIT.saturating_sub(used), 0), ("reset", reset, 1)]
    {
        let header =
            answer.header(&format!("ratelimit-{name}")).and_then(|it| it.parse::<u64>().ok());
        let holds = header.is_some_and(|it| it.abs_diff(value) <= slack);
        answer.require("RATE-006", holds, format!("{value} in the header ratelimit-{name}"))?;
    }
    Ok(used)
}

async fn spent(session: &Session) -> Check {
    let draft = || session.test_call_with(("limited", json!({})), RATE_LIMIT, json!({}));
    let (caller, mut before) = (unique("limited"), None);
    let mut answers = Vec::new();
    // A window may end on the way, and then the count begins again.
    while answers.len() < 3 * LIMIT as usize {
        let answer = draft()?.by_caller(&caller).send_once().await?;
        let is_refused = answer.has_error("RATE_LIMITED");
        if is_refused {
            answer.require(
                "RATE-004",
                answer.data(RATE_LIMIT).is_object(),
                "the extension's data",
            )?;
        }
        let used = require_data(&answer)?;
        if let Some((earlier, left)) =
            before.filter(|(_, left)| *left > answer.elapsed.as_secs() + 2)
        {
            let expected = if earlier < LIMIT { "a result" } else { "RATE_LIMITED" };
            answer.require(
                "RATE-003",
                is_refused == (earlier >= LIMIT),
                format!("{expected}, as {earlier} calls were used with {left} s left"),
            )?;
            answer.require(
                "RATE-002",
                is_refused || used == earlier + 1,
                format!("{} as used", earlier + 1),
            )?;
        }
        if is_refused {
            return refused(session, &answer).await;
        }
        if used >= LIMIT {
            answer.require(
                "RATE-007",
                answer.data(RATE_LIMIT)["warning"].is_string(),
                "a warning",
            )?;
        }
        before = Some((
            used,
            duration(&answer.data(RATE_LIMIT)["resets_in"]).unwrap_or_default().as_secs(),
        ));
        answers.push(answer);
    }
    answers[answers.len() - 1].require(
        "RATE-003",
        false,
        format!("RATE_LIMITED after {LIMIT} calls"),
    )
}

async fn refused(session: &Session, answer: &Exchange<'_>) -> Check {
    let details = answer.details().has("limit used", COUNT).has("retry_after window", SPAN);
    answer.require_fit("RATE-004", details.one_of("scope", &SCOPES))?;
    answer.require_retry_after("RATE-005", &answer.errors()[0]["details"]["retry_after"])?;
    let apart = async {
        let draft = session.test_call("limited", json!({}))?.by_second_caller()?;
        let other =
            draft.by_caller(&unique("limited")).with(RATE_LIMIT, json!({})).send_once().await?;
        if other.has_error("RATE_LIMITED") && session.target.profile.second_headers.is_some() {
            return skip("the second caller's limit is spent too, perhaps by an earlier run");
        }
        other.require_result("RATE-008").map(drop)
    };
    session.if_possible(&["RATE-008"], apart).await
}
