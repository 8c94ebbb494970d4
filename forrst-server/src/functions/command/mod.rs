//! A child process as an operation's handler.

#[cfg_attr(unix, path = "channel/mod.rs")]
#[cfg_attr(not(unix), path = "no_channel.rs")]
mod channel;
mod definition;
mod environment;
mod folders;
#[cfg_attr(unix, path = "group.rs")]
#[cfg_attr(not(unix), path = "lone.rs")]
mod group;
mod lint;
#[cfg(unix)]
mod members;
#[cfg(unix)]
mod orphans;
mod output;
mod program;
mod recipe;
mod run;
mod scratch;
mod shared;
mod template;

pub use self::definition::{Command, CommandError};
pub(crate) use self::shared::Commands;
