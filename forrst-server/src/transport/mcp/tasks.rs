//! An operation as a task of the extension `io.modelcontextprotocol/tasks`.

use std::time::Duration;

use forrst_core::{ErrorCode, ErrorObject, Question, Record, Status, operations::SendArguments};
use rmcp::model::{
    DetailedTask, ElicitResult, ElicitationAction, InputResponses, Task, TaskPayload, TaskStatus,
};

use super::{backend::Backend, json::object, questions::Form, reply};
use crate::model::{hash, text};

/// Its own status is `working`, which is what a task begins with.
pub(super) fn task(record: &Record) -> Task {
    let steps = record.steps.iter().flat_map(|it| [it.started_at, it.completed_at]);
    let times = [record.created_at, record.started_at, record.completed_at, record.cancelled_at];
    let times = Vec::from_iter(times.into_iter().chain(steps).flatten());
    let [created, updated] = [times.iter().min(), times.iter().max()]
        .map(|it| it.copied().unwrap_or_else(forrst_core::Timestamp::now));
    let mut task = Task::new(
        record.operation_id.as_str(),
        TaskStatus::Working,
        created.to_string(),
        updated.to_string(),
    );
    // An operation cannot expire before its end.
    task.ttl_ms =
        record.expires_at.map(|it| (it.unix_millis() - created.unix_millis()).max(0) as u64);
    task.poll_interval_ms = record.retry_after.map(|it| Duration::from(it).as_millis() as u64);
    task.status_message = (!record.status.is_final()).then(|| reply::standing(record));
    task
}

/// What the operation asks of this caller, under a key that none of its other questions has.
fn asked<'a>(backend: &impl Backend, record: &'a Record) -> Option<(String, &'a Question)> {
    let waiting = record.waiting.as_ref()?;
    let (question, name) = (waiting.question.as_ref()?, waiting.step.as_ref()?);
    let began = record.steps.iter().find(|it| it.name == *name).and_then(|it| it.started_at);
    let key = format!("{name}@{}", began.map_or(0, |it| it.unix_millis()));
    backend.may_send(record.function.as_deref()?, &question.message_type).then_some((key, question))
}

/// A failure of the work is a tool's error, and so a task that has completed.
pub(super) async fn detailed(
    backend: &impl Backend,
    record: &Record,
    shows_forms: bool,
) -> DetailedTask {
    let input = asked(backend, record).filter(|_| shows_forms);
    let input =
        input.and_then(|(key, question)| Some((key, Form::of(question).request(question)?)));
    let payload = match (record.status, input) {
        (Status::Completed | Status::Failed, _) => {
            let own = backend.functions(&|it| Some(it) == record.function.as_deref()).await;
            let reply = own.iter().flatten().fold(reply::of(record), |reply, it| it.fit(reply));
            TaskPayload::Completed {
                result: object(serde_json::to_value(reply).unwrap_or_default()),
            }
        }
        (Status::Cancelled, _) => TaskPayload::Cancelled,
        (_, Some(input)) => TaskPayload::InputRequired { input_requests: [input].into() },
        (_, None) => TaskPayload::Working,
    };
    DetailedTask::new(task(record), payload)
}

/// An answer to a question that is no longer open is passed over. To decline cancels the operation, and to
/// dismiss the form leaves the question open.
pub(super) async fn update(
    backend: &impl Backend,
    record: &Record,
    mut responses: InputResponses,
) -> Result<(), ErrorObject> {
    let Some((key, question)) = asked(backend, record) else { return Ok(()) };
    let Some(response) = responses.remove(&key) else { return Ok(()) };
    let unfit =
        |why: String| ErrorObject::new(ErrorCode::InvalidArguments, text::abridged(&why, 1024));
    let response =
        serde_json::from_value::<ElicitResult>(response).map_err(|why| unfit(why.to_string()))?;
    let id = &record.operation_id;
    match response.action {
        ElicitationAction::Accept => {
            let body = Form::of(question).body(question, response.content).map_err(unfit)?;
            // Two nodes may get the same answer before the operation wakes.
            let revision = record.revision.unwrap_or_default().to_string();
            let once = format!("mcp-{}-{:x}", id.as_str(), hash(&[&key, &revision]));
            backend
                .send(SendArguments::new(id.clone(), &question.message_type, body), Some(once))
                .await
        }
        ElicitationAction::Decline => backend.cancel(id).await,
        _ => Ok(()),
    }
}
