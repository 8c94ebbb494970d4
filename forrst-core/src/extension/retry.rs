//! The retry extension.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{WireDuration, members::deserialize_from_members};

/// How to space further tries.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RetryStrategy {
    /// Without waiting.
    Immediate,
    /// After the same delay each time.
    Fixed,
    /// After a delay that doubles each time.
    Exponential,
}

/// The data of the retry extension. The default forbids a retry.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct RetryData {
    /// Whether another try can help.
    pub allowed: bool,
    /// How to space the tries.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strategy: Option<RetryStrategy>,
    /// The first delay.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after: Option<WireDuration>,
    /// The most tries worth making.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_attempts: Option<u32>,
}

deserialize_from_members!(RetryData, |members| Ok(Self {
    allowed: members.required(&["allowed"])?,
    strategy: members.lenient("strategy"),
    after: members.lenient("after"),
    max_attempts: members.lenient("max_attempts"),
}));
