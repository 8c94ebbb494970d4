//! What a workflow adds to its record, and the typed messages that it waits for.

use std::{
    collections::BTreeMap,
    fmt,
    hash::{Hash, Hasher},
    marker::PhantomData,
};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{OperationId, RawJson, Status, Timestamp};

/// Pairs of name and value by which an operation can be found.
pub type Labels = BTreeMap<String, String>;

/// Names a type of message, and fixes the type of its body.
///
/// ```
/// # struct Verdict;
/// use forrst_core::MessageType;
///
/// pub const VERDICT: MessageType<Verdict> = MessageType::new("verdict");
/// ```
pub struct MessageType<Body> {
    name: &'static str,
    body: PhantomData<fn(Body) -> Body>,
}

impl<Body> MessageType<Body> {
    /// The messages whose `type` is `name`: 1 to 255 bytes without control characters.
    pub const fn new(name: &'static str) -> Self {
        Self { name, body: PhantomData }
    }

    /// The `type` on the wire.
    pub const fn name(&self) -> &'static str {
        self.name
    }
}

impl<Body> Clone for MessageType<Body> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<Body> Copy for MessageType<Body> {}

impl<Body> fmt::Debug for MessageType<Body> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "MessageType({})", self.name)
    }
}

/// What an operation waits for, while it holds no worker.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Waiting {
    /// The kind of wait.
    #[serde(rename = "for")]
    pub reason: WaitReason,
    /// The step that waits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub step: Option<String>,
    /// When the wait ends at the latest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until: Option<Timestamp>,
    /// What the operation asks, if it waits for an answer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub question: Option<Box<Question>>,
}

/// What a handler asks of whoever follows its operation. The answer is a message.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Question {
    /// The question, for people.
    pub text: String,
    /// The type of the message that answers it.
    pub message_type: String,
    /// The JSON Schema of that message's body.
    pub schema: RawJson,
}

impl Question {
    /// A question whose answer is a message of that type, with a body that fits `schema`.
    pub fn new(text: impl Into<String>, message_type: impl Into<String>, schema: RawJson) -> Self {
        Self { text: text.into(), message_type: message_type.into(), schema }
    }
}

impl Hash for Question {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.text, &self.message_type).hash(state);
    }
}

impl Waiting {
    /// A wait with no step and no deadline.
    pub fn new(reason: WaitReason) -> Self {
        Self { reason, step: None, until: None, question: None }
    }
}

/// The kind of a wait.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum WaitReason {
    /// The handler sleeps.
    Sleep,
    /// The handler waits for a message.
    Message,
    /// The handler waits for its children.
    Children,
    /// An attempt or a step has failed, and the backoff has not ended.
    Retry,
    /// The function's throttle holds the start back.
    Throttle,
    /// The function is paused.
    Pause,
    /// One that a later release has added.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

impl fmt::Display for WaitReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl WaitReason {
    /// Its word on the wire.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Sleep => "sleep",
            Self::Message => "message",
            Self::Children => "children",
            Self::Retry => "retry",
            Self::Throttle => "throttle",
            Self::Pause => "pause",
            Self::Unknown => "unknown",
        }
    }
}

/// What a step is, if not the handler's own work.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum StepKind {
    /// A sleep.
    Sleep,
    /// A wait for a message. Its output is the message, or null after a timeout.
    Message,
    /// The start of one child or of many, and the wait for them.
    Children,
    /// The registration of an undo.
    Undo,
    /// A race. Its output is the number of the branch that has won.
    Race,
}

/// How far the undos of a failed or cancelled operation have come.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct UndoState {
    /// It is `pending` while the handler or a child is still stopping, and `processing` while the
    /// undos run. Then it is `completed`, or `failed` if any of them did not complete.
    pub status: Status,
    /// The undos that have begun, in the order of running.
    pub operation_ids: Vec<OperationId>,
}

impl UndoState {
    /// The state in which those undos have begun.
    pub fn new(status: Status, operation_ids: Vec<OperationId>) -> Self {
        Self { status, operation_ids }
    }
}
