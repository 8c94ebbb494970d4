//! The webhook extension.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{ErrorObject, OperationId, RawJson, Status, Timestamp, Version};

/// The options of the webhook extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct WebhookOptions {
    /// Where the events are posted.
    pub callback_url: String,
    /// The types of event to post; all by default. `forrst.` may be left off the standard ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub events: Option<Vec<String>>,
    /// How they are signed; `v1` by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signature_version: Option<SignatureVersion>,
}

impl WebhookOptions {
    /// Has all events posted to `url`.
    pub fn new(url: impl Into<String>) -> Self {
        Self { callback_url: url.into(), ..Self::default() }
    }
}

/// How a webhook is signed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SignatureVersion {
    /// By HMAC-SHA256, with a secret that both sides know.
    #[default]
    V1,
    /// By Ed25519, so that the receiver needs only a public key.
    V1a,
}

/// The data of the webhook extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct WebhookData {
    /// Whether the events will be posted.
    pub registered: bool,
    /// Where.
    #[serde(default)]
    pub callback_url: String,
    /// Which types.
    #[serde(default)]
    pub events: Vec<String>,
    /// How they are signed.
    #[serde(default)]
    pub signature_version: SignatureVersion,
}

/// The body of a webhook.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct WebhookEvent {
    /// `forrst.operation.completed`, `.failed` or `.cancelled`, or a type of the function's own.
    #[serde(rename = "type")]
    pub kind: String,
    /// When it happened.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timestamp: Option<Timestamp>,
    /// The operation that it happened to.
    pub data: WebhookSubject,
}

impl WebhookEvent {
    /// An event of that type.
    pub fn new(kind: impl Into<String>, timestamp: Timestamp, data: WebhookSubject) -> Self {
        Self { kind: kind.into(), timestamp: Some(timestamp), data }
    }
}

/// The operation in a webhook.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct WebhookSubject {
    /// Names it.
    pub operation_id: OperationId,
    /// Its function.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<String>,
    /// That function's version.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<Version>,
    /// How it stood at the event.
    pub status: Status,
    /// Its result, if it has completed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub result: Option<RawJson>,
    /// Why it did not.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub errors: Vec<ErrorObject>,
    /// When it ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub completed_at: Option<Timestamp>,
    /// Ours: what its handler has given with an event of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub body: Option<RawJson>,
}

impl WebhookSubject {
    /// An operation with none of the optional members.
    pub fn new(operation_id: OperationId, status: Status) -> Self {
        let (function, version, result, errors, completed_at, body) = Default::default();
        Self { operation_id, function, version, status, result, errors, completed_at, body }
    }
}
