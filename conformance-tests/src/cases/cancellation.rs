//! The cancellation extension.

use forrst_core::extension::CANCEL_REQUEST;
use futures_util::future::try_join;
use serde_json::json;

use crate::{
    case::{Check, cases},
    draft::Draft,
    session::{Session, unique},
};

cases! {
    "cancellation/running": ["TOKEN-002", "TOKEN-003"] => running,
    "cancellation/unknown": ["TOKEN-004"] => unknown,
    "cancellation/ended": ["TOKEN-001", "TOKEN-005"] => ended,
    "cancellation/empty": ["TOKEN-006"] => empty,
}

const UNKNOWN: &str = "CANCELLATION_TOKEN_UNKNOWN";

fn count<'a>(session: &'a Session, token: &str, delay_ms: u32) -> Check<Draft<'a>> {
    let arguments = json!({"name": unique("count"), "delay_ms": delay_ms});
    session.test_call_with(("count", arguments), "cancellation", json!({"token": token}))
}

fn cancel<'a>(session: &'a Session, token: &str) -> Draft<'a> {
    session.call(CANCEL_REQUEST.name(), json!({"token": token}))
}

async fn running(session: &Session) -> Check {
    let token = unique("token");
    let (call, cancel) = (count(session, &token, 10_000)?, cancel(session, &token));
    // The cancel may overtake its request.
    let (ended, answer) =
        try_join(call.send(), cancel.send_until(|it| !it.has_error(UNKNOWN))).await?;
    answer.require_fit(
        "TOKEN-002",
        answer.returned().is(json!({"cancelled": true, "token": token})),
    )?;
    ended.require_error("TOKEN-003", "CANCELLED")?;
    ended.require_fit("TOKEN-003", ended.details().is(json!({"token": token})))
}

async fn unknown(session: &Session) -> Check {
    session.needs("cancellation")?;
    let token = unique("token");
    let answer = cancel(session, &token).send().await?;
    answer.require_error("TOKEN-004", UNKNOWN)?;
    answer.require_fit("TOKEN-004", answer.details().is(json!({"token": token})))
}

async fn ended(session: &Session) -> Check {
    let token = unique("token");
    count(session, &token, 0)?.send().await?.require_value("TOKEN-001", json!(1))?;
    let answer = cancel(session, &token).send().await?;
    if !answer.has_error(UNKNOWN) {
        answer.require_error("TOKEN-005", "CANCELLATION_TOO_LATE")?;
    }
    answer.require_fit("TOKEN-005", answer.details().is(json!({"token": token})))
}

async fn empty(session: &Session) -> Check {
    let answer = count(session, "", 0)?.send().await?;
    answer.require("TOKEN-006", !answer.errors().is_empty(), "an error")
}
