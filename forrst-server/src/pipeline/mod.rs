//! Takes a request through the checks and the extensions to its function, and back.

pub(crate) mod access;
pub(crate) mod dispatch;
pub(crate) mod inline;
pub(crate) mod operation;
