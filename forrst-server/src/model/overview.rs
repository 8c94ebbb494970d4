//! What a service tells of all its operations together.

use std::{collections::BTreeMap, time::Duration};

use forrst_core::{Status, Timestamp};

use super::tally::Activity;

/// How many operations each function has with each status, children included.
pub type Counts = BTreeMap<String, BTreeMap<Status, u64>>;

/// How far a [`History`] reaches back.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Period {
    /// Ten minutes, in steps of ten seconds.
    TenMinutes,
    /// An hour, in steps of a minute.
    Hour,
    /// A day, in steps of half an hour.
    Day,
    /// A week, in steps of three hours.
    Week,
}

impl Period {
    /// The length of a step in milliseconds, and the number of steps.
    pub(crate) fn steps(self) -> (i64, i64) {
        match self {
            Self::TenMinutes => (10_000, 60),
            Self::Hour => (60_000, 60),
            Self::Day => (1_800_000, 48),
            Self::Week => (10_800_000, 56),
        }
    }
}

/// What has happened over a [`Period`]. It counts operations that have expired or were deleted too.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct History {
    /// When the first step begins.
    pub start: Timestamp,
    /// The length of each step.
    pub step: Duration,
    /// The steps, oldest first. The last is still going on.
    pub steps: Vec<Activity>,
}
