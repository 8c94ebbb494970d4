//! The queues in which operations wait.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::throttle::Throttle;

/// The queue of one version of one function, and the rules that the store applies to it.
#[derive(Debug)]
pub(crate) struct Queue {
    /// `function@version`.
    pub(crate) name: String,
    pub(crate) function: Arc<str>,
    pub(crate) version: String,
    pub(crate) max_attempts: u32,
    pub(crate) at_most_once: bool,
    pub(crate) cancellable: bool,
    pub(crate) retention: Duration,
    /// That of an operation that has failed, where it differs.
    pub(crate) failed_retention: Option<Duration>,
    pub(crate) max_queue_time: Option<Duration>,
    /// The declared steps, as JSON.
    pub(crate) plan: Option<String>,
    /// The most that may run at once, over all versions of the function and all nodes.
    pub(crate) limit: Option<usize>,
    /// The same for each concurrency key.
    pub(crate) key_limit: Option<usize>,
    /// Whether an operation keeps its place under its concurrency key while it waits.
    pub(crate) keeps_key: bool,
    pub(crate) throttle: Option<Throttle>,
}

impl Queue {
    pub(crate) fn name_of(function: &str, version: impl std::fmt::Display) -> String {
        format!("{function}@{version}")
    }

    /// Whether its function is one of the server's own, such as `bulk`.
    pub(crate) fn is_chore(name: &str) -> bool {
        name.starts_with("urn:rust:forrst:")
    }

    /// Whether one operation's end can let another start.
    pub(crate) fn is_limited(&self) -> bool {
        self.limit.is_some() || self.key_limit.is_some()
    }

    /// Whether whatever is first in line may start.
    pub(crate) fn is_free(&self) -> bool {
        !self.is_limited() && self.throttle.is_none()
    }
}

/// The queues that a node can run, by name.
pub(crate) type Queues = BTreeMap<String, Arc<Queue>>;
