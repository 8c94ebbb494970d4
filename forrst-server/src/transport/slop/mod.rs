//! A SLOP provider: functions as affordances and operations as task nodes, for AI agents.

mod endpoint;
mod invoke;
mod message;
mod session;
mod tasks;
mod tree;

pub(super) use self::endpoint::router;
