//! The replay extension.

use std::{collections::BTreeMap, fmt};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{ErrorCode, ErrorObject, Function, RawJson, Timestamp, Version, WireDuration};

/// Says how a queued call stands.
pub const REPLAY_STATUS: Function<ReplayTarget, Replay> =
    Function::new("forrst.replay.status", "1.0.0")
        .with_description("Says how a queued call stands");

/// Cancels a queued call.
pub const CANCEL_REPLAY: Function<ReplayTarget, Replay> =
    Function::new("forrst.replay.cancel", "1.0.0").with_description("Cancels a queued call");

/// Runs a queued call now.
pub const TRIGGER_REPLAY: Function<ReplayTarget, Replay> =
    Function::new("forrst.replay.trigger", "1.0.0").with_description("Runs a queued call now");

/// Lists the queued calls, newest first.
pub const LIST_REPLAYS: Function<ReplayListArguments, ReplayList> =
    Function::new("forrst.replay.list", "1.0.0")
        .with_description("Lists the queued calls, newest first");

/// The options of the replay extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ReplayOptions {
    /// Whether the call may be queued; true by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub enabled: Option<bool>,
    /// How long it may wait; 24 hours by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ttl: Option<WireDuration>,
    /// Its place among the queued calls.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority: Option<ReplayPriority>,
    /// Where its outcome is posted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub callback: Option<ReplayCallback>,
}

/// The place of a call among those that are queued.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ReplayPriority {
    /// It runs first.
    High,
    /// It runs next.
    #[default]
    Normal,
    /// It runs last.
    Low,
}

/// Where the outcome of a queued call is posted.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ReplayCallback {
    /// The receiver.
    pub url: String,
    /// Headers to send with it. They are secrets, and never shown.
    #[serde(
        default,
        skip_serializing_if = "BTreeMap::is_empty",
        deserialize_with = "crate::members::map"
    )]
    pub headers: BTreeMap<String, String>,
}

impl ReplayCallback {
    /// A callback to `url` with no headers of its own.
    pub fn new(url: impl Into<String>) -> Self {
        Self { url: url.into(), headers: BTreeMap::new() }
    }
}

impl fmt::Debug for ReplayCallback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReplayCallback").finish_non_exhaustive()
    }
}

/// How a call with the replay extension stands.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ReplayStatus {
    /// It has run at once, and was never queued.
    Processed,
    /// It waits.
    #[default]
    Queued,
    /// It has started.
    Processing,
    /// It has succeeded.
    Completed,
    /// It has failed for good.
    Failed,
    /// Its `ttl` was up before it could start.
    Expired,
    /// It was cancelled.
    Cancelled,
    /// One that this release does not know.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

/// A call with the replay extension: the data of the extension, and the result of its functions.
/// Each has the members that apply.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Replay {
    /// Names it.
    pub replay_id: String,
    /// How it stands.
    pub status: ReplayStatus,
    /// The error that it would have got.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<ErrorCode>,
    /// When it was stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub queued_at: Option<Timestamp>,
    /// When it is given up, unless it has started.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    /// Its place in the queue, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<u32>,
    /// The time until it is expected to run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub estimated_replay: Option<WireDuration>,
    /// The id of its request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub original_request_id: Option<String>,
    /// The function that it calls.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<String>,
    /// That function's version.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<Version>,
    /// When it started.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replayed_at: Option<Timestamp>,
    /// How many attempts have started.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attempts: Option<u32>,
    /// When an admin had it run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub triggered_at: Option<Timestamp>,
    /// When it was cancelled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cancelled_at: Option<Timestamp>,
    /// Its result, once it has completed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub result: Option<RawJson>,
    /// Why it has failed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub errors: Vec<ErrorObject>,
}

/// Names a queued call.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ReplayTarget {
    /// The `replay_id` of the extension's data.
    pub replay_id: String,
}

impl ReplayTarget {
    /// The call with that id.
    pub fn new(replay_id: impl Into<String>) -> Self {
        Self { replay_id: replay_id.into() }
    }
}

/// The arguments of [`LIST_REPLAYS`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ReplayListArguments {
    /// Only the calls that stand so.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<ReplayStatus>,
    /// Only the calls of this function.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<String>,
    /// The most on a page; 50 by default, and cut to 500.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<u64>,
    /// Ours: the `next_cursor` of the page before.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cursor: Option<String>,
}

/// The result of [`LIST_REPLAYS`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ReplayList {
    /// The calls on this page.
    pub replays: Vec<Replay>,
    /// How many there are on all pages.
    #[serde(default)]
    pub total: u64,
    /// Where the next page begins, or null after the last.
    pub next_cursor: Option<String>,
}

/// The body of the callback for a queued call.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ReplayEvent {
    /// `replay.completed`, `replay.failed` or `replay.expired`.
    pub event: String,
    /// When that happened.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timestamp: Option<Timestamp>,
    /// The call, with its outcome.
    pub data: Replay,
}
