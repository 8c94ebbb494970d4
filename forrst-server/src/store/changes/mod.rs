//! How a node learns of changes.

pub(crate) mod feed;
pub(crate) mod signals;
