//! The locale extension.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The options of the locale extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct LocaleOptions {
    /// The language that is wanted, as a tag of RFC 5646 such as `de-CH`.
    pub language: String,
    /// The languages to try next, best first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fallback: Vec<String>,
    /// An IANA time zone, such as `Europe/Zurich`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timezone: Option<String>,
    /// An ISO 4217 code, such as `CHF`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub currency: Option<String>,
}

impl LocaleOptions {
    /// Asks for that language.
    pub fn new(language: impl Into<String>) -> Self {
        Self { language: language.into(), ..Self::default() }
    }
}

/// The locale that a call is answered in: the data of the locale extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Locale {
    /// The language that is used.
    pub language: String,
    /// Whether that is not exactly the one that was wanted.
    #[serde(default)]
    pub fallback_used: bool,
    /// The time zone to show times in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timezone: Option<String>,
    /// The currency to show amounts in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub currency: Option<String>,
}
