//! Reads operations on behalf of a caller, and waits for their changes.

use std::time::Duration;

use forrst_core::{
    Labels, OperationId, RawJson, Record, Status, Timestamp,
    extension::{Acceptance, Priority, Target},
    operations::{LogPage, WAIT},
};
use futures_util::TryFutureExt;
use tokio::time::{Instant, sleep_until};

use super::{
    control::parse_id,
    node::Node,
    record::{Activity, acceptance, artifact, mask, steps, summary},
};
use crate::{
    model::{Error, Mask, Masker, OpId, Outcome, Progress, SMALL, Scope, Ticket, View},
    store::{OperationRow, StepRow, StoreError},
};

/// A deletion on another node leaves no change to find, so a waiter looks again this often.
pub(crate) const RECHECK: Duration = Duration::from_secs(30);

/// Room in a record for everything but its result, its steps and its partial result.
const SMALL_PARTS_BYTES: usize = 1 << 20;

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
    /// Where its webhooks go, if it was found under a key.
    pub(super) webhook_url: Option<String>,
}

/// Where an operation stands in its queue.
pub(crate) struct Queueing {
    pub(crate) priority: Priority,
    pub(crate) waited: Duration,
    pub(crate) position: Option<u32>,
}

impl Sighting {
    pub(super) fn of(row: OperationRow) -> Self {
        Self { id: row.id, status: row.state.status, row: Some(Box::new(row)), webhook_url: None }
    }

    /// Its start time and labels, if it has been read.
    pub(crate) fn submitted(&self) -> Option<(Option<Timestamp>, Labels)> {
        self.row.as_ref().map(|row| (row.run_at, row.labels.0.clone()))
    }

    pub(crate) fn posts_to(&self, url: &str) -> bool {
        self.webhook_url.as_deref() == Some(url)
    }

    /// What was to be masked when it was stored, if it has been read.
    pub(crate) fn mask(&self) -> Option<&Mask> {
        self.row.as_ref()?.mask.as_ref()
    }

    /// It is not masked.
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
    /// What the request has asked of the redact extension.
    view: Option<&'a View>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(node: &'a Node, scope: &'a Scope, ticket: &'a Ticket) -> Self {
        Self { node, scope, ticket, view: None }
    }

    pub(crate) fn through(self, view: Option<&'a View>) -> Self {
        Self { view, ..self }
    }

    /// The author's marks are stored with an operation for the nodes that do not have its function. This
    /// node's own cover what was stored before they were made, or was submitted in SQL.
    pub(super) fn masker(self, row: &OperationRow) -> Option<Masker<'a>> {
        Masker::new([row.mask.as_ref(), self.node.settings.marks.get(&row.function)], self.view)
    }

    /// The outcome of `seen` as a caller may see it.
    pub(crate) fn masked_outcome(self, mut seen: Sighting) -> Option<Outcome> {
        let mut outcome = seen.take_outcome()?;
        seen.row.and_then(|row| self.masker(&row)).inspect(|it| it.outcome(&mut outcome));
        Some(outcome)
    }

    /// The row, without its large values.
    pub(super) async fn find(self, id: OpId) -> Result<OperationRow, Error> {
        self.get(id, SMALL).await
    }

    async fn get(self, id: OpId, room: usize) -> Result<OperationRow, Error> {
        let row = self.node.db.get(id, self.scope, room).await.map_err(StoreError::for_caller)?;
        row.ok_or_else(|| Error::not_found(&id.to_wire()))
    }

    /// The last in the chain of retries that begins with `row`, with its outcome.
    pub(super) async fn latest_retry(self, mut row: OperationRow) -> Result<OperationRow, Error> {
        while let Some(next) = row.retried_as {
            match self.node.db.get(next, self.scope, SMALL).await.map_err(StoreError::for_caller)? {
                Some(next) => row = next,
                None => break,
            }
        }
        self.whole(row).await
    }

    /// The row with its large values.
    pub(super) async fn whole(self, row: OperationRow) -> Result<OperationRow, Error> {
        let (id, mut found) = (row.id, Some(row));
        let read = |room| {
            self.again(id, found.take(), room).map_ok(|row| {
                let size = row.size;
                (row, size)
            })
        };
        self.ticket.fetch(read).await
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
                    node.recheck(RECHECK)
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
            let found = self.watch(id, Until { deadline, after_revision: None }).await?;
            match Box::pin(self.whole(found)).await {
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
    ) -> Result<(Record, Activity), Error> {
        let (id, mut found) = (row.id, Some(row));
        let (mut row, begun) =
            self.ticket.fetch(|room| self.with_steps(id, found.take(), detail, room)).await?;
        let (mut record, activity) = (summary(&row, self.node.db.now()), Activity::of(&row));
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
        if row.family.0.as_ref().is_some_and(|it| it.total > 0) {
            record.children = Box::pin(self.node.db.children(id, row.first_place))
                .await
                .map_err(StoreError::for_caller)?;
        }
        if row.has_artifacts {
            let files =
                Box::pin(self.node.db.artifacts(id)).await.map_err(StoreError::for_caller)?;
            record.artifacts =
                files.into_iter().map(|it| artifact(it, id, &self.node.settings)).collect();
        }
        if detail == Detail::Whole {
            record.steps = steps(&row, begun);
        }
        let masker = self.masker(&row);
        let Progress { partial, message, .. } = row.progress.0;
        record.partial =
            Some(partial).filter(|it| !it.is_empty()).and_then(|it| RawJson::new(&it).ok());
        (record.message, record.last_error) = (message, row.last_error.0);
        masker.inspect(|it| mask(&mut record, it));
        Ok((record, activity))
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
            (begun, outputs) = Box::pin(self.node.db.steps(id, row.first_place, most.min(room)))
                .await
                .map_err(StoreError::for_caller)?;
            size += outputs.min(most);
        }
        Ok(((row, begun), size))
    }

    /// The small members of the newest records that `list` would show.
    #[cfg(feature = "slop")]
    pub(crate) async fn newest(
        self,
        statuses: &[Status],
        limit: usize,
    ) -> Result<Vec<Record>, Error> {
        let search = crate::store::Search {
            owners: self.scope.listed(),
            statuses,
            limit,
            ..Default::default()
        };
        let rows = self.node.db.search(&search).await.map_err(StoreError::for_caller)?;
        Ok(rows.iter().map(|row| self.summary(row)).collect())
    }

    /// The members of the record that are small and need no further read.
    pub(super) fn summary(self, row: &OperationRow) -> Record {
        let mut record = summary(row, self.node.db.now());
        self.masker(row).inspect(|it| it.labels(&mut record.labels));
        record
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
        let mut page =
            self.node.db.log(&row, after, limit).await.map_err(StoreError::for_caller)?;
        if let Some(masker) = self.masker(&row) {
            for (place, entry) in page.entries.iter_mut().enumerate() {
                masker.maybe(&format!("entries.{place}.body"), &mut entry.body);
            }
        }
        Ok(page)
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
        let (size, mut arguments) = found.ok_or_else(|| Error::not_found(id))?;
        self.masker(&row).inspect(|it| it.maybe("arguments", &mut arguments.0));
        Ok((size, arguments.0))
    }

    /// It reads the operation if `seen` has not, and notes there what it finds unless it has ended.
    pub(crate) async fn queueing(self, seen: &mut Sighting) -> Option<Queueing> {
        let read = match &seen.row {
            None => self.find(seen.id).await.ok(),
            Some(_) => None,
        };
        let row = read.as_ref().or(seen.row.as_deref())?;
        let until = row.started_at.or(row.finished_at).unwrap_or_else(|| self.node.db.now());
        let (priority, waited) = (
            row.priority,
            until.saturating_duration_since(
                row.run_at.into_iter().fold(row.created_at, Timestamp::max),
            ),
        );
        let position = self.node.db.queue_position(row).await.unwrap_or(None);
        // An acceptance that was asked for stays one, even if the work has ended meanwhile.
        if let Some(row) = read.filter(|row| !row.state.status.is_final()) {
            *seen = Sighting::of(row);
        }
        Some(Queueing { priority, waited, position })
    }
}
