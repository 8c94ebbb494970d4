//! The life of an operation: accepting it, running its attempts under leases, and telling of it.
//!
//! [`Engine`] is the only way in, and the only way to the store.

mod callbacks;
mod control;
mod counts;
mod events;
mod facade;
mod handler;
mod health;
mod holds;
mod keyed;
mod loops;
mod node;
mod policy;
mod record;
mod rules;
mod shutdown;
mod submit;
mod workers;

pub(crate) use self::{
    callbacks::Sender,
    events::{Interest, Subscription},
    facade::{Engine, Parts},
    keyed::{Earlier, Keyed},
    policy::{Handling, Runnable},
    record::{Detail, Reader, Sighting, Until, acceptance, parse_id},
    submit::{Due, Precedent, Submission},
    workers::AroundAttempt,
};
pub use self::{
    handler::{Message, Operation, StepName},
    policy::Policy,
};
pub(crate) use crate::store::Listing;
#[cfg(feature = "postgres")]
pub use crate::store::Postgres;
#[cfg(feature = "commands")]
pub(crate) use crate::store::Site;
pub use crate::store::Store;
