//! What the seed decides: the jobs, and the order and targets of the faults.

use fastrand::Rng;
use forrst_client::Function;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Database, history::Run};

pub(crate) const NODES: usize = 3;

pub(crate) const WORK: Function<Job, Run> = Function::new("campaign.work", "1.0.0");

/// The arguments of one operation, and what its client does with it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Job {
    /// Also its idempotency key.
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
}

pub(crate) fn jobs(seed: u64, count: u32) -> impl Iterator<Item = Job> {
    let mut random = Rng::with_seed(seed);
    (0..count).map(move |number| {
        // A slow job's next attempt is still running when its stalled one wakes up.
        let work_ms = if random.u8(..100) < 2 { random.u64(400..1200) } else { random.u64(..20) };
        let steps = random.u8(..4);
        Job {
            number,
            steps,
            work_ms,
            flaky: if random.u8(..100) < 10 { random.u32(1..=2) } else { 0 },
            fails: random.u8(..100) < 3,
            twin: random.u8(..100) < 15,
            callback: random.u8(..100) < 20,
            cancel_after_ms: (random.u8(..100) < 8)
                .then(|| random.u64(..=work_ms * u64::from(steps + 1))),
        }
    })
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Fault {
    /// SIGKILL.
    Kill,
    /// SIGSTOP until well past the lease.
    Stall,
    /// SIGTERM.
    Terminate,
    /// A node's database connections are ended.
    Cut,
    /// The database shuts down with no checkpoint.
    Crash,
}

/// Each fault with its node. They come in shuffled rounds, so a short campaign has every kind.
pub(crate) fn faults(seed: u64, database: Database) -> impl Iterator<Item = (Fault, usize)> {
    let mut random = Rng::with_seed(!seed);
    let mut kinds = vec![Fault::Kill, Fault::Stall, Fault::Terminate];
    if database == Database::Postgres {
        kinds.extend([Fault::Cut, Fault::Crash]);
    }
    let rounds = std::iter::repeat_with(move || {
        random.shuffle(&mut kinds);
        Vec::from_iter(kinds.iter().map(|kind| (*kind, random.usize(..NODES))))
    });
    rounds.flatten()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_seed_decides_the_plan() {
        let plan = |seed| {
            let faults = faults(seed, Database::Postgres).take(20);
            (Vec::from_iter(jobs(seed, 50)), Vec::from_iter(faults))
        };
        assert_eq!(plan(1), plan(1));
        assert_ne!(plan(1).0, plan(2).0);
        assert_ne!(plan(1).1, plan(2).1);
    }
}
