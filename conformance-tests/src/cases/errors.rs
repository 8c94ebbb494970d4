//! The form of an error, and the codes for a call that cannot be made.

use futures_util::future::try_join_all;
use serde_json::{Value, json};

use super::versions::{UNKNOWN, speaking};
use crate::{
    case::{Check, cases},
    draft::Draft,
    exchange::Exchange,
    probe::carrier,
    session::{Session, unique},
};

cases! {
    "errors/form": ["ERR-001", "ERR-002", "ERR-003"] => form,
    "errors/position": ["ERR-005", "ERR-006"] => position,
    "errors/unknown-function": ["ERR-007"] => unknown_function,
    "errors/wrong-arguments": ["ERR-004", "ERR-008"] => wrong_arguments,
    "errors/wrong-options": ["ERR-011"] => wrong_options,
}

/// A row of the specification's table of codes.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Code {
    pub(super) name: &'static str,
    pub(super) statuses: &'static [u16],
    pub(super) is_retryable: bool,
}

pub(super) const CODES: &[Code] = &[
    Code { name: "PARSE_ERROR", statuses: &[400], is_retryable: false },
    Code { name: "INVALID_REQUEST", statuses: &[400], is_retryable: false },
    Code { name: "INVALID_PROTOCOL_VERSION", statuses: &[400], is_retryable: false },
    Code { name: "INVALID_ARGUMENTS", statuses: &[400], is_retryable: false },
    Code { name: "EXTENSION_NOT_SUPPORTED", statuses: &[400], is_retryable: false },
    Code { name: "EXTENSION_NOT_APPLICABLE", statuses: &[400], is_retryable: false },
    Code { name: "ASYNC_CANNOT_CANCEL", statuses: &[400], is_retryable: false },
    Code { name: "UNAUTHORIZED", statuses: &[401], is_retryable: false },
    Code { name: "FORBIDDEN", statuses: &[403], is_retryable: false },
    Code { name: "FUNCTION_NOT_FOUND", statuses: &[404], is_retryable: false },
    Code { name: "VERSION_NOT_FOUND", statuses: &[404], is_retryable: false },
    Code { name: "NOT_FOUND", statuses: &[404], is_retryable: false },
    Code { name: "ASYNC_OPERATION_NOT_FOUND", statuses: &[404], is_retryable: false },
    Code { name: "DEADLINE_EXCEEDED", statuses: &[408, 504], is_retryable: true },
    Code { name: "CONFLICT", statuses: &[409], is_retryable: false },
    Code { name: "IDEMPOTENCY_CONFLICT", statuses: &[409], is_retryable: false },
    Code { name: "IDEMPOTENCY_PROCESSING", statuses: &[409], is_retryable: true },
    Code { name: "GONE", statuses: &[410], is_retryable: false },
    Code { name: "SCHEMA_VALIDATION_FAILED", statuses: &[422], is_retryable: false },
    Code { name: "RATE_LIMITED", statuses: &[429], is_retryable: true },
    Code { name: "CANCELLED", statuses: &[499], is_retryable: false },
    Code { name: "INTERNAL_ERROR", statuses: &[500], is_retryable: true },
    Code { name: "ASYNC_OPERATION_FAILED", statuses: &[500], is_retryable: false },
    Code { name: "DEPENDENCY_ERROR", statuses: &[502], is_retryable: true },
    Code { name: "UNAVAILABLE", statuses: &[503], is_retryable: true },
    Code { name: "FUNCTION_DISABLED", statuses: &[503], is_retryable: true },
    Code { name: "SERVER_MAINTENANCE", statuses: &[503], is_retryable: true },
    Code { name: "FUNCTION_MAINTENANCE", statuses: &[503], is_retryable: true },
];

/// The row for an error, unless its code is an application's own.
pub(super) fn standard(error: &Value) -> Option<&'static Code> {
    CODES.iter().find(|code| error["code"] == code.name)
}

/// A call of a function that no server has.
pub(super) fn missing_function(session: &Session) -> Draft<'_> {
    session.call(&unique("conformance.missing"), json!({}))
}

/// A request without its closing brace.
pub(super) fn truncated(session: &Session) -> Vec<u8> {
    let mut body = session.plain().document.to_string().into_bytes();
    body.pop();
    body
}

/// The answers to requests of each kind that every server has to refuse.
pub(super) async fn failures(session: &Session) -> Check<Vec<Exchange<'_>>> {
    let drafts = [
        session.raw(truncated(session)),
        session.plain().changed("/call", None),
        speaking(session.plain(), UNKNOWN),
        missing_function(session),
        session.plain().at_version(Some(UNKNOWN)),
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

pub(super) fn require_form(answer: &Exchange<'_>) -> Check {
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
        let (position, length) = (&source["position"], answer.request_bytes as u64);
        let inside = position.is_null() || position.as_u64().is_some_and(|it| it <= length);
        answer.require("ERR-005", inside, format!("a position from 0 to {length}"))?;
    }
    Ok(())
}

/// The values that the errors of `answer` have for that member of `source`.
fn sources<'a>(answer: &'a Exchange<'_>, member: &'a str) -> impl Iterator<Item = &'a Value> {
    answer.errors().iter().map(move |error| &error["source"][member]).filter(|it| !it.is_null())
}

async fn form(session: &Session) -> Check {
    for answer in failures(session).await? {
        answer.require("ERR-001", !answer.errors().is_empty(), "an error")?;
        require_form(&answer)?;
    }
    Ok(())
}

async fn position(session: &Session) -> Check {
    // Each of these letters is three bytes, so a count of characters is far off.
    let start = format!(r#"{{"id": "{}", "call": "#, "漢".repeat(20));
    let answer = session.raw(format!(r#"{start}?, "context": {{}}}}"#)).send().await?;
    require_form(&answer)?;
    // Parsers differ on whether they have consumed the byte that they refuse.
    let is_near = |it: &Value| it.as_u64().is_some_and(|it| it.abs_diff(start.len() as u64) <= 1);
    let told = sources(&answer, "position").any(is_near);
    answer.require("ERR-006", told, format!("a source with the position {}", start.len()))?;
    require_form(&session.raw(truncated(session)).send().await?)
}

async fn unknown_function(session: &Session) -> Check {
    missing_function(session).send().await?.require_error("ERR-007", "FUNCTION_NOT_FOUND").map(drop)
}

async fn wrong_arguments(session: &Session) -> Check {
    let work = session.invalid_work()?;
    let accepting = work.iter().filter(|_| session.target.has("async")).cloned();
    let terms = [json!({"minuend": 1}), json!({"minuend": 1, "subtrahend": "two"})];
    let inline = terms.into_iter().filter_map(|it| session.test_call("subtract", it).ok());
    let drafts: Vec<_> =
        inline.chain(accepting.map(Draft::preferring_async)).chain(work.clone()).collect();
    for draft in drafts {
        let answer = draft.send().await?;
        let refused =
            answer.has_error("INVALID_ARGUMENTS") || answer.has_error("SCHEMA_VALIDATION_FAILED");
        answer.require("ERR-008", refused, "INVALID_ARGUMENTS or SCHEMA_VALIDATION_FAILED")?;
        require_form(&answer)?;
        let is_rooted = |it: &str| it == "/call/arguments" || it.starts_with("/call/arguments/");
        let rooted = sources(&answer, "pointer").all(|it| it.as_str().is_some_and(is_rooted));
        answer.require("ERR-004", rooted, "a pointer that begins with /call/arguments")?;
    }
    note_untried_kinds(session)
}

/// ERR-008 names two kinds of wrong arguments, and the profile may have only one.
fn note_untried_kinds(session: &Session) -> Check {
    let valid = session.function()?.arguments.as_object().into_iter().flatten();
    let sets = &session.target.profile.invalid_arguments;
    let (mut missing, mut mistyped) = (false, false);
    for (name, value) in valid {
        let kind = std::mem::discriminant;
        missing |= sets.iter().any(|it| it.get(name).is_none());
        mistyped |= sets.iter().filter_map(|it| it.get(name)).any(|it| kind(it) != kind(value));
    }
    for (tried, kind) in [(missing, "missing"), (mistyped, "of the wrong type")] {
        if !tried {
            session
                .note_gap("ERR-008", format!("no set of invalid_arguments has an argument {kind}"));
        }
    }
    Ok(())
}

async fn wrong_options(session: &Session) -> Check {
    let wrong = [
        ("async", json!({"preferred": {"a": 1}})),
        ("deadline", json!({"value": 5, "unit": "fortnight"})),
        ("priority", json!({"level": "whenever"})),
        ("tracing", json!({"trace_id": {"a": 1}, "span_id": "a"})),
    ];
    for (name, options) in wrong.into_iter().filter(|it| session.target.has(it.0)) {
        let Ok(draft) = carrier(session, name) else { continue };
        let answer = draft.with(name, options).send().await?;
        answer.require("ERR-011", !answer.errors().is_empty(), "an error")?;
    }
    Ok(())
}
