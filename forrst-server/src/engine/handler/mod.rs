//! What a handler holds.

pub(crate) mod attempt;
pub(crate) mod log;
pub(crate) mod mailbox;
pub(crate) mod operation;
pub(crate) mod steps;
