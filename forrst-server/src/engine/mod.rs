//! The life of an operation: accepting it, running its attempts under leases, and telling of it.
//!
//! [`Engine`] is the only way in, and the only way to the store.

mod callbacks;
mod catalog;
mod control;
mod counts;
mod download;
mod events;
mod facade;
mod fleet;
mod handler;
mod health;
mod holds;
mod inspect;
mod keyed;
mod loops;
mod node;
mod policy;
mod reader;
mod record;
mod retry;
mod rules;
mod run;
mod search;
mod selection;
mod shares;
mod shutdown;
mod submit;
mod workers;

pub(crate) use self::{
    callbacks::Sender,
    control::parse_id,
    events::{Interest, Subscription},
    facade::{Engine, Parts},
    keyed::{Earlier, Keyed},
    node::Observer,
    policy::Runnable,
    reader::{Detail, Reader, Sighting, Until},
    record::acceptance,
    retry::Precedent,
    run::AroundAttempt,
    shares::Pass,
    submit::{Due, Submission},
};
pub use self::{
    download::Download,
    handler::{
        ArtifactWriter, Child, ChildError, Map, Message, Operation, Received, StartChild, StepName,
        StepPolicy, StopReason, WaitFor, Winner,
    },
    policy::{Handling, Policy},
};
#[cfg(feature = "postgres")]
pub use crate::store::Postgres;
#[cfg(feature = "commands")]
pub(crate) use crate::store::Site;
pub use crate::store::Store;
