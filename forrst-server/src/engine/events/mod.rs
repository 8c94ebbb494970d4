//! The one source of events, for every transport that pushes them.

mod memory;
mod subscription;

pub(crate) use self::subscription::{Interest, Subscription};
