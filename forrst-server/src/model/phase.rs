//! The phases of an operation. The store's module `transitions` has the ways between them.

use serde::Deserialize;

/// Where an operation stands for the scheduler, which also says what its `due_at` means.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Phase {
    /// Submitted in SQL, and waits for a node that knows its function to check it.
    Unchecked,
    /// Waits for a worker. It is due when its time in the queue, or its caller's deadline, is up.
    Ready,
    /// As ready, but set aside because its concurrency key is saturated.
    Parked,
    /// Waits out a backoff, at whose end it is due.
    Delayed,
    /// A worker has it. It is due when the lease ends.
    Running,
    /// Cancelled, and counted against the concurrency limits until its worker lets go.
    Stopping,
    /// Final, or a draft that nobody sees yet. It is due for removal.
    Done,
}

impl Phase {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Unchecked => "unchecked",
            Self::Ready => "ready",
            Self::Parked => "parked",
            Self::Delayed => "delayed",
            Self::Running => "running",
            Self::Stopping => "stopping",
            Self::Done => "done",
        }
    }
}
