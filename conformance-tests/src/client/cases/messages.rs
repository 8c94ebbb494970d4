//! Requests and responses.

use std::collections::BTreeSet;

use http::Method;
use serde_json::json;

use crate::{
    case::Check,
    client::{
        script::{FUNCTION, Reply, Script},
        trial::{Trial, cases},
    },
    forms::is_json_type,
    shape::{NAME, shape},
};

cases! {
    "messages/request": ["CLIENT-001", "CLIENT-002"] => request,
    "messages/exact-values": ["CLIENT-003"] => exact_values,
    "messages/other-forms": ["CLIENT-004"] => other_forms,
    "messages/errors": ["CLIENT-005"] => errors,
    "messages/not-forrst": ["CLIENT-006"] => not_forrst,
}

async fn request(trial: &Trial) -> Check {
    let played = trial
        .play("call", json!({}), Script::accepting([Reply::processing(), Reply::completed()]))
        .await?;
    for request in &played.requests {
        let is_json =
            request.method == Method::POST && is_json_type(request.content_type.as_deref());
        played.require("CLIENT-001", is_json, "a POST of the type application/json")?;
        let protocol =
            shape("the protocol", &request.json["protocol"]).is(json!({"name": "forrst"}));
        let amiss = protocol
            .has("version", NAME)
            .amiss
            .or(shape("the request", &request.json).has("id", NAME).amiss);
        played.require("CLIENT-001", amiss.is_none(), amiss.unwrap_or_default())?;
    }
    let is_whole = played
        .submits()
        .first()
        .is_some_and(|it| it.json["call"]["arguments"] == json!({"year": 2024}));
    played.require(
        "CLIENT-001",
        is_whole,
        format!("a call of {FUNCTION} with the task's arguments"),
    )?;
    let ids = BTreeSet::from_iter(played.requests.iter().map(|it| it.json["id"].as_str()));
    played.require("CLIENT-002", ids.len() == played.requests.len(), "another id in each request")
}

async fn exact_values(trial: &Trial) -> Check {
    let values = json!({
        "large": 9_007_199_254_740_993_u64, "low": i64::MIN, "fraction": 0.30000000000000004,
        "text": "é\u{2028}\u{85}🦀 \"9007199254740993\" \\", "__proto__": [null, {}],
    });
    let script = Script::accepting([Reply::record("completed", json!({"result": values}))]);
    let played = trial.play("call", json!({"arguments": values}), script).await?;
    let is_exact = played.submits().iter().all(|it| it.json["call"]["arguments"] == values);
    played.require("CLIENT-003", is_exact, format!("the arguments {values}"))?;
    played.require("CLIENT-003", played.report["result"] == values, format!("the result {values}"))
}

async fn other_forms(trial: &Trial) -> Check {
    let members =
        json!({"protocol": "forrst/0.1", "result": 7, "meta": {"node": "a"}, "later": true});
    let reply = Reply::members(200, members)
        .with("urn:acme:forrst:ext:audit", json!({"operation_id": "other"}));
    trial
        .play("call", json!({}), Script::new([reply], []))
        .await?
        .require_result("CLIENT-004", json!(7))
}

async fn errors(trial: &Trial) -> Check {
    let single =
        json!({"result": null, "error": {"code": "OUT_OF_PAPER", "message": "the tray is empty"}});
    let replies = [400, 200].map(|status| Reply::error(status, "OUT_OF_PAPER", json!({})));
    for reply in replies.into_iter().chain([Reply::members(400, single)]) {
        let played = trial.play("call", json!({}), Script::new([reply], [])).await?;
        played.require_error("CLIENT-005", json!({"kind": "server", "code": "OUT_OF_PAPER"}))?;
    }
    Ok(())
}

async fn not_forrst(trial: &Trial) -> Check {
    for reply in [Reply::page(404, "<h1>Not found</h1>"), Reply::page(200, r#"{"status": "ok"}"#)] {
        let played = trial.play("call", json!({}), Script::new([reply], [])).await?;
        played.require_error("CLIENT-006", json!({"kind": "transport"}))?;
    }
    Ok(())
}
