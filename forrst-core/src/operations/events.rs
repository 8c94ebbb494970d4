//! What a subscription tells.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Record;

/// A notification of a JSON-RPC subscription.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Event {
    /// What happened.
    #[serde(rename = "type")]
    pub kind: EventKind,
    /// The record afterwards.
    pub operation: Record,
}

impl Event {
    /// Says that `kind` happened to `operation`.
    pub fn new(kind: EventKind, operation: Record) -> Self {
        Self { kind, operation }
    }
}

/// What happened to an operation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum EventKind {
    /// Nothing: this is its state as the subscription begins.
    Snapshot,
    /// It was accepted.
    Accepted,
    /// An attempt began.
    Started,
    /// Its progress, message or partial result changed.
    Progress,
    /// A step began or ended.
    Step,
    /// An attempt ended, and another will follow.
    Retrying,
    /// It completed.
    Completed,
    /// It failed.
    Failed,
    /// It was cancelled.
    Cancelled,
    /// The handler began to wait, and gave up its worker.
    Waiting = 10,
    /// One that a later release has added.
    #[serde(other)]
    #[schemars(skip)]
    Unknown = 9,
}
