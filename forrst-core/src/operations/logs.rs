//! An operation's log.

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

use crate::{OperationId, RawJson, Timestamp, parse};

/// The arguments of [`LOGS`](super::LOGS).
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

/// The result of [`LOGS`](super::LOGS).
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
