//! What a service tells of its own functions.

use std::time::Duration;

use forrst_core::Version;
use serde_json::Value;

use super::registry::Entry;
use crate::engine::Runnable;

/// One version of a function, from [`Service::functions`](crate::Service::functions).
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FunctionInfo {
    /// Names the function.
    pub name: String,
    /// Its version.
    pub version: Version,
    /// What it does, for people.
    pub description: Option<String>,
    /// The JSON Schema of its arguments.
    pub arguments: Value,
    /// The JSON Schema of its result.
    pub returns: Value,
    /// How its operations run. An inline function has none.
    pub policy: Option<PolicyInfo>,
}

/// What a [`Policy`](crate::Policy) says, with the service's settings filled in.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PolicyInfo {
    /// The most attempts.
    pub attempts: u32,
    /// The delay after the first attempt, and the longest delay.
    pub backoff: (Duration, Duration),
    /// The longest time for one attempt.
    pub timeout: Option<Duration>,
    /// The longest wait for the first attempt.
    pub max_queue_time: Option<Duration>,
    /// How long an operation is kept after its end.
    pub retention: Duration,
    /// The same for one that has failed.
    pub failed_retention: Duration,
    /// Whether the handler never starts twice.
    pub at_most_once: bool,
    /// Whether an operation that has started can be cancelled.
    pub cancellable: bool,
    /// The most that run at once.
    pub concurrency: Option<usize>,
    /// The same for each caller or key.
    pub concurrency_per_key: Option<usize>,
    /// How often it may start.
    pub throttle: Option<ThrottleInfo>,
    /// Whether remote callers cannot call it.
    pub internal: bool,
    /// The titles of the declared steps.
    pub steps: Vec<String>,
}

/// The rate of a throttle.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct ThrottleInfo {
    /// The time between two starts.
    pub interval: Duration,
    /// How many may start at once after it has been idle.
    pub burst: u64,
    /// Whether each caller or key has a rate of its own.
    pub per_key: bool,
}

impl From<&Entry> for FunctionInfo {
    fn from(entry: &Entry) -> Self {
        Self {
            name: entry.name.clone(),
            version: entry.version.clone(),
            description: entry.description.clone(),
            arguments: entry.arguments_schema().clone(),
            returns: entry.returns.clone(),
            policy: entry.runnable.as_deref().map(policy),
        }
    }
}

fn policy(runnable: &Runnable) -> PolicyInfo {
    let queue = &runnable.start.queue;
    PolicyInfo {
        attempts: queue.max_attempts,
        backoff: (runnable.backoff.first, runnable.backoff.cap),
        timeout: runnable.timeout,
        max_queue_time: queue.max_queue_time,
        retention: queue.retention,
        failed_retention: queue.failed_retention.unwrap_or(queue.retention),
        at_most_once: queue.at_most_once,
        cancellable: queue.cancellable,
        concurrency: queue.limit,
        concurrency_per_key: queue.key_limit,
        throttle: queue.throttle.map(|it| ThrottleInfo {
            interval: Duration::from_micros(it.interval as u64),
            burst: it.burst as u64,
            per_key: it.is_keyed,
        }),
        internal: runnable.is_internal,
        steps: runnable.steps.iter().map(|step| step.title()).collect(),
    }
}
