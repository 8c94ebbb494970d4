//! The record of an operation: what `status` returns.

use std::{collections::BTreeMap, fmt};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Artifact, ErrorCode, ErrorObject, Invocation, Labels, RawJson, Status, StepKind, Timestamp,
    UndoState, Version, Waiting, WireDuration,
    members::{Members, deserialize_from_members},
};

/// Names an operation. Its form is the server's own affair.
#[derive(
    Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(transparent)]
#[schemars(inline)]
pub struct OperationId(String);

impl OperationId {
    /// The text on the wire.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<String> for OperationId {
    fn from(id: String) -> Self {
        Self(id)
    }
}

impl From<&str> for OperationId {
    fn from(id: &str) -> Self {
        Self(id.to_owned())
    }
}

/// Any text may be an id of some server's, so this cannot fail.
impl std::str::FromStr for OperationId {
    type Err = std::convert::Infallible;

    fn from_str(id: &str) -> Result<Self, Self::Err> {
        Ok(id.into())
    }
}

impl From<&OperationId> for OperationId {
    fn from(id: &OperationId) -> Self {
        id.clone()
    }
}

impl From<OperationId> for String {
    fn from(id: OperationId) -> Self {
        id.0
    }
}

impl From<&OperationId> for String {
    fn from(id: &OperationId) -> Self {
        id.0.clone()
    }
}

impl fmt::Display for OperationId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// Everything that a caller can know of an operation.
///
/// Members marked "ours" are additions of this project, which other servers leave out.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Record {
    /// Names the operation.
    pub operation_id: OperationId,
    /// The function that it runs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<String>,
    /// That function's version.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<Version>,
    /// Where it stands.
    pub status: Status,
    /// The part that is done, from 0 to 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = 1))]
    pub progress: Option<f64>,
    /// What it is doing, for people.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// When it is likely to end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub estimated_completion: Option<Timestamp>,
    /// Ours: when it was accepted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub created_at: Option<Timestamp>,
    /// When the work began.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub started_at: Option<Timestamp>,
    /// When it completed or failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub completed_at: Option<Timestamp>,
    /// When it was cancelled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cancelled_at: Option<Timestamp>,
    /// The result, once completed. Reading fills it from `output` where a server sends only that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub result: Option<RawJson>,
    /// The result again, under the name that some clients know.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output: Option<RawJson>,
    /// Why it failed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub errors: Vec<ErrorObject>,
    /// Ours: grows with each visible change.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revision: Option<u64>,
    /// Ours: the number of the current or last attempt, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attempt: Option<u32>,
    /// Ours: how long to wait before the next poll.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_after: Option<WireDuration>,
    /// Ours: the call that waits for a change.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wait: Option<Invocation>,
    /// Ours: the place in the queue, from 1 to 1,000.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub queue_position: Option<u32>,
    /// Ours: an object of partial results.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub partial: Option<RawJson>,
    /// Ours: the steps that are declared or have begun.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<Step>,
    /// Ours: why the attempt before this one failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_error: Option<ErrorObject>,
    /// Ours: how far the callback's delivery has come.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub callback: Option<CallbackState>,
    /// Ours: when the server forgets the operation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    /// Ours: the time before which it does not start.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub run_at: Option<Timestamp>,
    /// Ours: its labels.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub labels: Labels,
    /// Ours: what it waits for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub waiting: Option<Waiting>,
    /// Ours: the operation whose child or undo it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parent_id: Option<OperationId>,
    /// Ours: how many of its children have each status.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub children: BTreeMap<Status, u64>,
    /// Ours: how far its undos have come.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub undo: Option<UndoState>,
    /// Ours: the operation that it retries.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_of: Option<OperationId>,
    /// Ours: its latest retry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retried_as: Option<OperationId>,
    /// Ours: the files that it has made.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub artifacts: Vec<Artifact>,
}

impl Record {
    /// A record with none of the optional members.
    pub fn new(operation_id: OperationId, status: Status) -> Self {
        Self {
            operation_id,
            function: None,
            version: None,
            status,
            progress: None,
            message: None,
            estimated_completion: None,
            created_at: None,
            started_at: None,
            completed_at: None,
            cancelled_at: None,
            result: None,
            output: None,
            errors: Vec::new(),
            revision: None,
            attempt: None,
            retry_after: None,
            wait: None,
            queue_position: None,
            partial: None,
            steps: Vec::new(),
            last_error: None,
            callback: None,
            expires_at: None,
            run_at: None,
            labels: Labels::new(),
            waiting: None,
            parent_id: None,
            children: BTreeMap::new(),
            undo: None,
            retry_of: None,
            retried_as: None,
            artifacts: Vec::new(),
        }
    }

    /// The `ASYNC_OPERATION_FAILED` error with which `status` answers for this failed operation.
    #[doc(hidden)]
    pub fn to_failure(&self) -> ErrorObject {
        let cause = self.errors.first();
        let message = cause.map_or("the operation failed", |cause| &cause.message);
        ErrorObject::new(ErrorCode::AsyncOperationFailed, message)
            .with_detail("operation_id", &self.operation_id)
            .with_detail("failed_at", self.completed_at)
            .with_detail("reason", cause.map(|cause| cause.code.as_str().to_lowercase()))
            .with_detail("operation", self)
    }

    /// The record that the errors of a `status` call stand for, if they report a failed operation.
    #[doc(hidden)]
    pub fn from_failure(operation_id: &OperationId, errors: &[ErrorObject]) -> Option<Self> {
        let failure = errors.iter().find(|error| error.code == ErrorCode::AsyncOperationFailed)?;
        let sent = failure.detail::<Self>("operation");
        let whole = sent.filter(|sent| sent.status == Status::Failed && !sent.errors.is_empty());
        Some(whole.unwrap_or_else(|| Self {
            completed_at: failure.detail("failed_at"),
            errors: errors.to_vec(),
            ..Self::new(operation_id.clone(), Status::Failed)
        }))
    }
}

deserialize_from_members!(Record, |members| Self::from_members(members));

impl Record {
    pub(crate) fn from_members(members: &Members<'_>) -> Result<Self, String> {
        let status = members.required(&["status", "current_status"])?;
        let completed = status == Status::Completed;
        let result = members.get("result").or(members.get("output")).map(RawJson::from);
        Ok(Self {
            operation_id: members.required(&["operation_id", "id"])?,
            function: members.lenient("function"),
            version: members.lenient("version"),
            status,
            progress: members.lenient("progress"),
            message: members.lenient("message"),
            estimated_completion: members.lenient("estimated_completion"),
            created_at: members.lenient("created_at"),
            started_at: members.lenient("started_at"),
            completed_at: members.lenient("completed_at"),
            cancelled_at: members.lenient("cancelled_at"),
            result: result.or(completed.then(RawJson::null)),
            output: members.json("output").filter(|_| completed),
            errors: ErrorObject::list_in(members),
            revision: members.lenient("revision"),
            attempt: members.lenient("attempt"),
            retry_after: members.lenient("retry_after"),
            wait: members.lenient("wait"),
            queue_position: members.lenient("queue_position"),
            partial: members.get("partial").map(RawJson::from),
            steps: members.lenient("steps").unwrap_or_default(),
            last_error: members.lenient("last_error"),
            callback: members.lenient("callback"),
            expires_at: members.lenient("expires_at"),
            run_at: members.lenient("run_at"),
            labels: members.lenient("labels").unwrap_or_default(),
            waiting: members.lenient("waiting"),
            parent_id: members.lenient("parent_id"),
            children: members.lenient("children").unwrap_or_default(),
            undo: members.lenient("undo"),
            retry_of: members.lenient("retry_of"),
            retried_as: members.lenient("retried_as"),
            artifacts: members.lenient("artifacts").unwrap_or_default(),
        })
    }
}

/// A saved part of an operation.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Step {
    /// The name under which its value is saved.
    pub name: String,
    /// The name for people.
    pub title: String,
    /// What it is, unless it is the handler's own work.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<StepKind>,
    /// The type of message that it waits for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message_type: Option<String>,
    /// Where it stands.
    pub status: Status,
    /// The attempt that last ran it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attempt: Option<u32>,
    /// Its value, once completed, unless the record would grow too large.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output: Option<RawJson>,
    /// When it began.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub started_at: Option<Timestamp>,
    /// When it ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub completed_at: Option<Timestamp>,
    /// The part of it that is done, from 0 to 1, while it runs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub progress: Option<f64>,
    /// What it is doing, while it runs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
}

impl Step {
    /// A step that has not begun.
    pub fn new(name: impl Into<String>, title: impl Into<String>) -> Self {
        let (name, title) = (name.into(), title.into());
        let (attempt, output, started_at, completed_at, progress, message) = Default::default();
        let (kind, message_type, status) = (None, None, Status::Pending);
        Self {
            name,
            title,
            kind,
            message_type,
            status,
            attempt,
            output,
            started_at,
            completed_at,
            progress,
            message,
        }
    }
}

deserialize_from_members!(Step, |members| Ok(Self {
    name: members.required(&["name"])?,
    title: members.required(&["title", "name"])?,
    kind: members.lenient("kind"),
    message_type: members.lenient("message_type"),
    status: members.required(&["status"])?,
    attempt: members.lenient("attempt"),
    output: members.json("output"),
    started_at: members.lenient("started_at"),
    completed_at: members.lenient("completed_at"),
    progress: members.lenient("progress"),
    message: members.lenient("message"),
}));

/// How far a callback's delivery has come.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct CallbackState {
    /// Whether delivery has ended, and how.
    pub status: CallbackStatus,
    /// The tries so far.
    pub attempts: u32,
}

impl CallbackState {
    /// The state after that many tries.
    pub fn new(status: CallbackStatus, attempts: u32) -> Self {
        Self { status, attempts }
    }
}

/// Whether a callback's delivery has ended, and how.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum CallbackStatus {
    /// It has not been taken yet.
    Pending,
    /// The receiver answered with a 2xx status.
    Delivered,
    /// The receiver answered 410, or the tries ran out.
    Failed,
}
