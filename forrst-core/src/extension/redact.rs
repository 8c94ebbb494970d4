//! The redact extension.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The options of the redact extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RedactOptions {
    /// How much to hide; all of each field by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode: Option<RedactMode>,
    /// More fields to mask, by name or by the end of their dotted path.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fields: Vec<String>,
    /// Why the data is needed. The server logs it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub purpose: Option<String>,
}

impl RedactOptions {
    /// Asks to see the fields that would be masked, for that purpose.
    pub fn unmasked(purpose: impl Into<String>) -> Self {
        Self { mode: Some(RedactMode::None), fields: Vec::new(), purpose: Some(purpose.into()) }
    }
}

/// How much of a sensitive field is hidden.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RedactMode {
    /// All of it, as `***`.
    #[default]
    Full,
    /// Most of it, as in `a***@***.com`.
    Partial,
    /// Nothing. This takes a permission.
    None,
}

/// The data of the redact extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RedactData {
    /// The mode that was applied.
    pub mode: RedactMode,
    /// The dotted paths of the fields that were masked.
    #[serde(default)]
    pub redacted_fields: Vec<String>,
    /// Names the rules that were applied.
    #[serde(default)]
    pub policy: String,
}
