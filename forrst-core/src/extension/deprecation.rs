//! The deprecation extension.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::RawJson;

/// The options of the deprecation extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DeprecationOptions {
    /// The URNs of the warnings that may be left out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub acknowledge: Vec<String>,
}

/// The data of the deprecation extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DeprecationData {
    /// What the call uses that is to go away.
    #[serde(default)]
    pub warnings: Vec<DeprecationWarning>,
}

/// Something that is to go away.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DeprecationWarning {
    /// Names the warning.
    pub urn: String,
    /// What kind of thing it is.
    #[serde(rename = "type")]
    pub kind: DeprecationKind,
    /// The thing: `FN`, `FN@1.0.0`, `FN:arguments.NAME` or `result.NAME`.
    pub target: String,
    /// An explanation for people.
    pub message: String,
    /// The day on which it goes, such as `2027-06-01`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sunset_date: Option<String>,
    /// What to use in its place.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replacement: Option<Replacement>,
    /// The URL of a guide.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub documentation: Option<String>,
}

/// What kind of thing is deprecated.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DeprecationKind {
    /// A function in all its versions.
    #[default]
    Function,
    /// One version of a function.
    Version,
    /// An argument.
    Argument,
    /// A member of the result.
    Field,
    /// One that this release does not know.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

/// What to use in place of something deprecated: a function, or an argument.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Replacement {
    /// The function.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<String>,
    /// Its version.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    /// The argument.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub argument: Option<String>,
    /// From the old argument's values to the new arguments.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mapping: Option<RawJson>,
}

/// Marks a deprecated version in a description, or in the `meta` of a response.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Deprecated {
    /// An explanation for people.
    #[serde(default)]
    pub reason: String,
    /// The day on which it goes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sunset: Option<String>,
}
