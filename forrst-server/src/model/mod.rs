//! The types and rules that every other part shares.

pub(crate) mod artifact;
mod backoff;
mod budget;
mod caller;
pub(crate) mod decode;
mod error;
mod family;
#[cfg(any(feature = "postgres", feature = "tls"))]
pub(crate) mod file;
#[cfg(test)]
mod fuzz;
mod ids;
mod labels;
mod mask;
mod meter;
mod monitor;
mod notes;
mod origin;
mod outcome;
mod overview;
mod phase;
mod profile;
mod progress;
mod query;
mod queue;
#[cfg(any(feature = "commands", feature = "mcp"))]
pub(crate) mod schema;
mod settings;
mod spans;
mod stakes;
mod step;
mod tally;
pub(crate) mod text;
mod throttle;
mod timetable;

#[cfg(any(unix, feature = "jsonrpc"))]
pub(crate) use self::budget::Gauge;
#[cfg(feature = "opentelemetry")]
pub(crate) use self::spans::Tracer;
pub(crate) use self::{
    backoff::Backoff,
    budget::{Allowance, Budget, Charge, SMALL, Share, Ticket, Unsent},
    caller::{Owner, Owners, Role, Scope},
    decode::{decode, invalid, segment},
    error::guarded,
    family::{Brood, Family, Lineage, Link, Slot, Tie},
    ids::{IdempotencyKey, KeyHold, KeyLease, KeyUse, Keys, Lease, OpId, Tenure, Token, hash},
    labels::LabelSet,
    mask::{Mask, Masker, View},
    meter::{Counters, Cycle, Draw, Drawn, Meter, Meters, Reading},
    monitor::{Depth, Monitor, Occurrence, Resting},
    notes::Notes,
    origin::{Origin, Queued, Webhook},
    outcome::{End, Outcome, Suspension},
    phase::Phase,
    profile::Profile,
    progress::{LogEnd, Progress},
    queue::{Queue, Queues},
    settings::{Settings, bounded},
    spans::Span,
    stakes::{HoldId, HoldLease, LockUse, Refusal, Stakes},
    step::StepKind,
    tally::{Grain, Noted, Tallies, entries},
    throttle::{Bucket, Throttle},
    timetable::Timetable,
};
pub use self::{
    caller::Caller,
    error::{Error, StartError},
    overview::{Counts, History, Period},
    query::{Position, Query},
    settings::Limits,
    tally::Activity,
};
