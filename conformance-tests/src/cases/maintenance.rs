//! The maintenance extension. Its cases run alone, since a window refuses the calls of others.

use forrst_core::{Timestamp, operations, system::HEALTH};
use serde_json::{Value, json};

use super::system::ask;
use crate::{
    calls::PING,
    case::{Check, cases, skip},
    exchange::Exchange,
    session::Session,
    shape::{SPAN, TIME, shape},
};

cases! {
    "maintenance/function" Alone: [
        "MAINT-001", "MAINT-003", "MAINT-004", "MAINT-005", "MAINT-006", "MAINT-009",
    ] => function,
    "maintenance/server" Alone: ["MAINT-002", "MAINT-003", "MAINT-004", "MAINT-005", "MAINT-007", "MAINT-008"] => server,
}

const MAINTENANCE: &str = "maintenance";
const REASON: &str = "a conformance run";
/// A window ends by itself after this many seconds, in case the run is killed.
const LONGEST: i64 = 120;

/// Runs `work` while that function of the test service, or else the whole server, is under maintenance.
pub(super) async fn during<T>(
    session: &Session,
    function: Option<&str>,
    work: impl Future<Output = Check<T>>,
) -> Check<T> {
    session.needs(MAINTENANCE)?;
    session.test_call("echo", json!({}))?;
    let set = |mut window: Value| {
        function.inspect(|name| window["function"] = format!("conformance.{name}").into());
        session.call(operations::MAINTENANCE.name(), window)
    };
    let until =
        Timestamp::from_unix_millis((Timestamp::now().unix_millis() / 1000 + LONGEST) * 1000);
    let opened = set(json!({"active": true, "reason": REASON, "until": until})).send().await?;
    if let Some(error) = opened.errors().first() {
        return skip(format!(
            "the runner cannot open a window: {} {}",
            error["code"], error["message"]
        ));
    }
    // The case's own clock would drop this future, and leave the window open for the cases after it.
    let outcome =
        session.clock.stopped_for(tokio::time::timeout(session.target.pace.timeout, work)).await;
    set(json!({"active": false})).send().await?;
    outcome.unwrap_or_else(|_| Err(session.unanswered("a response during maintenance".into())))
}

fn require_refusal(answer: &Exchange<'_>, mut expected: Value) -> Check {
    expected["reason"] = REASON.into();
    let data = answer.data_of(MAINTENANCE).is(expected).has("started_at until", TIME);
    answer.require_fit("MAINT-003", data.has("retry_after", SPAN))?;
    let mut data = answer.data(MAINTENANCE).clone();
    answer.require_retry_after("MAINT-005", &data["retry_after"])?;
    data.as_object_mut().map(|it| it.remove("scope"));
    answer.require_fit("MAINT-004", answer.details().is(data))
}

async fn function(session: &Session) -> Check {
    const CODE: &str = "FUNCTION_MAINTENANCE";
    let legacy = || session.test_call("legacy", json!({}));
    let closed = async {
        let answer = legacy()?.send_until(|it| it.has_error(CODE)).await?;
        answer.require_error("MAINT-001", CODE)?;
        require_refusal(&answer, json!({"scope": "function", "function": "conformance.legacy"}))?;
        session.test_call("echo", json!({}))?.send().await?.require_result("MAINT-001")?;
        let told = async {
            let health = ask(session, HEALTH.name(), json!({})).await?;
            health.require_fit("MAINT-006", health.returned().is(json!({"status": "degraded"})))?;
            let own = shape(
                "the function's health",
                &health.json["result"]["functions"]["conformance.legacy"],
            );
            health.require_fit("MAINT-006", own.is(json!({"status": MAINTENANCE})))
        };
        session.if_possible(&["MAINT-006"], told).await
    };
    during(session, Some("legacy"), closed).await?;
    legacy()?.send_until(|it| !it.has_error(CODE)).await?.require_result("MAINT-009").map(drop)
}

async fn server(session: &Session) -> Check {
    const CODE: &str = "SERVER_MAINTENANCE";
    session.needs(MAINTENANCE)?;
    let echo = session.test_call("echo", json!({}))?;
    if !session.target.profile.may_close_server {
        return skip(
            "it refuses everybody's calls for a moment, and the profile has no may_close_server",
        );
    }
    let closed = async {
        let answer = echo.send_until(|it| it.has_error(CODE)).await?;
        answer.require_error("MAINT-002", CODE)?;
        require_refusal(&answer, json!({"scope": "server"}))?;
        let pong = ask(session, PING, json!({})).await?;
        pong.require("MAINT-007", pong.result().is_some(), "a result")?;
        let health = ask(session, HEALTH.name(), json!({})).await?;
        health.require("MAINT-007", health.result().is_some(), "a result")?;
        if health.result().is_some() {
            health
                .require_fit("MAINT-008", health.returned().is(json!({"status": "unhealthy"})))?;
            let window = shape("the result's maintenance", &health.json["result"][MAINTENANCE]);
            health
                .require_fit("MAINT-008", window.is(json!({"active": true, "reason": REASON})))?;
        }
        Ok(())
    };
    let outcome = during(session, None, closed).await;
    // The cases after this one need every node to have seen the end.
    echo.send_until(|it| !it.has_error(CODE)).await?;
    outcome
}
