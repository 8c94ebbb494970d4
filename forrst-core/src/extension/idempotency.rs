//! The idempotency extension.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Timestamp, WireDuration};

/// The options of the idempotency extension.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct IdempotencyOptions {
    /// Names the work: 1 to 255 bytes.
    #[schemars(length(min = 1, max = 255))]
    pub key: String,
    /// How long the key and its outcome are kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ttl: Option<WireDuration>,
    /// Ours: if the key's operation has been retried, answers for its latest retry in its place.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub follow_retries: bool,
}

impl IdempotencyOptions {
    /// A key that lasts as long as the server's default.
    pub fn new(key: impl Into<String>) -> Self {
        Self { key: key.into(), ttl: None, follow_retries: false }
    }
}

/// What the server made of a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum KeyStatus {
    /// The key was new.
    Processed,
    /// Unfinished work holds it.
    Processing,
    /// The answer is the stored outcome.
    Cached,
    /// It was used with other arguments.
    Conflict,
    /// One that this release does not know.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

/// The data of the idempotency extension.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct IdempotencyData {
    /// The key.
    pub key: String,
    /// What the server made of it.
    pub status: KeyStatus,
    /// The request that first used it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub original_request_id: Option<String>,
    /// When it is forgotten, unless its work is unfinished then.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    /// When the replayed outcome was stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cached_at: Option<Timestamp>,
}

impl IdempotencyData {
    /// Data with none of the optional members.
    pub fn new(key: impl Into<String>, status: KeyStatus) -> Self {
        let (original_request_id, expires_at, cached_at) = Default::default();
        Self { key: key.into(), status, original_request_id, expires_at, cached_at }
    }
}
