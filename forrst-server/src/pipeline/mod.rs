//! Takes a request through the checks and the extensions to its function, and back.
//!
//! Nothing here names an extension. [`Pipeline`] runs those that it is given, and they shape a call
//! through its [`Terms`].

mod access;
mod action;
mod dispatch;
mod exchange;
mod extension;
mod functions;
mod host;
mod inline;
mod kept;
mod operation;
mod options;
mod replies;
mod request;
mod stakes;
mod steps;
mod verdict;
mod warnings;

pub(crate) use self::{
    access::{Access, FromThisMachine, Identity},
    dispatch::Pipeline,
    exchange::Patience,
    extension::{Extensions, Lookup, declare},
    functions::Effect,
    host::{HealthCheck, Host},
    inline::stand_in,
    options::Declared,
    request::{Answer, CallRequest, Inbound, Streamed, Way},
    verdict::{Cause, verdict},
    warnings::refuse_unknown,
};
pub use self::{
    action::{Action, ActionKind, Ruling},
    exchange::Exchange,
    extension::{Extension, Next, Stage},
    functions::Functions,
    options::{Asked, Name},
    replies::Replies,
    verdict::{Failure, Verdict},
};
