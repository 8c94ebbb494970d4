//! The async extension and its three functions.

use std::{borrow::Cow, collections::BTreeMap};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, de::Error};

use crate::{
    ErrorCode, Function, Invocation, Labels, OperationId, RawJson, Record, Status, Timestamp,
    Version, Waiting, WireDuration, members::deserialize_from_members,
};

/// Returns an operation's record.
pub const STATUS: Function<Target, Record> =
    Function::new("urn:cline:forrst:ext:async:fn:status", "1.0.0")
        .with_description("Returns an operation's record");

/// Cancels an operation.
pub const CANCEL: Function<Target, Cancellation> =
    Function::new("urn:cline:forrst:ext:async:fn:cancel", "1.0.0")
        .with_description("Cancels an operation");

/// Lists the caller's operations, newest first.
pub const LIST: Function<ListArguments, Page> =
    Function::new("urn:cline:forrst:ext:async:fn:list", "1.0.0")
        .with_description("Lists the caller's operations, newest first");

/// The options of the async extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct AsyncOptions {
    /// Asks for an acceptance at once, and not for the outcome. `accept` is read as this.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub preferred: bool,
    /// Where the server posts the outcome.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub callback_url: Option<String>,
}

deserialize_from_members!(AsyncOptions, |members| {
    let preferred = members.optional("preferred")?.or(members.optional("accept")?);
    let callback_url = members.optional("callback_url")?;
    Ok(Self { preferred: preferred.unwrap_or(false), callback_url })
});

/// The data of the async extension: the operation that a call became.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Acceptance {
    /// Names the operation.
    pub operation_id: OperationId,
    /// Where it stands. A final status comes with the outcome in the response itself.
    pub status: Status,
    /// The call that returns its record.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub poll: Option<Invocation>,
    /// How long to wait before the first poll.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_after: Option<WireDuration>,
    /// The part that is done, from 0 to 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub progress: Option<f64>,
    /// When the work began.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub started_at: Option<Timestamp>,
    /// Ours: the call that waits for a change.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wait: Option<Invocation>,
}

impl Acceptance {
    /// An acceptance with none of the optional members.
    pub fn new(operation_id: OperationId, status: Status) -> Self {
        let (poll, retry_after, progress, started_at, wait) = Default::default();
        Self { operation_id, status, poll, retry_after, progress, started_at, wait }
    }
}

deserialize_from_members!(Acceptance, |members| Ok(Self {
    operation_id: members.required(&["operation_id", "id"])?,
    status: members.required(&["status", "current_status"]).unwrap_or(Status::Pending),
    poll: members.lenient("poll"),
    retry_after: members.lenient("retry_after"),
    progress: members.lenient("progress"),
    started_at: members.lenient("started_at"),
    wait: members.lenient("wait"),
}));

/// The arguments of a function that acts on one operation.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Target {
    /// Names the operation.
    pub operation_id: OperationId,
}

impl Target {
    /// Names `operation_id`.
    pub fn new(operation_id: OperationId) -> Self {
        Self { operation_id }
    }

    /// The call of one of the protocol's functions, all of version 1.0.0, on this operation.
    #[doc(hidden)]
    pub fn call(&self, function: &str) -> Invocation {
        let arguments = RawJson::new(self).unwrap_or_default();
        Invocation::new(function, Some(Version::new(1, 0, 0)), arguments)
    }
}

/// The result of [`CANCEL`].
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Cancellation {
    /// Names the operation.
    pub operation_id: OperationId,
    /// Always `cancelled`.
    pub status: Status,
    /// When it was cancelled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cancelled_at: Option<Timestamp>,
}

impl Cancellation {
    /// Says that the operation was cancelled at that time.
    pub fn new(operation_id: OperationId, cancelled_at: Timestamp) -> Self {
        Self { operation_id, status: Status::Cancelled, cancelled_at: Some(cancelled_at) }
    }
}

deserialize_from_members!(Cancellation, |members| Ok(Self {
    operation_id: members.required(&["operation_id", "id"])?,
    status: members.required(&["status", "current_status"])?,
    cancelled_at: members.lenient("cancelled_at"),
}));

/// The statuses to list; none means all. One is written as a string, and several (ours) as a list.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct StatusFilter(Vec<Status>);

impl StatusFilter {
    /// The statuses named.
    pub fn statuses(&self) -> &[Status] {
        &self.0
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl FromIterator<Status> for StatusFilter {
    fn from_iter<I: IntoIterator<Item = Status>>(statuses: I) -> Self {
        let mut statuses: Vec<Status> = statuses.into_iter().collect();
        statuses.sort();
        statuses.dedup();
        Self(statuses)
    }
}

impl Serialize for StatusFilter {
    fn serialize<S: serde::Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        match self.0.as_slice() {
            [one] => one.serialize(output),
            several => several.serialize(output),
        }
    }
}

impl<'de> Deserialize<'de> for StatusFilter {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let items = match serde_json::Value::deserialize(input)? {
            serde_json::Value::Null => Vec::new(),
            serde_json::Value::Array(items) => items,
            one => vec![one],
        };
        items.into_iter().map(|item| Status::deserialize(item).map_err(Error::custom)).collect()
    }
}

impl JsonSchema for StatusFilter {
    fn schema_name() -> Cow<'static, str> {
        "StatusFilter".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let status = generator.subschema_for::<Status>();
        json_schema!({"anyOf": [status, {"type": "array", "items": status}, {"type": "null"}]})
    }
}

/// The arguments of [`LIST`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ListArguments {
    /// Only operations with one of these statuses.
    #[serde(default, skip_serializing_if = "StatusFilter::is_empty")]
    pub status: StatusFilter,
    /// Only operations of this function.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<String>,
    /// The size of a page: 50 by default, and cut to 500.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub limit: Option<u64>,
    /// The `next_cursor` of the page before.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cursor: Option<String>,
}

/// The result of [`LIST`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Page {
    /// The operations, newest first.
    pub operations: Vec<ListItem>,
    /// Asks for the next page; null on the last.
    pub next_cursor: Option<String>,
}

deserialize_from_members!(Page, |members| Ok(Self {
    operations: members.required(&["operations"])?,
    next_cursor: members.optional("next_cursor")?.filter(|cursor: &String| !cursor.is_empty()),
}));

/// One operation of a [`Page`].
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ListItem {
    /// Names the operation.
    pub id: OperationId,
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
    pub progress: Option<f64>,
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
    /// Ours: whether it has children, or undos that have begun.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_children: bool,
    /// Ours: its latest retry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retried_as: Option<OperationId>,
    /// Ours: the code of the first error that it failed with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error_code: Option<ErrorCode>,
    /// Ours: the caller that owns it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub caller: Option<String>,
    /// Ours: that caller's tenant.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tenant: Option<String>,
}

impl From<Record> for ListItem {
    fn from(record: Record) -> Self {
        Self {
            id: record.operation_id,
            function: record.function,
            version: record.version,
            status: record.status,
            progress: record.progress,
            created_at: record.created_at,
            started_at: record.started_at,
            completed_at: record.completed_at,
            cancelled_at: record.cancelled_at,
            run_at: record.run_at,
            labels: record.labels,
            waiting: record.waiting,
            parent_id: record.parent_id,
            has_children: !record.children.is_empty()
                || record.undo.is_some_and(|undo| !undo.operation_ids.is_empty()),
            retried_as: record.retried_as,
            error_code: record.errors.into_iter().next().map(|error| error.code),
            caller: None,
            tenant: None,
        }
    }
}

deserialize_from_members!(ListItem, |members| {
    let item = Self::from(Record::from_members(members)?);
    let (caller, tenant) = (members.lenient("caller"), members.lenient("tenant"));
    Ok(Self {
        caller,
        tenant,
        has_children: members.lenient("has_children").unwrap_or(item.has_children),
        error_code: members.lenient("error_code").or(item.error_code),
        ..item
    })
});
