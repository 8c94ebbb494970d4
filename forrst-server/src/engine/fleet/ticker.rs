//! Starts the operations of schedules. Every node that could does so, and the store lets one win each tick.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, ErrorObject, Labels, Timestamp,
    extension::Priority,
    operations::{Missed, Overlap, ScheduleDefinition},
};
use futures_util::future::select_all;
use tokio::time::timeout;

use super::roster::Roster;
use crate::{
    engine::{catalog::Catalog, submit::Submission},
    model::{LabelSet, OpId, Origin, Owner, Timetable, bounded, text},
    store::{Backlog, New, ScheduleRow, ScheduleStub, StoreError, Tick, Ticked, millis},
};

/// A tick from before the node's start is not missed while it is at most this late. Another node may be
/// just about to run it.
const TOLERANCE_MS: i64 = 250;

pub(crate) struct Ticker {
    pub(crate) roster: Arc<Roster>,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) backlog: Arc<Backlog>,
}

/// When a schedule is to be looked at next.
enum Next {
    At(i64),
    /// When that operation has changed.
    Behind(OpId),
    Later,
}

impl Ticker {
    pub(crate) async fn run(self: Arc<Self>) {
        let node = &self.roster.node;
        loop {
            let (period, now) =
                (node.recheck(node.settings.poll_period), node.db.now().unix_millis());
            let (mut wake_at, mut watchers) = (now + millis(period), Vec::new());
            let due = node.db.schedules_due(wake_at).await.unwrap_or_default();
            for stub in due.iter().filter(|it| self.is_own(it)) {
                let next = if stub.next_at <= now {
                    self.tick(&stub.name).await
                } else {
                    Ok(Next::At(stub.next_at))
                };
                match next.inspect_err(
                    |error| tracing::debug!(%error, schedule = stub.name, "cannot tick"),
                ) {
                    Ok(Next::At(time)) => wake_at = wake_at.min(time),
                    Ok(Next::Behind(id)) => watchers.push(node.signals.watch(id)),
                    Ok(Next::Later) | Err(_) => {}
                }
            }
            if !watchers.is_empty() {
                // One may have ended before it was watched.
                wake_at = wake_at.min(now + millis(node.settings.poll_period));
            }
            let changed = async {
                let (signal, others) = (
                    node.signals.schedules.notified(),
                    watchers.iter_mut().map(|it| Box::pin(it.changed())),
                );
                let others = Vec::from_iter(others);
                let any = !others.is_empty();
                tokio::select! {
                    () = signal => {}
                    _ = async { select_all(others).await }, if any => {}
                }
            };
            let left = Duration::from_millis((wake_at - node.db.now().unix_millis()).max(0) as u64);
            let _ = timeout(bounded(left), changed).await;
        }
    }

    fn is_own(&self, stub: &ScheduleStub) -> bool {
        let profile = &self.roster.profile;
        (!stub.is_declared || profile.schedules.contains(&stub.name))
            && profile.has(&stub.function, stub.version.as_ref())
    }

    async fn tick(&self, name: &str) -> Result<Next, StoreError> {
        let node = &self.roster.node;
        let Some(row @ ScheduleRow { next_at: Some(first), .. }) = node.db.schedule(name).await?
        else {
            return Ok(Next::Later);
        };
        let (ScheduleRow { definition, edition, .. }, now) = (&row, node.db.now().unix_millis());
        // A newer release may have stored a zone or a line that this one cannot read.
        let Ok(timetable) = Timetable::new(definition, row.anchor) else { return Ok(Next::Later) };
        if first > now {
            return Ok(Next::At(first));
        }
        let on_time = self
            .roster
            .started_at
            .unix_millis()
            .min(now - TOLERANCE_MS)
            .max(now - millis(node.settings.lease).max(TOLERANCE_MS));
        let due = timetable.due(first, on_time, now, definition.missed);
        let next = timetable.after(due.unwrap_or(now));
        let start = match due {
            Some(time) => Some(
                self.operation(definition, &row.owner, Timestamp::from_unix_millis(time)).await,
            ),
            None => None,
        };
        // Ticks that are made up for come all at once, and would otherwise be skipped for each other.
        let is_patient = definition.missed == Missed::All && due.is_some_and(|time| time < on_time);
        let (step, overlap, backlog) =
            (Some((*edition, first, next)), definition.overlap, self.backlog.clone());
        let ticked = node
            .db
            .write(Tick { name: name.to_owned(), step, start, overlap, is_patient, backlog })
            .await?;
        match ticked {
            Ticked::Behind(id) => return Ok(Next::Behind(id)),
            Ticked::Failed(error) => {
                tracing::warn!(schedule = name, %error, "the schedule cannot start its operation")
            }
            Ticked::Started if overlap == Overlap::Replace => {
                row.last_operation.into_iter().for_each(|id| node.holds.cancel(id, false))
            }
            Ticked::Started | Ticked::Nothing => {}
        }
        Ok(next.map_or(Next::Later, Next::At))
    }

    /// The operation of the tick at `time`, or why there can be none.
    pub(super) async fn operation(
        &self,
        definition: &ScheduleDefinition,
        owner: &Owner,
        time: Timestamp,
    ) -> Result<New, ErrorObject> {
        let (node, ScheduleDefinition { name, function, version, arguments, .. }) =
            (self.roster.node.clone(), definition.clone());
        let target = self
            .catalog
            .find(&function, version.as_ref())
            .cloned()
            .ok_or_else(|| unserved(definition, "this node does not have"))?;
        let owner = owner.clone();
        let make = move || {
            let mut arguments = arguments.unwrap_or_default();
            let submission = Submission {
                keys: target.admit(&mut arguments, &owner, &node.settings.limits)?,
                queue: target.queue.clone(),
                origin: Origin {
                    request_id: format!("schedule_{}", time.unix_millis()),
                    ..Origin::default()
                },
                priority: Priority::Normal,
                idempotency: None,
                labels: Some(Arc::new(LabelSet::stored(Labels::from([(
                    "schedule".to_owned(),
                    name,
                )])))),
                run_at: Some(time),
                owner,
                arguments,
            };
            Ok(submission.into_new(&node))
        };
        // A `Deserialize` or a key is the application's code, which may take any time.
        let made = self.roster.node.application.spawn_blocking(make).await;
        made.unwrap_or_else(|_| {
            Err(ErrorObject::new(ErrorCode::Unavailable, "the node is shutting down"))
        })
    }
}

/// `who` is the start of a sentence about the schedule's function.
pub(super) fn unserved(
    ScheduleDefinition { function, version, .. }: &ScheduleDefinition,
    who: &str,
) -> ErrorObject {
    let version = version.as_ref().map(|it| format!(" {it}")).unwrap_or_default();
    let function = text::abridged(function, 255);
    ErrorObject::new(
        ErrorCode::FunctionNotFound,
        format!("{who} the operation {function:?}{version}"),
    )
}
