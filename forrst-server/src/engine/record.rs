//! Reads an operation, and turns its row into what callers see.

use std::time::Duration;

use forrst_core::{
    CallbackState, OperationId, RawJson, Record, Status, Step, Timestamp, WireDuration,
    extension::{Acceptance, Priority, STATUS, Target},
    operations::{LogPage, WAIT},
};
use futures_util::TryFutureExt;
use tokio::time::{Instant, sleep_until};

use super::{
    node::Node,
    rules::{expected_time, poll_delay},
};
use crate::{
    model::{Error, OpId, Outcome, Phase, Progress, SMALL, Scope, Ticket},
    store::{Listing, OperationRow, StepRow, StoreError},
};

/// A deletion on another node leaves no change to find, so a waiter looks again this often.
pub(crate) const RECHECK: Duration = Duration::from_secs(30);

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

/// What a wait is for, beside the operation's end.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Until {
    pub(crate) deadline: Option<Instant>,
    pub(crate) after_revision: Option<u64>,
}

/// Whether a record has its steps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Detail {
    Whole,
    WithoutSteps,
}

/// An operation as the call that started it, or repeated its key, has last seen it.
pub(crate) struct Sighting {
    pub(crate) id: OpId,
    pub(crate) status: Status,
    /// Unless the call has only stored it.
    pub(super) row: Option<Box<OperationRow>>,
}

/// Where an operation stands in its queue.
pub(crate) struct Queueing {
    pub(crate) priority: Priority,
    pub(crate) waited: Duration,
    pub(crate) position: Option<u32>,
}

impl Sighting {
    pub(super) fn of(row: OperationRow) -> Self {
        Self { id: row.id, status: row.state.status, row: Some(Box::new(row)) }
    }

    pub(crate) fn take_outcome(&mut self) -> Option<Outcome> {
        self.row.as_mut()?.state.outcome.take()
    }

    /// The async extension's data.
    pub(crate) fn acceptance(&self, now: Timestamp) -> Acceptance {
        let mut acceptance = acceptance(self.id.to_wire(), self.status);
        if let Some(record) = self.row.as_ref().map(|row| summary(row, now)) {
            acceptance.retry_after = record.retry_after;
            acceptance.progress = record.progress;
            acceptance.started_at = record.started_at;
        }
        acceptance
    }
}

/// Reads on behalf of one caller.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    pub(super) node: &'a Node,
    pub(super) scope: &'a Scope,
    pub(super) ticket: &'a Ticket,
}

pub(crate) fn parse_id(id: &OperationId) -> Result<OpId, Error> {
    OpId::parse(id).ok_or_else(|| Error::not_found(id))
}

impl Reader<'_> {
    /// The row, without its large values.
    pub(super) async fn find(self, id: OpId) -> Result<OperationRow, Error> {
        self.get(id, SMALL).await
    }

    async fn get(self, id: OpId, room: usize) -> Result<OperationRow, Error> {
        let row = self.node.db.get(id, self.scope, room).await.map_err(StoreError::for_caller)?;
        row.ok_or_else(|| Error::not_found(&id.to_wire()))
    }

    /// The row for [`Ticket::fetch`]. The one that was `found` serves, unless it lacks what now fits.
    async fn again(
        self,
        id: OpId,
        found: Option<OperationRow>,
        room: usize,
    ) -> Result<OperationRow, Error> {
        match found.filter(|row| row.size <= SMALL || row.size > room) {
            Some(row) => Ok(row),
            None => self.get(id, room).await,
        }
    }

    /// The row once the operation is final or `until` is met, or as it stands when the node stops.
    async fn watch(self, id: OpId, until: Until) -> Result<OperationRow, Error> {
        let node = self.node;
        let mut watcher = node.signals.watch(id);
        loop {
            let over = self.is_over(until.deadline);
            let pause = match node.unless_given_up(self.find(id)).await {
                Ok(row) => {
                    let newer = until.after_revision.is_some_and(|seen| row.revision > seen);
                    if over || newer || row.state.status.is_final() {
                        return Ok(row);
                    }
                    RECHECK
                }
                Err(error) if over || !error.is_retryable() => return Err(error),
                Err(_) => node.settings.poll_period,
            };
            let next = Instant::now() + pause;
            tokio::select! {
                () = watcher.changed() => {}
                () = node.stopped.cancelled() => {}
                () = sleep_until(until.deadline.map_or(next, |deadline| deadline.min(next))) => {}
            }
        }
    }

    /// Whether the operation has ended by `deadline`.
    pub(super) async fn ends_by(self, id: OpId, deadline: Instant) -> bool {
        let until = Until { deadline: Some(deadline), after_revision: None };
        self.watch(id, until).await.is_ok_and(|row| row.state.status.is_final())
    }

    /// The operation with its outcome, once it has one or `deadline` has come.
    pub(crate) async fn outcome(
        self,
        id: OpId,
        deadline: Option<Instant>,
    ) -> Result<Sighting, Error> {
        loop {
            let mut found = Some(self.watch(id, Until { deadline, after_revision: None }).await?);
            let whole = self.ticket.fetch(|room| {
                self.again(id, found.take(), room).map_ok(|row| {
                    let size = row.size;
                    (row, size)
                })
            });
            match Box::pin(whole).await {
                // A large outcome takes a second read, which gets the same patience as the first.
                Err(error) if error.is_retryable() && !self.is_over(deadline) => {
                    self.ticket.release();
                    let next = Instant::now() + self.node.settings.poll_period;
                    sleep_until(deadline.map_or(next, |deadline| deadline.min(next))).await;
                }
                whole => return whole.map(Sighting::of),
            }
        }
    }

    fn is_over(self, deadline: Option<Instant>) -> bool {
        self.node.stopped.is_cancelled() || deadline.is_some_and(|it| it <= Instant::now())
    }

    /// The whole record, but for `output`, which only `status` repeats the result in.
    pub(crate) async fn record(self, id: &OperationId, detail: Detail) -> Result<Record, Error> {
        Ok(self.record_of(self.find(parse_id(id)?).await?, detail).await?.0)
    }

    /// The record once the operation is final or `until` is met, or as it stands when the node stops.
    pub(crate) async fn wait(self, id: &OperationId, until: Until) -> Result<Record, Error> {
        let row = self.watch(parse_id(id)?, until).await?;
        Ok(Box::pin(self.record_of(row, Detail::Whole)).await?.0)
    }

    pub(super) async fn record_of(
        self,
        row: OperationRow,
        detail: Detail,
    ) -> Result<(Record, Phase), Error> {
        let (id, mut found) = (row.id, Some(row));
        let (mut row, begun) =
            self.ticket.fetch(|room| self.with_steps(id, found.take(), detail, room)).await?;
        let mut record = summary(&row, self.node.db.now());
        match row.state.outcome.take() {
            Some(Outcome::Completed(result)) => record.result = Some(result),
            Some(Outcome::Failed(errors)) => record.errors = errors,
            Some(Outcome::Cancelled) | None => {}
        }
        record.queue_position =
            self.node.db.queue_position(&row).await.map_err(StoreError::for_caller)?;
        if !record.status.is_final() {
            record.wait = Some(Target::new(record.operation_id.clone()).call(WAIT.name()));
        }
        if detail == Detail::Whole {
            record.steps = steps(&row, begun);
        }
        let Progress { partial, message, .. } = row.progress.0;
        record.partial =
            Some(partial).filter(|it| !it.is_empty()).and_then(|it| RawJson::new(&it).ok());
        (record.message, record.last_error) = (message, row.last_error.0);
        Ok((record, row.phase))
    }

    async fn with_steps(
        self,
        id: OpId,
        found: Option<OperationRow>,
        detail: Detail,
        room: usize,
    ) -> Result<((OperationRow, Vec<StepRow>), usize), Error> {
        let (row, limits) = (self.again(id, found, room).await?, &self.node.settings.limits);
        let (mut begun, mut size) = (Vec::new(), row.size);
        if row.has_steps && detail == Detail::Whole {
            let others = limits.partial_bytes.saturating_add(2 * row.size + SMALL_PARTS_BYTES);
            let outputs;
            let most = limits.record_bytes.saturating_sub(others);
            (begun, outputs) = Box::pin(self.node.db.steps(id, most.min(room)))
                .await
                .map_err(StoreError::for_caller)?;
            size += outputs.min(most);
        }
        Ok(((row, begun), size))
    }

    /// The small members of the records, each with its place in the order of arrival.
    pub(crate) async fn list(self, listing: Listing<'_>) -> Result<Vec<(i64, Record)>, Error> {
        let rows = self.node.db.list(self.scope, listing).await.map_err(StoreError::for_caller)?;
        Ok(rows.iter().map(|row| (row.seq, summary(row, self.node.db.now()))).collect())
    }

    /// Up to `limit` entries past `after`, beginning no earlier than `tail` entries before the end.
    pub(crate) async fn log(
        self,
        id: &OperationId,
        after: u64,
        tail: Option<u64>,
        limit: usize,
    ) -> Result<LogPage, Error> {
        let row = self.find(parse_id(id)?).await?;
        let after = after.max(tail.map_or(0, |tail| (row.log.seq as u64).saturating_sub(tail)));
        let size = self.node.settings.limits.log_bytes.min(row.log.bytes as usize);
        if size > SMALL && after < row.log.seq as u64 {
            self.ticket.reserve(size).await?;
        }
        self.node.db.log(&row, after, limit).await.map_err(StoreError::for_caller)
    }

    /// The size of an operation's arguments, and the arguments if they have at most `room` bytes.
    #[cfg(feature = "slop")]
    pub(crate) async fn arguments(
        self,
        id: &OperationId,
        room: usize,
    ) -> Result<(usize, Option<RawJson>), Error> {
        let row = self.find(parse_id(id)?).await?;
        let found = self.node.db.arguments(row.id, room).await.map_err(StoreError::for_caller)?;
        found.map(|(size, arguments)| (size, arguments.0)).ok_or_else(|| Error::not_found(id))
    }

    /// It reads the operation if `seen` has not, and notes there what it finds unless it has ended.
    pub(crate) async fn queueing(self, seen: &mut Sighting) -> Option<Queueing> {
        let read = match &seen.row {
            None => self.find(seen.id).await.ok(),
            Some(_) => None,
        };
        let row = read.as_ref().or(seen.row.as_deref())?;
        let until = row.started_at.or(row.finished_at).unwrap_or_else(|| self.node.db.now());
        let (priority, waited) = (row.priority, until.saturating_duration_since(row.created_at));
        let position = self.node.db.queue_position(row).await.unwrap_or(None);
        // An acceptance that was asked for stays one, even if the work has ended meanwhile.
        if let Some(row) = read.filter(|row| !row.state.status.is_final()) {
            *seen = Sighting::of(row);
        }
        Some(Queueing { priority, waited, position })
    }
}

/// The members of the record that are small and need no further read.
fn summary(row: &OperationRow, now: Timestamp) -> Record {
    let status = row.state.status;
    let mut record = Record::new(row.id.to_wire(), status);
    record.function = Some(row.function.clone());
    record.version = Some(row.version.clone());
    record.progress = if status == Status::Completed { Some(1.0) } else { row.progress.0.fraction };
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
    if !status.is_final() {
        record.estimated_completion = estimate(row);
        let left = record.estimated_completion.map(|end| end.saturating_duration_since(now));
        let delay = poll_delay(now.saturating_duration_since(row.created_at), left);
        record.retry_after = Some(WireDuration::seconds(delay.as_secs()));
    }
    record
}

fn estimate(row: &OperationRow) -> Option<Timestamp> {
    let (started, progress) = (row.started_at?, &row.progress.0);
    let whole = expected_time(progress.at?.saturating_duration_since(started), progress.fraction?)?;
    let end = started.unix_millis().checked_add(whole.as_millis().try_into().ok()?)?;
    (row.phase == Phase::Running).then(|| Timestamp::from_unix_millis(end))
}

/// The declared steps in their order, then the others in the order in which they began.
fn steps(row: &OperationRow, begun: Vec<StepRow>) -> Vec<Step> {
    let mut steps: Vec<Step> =
        row.plan.0.iter().map(|(name, title)| Step::new(name, title)).collect();
    for begun in begun {
        let mut step = Step::new(begun.name, begun.title);
        let running = row.phase == Phase::Running && begun.attempt == row.attempt;
        step.status = match (begun.status, row.state.status) {
            // Its worker went away, or the operation was cancelled, before it could say more.
            (Status::Processing, Status::Failed) => Status::Failed,
            (Status::Processing, Status::Cancelled | Status::Completed) => Status::Cancelled,
            (Status::Processing, _) if !running => Status::Pending,
            (status, _) => status,
        };
        (step.attempt, step.output) = (Some(begun.attempt), begun.output.0);
        match row.plan.0.iter().position(|(name, _)| *name == step.name) {
            Some(declared) => steps[declared] = step,
            None => steps.push(step),
        }
    }
    steps
}
