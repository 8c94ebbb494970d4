//! The dry-run extension.

use serde_json::{Value, json};

use crate::{
    case::{Check, cases, skip},
    exchange::Exchange,
    forms::items,
    session::{Session, unique},
    shape::{COUNT, NAME, OBJECT, SPAN, TEXT},
};

cases! {
    "dry-run/valid": ["DRY-001", "DRY-002", "DRY-003"] => valid,
    "dry-run/invalid": ["DRY-003", "DRY-004"] => invalid,
    "dry-run/disabled": ["DRY-005"] => disabled,
    "dry-run/not-applicable": ["DRY-006"] => not_applicable,
}

const DRY_RUN: &str = "dry-run";

async fn rehearse<'a>(session: &'a Session, call: (&str, Value)) -> Check<Exchange<'a>> {
    let options = json!({"enabled": true, "include_diff": true, "include_side_effects": true});
    session.test_call_with(call, DRY_RUN, options)?.send().await
}

fn require_forms(answer: &Exchange<'_>) -> Check {
    let data =
        answer.data_of(DRY_RUN).may_have("diff", OBJECT).may_have("estimated_duration", SPAN);
    let data = data
        .each("would_affect", |it| it.has("type action", NAME).may_have("count", COUNT))
        .each("side_effects", |it| it.has("type", NAME))
        .each("validation_errors", |it| it.has("field code message", TEXT));
    answer.require_fit("DRY-003", data)
}

async fn valid(session: &Session) -> Check {
    let arguments = json!({"name": unique("count")});
    let answer = rehearse(session, ("count", arguments.clone())).await?;
    answer.require_value("DRY-001", Value::Null)?;
    answer.require_fit("DRY-001", answer.data_of(DRY_RUN).is(json!({"valid": true})))?;
    require_forms(&answer)?;
    session.test_call("count", arguments)?.send().await?.require_value("DRY-002", json!(1))
}

async fn invalid(session: &Session) -> Check {
    let answer = rehearse(session, ("count", json!({"name": 7}))).await?;
    answer.require_value("DRY-004", Value::Null)?;
    answer.require("DRY-004", answer.status == 200, "status 200")?;
    answer.require_fit("DRY-004", answer.data_of(DRY_RUN).is(json!({"valid": false})))?;
    let mut errors = items(&answer.data(DRY_RUN)["validation_errors"]).iter();
    answer.require(
        "DRY-004",
        errors.any(|it| it["field"] == "name"),
        "a validation error of the field name",
    )?;
    require_forms(&answer)
}

async fn disabled(session: &Session) -> Check {
    let call = ("count", json!({"name": unique("count")}));
    let answer = session.test_call_with(call, DRY_RUN, json!({"enabled": false}))?.send().await?;
    answer.require_value("DRY-005", json!(1))
}

async fn not_applicable(session: &Session) -> Check {
    let answer = rehearse(session, ("echo", json!({}))).await?;
    if answer.result() == Some(&Value::Null) && answer.data(DRY_RUN).is_object() {
        return skip("conformance.echo can make a dry run on this server");
    }
    answer.require_error("DRY-006", "EXTENSION_NOT_APPLICABLE")?;
    let details =
        answer.details().is(json!({"function": "conformance.echo"})).has("extension", NAME);
    answer.require_fit("DRY-006", details)
}
