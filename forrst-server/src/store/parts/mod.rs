//! What belongs to an operation or a call, beside its state.

pub(crate) mod callbacks;
pub(crate) mod keys;
pub(crate) mod logs;
pub(crate) mod messages;
pub(crate) mod postpone;
