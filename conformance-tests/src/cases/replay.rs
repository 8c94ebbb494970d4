//! The replay extension. Most of its cases put `conformance.work` under maintenance, and so run alone.

use http::Method;
use serde_json::{Value, json};

use super::maintenance::during;
use crate::{
    case::{Check, cases, skip},
    draft::Draft,
    exchange::Exchange,
    extension::seconds,
    forms::items,
    posted::Posted,
    session::{Session, unique},
    shape::{COUNT, LIST, NAME, TIME, shape},
};

cases! {
    "replay/at-once": ["REPLAY-001"] => at_once,
    "replay/unknown": ["REPLAY-013"] => unknown,
    "replay/queued" Alone: [
        "REPLAY-002", "REPLAY-003", "REPLAY-004", "REPLAY-005", "REPLAY-006", "REPLAY-008", "REPLAY-012",
        "REPLAY-016", "REPLAY-017",
    ] => queued,
    "replay/never-run" Alone: ["REPLAY-007", "REPLAY-014", "REPLAY-017"] => never_run,
    "replay/trigger" Alone: ["REPLAY-015"] => trigger,
    "replay/callback" Alone: ["REPLAY-010", "REPLAY-011"] => callback,
}

const REPLAY: &str = "replay";
const WORK: &str = "conformance.work";
const CLOSED: &str = "FUNCTION_MAINTENANCE";

fn work(session: &Session, options: Value) -> Check<Draft<'_>> {
    session.test_call_with(("work", json!({"output": {"answer": 42}})), REPLAY, options)
}

fn about<'a>(session: &'a Session, function: &str, id: &Value) -> Draft<'a> {
    session.call(&format!("forrst.replay.{function}"), json!({"replay_id": id}))
}

/// Runs `body` once calls of `conformance.work` are refused.
async fn closed<T>(session: &Session, body: impl Future<Output = Check<T>>) -> Check<T> {
    let refused = work(session, json!({"enabled": false}))?;
    let body = async {
        let answer = refused
            .send_until(|it| it.has_error(CLOSED) || it.data("maintenance").is_object())
            .await?;
        answer.require_error("REPLAY-005", CLOSED)?;
        body.await
    };
    during(session, Some("work"), body).await
}

/// Has `draft` queued, and gives its id too.
async fn queue(draft: Draft<'_>) -> Check<(Value, Exchange<'_>)> {
    let answer = draft.send().await?;
    answer.require_value("REPLAY-002", Value::Null)?;
    answer.require_fit(
        "REPLAY-002",
        shape("meta", &answer.json["meta"]).is(json!({"accepted": true})),
    )?;
    answer.require("REPLAY-003", answer.status == 202, "status 202")?;
    let data = answer.data_of(REPLAY).is(json!({"status": "queued"})).has("replay_id reason", NAME);
    answer.require_fit("REPLAY-004", data.has("queued_at expires_at", TIME))?;
    answer.require("REPLAY-004", answer.data("maintenance").is_object(), "the maintenance data")?;
    Ok((answer.data(REPLAY)["replay_id"].clone(), answer))
}

/// Waits until the call has left the queue and does not run, and requires the `status` that it has then.
async fn require_end(
    session: &Session,
    requirement: &'static str,
    id: &Value,
    status: &str,
) -> Check {
    let goes_on = |it: &Value| it == "queued" || it == "processing";
    let answer = about(session, "status", id)
        .send_until(|it| !goes_on(&it.json["result"]["status"]))
        .await?;
    answer.require_fit(requirement, answer.returned().is(json!({"status": status})))
}

/// Cancels a call that has ended, which is where a server has a use for these codes.
async fn require_statuses(session: &Session, id: &Value) -> Check {
    let answer = about(session, "cancel", id).send().await?;
    let codes =
        [("REPLAY_ALREADY_COMPLETE", 409), ("REPLAY_EXPIRED", 410), ("REPLAY_CANCELLED", 410)];
    let sent = codes.into_iter().find(|(code, _)| answer.has_error(code));
    sent.map_or(Ok(()), |(_, status)| {
        answer.require("REPLAY-017", answer.status == status, format!("status {status}"))
    })
}

async fn at_once(session: &Session) -> Check {
    let answer = work(session, json!({}))?.send().await?;
    answer.require_value("REPLAY-001", json!({"answer": 42}))?;
    let data = answer.data_of(REPLAY).is(json!({"status": "processed"})).has("replay_id", NAME);
    answer.require_fit("REPLAY-001", data)
}

async fn unknown(session: &Session) -> Check {
    session.needs(REPLAY)?;
    for function in ["status", "cancel"] {
        let answer = about(session, function, &unique("rpl").into()).send().await?;
        answer.require_error("REPLAY-013", "REPLAY_NOT_FOUND")?;
        answer.require("REPLAY-013", answer.status == 404, "status 404")?;
    }
    Ok(())
}

async fn queued(session: &Session) -> Check {
    let body = async {
        let (id, answer) = queue(work(session, json!({}))?).await?;
        session.if_possible(&["REPLAY-008"], keyed(session)).await?;
        listed(session, &id).await?;
        let status = about(session, "status", &id).send().await?;
        status.require_fit("REPLAY-006", status.returned().is(json!({"status": "queued"})))?;
        let expected =
            json!({"replay_id": id, "function": WORK, "original_request_id": answer.request["id"]});
        let result = status.returned().is(expected).has("version reason", NAME);
        status.require_fit("REPLAY-012", result.has("queued_at expires_at", TIME)).map(|()| id)
    };
    let id = closed(session, body).await?;
    require_end(session, "REPLAY-006", &id, "completed").await?;
    require_statuses(session, &id).await
}

async fn keyed(session: &Session) -> Check {
    session.needs("idempotency")?;
    let key = json!({"key": unique("key")});
    let draft = || work(session, json!({})).map(|it| it.with("idempotency", key.clone()));
    let (id, _) = queue(draft()?).await?;
    let again = draft()?.send().await?;
    let holds = again.has_error("IDEMPOTENCY_PROCESSING") || again.data(REPLAY)["replay_id"] == id;
    again.require(
        "REPLAY-008",
        holds,
        format!("the replay_id {id} again, or IDEMPOTENCY_PROCESSING"),
    )
}

async fn listed(session: &Session, id: &Value) -> Check {
    for (status, function) in [("queued", WORK), ("failed", WORK), ("queued", "conformance.echo")] {
        let filter = json!({"status": status, "function": function});
        let answer = session.call("forrst.replay.list", filter.clone()).send().await?;
        let page = answer
            .returned()
            .has("replays", LIST)
            .has("total", COUNT)
            .may_have("next_cursor", NAME);
        let page = page.each("replays", |it| {
            it.is(filter.clone()).has("replay_id reason", NAME).has("queued_at", TIME)
        });
        answer.require_fit("REPLAY-016", page)?;
        if (status, function) == ("queued", WORK) {
            let is_there =
                items(&answer.json["result"]["replays"]).iter().any(|it| it["replay_id"] == *id);
            answer.require("REPLAY-016", is_there, format!("{id} among the replays"))?;
        }
    }
    Ok(())
}

async fn never_run(session: &Session) -> Check {
    let body = async {
        let (brief, _) = queue(work(session, json!({"ttl": seconds(1)}))?).await?;
        let (id, _) = queue(work(session, json!({}))?).await?;
        let answer = about(session, "cancel", &id).send().await?;
        let result = answer.returned().is(json!({"replay_id": id, "status": "cancelled"}));
        answer.require_fit("REPLAY-014", result.has("cancelled_at", TIME))?;
        require_end(session, "REPLAY-007", &brief, "expired").await.map(|()| (brief, id))
    };
    let (brief, id) = closed(session, body).await?;
    require_end(session, "REPLAY-014", &id, "cancelled").await?;
    require_statuses(session, &id).await?;
    require_statuses(session, &brief).await
}

async fn trigger(session: &Session) -> Check {
    let body = async {
        let (id, _) = queue(work(session, json!({}))?).await?;
        let answer = about(session, "trigger", &id).send().await?;
        if answer.has_error("FORBIDDEN") {
            return skip("this caller may not trigger a replay");
        }
        let result = answer.returned().is(json!({"replay_id": id})).has("status", NAME);
        answer.require_fit("REPLAY-015", result.has("triggered_at", TIME))?;
        require_end(session, "REPLAY-015", &id, "completed").await
    };
    closed(session, body).await
}

async fn callback(session: &Session) -> Check {
    work(session, json!({}))?;
    let mut inbox = session.receiver()?.inbox(vec![]);
    let options =
        json!({"callback": {"url": inbox.url, "headers": {"X-Conformance": "passed on"}}});
    let (id, answer) = closed(session, queue(work(session, options)?)).await?;
    let expected = json!({
        "replay_id": id, "status": "completed", "original_request_id": answer.request["id"], "function": WORK,
        "result": {"answer": 42},
    });
    let posted = Posted::next("REPLAY-010", answer, &mut inbox).await?;
    posted.require("REPLAY-010", posted.delivery.method == Method::POST, "a POST request")?;
    posted.require(
        "REPLAY-010",
        posted.header("x-conformance") == "passed on",
        "the header X-Conformance",
    )?;
    let body = shape("the body", &posted.json).is(json!({"event": "replay.completed"}));
    posted.require_fit("REPLAY-010", body.has("timestamp", TIME))?;
    let data = shape("the body's data", &posted.json["data"]).is(expected);
    posted.require_fit("REPLAY-011", data.has("queued_at replayed_at", TIME))
}
