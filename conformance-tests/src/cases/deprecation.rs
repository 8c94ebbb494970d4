//! The deprecation extension.

use forrst_core::system::DESCRIBE;
use serde_json::{Value, json};

use super::system::ask;
use crate::{
    case::{Check, cases},
    forms::items,
    session::Session,
    shape::{Form, NAME, TEXT, shape},
};

cases! {
    "deprecation/warnings": ["DEPR-001", "DEPR-002", "DEPR-003"] => warnings,
    "deprecation/describe": ["DEPR-004"] => describe,
}

const DEPRECATION: &str = "deprecation";
const LEGACY: &str = "conformance.legacy";
const REPLACEMENT: Form = Form("an object with a function or an argument", |it| {
    it["function"].is_string() || it["argument"].is_string()
});

async fn warnings(session: &Session) -> Check {
    let answer =
        session.test_call_with(("legacy", json!({})), DEPRECATION, json!({}))?.send().await?;
    answer.require_value("DEPR-001", Value::Null)?;
    let mut all = items(&answer.data(DEPRECATION)["warnings"]).iter();
    let is_there = all.any(|it| it["type"] == "function" && it["target"] == LEGACY);
    answer.require(
        "DEPR-002",
        is_there,
        format!("a warning of the type function, with the target {LEGACY}"),
    )?;
    let data = || answer.data_of(DEPRECATION);
    answer.require_fit(
        "DEPR-002",
        data().each("warnings", |it| it.has("urn message target", NAME)),
    )?;
    let optional = data().each("warnings", |it| {
        it.may_have("sunset_date documentation", TEXT).may_have("replacement", REPLACEMENT)
    });
    answer.require_fit("DEPR-003", optional)
}

async fn describe(session: &Session) -> Check {
    session.test_call_with(("legacy", json!({})), DEPRECATION, json!({}))?;
    let answer = ask(session, DESCRIBE.name(), json!({"function": LEGACY})).await?;
    let mark = &answer.json["result"]["versions"][0]["deprecated"];
    answer.require_fit("DEPR-004", shape("the version's deprecated", mark).has("reason", NAME))
}
