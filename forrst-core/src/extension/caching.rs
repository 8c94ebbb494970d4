//! The caching extension.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Timestamp, WireDuration};

/// The options of the caching extension. With neither, the call only asks for a tag.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct CachingOptions {
    /// The tag of the result that the client has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub if_none_match: Option<String>,
    /// The time of that result. A tag outranks it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub if_modified_since: Option<Timestamp>,
}

impl CachingOptions {
    /// Asks for the result only if its tag is no longer `etag`.
    pub fn if_none_match(etag: impl Into<String>) -> Self {
        Self { if_none_match: Some(etag.into()), if_modified_since: None }
    }
}

/// The data of the caching extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct CachingData {
    /// The result's tag, with its quotes.
    pub etag: String,
    /// How long the result may be used without asking again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_age: Option<WireDuration>,
    /// When the result last changed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_modified: Option<Timestamp>,
    /// Whether the client's copy still holds.
    #[serde(default)]
    pub cache_status: CacheStatus,
}

/// Whether a client's copy of a result still holds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CacheStatus {
    /// It does, and the response's result is null.
    Hit,
    /// It does not, and the response has the result.
    #[default]
    Miss,
    /// One that this release does not know.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}
