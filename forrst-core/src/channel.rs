//! The lines that a workflow's program and its attempt exchange. `docs/channel.md` describes them.

use serde::{Deserialize, Serialize};

use crate::{ErrorObject, OperationId, RawJson, Timestamp, Version};

/// The variable that holds the socket's path.
pub const VARIABLE: &str = "FORRST_CHANNEL";

/// The longest line that a program may send.
pub const LINE_BYTES: usize = 64 << 20;

/// The first line of a connection.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
pub enum Request {
    Step { name: String, attempts: Option<u32>, backoff_ms: Option<u64> },
    Sleep { name: String, duration_ms: Option<u64>, until: Option<Timestamp> },
    Wait(Wait),
    Call(Order),
    Start(Order),
    Undo(Order),
    Map(Fan),
    Restart { arguments: RawJson },
    Artifact { name: String, path: String },
    Fetch { operation_id: OperationId, name: String },
    Progress { part: Option<f64>, message: Option<String> },
    Label { name: String, value: String },
    Result(RawJson),
    Fail(Failure),
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Wait {
    pub name: String,
    pub types: Vec<String>,
    pub timeout_ms: Option<u64>,
    pub question: Option<String>,
    /// That of the answer to the question.
    pub schema: Option<RawJson>,
}

/// One child or undo.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Order {
    pub name: String,
    pub function: String,
    pub version: Option<Version>,
    #[serde(default = "RawJson::empty_object")]
    pub arguments: RawJson,
}

/// A child for each item.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fan {
    pub name: String,
    pub function: String,
    pub version: Option<Version>,
    pub items: Vec<RawJson>,
    pub concurrency: Option<usize>,
    /// The part of the operation's progress through which the children move it.
    pub progress: Option<(f64, f64)>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Failure {
    pub code: Option<String>,
    pub message: String,
    /// An object.
    pub details: Option<RawJson>,
    #[serde(default)]
    pub permanent: bool,
}

/// A line of the attempt's.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Answer {
    Value(RawJson),
    Error(ErrorObject),
    /// The step's work is due, and its value may have so many bytes as JSON.
    Run {
        limit: usize,
    },
}

/// What the program says after [`Answer::Run`].
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Done {
    Value(RawJson),
    Fail(Failure),
}

/// How a child has ended.
#[derive(Debug, Serialize, Deserialize)]
pub struct End {
    pub operation_id: OperationId,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub result: Option<RawJson>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub errors: Vec<ErrorObject>,
}
