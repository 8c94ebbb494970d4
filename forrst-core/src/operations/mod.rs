//! This project's own extension: the functions that wait for, find, steer and schedule operations.

mod bulk;
mod events;
mod inspect;
mod logs;
mod schedules;
mod search;
mod share;

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::{
    bulk::{BulkAction, BulkArguments, BulkResult},
    events::{Event, EventKind},
    inspect::{
        Attempt, AttemptError, AttemptOutcome, FunctionVersion, Inspection, KeptMessage, NodeList,
        NodeState,
    },
    logs::{LogEntry, LogLevel, LogPage, LogSource, LogsArguments},
    schedules::{
        Missed, Overlap, PauseArguments, Paused, ScheduleDefinition, ScheduleList, ScheduleName,
        ScheduleState, SchedulesArguments,
    },
    search::{Filter, SearchArguments},
    share::{ShareArguments, Shared, Unshared},
};
use crate::{
    Function, OperationId, RawJson, Record, Status, WireDuration,
    extension::{Acceptance, Cancellation, Maintenance, Page, Target},
};

/// Names the extension in `capabilities`.
pub const URN: &str = "urn:rust:forrst:ext:operations";

/// The feature of this extension which says that [`SEND`] and [`RETRY`] store an idempotency key and
/// their effect in one write, so that they are safe to repeat under a key.
pub const ATOMIC_KEYS: &str = "atomic_keys";

macro_rules! functions {
    ($($constant:ident($arguments:ty) -> $output:ty = $name:literal, $doc:literal;)*) => {$(
        #[doc = concat!($doc, ".")]
        pub const $constant: Function<$arguments, $output> =
            Function::new(concat!("urn:rust:forrst:ext:operations:fn:", $name), "1.0.0")
                .with_description($doc);
    )*};
}

functions! {
    WAIT(WaitArguments) -> Record = "wait", "Returns the record once it is final or has changed";
    LOGS(LogsArguments) -> LogPage = "logs", "Reads an operation's log";
    SEND(SendArguments) -> Sent = "send", "Puts a message into an operation's mailbox";
    KILL(Target) -> Cancellation = "kill", "Cancels an operation with no grace period";
    RETRY(Target) -> Acceptance = "retry", "Runs a failed or cancelled operation again";
    RETRY_WITH(RetryArguments) -> Acceptance = "retry", "Runs a failed or cancelled operation again";
    DELETE(Target) -> Deleted = "delete", "Removes an operation that has ended";
    MAINTENANCE(Maintenance) -> Maintenance = "maintenance", "Opens or ends a maintenance window";
    STATS(()) -> Stats = "stats", "Counts the caller's operations";
    SEARCH(SearchArguments) -> Page = "search", "Finds operations, newest first, children included";
    INSPECT(Target) -> Inspection = "inspect", "Returns the record with the arguments, the owner and the attempts";
    BULK(BulkArguments) -> BulkResult = "bulk", "Cancels, retries or deletes all operations that meet a filter";
    SHARE(ShareArguments) -> Shared = "share", "Makes a token that opens one operation to whoever has it";
    UNSHARE(Target) -> Unshared = "unshare", "Revokes all tokens of an operation";
    NODES(()) -> NodeList = "nodes", "Lists the live nodes, and the functions that have work and no node";
    PAUSE(PauseArguments) -> Paused = "pause", "Pauses a function or a schedule on all nodes";
    RESUME(PauseArguments) -> Paused = "resume", "Ends the pause of a function or a schedule";
    SCHEDULES(SchedulesArguments) -> ScheduleList = "schedules", "Lists the schedules";
    SET_SCHEDULE(ScheduleDefinition) -> ScheduleState = "set-schedule", "Creates or edits a schedule";
    DELETE_SCHEDULE(ScheduleName) -> Deleted = "delete-schedule", "Removes a schedule";
    RUN_SCHEDULE(ScheduleName) -> Acceptance = "run-schedule", "Starts a schedule's operation now";
}

/// The arguments of [`WAIT`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct WaitArguments {
    /// Names the operation.
    pub operation_id: OperationId,
    /// When to answer anyway: 20 seconds by default, and cut to 60.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout: Option<WireDuration>,
    /// Answers as soon as the record's revision is past this one. Without it, only at the end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after_revision: Option<u64>,
}

impl WaitArguments {
    /// Waits for the operation's end.
    pub fn new(operation_id: OperationId) -> Self {
        Self { operation_id, timeout: None, after_revision: None }
    }
}

/// The arguments of [`SEND`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SendArguments {
    /// Names the operation.
    pub operation_id: OperationId,
    /// What kind of message it is.
    #[serde(rename = "type")]
    #[schemars(length(min = 1, max = 255))]
    pub kind: String,
    /// Its content.
    #[serde(default, skip_serializing_if = "RawJson::is_null")]
    pub body: RawJson,
}

impl SendArguments {
    /// A message of that kind for the operation.
    pub fn new(operation_id: OperationId, kind: impl Into<String>, body: RawJson) -> Self {
        Self { operation_id, kind: kind.into(), body }
    }
}

/// The result of [`SEND`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Sent {
    /// The message's place in the mailbox, from 1.
    pub seq: u64,
}

/// The arguments of [`RETRY_WITH`], which is [`RETRY`] with its options.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RetryArguments {
    /// Names the operation.
    pub operation_id: OperationId,
    /// Begins with no steps and no messages, as a new call would.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub fresh: bool,
}

impl RetryArguments {
    /// Goes on from the operation's finished steps.
    pub fn new(operation_id: OperationId) -> Self {
        Self { operation_id, fresh: false }
    }
}

/// The result of [`DELETE`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Deleted {
    /// Always true.
    pub deleted: bool,
}

/// The result of [`STATS`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Stats {
    /// How many operations have each status.
    pub counts: BTreeMap<Status, u64>,
    /// The same for each function.
    pub functions: BTreeMap<String, BTreeMap<Status, u64>>,
}
