//! Counters, locks and cancellation tokens: what a call is granted before its work begins.

mod calls;
mod counters;
mod holds;
pub(super) mod ledger;

pub(crate) use self::{
    calls::{Enter, Entered, Leave},
    counters::{Count, ReportUsage},
    holds::{CancelToken, PruneStakes, ReleaseLock, Released, TokenCancelled},
    ledger::Bid,
};
