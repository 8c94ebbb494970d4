//! What a handler holds.

mod held;
mod log;
mod mailbox;
mod operation;
mod reporter;
mod steps;

pub(crate) use self::held::Held;
pub use self::{mailbox::Message, operation::Operation, steps::StepName};
