//! `forrst status`

use forrst_client::{ErrorObject, RawJson, Record};

use crate::{
    args::connection::Operation,
    failure::Failure,
    ui::{output, report, report::field, screen::percent},
};

pub(crate) async fn run(operation: Operation) -> Result<(), Failure> {
    report::print(operation.json(), &operation.handle()?.status().await?, lines)
}

fn lines(record: &Record) -> Vec<String> {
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
        field("in queue", record.queue_position),
        field("progress", record.progress.map(|part| format!("{}%", percent(part)))),
        field("message", &record.message),
        field("attempt", record.attempt),
        field("steps", record.steps.iter().map(|it| format!("{} ({})", it.title, it.status))),
        field("created", record.created_at),
        field("started", record.started_at),
        field("ended", record.completed_at.or(record.cancelled_at)),
        field("expires", record.expires_at),
        field("partial", record.partial.iter().map(json)),
        field("result", record.result.iter().map(json)),
        field("last error", record.last_error.iter().map(error)),
        field("errors", record.errors.iter().map(error)),
    ]
    .concat()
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
}
