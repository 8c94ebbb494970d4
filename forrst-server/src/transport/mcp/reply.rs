//! What a model is told of a result, a failure or an operation that goes on. Each says what to do next.

use forrst_core::{ErrorObject, OperationId, RawJson, Record, Status, WaitReason};
use rmcp::model::{CallToolResult, ContentBlock};
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    json,
    names::{CANCEL, SEND, WAIT},
    resources, schema,
};
use crate::model::text;

/// Some 8,000 tokens. A host may show a result twice, as text and as structured content.
const SHOWN_BYTES: usize = 32 << 10;
const DETAILS_BYTES: usize = 8 << 10;

/// The structured content of every tool that calls or follows a function.
#[derive(Serialize)]
struct Report<'a> {
    status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    operation_id: Option<&'a OperationId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    result: Option<Value>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    truncated: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    progress: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<&'a str>,
}

/// The schema of a [`Report`] whose result has the schema `returns`.
pub(super) fn schema(returns: Value) -> serde_json::Map<String, Value> {
    let report = json!({
        "type": "object",
        "properties": {
            "status": {"type": "string", "enum": ["pending", "processing", "completed"]},
            "operation_id": {"type": "string"},
            "truncated": {"type": "boolean", "description": "The result is too large to be given here"},
            "progress": {"type": "number", "description": "From 0 to 1"},
            "next": {"type": "string", "description": "What to do, if the work goes on"},
        },
        "required": ["status"],
    });
    schema::embed(report, "result", returns)
}

fn success(report: &Report<'_>, content: Vec<ContentBlock>) -> CallToolResult {
    let mut reply = CallToolResult::success(content);
    reply.structured_content = serde_json::to_value(report).ok();
    reply
}

/// The text has the result's own digits. A string stands without its quotes.
pub(super) fn completed(result: &RawJson, operation_id: Option<&OperationId>) -> CallToolResult {
    let whole = result.parse::<String>().unwrap_or_else(|_| json::text(result));
    let truncated = whole.len() > SHOWN_BYTES;
    let mut content = vec![ContentBlock::text(match truncated {
        false => whole,
        true => {
            let advice = if operation_id.is_some() {
                "read the linked resource for all of it"
            } else {
                "ask for less"
            };
            let shown = text::cut(&whole, SHOWN_BYTES);
            format!(
                "{shown}\n[truncated: these are the first {} of {} bytes; {advice}]",
                shown.len(),
                whole.len()
            )
        }
    })];
    content.extend(operation_id.filter(|_| truncated).map(resources::result_link));
    let result = result.parse().ok().filter(|_| !truncated);
    let report = Report {
        status: Status::Completed,
        operation_id,
        result,
        truncated,
        progress: None,
        next: None,
    };
    success(&report, content)
}

/// An error has no structured content, which some hosts would check against the schema.
pub(super) fn failure(what: &str, errors: &[ErrorObject]) -> CallToolResult {
    let mut lines = vec![what.to_owned()];
    for error in errors.iter().take(8) {
        lines.push(text::abridged(&error.to_string(), DETAILS_BYTES));
        let details =
            error.details.as_ref().map(|it| text::abridged(&json::text(it), DETAILS_BYTES));
        lines.extend(details.map(|it| format!("Details: {it}")));
    }
    CallToolResult::error(vec![ContentBlock::text(lines.join("\n"))])
}

pub(super) fn refusal(error: ErrorObject) -> CallToolResult {
    let what = match error.code.http_status() {
        _ if error.code.is_retryable() => {
            "The call did not succeed. It may if you try it again later."
        }
        400 | 422 => "The call was refused. Correct its arguments and call again.",
        _ => "The call failed, and would fail again as it is.",
    };
    failure(what, &[error])
}

pub(super) fn of(record: &Record) -> CallToolResult {
    let id = record.operation_id.as_str();
    let mut reply = match record.status {
        Status::Completed => {
            let result = record.result.clone().or(record.output.clone()).unwrap_or_default();
            completed(&result, Some(&record.operation_id))
        }
        Status::Failed => failure(
            &format!("The operation {id} has failed, and is not tried again."),
            &record.errors,
        ),
        Status::Cancelled => failure(&format!("The operation {id} was cancelled."), &[]),
        status => {
            let next = advice(record);
            let text = format!(
                "The operation {id} goes on in the background: {}.\n{next}",
                standing(record)
            );
            let (operation_id, progress, next) =
                (Some(&record.operation_id), record.progress, Some(&*next));
            let report =
                Report { status, operation_id, result: None, truncated: false, progress, next };
            success(&report, vec![ContentBlock::text(text)])
        }
    };
    reply.content.extend(
        record.artifacts.iter().map(|it| resources::artifact_link(&record.operation_id, it)),
    );
    reply
}

fn advice(record: &Record) -> String {
    match record.waiting.as_ref().and_then(|it| it.question.as_ref()) {
        Some(question) => format!(
            "It needs an answer. Ask the user if you do not know it, and call {SEND} with the operation_id, the \
             type {:?} and a body that fits this schema: {}. Then call {WAIT}.",
            question.message_type,
            json::text(&question.schema)
        ),
        None => format!(
            "Do not start it again. Call {WAIT} with its operation_id, now or later, or {CANCEL} to stop it."
        ),
    }
}

/// Where an unfinished operation stands, in a few words.
pub(super) fn standing(record: &Record) -> String {
    let step =
        |name: &Option<String>| record.steps.iter().find(|it| Some(&it.name) == name.as_ref());
    let state = record.waiting.as_ref().map(|waiting| match (&waiting.question, waiting.reason) {
        (Some(question), _) => format!("it asks {:?}", question.text),
        (None, WaitReason::Message) => {
            match step(&waiting.step).and_then(|it| it.message_type.as_ref()) {
                Some(kind) => format!("it waits for a message of the type {kind:?}"),
                None => "it waits for a message".into(),
            }
        }
        (None, WaitReason::Children) => "it waits for the work that it has started".into(),
        (None, _) => waiting
            .until
            .map_or("it waits for its turn".into(), |it| format!("it waits until {it}")),
    });
    let parts = [
        Some(state.unwrap_or_else(|| format!("it is {}", record.status.as_str()))),
        record.progress.map(|it| format!("{:.0}% done", it * 100.0)),
        record.message.clone(),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join(", ")
}
