//! Takes a request through the checks and the extensions to its function, and back.
//!
//! Nothing here names an extension. [`Pipeline`] runs those that it is given, and they shape a call
//! through its [`Terms`].

mod access;
mod action;
mod built_ins;
mod dispatch;
mod exchange;
mod extension;
mod host;
mod inline;
mod operation;
mod options;
mod replies;
mod request;
mod steps;
mod verdict;
mod warnings;

pub use self::action::{Action, ActionKind, Ruling};
pub(crate) use self::{
    access::{Access, FromThisMachine, Identity},
    built_ins::{BuiltIns, Effect},
    dispatch::Pipeline,
    exchange::{Exchange, Patience},
    extension::{Extension, Extensions, Next, Stage},
    host::{HealthCheck, Host},
    options::{Asked, Declared, Name},
    replies::Replies,
    request::{Answer, CallRequest, Inbound, Streamed},
    verdict::{Cause, Failure, Verdict, verdict},
};
