//! Turns an operation's row into what callers see.

use forrst_core::{
    Artifact, CallbackState, OperationId, Record, Status, Step, Timestamp, WaitReason, Waiting,
    WireDuration,
    extension::{Acceptance, STATUS, Target},
    operations::WAIT,
};

use super::rules::{expected_time, poll_delay};
use crate::{
    model::{Masker, OpId, Phase, Settings, StepKind, artifact::encoded},
    store::{ArtifactRow, OperationRow, StepRow},
};

/// The async extension's data for an operation.
pub(crate) fn acceptance(id: OperationId, status: Status) -> Acceptance {
    let target = Target::new(id.clone());
    let mut acceptance = Acceptance::new(id, status);
    acceptance.poll = Some(target.call(STATUS.name()));
    if !status.is_final() {
        acceptance.retry_after = Some(WireDuration::seconds(1));
        acceptance.wait = Some(target.call(WAIT.name()));
    }
    acceptance
}

/// What a record does not tell of its operation's handler.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Activity {
    Running,
    /// It has been dropped for a wait, and will go on with the same attempt.
    Suspended,
    Stopping,
    None,
}

impl Activity {
    pub(super) fn of(row: &OperationRow) -> Self {
        match row.phase {
            Phase::Running => Self::Running,
            Phase::Stopping => Self::Stopping,
            _ if row.suspended && !row.state.status.is_final() => Self::Suspended,
            _ => Self::None,
        }
    }
}

/// The members of the record that are small and need no further read.
pub(super) fn summary(row: &OperationRow, now: Timestamp) -> Record {
    let status = row.state.status;
    let mut record = Record::new(row.id.to_wire(), status);
    record.function = Some(row.function.clone());
    record.version = Some(row.version.clone());
    let family = row.family.0.as_ref();
    let reached = row
        .progress
        .0
        .fraction
        .into_iter()
        .chain(family.and_then(|it| it.progress))
        .reduce(f64::max);
    record.progress = if status == Status::Completed { Some(1.0) } else { reached };
    record.created_at = Some(row.created_at);
    record.started_at = row.started_at;
    match status {
        Status::Cancelled => record.cancelled_at = row.finished_at,
        _ => record.completed_at = row.finished_at,
    }
    record.revision = Some(row.revision);
    record.attempt = Some(row.attempt);
    record.callback = row.callback_status.0.map(|it| CallbackState::new(it, row.callback_attempts));
    record.expires_at = row.expires_at;
    (record.run_at, record.labels, record.waiting) =
        (row.run_at, row.labels.0.clone(), waiting(row));
    [record.parent_id, record.retry_of, record.retried_as] =
        [row.parent, row.retry_of, row.retried_as].map(|id| id.map(OpId::to_wire));
    record.undo = family.and_then(|it| it.undo_state(status, row.undos));
    if !status.is_final() {
        record.estimated_completion = estimate(row);
        let left = record.estimated_completion.map(|end| end.saturating_duration_since(now));
        let delay = poll_delay(now.saturating_duration_since(row.created_at), left);
        record.retry_after = Some(WireDuration::seconds(delay.as_secs()));
    }
    record
}

/// Masks all that a handler or a caller has put into a record under names of their own.
pub(super) fn mask(record: &mut Record, masker: &Masker<'_>) {
    masker.maybe("result", &mut record.result);
    masker.maybe("partial", &mut record.partial);
    masker.errors("errors", &mut record.errors);
    record.last_error.iter_mut().for_each(|it| masker.maybe("last_error.details", &mut it.details));
    for (place, step) in record.steps.iter_mut().enumerate() {
        let base = format!("steps.{place}.output");
        masker.named(&base, &step.name, &mut step.output);
        if step.kind == Some(forrst_core::StepKind::Message) {
            masker.message(&base, &mut step.output);
        }
    }
    masker.labels(&mut record.labels);
}

fn estimate(row: &OperationRow) -> Option<Timestamp> {
    let (started, progress) = (row.started_at?, &row.progress.0);
    let whole = expected_time(progress.at?.saturating_duration_since(started), progress.fraction?)?;
    let end = started.unix_millis().checked_add(whole.as_millis().try_into().ok()?)?;
    (row.phase == Phase::Running).then(|| Timestamp::from_unix_millis(end))
}

pub(super) fn artifact(row: ArtifactRow, id: OpId, settings: &Settings) -> Artifact {
    let mut it = Artifact::default();
    it.url =
        format!("{}/forrst/operations/{id}/artifacts/{}", settings.public_url, encoded(&row.name));
    (it.name, it.size, it.media_type, it.sha256) =
        (row.name, row.size as u64, row.media_type, row.sha256);
    it
}

fn waiting(row: &OperationRow) -> Option<Waiting> {
    match row.phase {
        Phase::Waiting => row.waiting.0.clone(),
        Phase::Delayed if row.state.status == Status::Processing => {
            let mut waiting = Waiting::new(WaitReason::Retry);
            waiting.until = row.due_at;
            Some(waiting)
        }
        _ if row.is_paused => Some(Waiting::new(WaitReason::Pause)),
        _ => row.is_throttled.then(|| Waiting::new(WaitReason::Throttle)),
    }
}

/// The declared steps in their order, then the others in the order in which they began.
pub(super) fn steps(row: &OperationRow, begun: Vec<StepRow>) -> Vec<Step> {
    let mut steps: Vec<Step> =
        row.plan.0.iter().map(|(name, title)| Step::new(name, title)).collect();
    for step in begun.into_iter().map(|begun| step(row, begun)) {
        match row.plan.0.iter().position(|(name, _)| *name == step.name) {
            Some(declared) => steps[declared] = step,
            None => steps.push(step),
        }
    }
    steps
}

fn step(row: &OperationRow, begun: StepRow) -> Step {
    let is_work =
        begun.kind == StepKind::Work || (begun.kind == StepKind::Tried && begun.until_at.is_none());
    let is_running = row.phase == Phase::Running && begun.attempt == row.attempt;
    let mut step = Step::new(begun.name, begun.title);
    (step.kind, step.message_type) = (begun.kind.on_the_wire(), begun.topic);
    step.status = match (begun.status, row.state.status) {
        // Its worker went away, or the operation was cancelled, before it could say more.
        (Status::Processing, Status::Failed) if is_work => Status::Failed,
        (Status::Processing, status) if status.is_final() => Status::Cancelled,
        (Status::Processing, _) if is_work && !is_running => Status::Pending,
        (status, _) => status,
    };
    step.attempt = Some(match begun.kind {
        StepKind::Tried => {
            begun.failures + u32::from(begun.status != Status::Failed && begun.until_at.is_none())
        }
        _ => begun.attempt,
    });
    step.output = begun.output.0.filter(|_| step.status == Status::Completed);
    step.started_at = begun.started_at.map(Timestamp::from_unix_millis);
    step.completed_at = begun.completed_at.map(Timestamp::from_unix_millis);
    if step.status == Status::Processing {
        let reported = row.progress.0.steps.get(&step.name).cloned().unwrap_or_default();
        let of_children = begun.brood.0.filter(|it| it.total > 1).map(|it| it.fraction());
        (step.progress, step.message) = (reported.fraction.or(of_children), reported.message);
    }
    step
}
