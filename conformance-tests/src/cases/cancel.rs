//! `cancel`, before and after an operation's end.

use serde_json::json;

use super::asynchronous::{complete, is_timestamp, start_failing, start_work, unissued_id};
use crate::{
    case::{Check, cases, skip},
    exchange::{Draft, Exchange},
    session::{CANCEL, Session, Started, status_in},
};

cases! {
    "async/cancel/unfinished": ["ASYNC-025", "ASYNC-026", "ASYNC-027"] => unfinished,
    "async/cancel/twice": ["ASYNC-030"] => twice,
    "async/cancel/completed": ["ASYNC-028", "ASYNC-029", "ASYNC-032"] => completed,
    "async/cancel/failed": ["ASYNC-028", "ASYNC-029", "ASYNC-032"] => failed,
    "async/cancel/unknown-id": ["ASYNC-031"] => unknown_id,
    "async/cancel/second-caller": ["ASYNC-027", "ASYNC-032"] => second_caller,
}

const REFUSAL: &str = "ASYNC_CANNOT_CANCEL";

fn cancel<'a>(session: &'a Session, id: &str) -> Draft<'a> {
    session.call(CANCEL, json!({"operation_id": id}))
}

/// Cancels an operation that `start` gives, and returns it with the answer. On a slow server the
/// work can end first, so it has a few tries.
pub(super) async fn cancel_one<'a, F>(
    session: &'a Session,
    mut start: impl FnMut() -> F,
) -> Check<(Started<'a>, Exchange<'a>)>
where
    F: Future<Output = Check<Started<'a>>>,
{
    for _ in 0..3 {
        let started = start().await?;
        let answer = cancel(session, &started.id).send().await?;
        if !answer.has_error(REFUSAL) {
            answer.require(
                "ASYNC-025",
                answer.errors().is_empty(),
                format!("a result, or {REFUSAL}"),
            )?;
            return Ok((started, answer));
        }
    }
    skip("the function cannot be cancelled, or ends too soon")
}

async fn unfinished(session: &Session) -> Check {
    let (started, answer) = cancel_one(session, || start_work(session)).await?;
    let result = &answer.json["result"];
    answer.require(
        "ASYNC-026",
        result["operation_id"] == started.id,
        format!("the operation_id {}", started.id),
    )?;
    answer.require("ASYNC-026", result["status"] == "cancelled", "the status cancelled")?;
    answer.require(
        "ASYNC-026",
        is_timestamp(&result["cancelled_at"]),
        "a timestamp as cancelled_at",
    )?;

    let now = session.status(&started.id).await?;
    now.require("ASYNC-027", status_in(&now) == Some("cancelled"), "the status cancelled")?;
    // The same work, begun later, shows when the cancelled one would have ended.
    session.follow(&start_work(session).await?, |_| Ok(())).await?;
    let later = session.status(&started.id).await?;
    let holds = status_in(&later) == Some("cancelled");
    later.require("ASYNC-027", holds, "the status cancelled, after the work would have ended")
}

async fn twice(session: &Session) -> Check {
    let (started, _) = cancel_one(session, || start_work(session)).await?;
    let again = cancel(session, &started.id).send().await?;
    let holds = again.has_error(REFUSAL) || again.json["result"]["status"] == "cancelled";
    again.require("ASYNC-030", holds, format!("{REFUSAL}, or the status cancelled"))
}

async fn completed(session: &Session) -> Check {
    let started = start_work(session).await?;
    complete(session, &started).await?;
    too_late(session, &started.id, "completed").await
}

async fn failed(session: &Session) -> Check {
    let started = start_failing(session, json!({"preferred": true})).await?;
    let last = session.follow(&started, |_| Ok(())).await?;
    last.require("ASYNC-022", status_in(&last) == Some("failed"), "the status failed")?;
    too_late(session, &started.id, "failed").await
}

async fn too_late(session: &Session, id: &str, status: &str) -> Check {
    let answer = cancel(session, id).send().await?;
    let details = &answer.require_error("ASYNC-028", REFUSAL)?["details"];
    let after = session.status(id).await?;
    after.require(
        "ASYNC-032",
        status_in(&after) == Some(status),
        format!("the status {status}, as before"),
    )?;
    let told = details["operation_id"] == id && details["status"] == status;
    answer.require(
        "ASYNC-029",
        told,
        format!("the operation_id {id} and the status {status} in the details"),
    )
}

async fn unknown_id(session: &Session) -> Check {
    session.needs("async")?;
    let answer = cancel(session, &unissued_id()).send().await?;
    answer.require_error("ASYNC-031", "ASYNC_OPERATION_NOT_FOUND").map(drop)
}

/// A server may let another caller cancel or not, but it has to do as it says.
async fn second_caller(session: &Session) -> Check {
    let request = session.call(CANCEL, json!({})).by_second_caller()?;
    let started = start_work(session).await?;
    let request =
        request.edit(|it| it["call"]["arguments"]["operation_id"] = started.id.as_str().into());
    let refused = !request.send().await?.errors().is_empty();
    let after = session.status(&started.id).await?;
    let cancelled =
        after.demand("ASYNC-002", status_in(&after), "the operation's status")? == "cancelled";
    after.require(
        "ASYNC-027",
        refused || cancelled,
        "the status cancelled, as the second caller was told",
    )?;
    after.require(
        "ASYNC-032",
        !(refused && cancelled),
        "no cancellation, since the second caller was refused",
    )
}
