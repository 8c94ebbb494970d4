//! What this node shares with all others beside operations: schedules, pauses, and who is alive.

mod roster;
mod schedules;
mod ticker;
mod windows;

pub(crate) use self::schedules::Schedules;
pub(super) use self::{roster::Roster, ticker::Ticker, windows::Windows};
