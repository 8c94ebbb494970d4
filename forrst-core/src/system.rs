//! The system functions that every server has.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Function, RawJson, Timestamp, Version, WireDuration,
    extension::{Deprecated, FunctionHealth, Maintenance, RatePolicy},
    members::{map, or_default},
    query::{PaginationRules, QueryCapabilities},
};

/// Shows that the server answers.
pub const PING: Function<(), Pong> = Function::new("urn:cline:forrst:fn:ping", "1.0.0")
    .with_description("Shows that the server answers");

/// Reports the state of the server's components.
pub const HEALTH: Function<HealthArguments, Health> =
    Function::new("urn:cline:forrst:fn:health", "1.0.0")
        .with_description("Reports the state of the server's components");

/// Lists the server's extensions, functions and limits.
pub const CAPABILITIES: Function<(), Capabilities> =
    Function::new("urn:cline:forrst:fn:capabilities", "1.0.0")
        .with_description("Lists the server's extensions, functions and limits");

/// Describes one function.
pub const DESCRIBE: Function<DescribeArguments, Description> =
    Function::new("urn:cline:forrst:fn:describe", "1.0.0")
        .with_description("Describes one function");

/// How well a server or a component works. A greater value is worse.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum HealthStatus {
    /// It works.
    #[default]
    Healthy,
    /// It works in part.
    Degraded,
    /// It does not work.
    Unhealthy,
}

/// The result of [`PING`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Pong {
    /// `healthy` from a server that answers.
    pub status: HealthStatus,
    /// The server's time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timestamp: Option<Timestamp>,
}

/// The arguments of [`HEALTH`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct HealthArguments {
    /// Checks this component only. `self` is the liveness check.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub component: Option<String>,
    /// Whether to list the components; true by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub include_details: Option<bool>,
}

/// The result of [`HEALTH`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Health {
    /// The status of the worst component.
    pub status: HealthStatus,
    /// The components, by name.
    #[serde(default, deserialize_with = "map", skip_serializing_if = "BTreeMap::is_empty")]
    pub components: BTreeMap<String, Component>,
    /// The maintenance window that covers the whole server.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "or_default")]
    pub maintenance: Option<Maintenance>,
    /// The functions that have a window of their own.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty", deserialize_with = "or_default")]
    pub functions: BTreeMap<String, FunctionHealth>,
    /// The server's time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timestamp: Option<Timestamp>,
}

/// The state of one component.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Component {
    /// How well it works.
    pub status: HealthStatus,
    /// How long the check took.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latency: Option<WireDuration>,
    /// What is wrong.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
}

impl Component {
    /// A component in that state, with an explanation.
    pub fn new(status: HealthStatus, message: impl Into<String>) -> Self {
        Self { status, latency: None, message: Some(message.into()) }
    }
}

/// The result of [`CAPABILITIES`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Capabilities {
    /// The service's name.
    pub service: String,
    /// The versions of the protocol that it speaks.
    #[serde(alias = "protocolVersions")]
    pub protocol_versions: Vec<String>,
    /// The extensions that it serves.
    #[serde(default)]
    pub extensions: Vec<Served>,
    /// The names of its functions.
    #[serde(default)]
    pub functions: Vec<String>,
    /// The limits that concern a client, such as `max_request_bytes`.
    #[serde(default, deserialize_with = "map")]
    pub limits: BTreeMap<String, serde_json::Value>,
    /// Its rate limits.
    #[serde(default, skip_serializing_if = "Vec::is_empty", deserialize_with = "or_default")]
    pub rate_limits: Vec<RatePolicy>,
}

/// An extension that a server has.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Served {
    /// Names the extension.
    pub urn: String,
    /// The version of it that the server has.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "or_default")]
    pub version: Option<String>,
    /// Ours: what the server adds to it, such as [`ATOMIC_KEYS`](crate::operations::ATOMIC_KEYS).
    #[serde(default, skip_serializing_if = "Vec::is_empty", deserialize_with = "or_default")]
    pub features: Vec<String>,
    /// For the locale extension: the languages that any function has.
    #[serde(default, skip_serializing_if = "Vec::is_empty", deserialize_with = "or_default")]
    pub supported_languages: Vec<String>,
    /// For the locale extension: the language of a call that asks for none.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "or_default")]
    pub default_language: Option<String>,
    /// Ours, for the webhook extension: the key that verifies signatures of the version `v1a`.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "or_default")]
    pub public_key: Option<String>,
}

impl Served {
    /// The extension `urn`.
    pub fn new(urn: impl Into<String>) -> Self {
        let (version, features, supported_languages, default_language, public_key) =
            Default::default();
        Self {
            urn: urn.into(),
            version,
            features,
            supported_languages,
            default_language,
            public_key,
        }
    }
}

/// The arguments of [`DESCRIBE`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DescribeArguments {
    /// The function's name.
    pub function: String,
    /// Describes this version only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<Version>,
    /// Whether to give the schemas; true by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub include_schema: Option<bool>,
}

/// The result of [`DESCRIBE`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Description {
    /// The function's name.
    pub function: String,
    /// What it does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// Its versions, lowest first.
    pub versions: Vec<DescribedVersion>,
    /// The version that a call without one gets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recommended_version: Option<Version>,
}

/// One version of a described function.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DescribedVersion {
    /// The version.
    pub version: Version,
    /// `stable`, or the prerelease's label, such as `beta`.
    #[serde(default)]
    pub stability: String,
    /// Ours: whether it runs as an operation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub operation: Option<bool>,
    /// The JSON Schemas of its arguments and its result.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schema: Option<Schemas>,
    /// It is there if the version is to go away.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "or_default")]
    pub deprecated: Option<Deprecated>,
    /// Which extensions a call of it may declare.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "or_default")]
    pub extensions: Option<ExtensionSupport>,
    /// What a query may name.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "or_default")]
    pub capabilities: Option<QueryCapabilities>,
    /// How it pages.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "or_default")]
    pub pagination: Option<PaginationRules>,
    /// Ours: how it is offered to AI agents.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "or_default")]
    pub tool: Option<ToolKind>,
}

/// How a function is offered to AI agents over MCP. A host may ask its user before it calls a tool that is
/// not read-only, and most take an unmarked one for destructive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ToolKind {
    /// It is no tool. Other transports still serve it.
    Hidden,
    /// It changes nothing.
    ReadOnly,
    /// It changes something, but destroys nothing.
    Additive,
    /// It may delete or overwrite.
    Destructive,
}

/// Which of a server's extensions a version takes. A description has one of the two lists.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ExtensionSupport {
    /// The URNs of those that it takes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub supported: Vec<String>,
    /// The URNs of those that it does not take.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub excluded: Vec<String>,
}

impl DescribedVersion {
    /// `version`, with the stability that its prerelease label implies.
    pub fn new(version: Version) -> Self {
        let label = version.prerelease().and_then(|label| label.split('.').next());
        let stability = label.unwrap_or("stable").to_owned();
        let (operation, schema, deprecated, extensions, capabilities, pagination) =
            Default::default();
        Self {
            version,
            stability,
            operation,
            schema,
            deprecated,
            tool: None,
            extensions,
            capabilities,
            pagination,
        }
    }
}

/// The JSON Schemas of a function.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Schemas {
    /// The schema of the arguments.
    pub arguments: RawJson,
    /// The schema of the result.
    pub returns: RawJson,
    /// Schemas that the other two refer to as `#/definitions/NAME`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub definitions: Option<RawJson>,
}
