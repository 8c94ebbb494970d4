//! What the seed decides: the jobs, and the order and targets of the faults.

use fastrand::Rng;
use forrst_client::{Function, MessageType};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Database, history::Run};

pub(crate) const NODES: usize = 3;

/// The one node that reaches PostgreSQL through a proxy, since that slows every statement.
pub(crate) const PROXIED: usize = 0;

pub(crate) const WORK: Function<Job, Run> = Function::new("campaign.work", "1.0.0");

/// Its body counts the messages to one workflow from 0.
pub(crate) const NOTE: MessageType<u8> = MessageType::new("note");

pub(crate) const ARTIFACT: &str = "made.txt";

/// The time between two ticks of the schedule.
pub(crate) const TICK_MS: i64 = 1000;

/// The arguments of one operation, and what its client does with it. A released node knows the
/// members up to `cancel_after_ms`, and its jobs have no others.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Job {
    /// Also its idempotency key. A child and an undo have their parent's.
    pub(crate) number: u32,
    pub(crate) steps: u8,
    /// How long each step takes, and the result after them.
    pub(crate) work_ms: u64,
    /// How many attempts end in a retryable error, after the first step.
    pub(crate) flaky: u32,
    /// Whether it ends in a permanent error.
    pub(crate) fails: bool,
    /// Whether it is submitted to two nodes at once.
    pub(crate) twin: bool,
    pub(crate) callback: bool,
    pub(crate) cancel_after_ms: Option<u64>,
    /// The key of the lock that it is submitted under.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) lock: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) flow: Option<Flow>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) role: Option<Role>,
}

/// What a workflow does, in this order. Its plain steps come after the undos.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Flow {
    pub(crate) undos: u8,
    pub(crate) artifact_bytes: Option<usize>,
    pub(crate) sleep_ms: Option<u64>,
    pub(crate) messages: u8,
    pub(crate) children: u8,
    /// How many of the children may be under way at once.
    pub(crate) window: u8,
}

/// Why an operation runs that no client has submitted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
pub(crate) enum Role {
    Child(u8),
    Undo(u8),
    /// The schedule's tick at that time.
    Tick(i64),
}

impl Job {
    /// The job of one of its children or undos.
    pub(crate) fn helper(self, role: Role) -> Self {
        let (number, work_ms, flaky) = (self.number, self.work_ms.min(100), self.flaky.min(1));
        Self { number, work_ms, flaky, role: Some(role), ..Self::default() }
    }
}

/// The first `plain` jobs use nothing that the release lacks.
pub(crate) fn jobs(seed: u64, count: u32, plain: u32) -> impl Iterator<Item = Job> {
    let mut random = Rng::with_seed(seed);
    (0..count).map(move |number| {
        let random = &mut random;
        // A slow job's next attempt is still running when its stalled one wakes up.
        let work_ms = if chance(random, 2) { random.u64(400..1200) } else { random.u64(..20) };
        let steps = random.u8(..4);
        let flow = (number >= plain && chance(random, 15)).then(|| flow(random));
        let (failing, cancelled, wait_ms) = if flow.is_some() { (20, 15, 600) } else { (3, 8, 0) };
        Job {
            number,
            steps,
            work_ms,
            flaky: if chance(random, 10) { random.u32(1..=2) } else { 0 },
            fails: chance(random, failing),
            twin: chance(random, 4),
            callback: chance(random, 20),
            cancel_after_ms: chance(random, cancelled)
                .then(|| random.u64(..=work_ms * u64::from(steps + 1) + wait_ms)),
            // Jobs that start at about the same time want the same lock.
            lock: (number >= plain && chance(random, 3)).then_some(number / 100),
            flow,
            role: None,
        }
    })
}

fn flow(random: &mut Rng) -> Flow {
    // The store keeps a large one in several pieces.
    let bytes = if chance(random, 2) { 300_000..600_000 } else { 100..2000 };
    Flow {
        undos: if chance(random, 40) { random.u8(1..=3) } else { 0 },
        artifact_bytes: chance(random, 30).then(|| random.usize(bytes)),
        sleep_ms: chance(random, 50).then(|| random.u64(20..600)),
        messages: if chance(random, 40) { random.u8(1..=3) } else { 0 },
        children: if chance(random, 30) { random.u8(1..=8) } else { 0 },
        window: random.u8(1..=4),
    }
}

fn chance(random: &mut Rng, percent: u8) -> bool {
    random.u8(..100) < percent
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Fault {
    /// SIGKILL.
    Kill,
    /// SIGSTOP until well past the lease.
    Stall,
    /// SIGTERM.
    Terminate,
    /// Every process dies, and what was not synced is gone.
    PowerLoss,
    /// The store cannot grow.
    FullDisk,
    /// A node's database connections are ended.
    Cut,
    /// A node's database connections drop everything, and nobody is told.
    Silence,
    /// The database shuts down with no checkpoint.
    Crash,
    /// The database's synchronous standby takes over.
    Failover,
    /// Nodes of this version take over from released ones.
    Upgrade,
}

impl Fault {
    pub(crate) fn strikes_one_node(self) -> bool {
        matches!(self, Self::Kill | Self::Stall | Self::Terminate | Self::Cut | Self::Silence)
    }
}

/// Each fault with its node. The first round has every kind once, so a short campaign has them all.
/// Later rounds have more of the faults that strike one node, which are sooner over.
pub(crate) fn faults(seed: u64, database: Database) -> impl Iterator<Item = (Fault, usize)> {
    use Fault::*;
    let mut random = Rng::with_seed(!seed);
    let mut weights = vec![(Kill, 5), (Stall, 2), (Terminate, 4), (FullDisk, 1)];
    match database {
        Database::Sqlite => weights.push((PowerLoss, 4)),
        Database::Postgres => {
            weights.extend([(PowerLoss, 1), (Cut, 4), (Silence, 1), (Crash, 1), (Failover, 1)]);
        }
    }
    (0..).flat_map(move |round| {
        let copies =
            |&(kind, weight): &(Fault, usize)| vec![kind; if round == 0 { 1 } else { weight }];
        let mut kinds = Vec::from_iter(weights.iter().flat_map(copies));
        random.shuffle(&mut kinds);
        let aim = |kind| (kind, if kind == Silence { PROXIED } else { random.usize(..NODES) });
        Vec::from_iter(kinds.into_iter().map(aim))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_seed_decides_the_plan() {
        let plan = |seed| {
            let faults = faults(seed, Database::Postgres).take(20);
            (Vec::from_iter(jobs(seed, 50, 0)), Vec::from_iter(faults))
        };
        assert_eq!(plan(1), plan(1));
        assert_ne!(plan(1).0, plan(2).0);
        assert_ne!(plan(1).1, plan(2).1);
    }

    #[test]
    fn only_the_jobs_after_the_plain_ones_need_this_version() {
        let is_new = |job: Job| job.flow.is_some() || job.lock.is_some();
        assert!(!jobs(1, 400, 200).take(200).any(is_new));
        assert!(jobs(1, 400, 200).skip(200).any(is_new));
    }
}
