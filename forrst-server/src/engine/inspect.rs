//! All that is known of one operation: its record, what it was started with, and its attempts.

use forrst_core::{
    ErrorCode, ErrorObject, OperationId, RawJson, Status,
    operations::{Attempt, AttemptError, AttemptOutcome, Inspection},
};

use super::{
    control::parse_id,
    reader::{Detail, Reader},
};
use crate::{
    model::{Error, Masker},
    store::{Inputs, OperationRow, PastAttempt, StoreError},
};

impl Reader<'_> {
    pub(crate) async fn inspect(self, id: &OperationId) -> Result<Inspection, Error> {
        let row = self.find(parse_id(id)?).await?;
        let (inputs, owner) = (self.inputs(&row).await?, row.owner.clone());
        let past = self.node.db.past_attempts(row.id).await.map_err(StoreError::for_caller)?;
        let messages = match row.has_messages {
            true => self.node.db.latest_messages(row.id).await.map_err(StoreError::for_caller)?,
            false => Vec::new(),
        };
        let (last, cause) =
            (last_attempt(&row), row.progress.0.cause_of(row.attempt).map(str::to_owned));
        let masker = self.masker(&row);
        let (record, _) = self.record_of(row, Detail::Whole).await?;

        let told = |error, cause: Option<String>| {
            AttemptError::new(error, cause.filter(|_| self.scope.is_operator()))
        };
        let mut attempts = Vec::from_iter(past.into_iter().map(|it| past_attempt(it, told)));
        // The attempt may have ended between the two reads.
        attempts.extend(
            last.filter(|last| {
                attempts.last().is_none_or(|it| {
                    (it.attempt, it.started_at) != (last.attempt, last.started_at)
                        || it.ended_at == it.started_at
                })
            })
            .map(|mut last| {
                if last.outcome == Some(AttemptOutcome::Failed) {
                    last.outcome = record.errors.first().map(outcome_of);
                    last.errors = record
                        .errors
                        .iter()
                        .map(|error| told(error.clone(), cause.clone()))
                        .collect();
                }
                last
            }),
        );
        // What is damaged must not keep anybody from seeing the rest.
        let mut inspection = Inspection::new(record, inputs.arguments.unwrap_or_default());
        let given = |text: String| Some(text).filter(|it| !it.is_empty());
        (inspection.caller, inspection.tenant) = (given(owner.id), given(owner.tenant));
        let origin = inputs.origin.unwrap_or_default();
        let callback = origin.callback_url.and_then(|url| url::Url::parse(&url).ok());
        inspection.callback_origin = callback.map(|url| url.origin().ascii_serialization());
        (inspection.context, inspection.attempts, inspection.messages) =
            (origin.context, attempts, messages);
        masker.inspect(|it| mask(&mut inspection, it));
        Ok(inspection)
    }

    pub(super) async fn inputs(self, row: &OperationRow) -> Result<Inputs, Error> {
        let id = row.id;
        let read = |room| async move {
            let inputs = self.node.db.inputs(id, room).await.map_err(StoreError::for_caller)?;
            let inputs = inputs.ok_or_else(|| Error::not_found(&id.to_wire()))?;
            let size = inputs.size;
            Ok((inputs, size))
        };
        self.ticket.fetch(read).await
    }
}

/// Masks what is not in the record.
fn mask(inspection: &mut Inspection, masker: &Masker<'_>) {
    masker.json("arguments", &mut inspection.arguments);
    let mut context = RawJson::new(&inspection.context).unwrap_or_default();
    masker.json("context", &mut context);
    inspection.context = context.parse().unwrap_or_default();
    for (place, attempt) in inspection.attempts.iter_mut().enumerate() {
        masker.errors(
            &format!("attempts.{place}.errors"),
            attempt.errors.iter_mut().map(|it| &mut it.error),
        );
    }
    for (place, message) in inspection.messages.iter_mut().enumerate() {
        masker.named(&format!("messages.{place}.body"), &message.kind, &mut message.body);
    }
}

fn outcome_of(error: &ErrorObject) -> AttemptOutcome {
    if error.code == ErrorCode::WorkerLost { AttemptOutcome::Lost } else { AttemptOutcome::Failed }
}

fn past_attempt(
    past: PastAttempt,
    told: impl Fn(ErrorObject, Option<String>) -> AttemptError,
) -> Attempt {
    let mut it = Attempt::default();
    (it.attempt, it.node, it.started_at, it.ended_at) =
        (past.attempt, past.node, past.started_at, Some(past.ended_at));
    it.outcome = Some(past.error.0.as_ref().map_or(AttemptOutcome::Interrupted, outcome_of));
    it.errors.extend(past.error.0.map(|error| told(error, past.cause)));
    it
}

/// The attempt that is under way or has ended the operation, without its errors.
fn last_attempt(row: &OperationRow) -> Option<Attempt> {
    let mut it = Attempt::default();
    (it.attempt, it.node, it.started_at, it.ended_at) =
        (row.attempt, row.node.clone(), row.attempt_at, row.finished_at);
    it.outcome = match row.state.status {
        Status::Completed => Some(AttemptOutcome::Completed),
        Status::Failed => Some(AttemptOutcome::Failed),
        Status::Cancelled => Some(AttemptOutcome::Cancelled),
        Status::Pending | Status::Processing => None,
    };
    // Format 1 kept no more than the number of an operation's last attempt.
    let has_ended_it =
        row.started_at.is_some() && matches!(row.state.status, Status::Completed | Status::Failed);
    (row.attempt_at.is_some() || has_ended_it).then_some(it)
}
