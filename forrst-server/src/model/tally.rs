//! What a transaction changes in the stored counts, and whose counts those are.

use std::{collections::HashMap, sync::Arc, time::Duration};

use forrst_core::Status;

use super::caller::{Owner, Owners};

/// What has happened to operations in some stretch of time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Activity {
    /// How many have started for the first time.
    pub started: u64,
    /// The milliseconds that those had waited for a worker, all together.
    pub waited_ms: u64,
    /// The longest of those waits.
    pub longest_wait_ms: u64,
    /// How many have completed.
    pub completed: u64,
    /// How many have failed.
    pub failed: u64,
    /// How many were cancelled.
    pub cancelled: u64,
}

impl std::ops::AddAssign for Activity {
    fn add_assign(&mut self, other: Self) {
        self.started += other.started;
        self.waited_ms += other.waited_ms;
        self.longest_wait_ms = self.longest_wait_ms.max(other.longest_wait_ms);
        self.completed += other.completed;
        self.failed += other.failed;
        self.cancelled += other.cancelled;
    }
}

impl Activity {
    /// Its figures in the order in which the store has them.
    pub(crate) fn figures(self) -> [u64; 6] {
        let Self { started, waited_ms, longest_wait_ms, completed, failed, cancelled } = self;
        [started, waited_ms, longest_wait_ms, completed, failed, cancelled]
    }

    pub(crate) fn of(figures: [u64; 6]) -> Self {
        let [started, waited_ms, longest_wait_ms, completed, failed, cancelled] = figures;
        Self { started, waited_ms, longest_wait_ms, completed, failed, cancelled }
    }
}

/// The changes for one owner and one function.
#[derive(Default)]
pub(crate) struct Tally {
    /// In the order of [`Status::ALL`].
    counts: [i64; 5],
    activity: Activity,
}

impl Tally {
    /// One more can be seen with that status.
    pub(crate) fn add(&mut self, status: Status) {
        self.counts[status as usize] += 1;
    }

    pub(crate) fn remove(&mut self, status: Status) {
        self.counts[status as usize] -= 1;
    }

    /// A pending one has started, after that time in its queue.
    pub(crate) fn start(&mut self, waited: Duration) {
        self.remove(Status::Pending);
        self.add(Status::Processing);
        let waited_ms = waited.as_millis() as u64;
        self.activity += Activity::of([1, waited_ms, waited_ms, 0, 0, 0]);
    }

    pub(crate) fn end(&mut self, from: Status, to: Status) {
        self.remove(from);
        self.add(to);
        *match to {
            Status::Completed => &mut self.activity.completed,
            Status::Cancelled => &mut self.activity.cancelled,
            _ => &mut self.activity.failed,
        } += 1;
    }
}

/// All changes of one transaction.
#[derive(Default)]
pub(crate) struct Tallies(HashMap<(Owner, Arc<str>), Tally>);

/// One [`Tally`] as it is stored: the tenant, the owner, the function, the changes of the counts, and the
/// [figures](Activity::figures).
pub(crate) type Noted<Text> = (Text, Text, Text, [i64; 5], [u64; 6]);

/// The entries of a stored note. One that cannot be read has none.
pub(crate) fn entries(note: &str) -> Vec<Noted<String>> {
    serde_json::from_str(note).unwrap_or_default()
}

impl Tallies {
    pub(crate) fn of(&mut self, owner: &Owner, function: &Arc<str>) -> &mut Tally {
        self.0.entry((owner.clone(), function.clone())).or_default()
    }

    pub(crate) fn noted(&self) -> Vec<Noted<&str>> {
        let each = self.0.iter();
        each.map(|((owner, function), it)| {
            (&*owner.tenant, &*owner.id, &**function, it.counts, it.activity.figures())
        })
        .collect()
    }
}

impl Owners<'_> {
    /// The name under which their counts are stored. No tenant or caller has a tab.
    pub(crate) fn audience(self) -> String {
        self.tenant.into_iter().chain(self.caller).flat_map(|name| [name, "\t"]).collect()
    }

    /// The sets that an owner is in: everybody, its tenant, and itself alone.
    pub(crate) fn around<'a>(tenant: &'a str, caller: &'a str) -> [Owners<'a>; 3] {
        [(None, None), (Some(tenant), None), (Some(tenant), Some(caller))]
            .map(|(tenant, caller)| Owners { tenant, caller })
    }
}

/// A length of the stretches in which [`Activity`] is stored, and how long those are kept.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Grain {
    pub(crate) span_ms: i64,
    pub(crate) kept_ms: i64,
}

impl Grain {
    /// The finest comes first.
    pub(crate) const ALL: [Self; 2] = [
        Self { span_ms: 10_000, kept_ms: 2 * 3_600_000 },
        Self { span_ms: 1_800_000, kept_ms: 8 * 86_400_000 },
    ];

    pub(crate) fn start_of(self, time: i64) -> i64 {
        time - time.rem_euclid(self.span_ms)
    }
}
