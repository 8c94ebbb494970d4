//! Cancelling, listing and callbacks.

use forrst_core::{
    Timestamp,
    callback::{
        SIGNATURE_HEADER, Secret, WEBHOOK_ID_HEADER, WEBHOOK_SIGNATURE_HEADER,
        WEBHOOK_TIMESTAMP_HEADER,
    },
    extension::CANCEL,
};
use serde_json::{Value, json};

use crate::{
    case::{Check, Stop},
    client::{
        script::{OPERATION, Reply, Script},
        trial::{Trial, cases},
    },
};

cases! {
    "steering/cancel": ["CLIENT-040"] => cancel,
    "steering/list": ["CLIENT-041"] => list,
    "steering/callback": ["CLIENT-042"] => callback,
}

async fn cancel(trial: &Trial) -> Check {
    let done = Reply::record("cancelled", json!({"cancelled_at": "2024-01-15T10:30:00Z"}));
    let played = trial.play("cancel", json!({}), Script::new([], [done])).await?;
    let is_it = |call: &Value| {
        call["function"] == CANCEL.name() && call["arguments"]["operation_id"] == OPERATION
    };
    played.require(
        "CLIENT-040",
        played.requests.iter().any(|it| is_it(&it.json["call"])),
        "a call of cancel with the id",
    )?;
    played.require_result("CLIENT-040", json!("*"))?;
    let late = Reply::error(
        400,
        "ASYNC_CANNOT_CANCEL",
        json!({"operation_id": OPERATION, "current_status": "completed"}),
    );
    let played = trial.play("cancel", json!({}), Script::new([], [late])).await?;
    played.require_error("CLIENT-040", json!({"kind": "server", "code": "ASYNC_CANNOT_CANCEL"}))
}

async fn list(trial: &Trial) -> Check {
    let item = |id| json!({"id": id, "function": "reports.generate", "version": "1.0.0", "status": "pending"});
    for last in [
        json!({"operations": [item("c")], "next_cursor": null}),
        json!({"operations": [item("c")]}),
    ] {
        let first = json!({"operations": [item("a"), item("b")], "next_cursor": "x y&z"});
        let pages = [first, json!({"operations": [], "next_cursor": "0"}), last].map(Reply::result);
        let played = trial.play("list", json!({}), Script::new([], pages)).await?;
        played.require_result("CLIENT-041", json!(["a", "b", "c"]))?;
        let cursors =
            played.requests.iter().map(|it| it.json["call"]["arguments"]["cursor"].as_str());
        played.require(
            "CLIENT-041",
            cursors.eq([None, Some("x y&z"), Some("0")]),
            "each page's cursor in the next request",
        )?;
    }
    Ok(())
}

async fn callback(trial: &Trial) -> Check {
    const SECRET: &str = "a secret for the client suite";
    // Its spaces and its escape would not survive being parsed and written again.
    let body = r#"{"protocol": {"name":"forrst","version":"0.1.0"},  "callback": {"operation_id": "op_41",
        "original_request_id": "r1", "status": "completed", "result": "\u00e9é", "completed_at": "2024-01-15T10:30:00Z"}}"#;
    let (key, now) = (
        Secret::new(SECRET).map_err(|why| Stop::Skip(why.to_string()))?,
        Timestamp::now().unix_millis() / 1000,
    );
    let headers = json!({
        SIGNATURE_HEADER: key.sign(body.as_bytes()),
        WEBHOOK_ID_HEADER: "msg_1",
        WEBHOOK_TIMESTAMP_HEADER: now.to_string(),
        WEBHOOK_SIGNATURE_HEADER: key.sign_webhook("msg_1", now, body.as_bytes()),
    });
    let verify = |secret: &str, body: &str| {
        trial.play(
            "verify",
            json!({"secret": secret, "headers": headers, "body": body}),
            Script::default(),
        )
    };
    verify(SECRET, body).await?.require_result("CLIENT-042", json!("éé"))?;
    for (secret, body) in [("another secret", body), (SECRET, &body.replace("op_41", "op_42"))] {
        verify(secret, body).await?.require_error("CLIENT-042", json!({"kind": "invalid"}))?;
    }
    Ok(())
}
