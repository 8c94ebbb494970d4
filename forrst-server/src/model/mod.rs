//! The types and rules that every other part shares.

mod backoff;
mod budget;
mod caller;
pub(crate) mod decode;
mod error;
mod ids;
mod monitor;
mod origin;
mod outcome;
mod phase;
mod progress;
mod queue;
mod settings;
pub(crate) mod text;

#[cfg(feature = "jsonrpc")]
pub(crate) use self::budget::Gauge;
pub(crate) use self::{
    backoff::Backoff,
    budget::{Allowance, Budget, Charge, SMALL, Share, Ticket, Unsent},
    caller::{Owner, Scope},
    decode::{decode, invalid, segment},
    error::guarded,
    ids::{IdempotencyKey, KeyLease, KeyUse, Lease, OpId, Token, concurrency_key},
    monitor::{Depth, Monitor, Occurrence},
    origin::Origin,
    outcome::{End, Outcome},
    phase::Phase,
    progress::{LogEnd, Progress},
    queue::{Queue, Queues},
    settings::{Settings, bounded},
};
pub use self::{
    caller::Caller,
    error::{Error, StartError},
    settings::Limits,
};
