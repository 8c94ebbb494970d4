//! What an application holds: the builder, the running service and its local calls.

mod builder;
#[cfg(feature = "commands")]
mod commands;
mod configure;
mod equip;
mod handle;
mod local;
#[cfg(feature = "opentelemetry")]
mod opentelemetry;
mod schedule;
mod steer;
mod survey;

pub use self::{builder::Builder, handle::Service, local::LocalCall, schedule::Schedule};
