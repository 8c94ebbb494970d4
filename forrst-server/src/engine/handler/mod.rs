//! What a handler holds.
//!
//! [`Operation`] is its public face. Every kind of step takes its name from the `journal`, and every
//! kind of wait opens an entry in `waits`, where the `driver` ends it or suspends the operation.

mod artifacts;
mod attempt;
mod branch;
mod children;
mod driver;
mod held;
mod journal;
mod log;
mod mailbox;
mod map;
mod messages;
mod operation;
mod race;
mod reporter;
mod reports;
mod request;
mod spawn;
mod step_name;
mod steps;
mod timers;
mod tried;
#[cfg(all(feature = "commands", unix))]
mod untyped;
mod waits;
mod workflow;

#[cfg(all(feature = "commands", unix))]
pub(crate) use self::untyped::Target;
pub use self::{
    artifacts::ArtifactWriter,
    children::{Child, ChildError, StartChild},
    mailbox::Message,
    map::Map,
    messages::{Received, WaitFor},
    operation::{Operation, StopReason},
    race::Winner,
    step_name::StepName,
    tried::StepPolicy,
};
pub(crate) use self::{
    attempt::{Attempt, Setting},
    driver::{Halt, drive},
    held::Held,
};
