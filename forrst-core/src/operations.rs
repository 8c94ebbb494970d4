//! This project's own extension: waiting for operations, their logs and messages, and upkeep.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

use crate::{
    Function, OperationId, RawJson, Record, Status, Timestamp, WireDuration,
    extension::{Acceptance, Cancellation, Target},
    parse,
};

/// Names the extension in `capabilities`.
pub const URN: &str = "urn:rust:forrst:ext:operations";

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
    DELETE(Target) -> Deleted = "delete", "Removes an operation that has ended";
    STATS(()) -> Stats = "stats", "Counts the caller's operations";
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

/// The arguments of [`LOGS`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct LogsArguments {
    /// Names the operation.
    pub operation_id: OperationId,
    /// Only entries whose `seq` is past this one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after: Option<u64>,
    /// The most entries: 200 by default, and cut to 1,000.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub limit: Option<u64>,
    /// Starts this many entries before the log's end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tail: Option<u64>,
}

impl LogsArguments {
    /// Reads from the oldest entry that is kept.
    pub fn new(operation_id: OperationId) -> Self {
        Self { operation_id, after: None, limit: None, tail: None }
    }
}

/// The result of [`LOGS`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct LogPage {
    /// The entries, oldest first.
    pub entries: Vec<LogEntry>,
    /// The `after` that continues behind this page.
    pub next: u64,
    /// How many of the entries asked for are no longer kept.
    pub dropped: u64,
}

/// One entry of an operation's log.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct LogEntry {
    /// Its place in the log, from 1.
    pub seq: u64,
    /// When it was written.
    pub at: Timestamp,
    /// How much it matters.
    #[serde(deserialize_with = "any_level")]
    pub level: LogLevel,
    /// Who wrote it.
    pub source: LogSource,
    /// The text.
    pub text: String,
    /// Facts for programs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub body: Option<RawJson>,
}

impl LogEntry {
    /// An entry without a body.
    pub fn new(seq: u64, at: Timestamp, level: LogLevel, source: LogSource, text: String) -> Self {
        Self { seq, at, level, source, text, body: None }
    }
}

/// Reads a level that a later release has added as `Info`.
fn any_level<'de, D: Deserializer<'de>>(input: D) -> Result<LogLevel, D::Error> {
    Ok(parse::word(&String::deserialize(input)?).unwrap_or(LogLevel::Info))
}

/// How much a log entry matters.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LogLevel {
    /// Detail for whoever looks for a fault.
    Debug,
    /// The normal course of the work.
    Info,
    /// Something is wrong, and the work goes on.
    Warn,
    /// Something failed.
    Error,
}

/// Who wrote a log entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LogSource {
    /// The operation's handler.
    Handler,
    /// A command's standard output.
    Stdout,
    /// A command's standard error.
    Stderr,
    /// One that a later release has added.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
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
    /// One that a later release has added.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}
