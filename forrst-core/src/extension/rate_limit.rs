//! The rate-limit extension.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::WireDuration;

/// The options of the rate-limit extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RateLimitOptions {
    /// The limit to report first; the one with the least room by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<RateScope>,
}

/// Whose calls a rate limit counts together.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RateScope {
    /// Everybody's.
    Global,
    /// Those with the same `context.caller`.
    Service,
    /// Everybody's calls of one function.
    Function,
    /// Those of one authenticated caller.
    User,
}

/// The data of the rate-limit extension. It is empty if no limit applies to the call.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RateLimitData {
    /// Where the caller stands with one limit. Its members stand beside the others on the wire.
    #[serde(flatten)]
    pub usage: Option<RateUsage>,
    /// Which limit that is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<RateScope>,
    /// It is there when less than a tenth is left.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
    /// All limits, if there are several.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub scopes: BTreeMap<RateScope, RateUsage>,
}

/// Where a caller stands with one rate limit.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RateUsage {
    /// The most calls in a window.
    pub limit: u64,
    /// The calls in this one.
    #[serde(default)]
    pub used: u64,
    /// How many more it takes.
    pub remaining: u64,
    /// Its length.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window: Option<WireDuration>,
    /// The time until its end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resets_in: Option<WireDuration>,
}

/// A rate limit, as a server's capabilities list it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RatePolicy {
    /// Whose calls it counts together.
    pub scope: RateScope,
    /// The function that it covers, unless it covers all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<String>,
    /// The most calls in a window.
    pub limit: u64,
    /// The window's length.
    pub window: WireDuration,
}

impl RatePolicy {
    /// A limit on all functions.
    pub fn new(scope: RateScope, limit: u64, window: WireDuration) -> Self {
        Self { scope, function: None, limit, window }
    }
}
