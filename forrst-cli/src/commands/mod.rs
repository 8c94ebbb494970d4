//! The commands, one in each file.

pub(crate) mod backup;
mod bulk;
pub(crate) mod call;
pub(crate) mod cancel;
pub(crate) mod completions;
pub(crate) mod conformance;
pub(crate) mod delete;
pub(crate) mod describe;
pub(crate) mod download;
pub(crate) mod generate;
pub(crate) mod inspect;
pub(crate) mod list;
pub(crate) mod logs;
pub(crate) mod maintenance;
pub(crate) mod migrate;
pub(crate) mod nodes;
pub(crate) mod pause;
pub(crate) mod retry;
pub(crate) mod schedules;
pub(crate) mod send;
pub(crate) mod serve;
pub(crate) mod share;
pub(crate) mod stats;
pub(crate) mod status;
pub(crate) mod wait;
pub(crate) mod watch;
