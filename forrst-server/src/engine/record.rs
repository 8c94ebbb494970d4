//! Turns a stored operation into what callers see.

use forrst_core::{
    OperationId, RawJson, Record, Status, Step, Timestamp, WireDuration,
    extension::{Acceptance, STATUS, Target},
    operations::WAIT,
};

use super::{Engine, lifecycle};
use crate::{
    Error,
    store::{OperationRow, Outcome, Phase, StepRow},
};

/// Room in a record for everything but its result, its steps and its partial result.
const SMALL_PARTS_BYTES: usize = 1 << 20;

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

impl Engine {
    /// The whole record, but for `output`, which only `status` repeats the result in.
    pub(crate) async fn record(&self, mut stored: OperationRow) -> Result<Record, Error> {
        let mut record = self.summary(&stored);
        match stored.outcome.take() {
            Some(Outcome::Completed(result)) => record.result = Some(result),
            Some(Outcome::Failed(errors)) => record.errors = errors,
            Some(Outcome::Cancelled) | None => {}
        }
        record.queue_position =
            self.db.queue_position(&stored).await.map_err(Error::unavailable)?;
        let mut begun = Vec::new();
        if stored.has_steps {
            let limits = &self.settings.limits;
            let result = record.result.as_ref().map_or(0, |result| result.as_str().len());
            let others = limits.partial_bytes.saturating_add(2 * result + SMALL_PARTS_BYTES);
            let budget = limits.record_bytes.saturating_sub(others);
            begun = self.db.steps(&stored, budget).await.map_err(Error::unavailable)?;
        }
        if !stored.status.is_final() {
            record.wait = Some(Target::new(record.operation_id.clone()).call(WAIT.name()));
        }
        record.steps = steps(&stored, begun);
        if !stored.live.partial.is_empty() {
            record.partial = RawJson::new(&stored.live.partial).ok();
        }
        record.message = stored.live.message;
        record.last_error = stored.last_error;
        Ok(record)
    }

    /// The members of the record that are small and need no further read.
    pub(crate) fn summary(&self, stored: &OperationRow) -> Record {
        let mut record = Record::new(stored.key.id(), stored.status);
        record.function = Some(stored.function.clone());
        record.version = Some(stored.version.clone());
        record.progress =
            if stored.status == Status::Completed { Some(1.0) } else { stored.live.progress };
        record.created_at = Some(stored.created_at);
        record.started_at = stored.started_at;
        match stored.status {
            Status::Cancelled => record.cancelled_at = stored.finished_at,
            _ => record.completed_at = stored.finished_at,
        }
        record.revision = Some(stored.revision);
        record.attempt = Some(stored.attempt);
        record.callback = stored.callback.clone();
        record.expires_at = stored.expires_at;
        if !stored.status.is_final() {
            let now = self.db.now();
            record.estimated_completion = estimate(stored);
            let left = record.estimated_completion.map(|end| end.saturating_duration_since(now));
            let delay =
                lifecycle::poll_delay(now.saturating_duration_since(stored.created_at), left);
            record.retry_after = Some(WireDuration::seconds(delay.as_secs()));
        }
        record
    }

    /// The async extension's data for an operation that was accepted a while ago.
    pub(crate) fn acceptance_of(&self, stored: &OperationRow) -> Acceptance {
        let record = self.summary(stored);
        let mut acceptance = acceptance(record.operation_id, record.status);
        acceptance.retry_after = record.retry_after;
        acceptance.progress = record.progress;
        acceptance.started_at = record.started_at;
        acceptance
    }
}

fn estimate(stored: &OperationRow) -> Option<Timestamp> {
    let (started, live) = (stored.started_at?, &stored.live);
    let whole =
        lifecycle::expected_time(live.at?.saturating_duration_since(started), live.progress?)?;
    let end = started.unix_millis().checked_add(whole.as_millis().try_into().ok()?)?;
    (stored.phase == Phase::Running).then(|| Timestamp::from_unix_millis(end))
}

/// The declared steps in their order, then the others in the order in which they began.
fn steps(stored: &OperationRow, begun: Vec<StepRow>) -> Vec<Step> {
    let mut steps: Vec<Step> =
        stored.plan.iter().map(|(name, title)| Step::new(name, title)).collect();
    for begun in begun {
        let mut step = Step::new(begun.name, begun.title);
        let running = stored.phase == Phase::Running && begun.attempt == stored.attempt;
        step.status = match (begun.status, stored.status) {
            // Its worker went away, or the operation was cancelled, before it could say more.
            (Status::Processing, Status::Failed) => Status::Failed,
            (Status::Processing, Status::Cancelled | Status::Completed) => Status::Cancelled,
            (Status::Processing, _) if !running => Status::Pending,
            (status, _) => status,
        };
        (step.attempt, step.output) = (Some(begun.attempt), begun.output);
        match stored.plan.iter().position(|(name, _)| *name == step.name) {
            Some(declared) => steps[declared] = step,
            None => steps.push(step),
        }
    }
    steps
}
