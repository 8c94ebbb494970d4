//! `cancel`, before and after an operation's end.

use serde_json::json;

use super::asynchronous::{start_failing, unissued_ids};
use crate::{
    case::{Check, cases, skip},
    draft::Draft,
    exchange::Exchange,
    forms::is_timestamp,
    operation::{CANCEL, STATUS, Started},
    session::Session,
};

cases! {
    "async/cancel/unfinished": ["ASYNC-025", "ASYNC-026", "ASYNC-027", "ASYNC-032", "ASYNC-049"] => unfinished,
    "async/cancel/twice": ["ASYNC-011", "ASYNC-030"] => twice,
    "async/cancel/completed": ["ASYNC-028", "ASYNC-029", "ASYNC-032"] => completed,
    "async/cancel/failed": ["ASYNC-028", "ASYNC-029", "ASYNC-032"] => failed,
    "async/cancel/unknown-id": ["ASYNC-031"] => unknown_id,
    "async/cancel/second-caller": ["ASYNC-027", "ASYNC-032", "ASYNC-052"] => second_caller,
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
        let after = session.status(&started.id).await?;
        let goes_on = after.record_status() != Some("cancelled");
        after.require("ASYNC-032", goes_on, "no cancellation, since it was refused")?;
    }
    skip("the function cannot be cancelled, or ends too soon")
}

async fn unfinished(session: &Session) -> Check {
    let (started, answer) = cancel_one(session, || session.start_work()).await?;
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
    now.require("ASYNC-027", now.record_status() == Some("cancelled"), "the status cancelled")?;
    // The same work, begun later, shows when the cancelled one would have ended.
    session.follow(&session.start_work().await?, |_| Ok(())).await?;
    let later = session.status(&started.id).await?;
    let holds = later.record_status() == Some("cancelled");
    later.require("ASYNC-027", holds, "the status cancelled, after the work would have ended")?;
    let discarded = later.record_result().is_none_or(|it| it.is_null());
    later.require("ASYNC-049", discarded, "no result in the record")
}

async fn twice(session: &Session) -> Check {
    let (started, _) = cancel_one(session, || session.start_work()).await?;
    let again = cancel(session, &started.id).send().await?;
    let holds = again.has_error(REFUSAL) || again.json["result"]["status"] == "cancelled";
    again.require("ASYNC-030", holds, format!("{REFUSAL}, or the status cancelled"))?;
    let after = session.status(&started.id).await?;
    after.require("ASYNC-011", after.record_status() == Some("cancelled"), "the status cancelled")
}

async fn completed(session: &Session) -> Check {
    let started = session.start_work().await?;
    session.complete(&started).await?;
    too_late(session, &started.id, "completed").await
}

async fn failed(session: &Session) -> Check {
    let started = start_failing(session, json!({"preferred": true})).await?;
    let last = session.follow(&started, |_| Ok(())).await?;
    last.require("ASYNC-022", last.record_status() == Some("failed"), "the status failed")?;
    too_late(session, &started.id, "failed").await
}

async fn too_late(session: &Session, id: &str, status: &str) -> Check {
    let answer = cancel(session, id).send().await?;
    let details = &answer.require_error("ASYNC-028", REFUSAL)?["details"];
    let after = session.status(id).await?;
    after.require(
        "ASYNC-032",
        after.record_status() == Some(status),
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
    for id in unissued_ids() {
        cancel(session, &id)
            .send()
            .await?
            .require_error("ASYNC-031", "ASYNC_OPERATION_NOT_FOUND")?;
    }
    Ok(())
}

/// A server may let another caller cancel or not, but it has to do as it says.
async fn second_caller(session: &Session) -> Check {
    session.plain().by_second_caller()?;
    let started = session.start_work().await?;
    let mut refused = false;
    for function in [STATUS, CANCEL] {
        let request = session.call(function, json!({"operation_id": started.id}));
        let answer = request.by_second_caller()?.send().await?;
        refused = !answer.errors().is_empty();
        let codes = ["ASYNC_OPERATION_NOT_FOUND", "FORBIDDEN", REFUSAL];
        let fits = !refused || codes.iter().any(|it| answer.has_error(it));
        answer.require(
            "ASYNC-052",
            fits,
            "the usual answer, ASYNC_OPERATION_NOT_FOUND or FORBIDDEN",
        )?;
    }
    let after = session.status(&started.id).await?;
    let cancelled =
        after.demand("ASYNC-002", after.record_status(), "the operation's status")? == "cancelled";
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
