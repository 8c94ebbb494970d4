//! The life of an operation: accepting it, running its attempts under leases, and telling of it.
//!
//! [`Engine`] is the only way in, and the only way to the store.

mod callbacks;
mod catalog;
mod control;
mod counts;
mod deferred;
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
mod probation;
mod reader;
mod record;
mod replays;
mod retry;
mod rules;
mod run;
mod search;
mod selection;
mod shares;
mod shutdown;
mod stakes;
mod submit;
mod verdict;
mod workers;

#[cfg(all(feature = "commands", unix))]
pub(crate) use self::handler::Target;
pub(crate) use self::{
    callbacks::Sender,
    control::parse_id,
    deferred::replay_call,
    events::{Interest, Subscription},
    facade::{Engine, Parts},
    keyed::KeyedCall,
    node::Observer,
    policy::Runnable,
    reader::{Detail, Reader, Sighting, Until},
    record::acceptance,
    retry::Precedent,
    run::AroundAttempt,
    shares::Pass,
    stakes::Staked,
    submit::{Due, Submission},
    verdict::{Earlier, Keyed},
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
pub(crate) use crate::store::{Released, TokenCancelled, Window};
