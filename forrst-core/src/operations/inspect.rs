//! All that a server knows of an operation, and of its nodes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Context, ErrorObject, RawJson, Record, Timestamp, Version, members::deserialize_from_members,
};

/// The result of [`INSPECT`](super::INSPECT).
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Inspection {
    /// Its members stand beside the others on the wire.
    #[serde(flatten)]
    pub record: Record,
    /// What the operation was started with.
    pub arguments: RawJson,
    /// The context of the request that started it.
    pub context: Context,
    /// The caller that owns it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub caller: Option<String>,
    /// That caller's tenant.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tenant: Option<String>,
    /// Its latest attempts, oldest first.
    pub attempts: Vec<Attempt>,
    /// The latest 20 messages in its mailbox, oldest first. One that a step has used up is not among them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub messages: Vec<KeptMessage>,
    /// Where its callback goes: the scheme, host and port alone, since the rest may be a secret.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub callback_origin: Option<String>,
}

impl Inspection {
    /// That of an operation with no owner, no context and no attempts.
    pub fn new(record: Record, arguments: RawJson) -> Self {
        let (context, caller, tenant, attempts, messages, callback_origin) = Default::default();
        Self { record, arguments, context, caller, tenant, attempts, messages, callback_origin }
    }
}

deserialize_from_members!(Inspection, |members| Ok(Self {
    record: Record::from_members(members)?,
    arguments: members.json("arguments").unwrap_or_default(),
    context: members.lenient("context").unwrap_or_default(),
    caller: members.lenient("caller"),
    tenant: members.lenient("tenant"),
    attempts: members.optional("attempts")?.unwrap_or_default(),
    messages: members.lenient("messages").unwrap_or_default(),
    callback_origin: members.lenient("callback_origin"),
}));

/// A message in an operation's mailbox.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct KeptMessage {
    /// Its place in the mailbox, from 1.
    pub seq: u64,
    /// What kind of message it is.
    #[serde(rename = "type")]
    pub kind: String,
    /// The caller that sent it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sender: Option<String>,
    /// When it was sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sent_at: Option<Timestamp>,
    /// The size of its body in bytes.
    pub size: u64,
    /// Its content, unless that is null or over 4 KiB.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub body: Option<RawJson>,
}

/// One try at an operation.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Attempt {
    /// Its number, from 1. One that was interrupted does not count, so the next has the same.
    pub attempt: u32,
    /// The node that ran it last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
    /// When it began.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub started_at: Option<Timestamp>,
    /// When it ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ended_at: Option<Timestamp>,
    /// How it ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outcome: Option<AttemptOutcome>,
    /// What it failed with.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub errors: Vec<AttemptError>,
}

/// An error of an attempt.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct AttemptError {
    /// Its members stand beside `cause` on the wire.
    #[serde(flatten)]
    pub error: ErrorObject,
    /// What lay behind it. Only an operator is told.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
}

impl AttemptError {
    /// An error and its cause.
    pub fn new(error: ErrorObject, cause: Option<String>) -> Self {
        Self { error, cause }
    }
}

impl<'de> Deserialize<'de> for AttemptError {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        struct Rest {
            cause: Option<String>,
        }
        let json = RawJson::deserialize(input)?;
        let read =
            || Ok::<_, serde_json::Error>(Self::new(json.parse()?, json.parse::<Rest>()?.cause));
        read().map_err(serde::de::Error::custom)
    }
}

/// How an attempt ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AttemptOutcome {
    /// It completed the operation.
    Completed,
    /// Its handler returned an error, or ran into its timeout.
    Failed,
    /// The operation was cancelled during it.
    Cancelled,
    /// Its worker stopped answering.
    Lost,
    /// Its node shut down, and handed the operation back.
    Interrupted,
    /// One that a later release has added.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

/// The result of [`NODES`](super::NODES).
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct NodeList {
    /// The live nodes, oldest first.
    pub nodes: Vec<NodeState>,
    /// The function versions that have unfinished operations, and no live node with workers for them.
    pub unserved: Vec<FunctionVersion>,
}

/// A live node.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct NodeState {
    /// The name that it was given, or one that it has made up.
    pub name: String,
    /// The version of its service.
    pub version: String,
    /// The version of the library that it is built on.
    #[serde(default)]
    pub release: String,
    /// When it started.
    pub started_at: Timestamp,
    /// When it last said that it is alive.
    pub seen_at: Timestamp,
    /// How many operations it can run at once.
    pub workers: u64,
    /// How many it was running then.
    pub running: u64,
    /// The operations that it knows.
    pub functions: Vec<FunctionVersion>,
}

impl NodeState {
    /// A node with no version, no workers and no functions.
    pub fn new(name: impl Into<String>, started_at: Timestamp, seen_at: Timestamp) -> Self {
        let (version, release, workers, running, functions) = Default::default();
        Self {
            name: name.into(),
            version,
            release,
            started_at,
            seen_at,
            workers,
            running,
            functions,
        }
    }
}

/// One version of a function.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct FunctionVersion {
    /// Names the function.
    pub function: String,
    /// Its version.
    pub version: Version,
}

impl FunctionVersion {
    /// That version of that function.
    pub fn new(function: impl Into<String>, version: Version) -> Self {
        Self { function: function.into(), version }
    }
}
