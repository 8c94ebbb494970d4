//! This project's submit extension: when an operation starts, and its labels.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Labels, Timestamp, WireDuration};

/// Names the submit extension. Other servers ignore it, and would start the work at once.
pub const SUBMIT_URN: &str = "urn:rust:forrst:ext:submit";

/// The options of the submit extension, and its data, in which `delay` has become `run_at`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SubmitOptions {
    /// Starts the operation no earlier than this. A time in the past means now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub run_at: Option<Timestamp>,
    /// Starts it no sooner than this, in place of `run_at`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay: Option<WireDuration>,
    /// At most 16 labels, with names of 1 to 63 bytes and values of up to 255.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub labels: Labels,
}
