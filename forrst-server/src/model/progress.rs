//! What a handler reports while it runs. [`Progress`] is part of the stored format.

use std::collections::BTreeMap;

use forrst_core::{RawJson, Timestamp};
use serde::{Deserialize, Serialize};

/// What a handler has reported so far.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    #[serde(default, skip_serializing_if = "Option::is_none", rename = "progress")]
    pub(crate) fraction: Option<f64>,
    /// When `fraction` was reported.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) at: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) message: Option<String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) partial: BTreeMap<String, RawJson>,
    /// What the steps that run have reported, by name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) steps: BTreeMap<String, StepProgress>,
    /// What lay behind the error of the attempt with that number. Only an operator may see it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) cause: Option<(u32, String)>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct StepProgress {
    #[serde(default, skip_serializing_if = "Option::is_none", rename = "progress")]
    pub(crate) fraction: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) message: Option<String>,
}

impl Progress {
    pub(crate) fn cause_of(&self, attempt: u32) -> Option<&str> {
        self.cause.as_ref().filter(|(number, _)| *number == attempt).map(|(_, cause)| &**cause)
    }

    /// About how many bytes it takes in the store.
    pub(crate) fn size(&self) -> usize {
        let partial = self.partial.iter().map(|(name, value)| name.len() + value.as_str().len());
        let steps = self
            .steps
            .iter()
            .map(|(name, it)| name.len() + it.message.as_ref().map_or(0, String::len));
        self.message.as_ref().map_or(0, String::len) + partial.chain(steps).sum::<usize>()
    }
}

/// Where a log ends: the last entry's number, and the size of all entries that it ever had.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct LogEnd {
    pub(crate) seq: i64,
    pub(crate) bytes: i64,
}
