//! `forrst status`

use forrst_client::{Artifact, ErrorObject, RawJson, Record};
use forrst_core::{Step, UndoState, Waiting};
use indicatif::HumanBytes;

use crate::{
    args::connection::Operation,
    failure::Failure,
    ui::{output, phrases, report, report::field, screen::percent},
};

pub(crate) async fn run(operation: Operation) -> Result<(), Failure> {
    report::print(operation.json(), &operation.handle()?.status().await?, lines)
}

pub(super) fn lines(record: &Record) -> Vec<String> {
    let json = |value: &RawJson| output::one_line(value.as_str());
    let error = |error: &ErrorObject| format!("{}: {}", error.code, error.message);
    let function = record.function.as_ref().map(|name| match &record.version {
        Some(version) => format!("{name} {version}"),
        None => name.clone(),
    });
    [
        field("operation", [&record.operation_id]),
        field("function", function),
        field("status", [record.status]),
        field("waiting", record.waiting.iter().map(wait)),
        field("in queue", record.queue_position),
        field("progress", record.progress.map(|part| format!("{}%", percent(part)))),
        field("message", &record.message),
        field("attempt", record.attempt),
        field("steps", record.steps.iter().map(step)),
        field("children", phrases::children(&record.children)),
        field("undo", record.undo.iter().flat_map(undo)),
        field("parent", &record.parent_id),
        field("retry of", &record.retry_of),
        field("retried as", &record.retried_as),
        field("labels", phrases::labels(&record.labels)),
        field("created", record.created_at),
        field("not before", record.run_at),
        field("started", record.started_at),
        field("ended", record.completed_at.or(record.cancelled_at)),
        field("expires", record.expires_at),
        field("partial", record.partial.iter().map(json)),
        field("result", record.result.iter().map(json)),
        field("artifacts", record.artifacts.iter().map(artifact)),
        field("last error", record.last_error.iter().map(error)),
        field("errors", record.errors.iter().map(error)),
    ]
    .concat()
}

fn wait(waiting: &Waiting) -> String {
    let step = waiting.step.iter().map(|name| format!(" (step {name})"));
    phrases::wait(waiting) + &String::from_iter(step)
}

fn artifact(artifact: &Artifact) -> String {
    format!("{} ({}, {})", artifact.name, HumanBytes(artifact.size), artifact.media_type)
}

fn step(step: &Step) -> String {
    let report = phrases::report(step).map(|report| format!(" {report}"));
    format!("{} ({}){}", step.title, step.status, report.unwrap_or_default())
}

/// How the undos stand, and then their ids.
fn undo(undo: &UndoState) -> impl Iterator<Item = String> {
    std::iter::once(undo.status.to_string()).chain(undo.operation_ids.iter().map(String::from))
}

#[cfg(test)]
mod tests {
    use forrst_client::Status;

    use super::*;

    #[test]
    fn a_record_shows_only_what_it_has() {
        let mut record = Record::new("op_1".into(), Status::Failed);
        record.errors = vec![ErrorObject::new("A", "one"), ErrorObject::new("B", "two")];
        assert_eq!(
            lines(&record),
            ["operation   op_1", "status      failed", "errors      A: one", "            B: two"]
        );
    }

    #[test]
    fn a_workflow_shows_its_wait_its_family_and_its_labels() {
        let record = r#"{"operation_id": "op_1", "status": "processing",
            "waiting": {"for": "message", "step": "verdict", "until": "2030-01-02T00:00:00Z"},
            "steps": [{"name": "files", "status": "processing", "progress": 0.4, "message": "a.csv"}],
            "children": {"pending": 0, "processing": 2, "completed": 8},
            "undo": {"status": "processing", "operation_ids": ["op_5", "op_6"]},
            "parent_id": "op_2", "retry_of": "op_3", "retried_as": "op_4",
            "labels": {"order": "4711", "shop": "a"}, "run_at": "2030-01-01T00:00:00Z"}"#;
        assert_eq!(
            lines(&serde_json::from_str(record).unwrap())[2..],
            [
                "waiting     for a message until 2030-01-02T00:00:00Z (step verdict)",
                "steps       files (processing) 40% a.csv",
                "children    2 processing, 8 completed",
                "undo        processing",
                "            op_5",
                "            op_6",
                "parent      op_2",
                "retry of    op_3",
                "retried as  op_4",
                "labels      order=4711",
                "            shop=a",
                "not before  2030-01-01T00:00:00Z",
            ]
        );
    }
}
