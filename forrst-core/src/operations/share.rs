//! Tokens that open one operation.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{OperationId, Timestamp, WireDuration};

/// The arguments of [`SHARE`](super::SHARE).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ShareArguments {
    /// Names the operation.
    pub operation_id: OperationId,
    /// How long the token lasts: at most 7 days.
    pub ttl: WireDuration,
    /// Whether its holder may cancel the operation too.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub cancel: bool,
}

impl ShareArguments {
    /// Asks for a token that only reads.
    pub fn new(operation_id: OperationId, ttl: impl Into<WireDuration>) -> Self {
        Self { operation_id, ttl: ttl.into(), cancel: false }
    }
}

/// The result of [`SHARE`](super::SHARE).
#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Shared {
    /// Opens the operation's plain HTTP routes, and nothing else. The server keeps only its hash.
    pub token: String,
    /// When it stops working.
    pub expires_at: Timestamp,
}

impl Shared {
    /// A token and its end.
    pub fn new(token: String, expires_at: Timestamp) -> Self {
        Self { token, expires_at }
    }
}

impl fmt::Debug for Shared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shared").field("expires_at", &self.expires_at).finish_non_exhaustive()
    }
}

/// The result of [`UNSHARE`](super::UNSHARE).
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Unshared {
    /// How many tokens have stopped working.
    pub revoked: u64,
}
