//! The rows of operations: how they change, and how they are read.

pub(crate) mod accept;
pub(crate) mod backlog;
pub(crate) mod claim;
pub(crate) mod control;
pub(crate) mod depth;
pub(crate) mod enqueued;
pub(crate) mod lease;
pub(crate) mod read;
pub(crate) mod reap;
