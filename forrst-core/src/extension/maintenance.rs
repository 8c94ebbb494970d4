//! The maintenance extension.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Timestamp, WireDuration};

/// The data of the maintenance extension, which a server sends unasked.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct MaintenanceData {
    /// What the window covers.
    pub scope: MaintenanceScope,
    /// The function, if it covers one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<String>,
    /// An explanation for people.
    #[serde(default)]
    pub reason: String,
    /// When it began.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub started_at: Option<Timestamp>,
    /// When it ends, if that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<Timestamp>,
    /// How long to wait before another try.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_after: Option<WireDuration>,
}

/// What a maintenance window covers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MaintenanceScope {
    /// All functions.
    #[default]
    Server,
    /// One function.
    Function,
}

/// A maintenance window, as an operator sets it and as `health` reports it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Maintenance {
    /// Whether there is one.
    pub active: bool,
    /// The one function that it covers. Without it, it covers the whole server.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<String>,
    /// An explanation for people, of at most 1,000 bytes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// When it began. The server sets this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub started_at: Option<Timestamp>,
    /// When it ends by itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<Timestamp>,
}

/// The state of one function, in the result of `health`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct FunctionHealth {
    /// `maintenance` from this project's server. Others may say `healthy` or `disabled` too.
    pub status: String,
    /// An explanation for people.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// When its window ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<Timestamp>,
    /// How long to wait before another try.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_after: Option<WireDuration>,
}

impl Maintenance {
    /// Opens a window on the whole server.
    pub fn on(reason: impl Into<String>) -> Self {
        Self { active: true, reason: Some(reason.into()), ..Self::default() }
    }

    /// Ends the window on the whole server.
    pub fn off() -> Self {
        Self::default()
    }

    /// Makes it the window of one function, in all its versions.
    pub fn of(self, function: impl Into<String>) -> Self {
        Self { function: Some(function.into()), ..self }
    }

    /// Has it end by itself.
    pub fn until(self, time: Timestamp) -> Self {
        Self { until: Some(time), ..self }
    }
}
