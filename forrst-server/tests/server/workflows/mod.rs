//! Waits, children, undos, and the rules on when work starts.

mod children;
mod flow;
mod model;
#[cfg(unix)]
mod nodes;
mod operators;
mod races;
mod scale;
mod schedules;
mod search;
mod undo;
mod waits;

use crate::support::flows::*;
