//! What a subscription has last seen of each operation, and the events that lie between two sights.

use std::{
    collections::HashMap,
    hash::{DefaultHasher, Hash, Hasher},
    time::Duration,
};

use forrst_core::{Record, Status, operations::EventKind};
use tokio::time::Instant;

use crate::{
    engine::record::Activity,
    model::{OpId, Phase},
    store::OperationRow,
};

/// The most operations whose last state a subscription remembers.
const REMEMBERED: usize = 10_000;

/// See [`Memory::hold_back`].
const PAUSE_PER_STEP: Duration = Duration::from_millis(5);

/// Why a subscription reads an operation.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Look {
    Snapshot,
    /// A change is listed. If the operation has ended since, that change will be listed too.
    Change,
    /// A change is listed that left it final.
    End,
}

#[derive(Default)]
pub(super) struct Memory {
    seen: HashMap<OpId, (Seen, Told)>,
    /// Whether any may be final. Such a one is kept so that its end is not told again.
    has_final: bool,
}

impl Memory {
    /// The events that have led to `record`.
    pub(super) fn note(
        &mut self,
        id: OpId,
        record: &Record,
        activity: Activity,
        look: Look,
    ) -> Vec<EventKind> {
        let (before, now) =
            (self.seen.remove(&id).map(|(seen, _)| seen), Seen::of(record, activity));
        if self.seen.len() >= REMEMBERED && std::mem::take(&mut self.has_final) {
            self.seen.retain(|_, (seen, _)| !seen.status.is_final());
        }
        let has_room = self.seen.len() < REMEMBERED;
        // While its handler is stopping, a kill changes a cancelled operation once more.
        if has_room && (look != Look::End || activity == Activity::Stopping) {
            self.has_final |= now.status.is_final();
            let revision = record.revision.unwrap_or_default();
            self.seen.insert(
                id,
                (now, Told { revision, steps: record.steps.len(), at: Instant::now() }),
            );
        }
        match look {
            Look::Snapshot => [EventKind::Snapshot].into_iter().chain(end_of(now.status)).collect(),
            Look::Change | Look::End => now.since(before, has_room),
        }
    }

    /// Whether `row` is as it was last told.
    pub(super) fn knows(&self, row: &OperationRow) -> bool {
        self.seen.get(&row.id).is_some_and(|(_, told)| told.revision == row.revision)
    }

    /// Until when to hold back a change of an attempt that goes on, if at all.
    ///
    /// Each event has the whole record, so an event for each of n steps would cost n² bytes. Holding
    /// back until an eighth as many changes have come makes that n. A pause that grows with the
    /// record lets the last change through too.
    pub(super) fn hold_back(&self, row: &OperationRow) -> Option<Instant> {
        let (seen, told) = self.seen.get(&row.id)?;
        let goes_on = row.phase == Phase::Running && seen.running == Some(row.attempt);
        let is_minor = row.revision.saturating_sub(told.revision) < told.steps as u64 / 8;
        let until = told.at + PAUSE_PER_STEP * told.steps as u32;
        (goes_on && is_minor && Instant::now() < until).then_some(until)
    }

    pub(super) fn forget(&mut self, id: OpId) {
        self.seen.remove(&id);
    }
}

/// The last record that a subscription has read of an operation.
struct Told {
    revision: u64,
    steps: usize,
    at: Instant,
}

/// Enough of a record to tell what has happened since.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Seen {
    status: Status,
    /// The attempt that was running.
    running: Option<u32>,
    /// The attempt whose handler was waiting.
    suspended: Option<u32>,
    /// Hashes, which are 0 while there is nothing to hash.
    steps: u64,
    progress: u64,
    waiting: u64,
}

impl Seen {
    const PENDING: Self = Self {
        status: Status::Pending,
        running: None,
        suspended: None,
        steps: 0,
        progress: 0,
        waiting: 0,
    };

    fn of(record: &Record, activity: Activity) -> Self {
        fn hash<T: Hash + PartialEq + Default>(value: T) -> u64 {
            let mut hasher = DefaultHasher::new();
            value.hash(&mut hasher);
            if value == T::default() { 0 } else { hasher.finish() }
        }
        let begun = record.steps.iter().filter(|step| step.attempt.is_some());
        let partial = record.partial.as_ref().map(|partial| partial.as_str());
        Self {
            status: record.status,
            running: record.attempt.filter(|_| activity == Activity::Running),
            suspended: record.attempt.filter(|_| activity == Activity::Suspended),
            waiting: hash(record.waiting.as_ref().filter(|it| it.step.is_some())),
            steps: hash(begun.map(|step| (&step.name, step.status)).collect::<Vec<_>>()),
            progress: hash((
                record.progress.map(f64::to_bits),
                record.message.as_deref(),
                partial,
                record.artifacts.clone(),
            )),
        }
    }

    /// The events that lead here. An operation not seen `before` is new, if all were `remembered`.
    fn since(self, before: Option<Self>, remembered: bool) -> Vec<EventKind> {
        if self.status.is_final() {
            return end_of(self.status)
                .filter(|_| before.is_none_or(|it| !it.status.is_final()))
                .into_iter()
                .collect();
        }
        let is_new = before.is_none() && (remembered || self.status == Status::Pending);
        let before = before.unwrap_or(Self::PENDING);
        let (attempt, earlier) =
            (self.running.or(self.suspended), before.running.or(before.suspended));
        let waits_again = self.status == Status::Processing && attempt.is_none();
        let retrying = match earlier {
            Some(_) => attempt != earlier,
            None => waits_again && before.status == Status::Pending,
        };
        let happened = [
            (is_new, EventKind::Accepted),
            (retrying, EventKind::Retrying),
            (attempt.is_some() && attempt != earlier, EventKind::Started),
            (self.steps != before.steps, EventKind::Step),
            (self.progress != before.progress, EventKind::Progress),
            (self.waiting != 0 && self.waiting != before.waiting, EventKind::Waiting),
        ];
        happened.into_iter().filter_map(|(happened, kind)| happened.then_some(kind)).collect()
    }
}

fn end_of(status: Status) -> Option<EventKind> {
    match status {
        Status::Completed => Some(EventKind::Completed),
        Status::Failed => Some(EventKind::Failed),
        Status::Cancelled => Some(EventKind::Cancelled),
        Status::Pending | Status::Processing => None,
    }
}

#[cfg(test)]
mod tests {
    use EventKind::*;

    use super::*;

    const RUNNING: Seen = Seen { status: Status::Processing, running: Some(1), ..Seen::PENDING };

    #[test]
    fn changes_that_were_read_as_one_give_an_event_each_in_their_order() {
        let busy = Seen { steps: 1, progress: 1, ..RUNNING };
        assert_eq!(busy.since(None, true), [Accepted, Started, Step, Progress]);
        assert_eq!(Seen { running: Some(2), ..busy }.since(Some(busy), true), [Retrying, Started]);
        assert_eq!(busy.since(Some(busy), true), []);
    }

    #[test]
    fn a_backoff_is_reported_once() {
        let waiting = Seen { running: None, ..RUNNING };
        assert_eq!(waiting.since(Some(RUNNING), true), [Retrying]);
        assert_eq!(waiting.since(Some(waiting), true), []);
        assert_eq!(Seen { running: Some(2), ..RUNNING }.since(Some(waiting), true), [Started]);
    }

    #[test]
    fn a_wait_and_its_end_are_no_retry_and_no_start() {
        let asleep = Seen { running: None, suspended: Some(1), waiting: 1, ..RUNNING };
        assert_eq!(asleep.since(Some(RUNNING), true), [Waiting]);
        assert_eq!(asleep.since(None, true), [Accepted, Started, Waiting]);
        assert_eq!(Seen { waiting: 2, ..asleep }.since(Some(asleep), true), [Waiting]);
        assert_eq!(RUNNING.since(Some(asleep), true), []);
        assert_eq!(Seen { running: None, ..RUNNING }.since(Some(asleep), true), [Retrying]);
    }

    #[test]
    fn the_end_is_reported_once_whatever_was_missed() {
        let ended = Seen { status: Status::Cancelled, ..Seen::PENDING };
        assert_eq!(ended.since(None, false), [Cancelled]);
        assert_eq!(ended.since(Some(RUNNING), true), [Cancelled]);
        assert_eq!(ended.since(Some(ended), true), []);
    }

    fn sight(
        memory: &mut Memory,
        id: OpId,
        status: Status,
        activity: Activity,
        look: Look,
    ) -> Vec<EventKind> {
        let mut record = Record::new(id.to_wire(), status);
        record.attempt = Some(1);
        memory.note(id, &record, activity, look)
    }

    fn id() -> OpId {
        OpId::generate(forrst_core::Timestamp::now())
    }

    #[test]
    fn an_end_that_is_read_before_it_is_listed_is_not_told_again() {
        for (look, told) in
            [(Look::Change, vec![Completed]), (Look::Snapshot, vec![Snapshot, Completed])]
        {
            let (mut memory, id) = (Memory::default(), id());
            assert_eq!(sight(&mut memory, id, Status::Completed, Activity::None, look), told);
            assert_eq!(sight(&mut memory, id, Status::Completed, Activity::None, Look::End), []);
            assert!(memory.seen.is_empty());
        }
    }

    #[test]
    fn cancelled_operations_make_room_for_new_ones() {
        let mut memory = Memory::default();
        for _ in 0..REMEMBERED {
            sight(&mut memory, id(), Status::Cancelled, Activity::Stopping, Look::End);
        }
        let new = id();
        let mut running =
            || sight(&mut memory, new, Status::Processing, Activity::Running, Look::Change);
        assert_eq!([running(), running()], [vec![Accepted, Started], vec![]]);
    }
}
