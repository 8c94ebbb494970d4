//! The form of an error, and the codes for a call that cannot be made.

use futures_util::future::try_join_all;
use serde_json::{Value, json};

use super::{
    envelope::changed,
    system::ping,
    versions::{UNKNOWN, at, speaking},
};
use crate::{
    case::{Check, cases},
    exchange::{Draft, Exchange},
    session::{Session, unique},
};

cases! {
    "errors/form": ["ERR-001", "ERR-002", "ERR-003"] => form,
    "errors/position": ["ERR-005", "ERR-006"] => position,
    "errors/unknown-function": ["ERR-007"] => unknown_function,
    "errors/wrong-arguments": ["ERR-004", "ERR-008"] => wrong_arguments,
}

/// A call of a function that no server has.
pub(super) fn missing_function(session: &Session) -> Draft<'_> {
    session.call(&unique("conformance.missing"), json!({}))
}

/// A request without its closing brace.
pub(super) fn truncated(session: &Session) -> Vec<u8> {
    let mut body = ping(session).document.to_string().into_bytes();
    body.pop();
    body
}

/// The answers to requests of each kind that every server has to refuse.
pub(super) async fn failures(session: &Session) -> Check<Vec<Exchange<'_>>> {
    let drafts = [
        session.raw(truncated(session)),
        changed(ping(session), "/call", None),
        speaking(session, UNKNOWN),
        missing_function(session),
        at(ping(session), Some(UNKNOWN)),
    ];
    try_join_all(drafts.iter().map(Draft::send)).await
}

fn is_code(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_uppercase())
        && text.chars().all(|it| matches!(it, 'A'..='Z' | '0'..='9' | '_'))
}

fn is_pointer(text: &str) -> bool {
    (text.is_empty() || text.starts_with('/'))
        && text.split('~').skip(1).all(|escaped| escaped.starts_with(['0', '1']))
}

fn require_form(answer: &Exchange<'_>) -> Check {
    answer.require("ERR-001", !answer.errors().is_empty(), "an error")?;
    for error in answer.errors() {
        let named = error["code"].as_str().is_some_and(is_code) && error["message"].is_string();
        answer.require("ERR-001", named, "a code in SCREAMING_SNAKE_CASE, and a message")?;
        let (details, source) = (&error["details"], &error["source"]);
        answer.require(
            "ERR-002",
            details.is_null() || details.is_object(),
            "an object as details",
        )?;
        let one = source.is_null() || source["pointer"].is_null() != source["position"].is_null();
        answer.require("ERR-003", one, "a source with either pointer or position")?;
        let pointer = &source["pointer"];
        let fits = pointer.is_null() || pointer.as_str().is_some_and(is_pointer);
        answer.require("ERR-004", fits, "a JSON Pointer as the pointer")?;
    }
    Ok(())
}

/// The values that the errors of `answer` have for that member of `source`.
fn sources<'a>(answer: &'a Exchange<'_>, member: &'a str) -> impl Iterator<Item = &'a Value> {
    answer.errors().iter().map(move |error| &error["source"][member]).filter(|it| !it.is_null())
}

async fn form(session: &Session) -> Check {
    failures(session).await?.iter().try_for_each(require_form)
}

async fn position(session: &Session) -> Check {
    let body = truncated(session);
    let (length, answer) = (body.len() as u64, session.raw(body).send().await?);
    let inside = sources(&answer, "position").all(|it| it.as_u64().is_some_and(|it| it <= length));
    answer.require("ERR-005", inside, format!("a position from 0 to {length}"))?;
    answer
        .demand("ERR-006", sources(&answer, "position").next(), "a source with a position")
        .map(drop)
}

async fn unknown_function(session: &Session) -> Check {
    missing_function(session).send().await?.require_error("ERR-007", "FUNCTION_NOT_FOUND").map(drop)
}

async fn wrong_arguments(session: &Session) -> Check {
    for terms in [json!({"minuend": 1}), json!({"minuend": 1, "subtrahend": "two"})] {
        let answer = session.test_call("subtract", terms)?.send().await?;
        let refused =
            answer.has_error("INVALID_ARGUMENTS") || answer.has_error("SCHEMA_VALIDATION_FAILED");
        answer.require("ERR-008", refused, "INVALID_ARGUMENTS or SCHEMA_VALIDATION_FAILED")?;
        require_form(&answer)?;
        let rooted = sources(&answer, "pointer")
            .all(|it| it == "/call/arguments" || it == "/call/arguments/subtrahend");
        answer.require("ERR-004", rooted, "a pointer to /call/arguments or its subtrahend")?;
    }
    Ok(())
}
