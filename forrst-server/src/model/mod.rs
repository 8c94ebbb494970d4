//! The types and rules that every other part shares.

pub(crate) mod artifact;
mod backoff;
mod budget;
mod caller;
pub(crate) mod decode;
mod error;
mod family;
mod ids;
mod labels;
mod monitor;
mod origin;
mod outcome;
mod overview;
mod phase;
mod profile;
mod progress;
mod queue;
mod settings;
mod spans;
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
    monitor::{Depth, Monitor, Occurrence, Resting},
    origin::Origin,
    outcome::{End, Outcome, Suspension},
    phase::Phase,
    profile::Profile,
    progress::{LogEnd, Progress},
    queue::{Queue, Queues},
    settings::{Settings, bounded},
    spans::Span,
    step::StepKind,
    tally::{Grain, Noted, Tallies, entries},
    throttle::{Bucket, Throttle},
    timetable::Timetable,
};
pub use self::{
    caller::Caller,
    error::{Error, StartError},
    overview::{Counts, History, Period},
    settings::Limits,
    tally::Activity,
};
