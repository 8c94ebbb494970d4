//! The phases of an operation. The store's module `transitions` has the ways between them.

use serde::Deserialize;

/// Where an operation stands for the scheduler, which also says what its `due_at` means.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Phase {
    /// Submitted in SQL, and waits for a node that knows its function to check it.
    Unchecked,
    /// A child outside its fan-out's window, or an undo whose turn has not come, which nobody sees.
    Held,
    /// Waits for a worker. It is due when its time in the queue, or its caller's deadline, is up.
    Ready,
    /// As ready, but set aside because its concurrency key or its throttle's key has no room.
    Parked,
    /// Waits for its start time, or waits out a backoff. It is due then.
    Delayed,
    /// Its handler waits. It is due at the earliest deadline, if there is one.
    Waiting,
    /// A worker has it. It is due when the lease ends.
    Running,
    /// Cancelled, and counted against the concurrency limits until its worker lets go.
    Stopping,
    /// Final, but its children, its undos or its parent are still to be seen to.
    Settling,
    /// Final, or a draft that nobody sees yet. It is due for removal.
    Done,
}

impl Phase {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Unchecked => "unchecked",
            Self::Held => "held",
            Self::Waiting => "waiting",
            Self::Settling => "settling",
            Self::Ready => "ready",
            Self::Parked => "parked",
            Self::Delayed => "delayed",
            Self::Running => "running",
            Self::Stopping => "stopping",
            Self::Done => "done",
        }
    }
}
