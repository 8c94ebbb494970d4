//! What the store keeps. The serde types here are part of the stored format.

use std::{collections::BTreeMap, fmt};

use forrst_core::{
    CallbackState, Context, ErrorCode, ErrorObject, OperationId, RawJson, Status, Timestamp,
    Version,
    extension::{Priority, Trace},
};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::sql::driver::{Result, Row, to_json};

/// An operation's id as it is stored: the bytes of a UUIDv7.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct OpId(pub(crate) [u8; 16]);

impl OpId {
    /// An id can act as a capability, so all 74 bits beside the time are random.
    pub(crate) fn generate(now: Timestamp) -> Self {
        let millis = now.unix_millis().max(0) as u64;
        Self(
            uuid::Builder::from_unix_timestamp_millis(millis, &rand::random())
                .into_uuid()
                .into_bytes(),
        )
    }

    pub(crate) fn parse(id: &OperationId) -> Option<Self> {
        let digits = id.as_str().strip_prefix("op_")?;
        let mut bytes = [0; 16];
        hex::decode_to_slice(digits, &mut bytes).ok()?;
        (!digits.bytes().any(|digit| digit.is_ascii_uppercase())).then_some(Self(bytes))
    }

    pub(crate) fn id(self) -> OperationId {
        self.to_string().into()
    }
}

impl fmt::Display for OpId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "op_{:032x}", u128::from_be_bytes(self.0))
    }
}

impl fmt::Debug for OpId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// An idempotency key within its scope: the key's bytes, then 16 bytes of a hash of the scope.
///
/// The key comes first so that keys ordered by time stay together in the index.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct IdempotencyKey(pub(crate) Vec<u8>);

impl IdempotencyKey {
    pub(crate) fn new(key: &str, function: &str, version: Option<&Version>, owner: &Owner) -> Self {
        let version = version.map(Version::to_string).unwrap_or_default();
        let scope = digest(&[function, &version, &owner.tenant, &owner.id]);
        Self([key.as_bytes(), &scope[..16]].concat())
    }
}

/// The SHA-256 of `parts`, each followed by a newline. Only the last may contain one.
fn digest(parts: &[&str]) -> [u8; 32] {
    let hash =
        parts.iter().fold(Sha256::new(), |hash, it| hash.chain_update(it).chain_update("\n"));
    hash.finalize().into()
}

/// Who an operation belongs to. An empty string stands for no tenant, or for no caller.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Owner {
    pub(crate) tenant: String,
    pub(crate) id: String,
}

impl Owner {
    /// The concurrency key for `value`, which no other tenant shares.
    pub(crate) fn concurrency_key(&self, value: &str) -> i64 {
        digest(&[&self.tenant, value]).first_chunk().copied().map_or(0, i64::from_be_bytes)
    }
}

/// Whose operations a request may reach. Every read and every change by a caller takes one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Scope {
    /// Any whose id it knows; it lists only its own.
    Open(Owner),
    /// Its own.
    Own(Owner),
    /// All of its tenant's.
    Admin(Owner),
}

impl Scope {
    pub(crate) fn owner(&self) -> &Owner {
        let (Self::Open(owner) | Self::Own(owner) | Self::Admin(owner)) = self;
        owner
    }

    pub(crate) fn reaches(&self, other: &Owner) -> bool {
        match self {
            Self::Open(_) => true,
            Self::Own(owner) => owner == other,
            Self::Admin(owner) => owner.tenant == other.tenant,
        }
    }
}

/// Marks one claim. Every write of a worker checks it inside the statement.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Token(pub(crate) i64);

impl Token {
    /// The token of an operation that nobody has claimed.
    pub(crate) const NONE: Self = Self(0);

    pub(crate) fn generate() -> Self {
        Self(rand::random_range(1..i64::MAX))
    }
}

/// A worker's hold on an operation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Lease {
    pub(crate) key: OpId,
    pub(crate) token: Token,
}

/// Where an operation stands for the scheduler, which also says what its `due_at` means.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Phase {
    /// Submitted in SQL, and waits for a node that knows its function to check it.
    Unchecked,
    /// Waits for a worker. It is due when its time in the queue is up.
    Ready,
    /// As ready, but set aside because its concurrency key is saturated.
    Parked,
    /// Waits out a backoff, at whose end it is due.
    Delayed,
    /// A worker has it. It is due when the lease ends.
    Running,
    /// Cancelled, and counted against the concurrency limits until its worker lets go.
    Stopping,
    /// Final. It is due for removal.
    Done,
}

impl Phase {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Unchecked => "unchecked",
            Self::Ready => "ready",
            Self::Parked => "parked",
            Self::Delayed => "delayed",
            Self::Running => "running",
            Self::Stopping => "stopping",
            Self::Done => "done",
        }
    }
}

/// The levels in the order of the queue. The stored number is the place here.
const LEVELS: [Priority; 5] =
    [Priority::Critical, Priority::High, Priority::Normal, Priority::Low, Priority::Bulk];

pub(crate) fn rank(priority: Priority) -> usize {
    LEVELS.iter().position(|level| *level == priority).unwrap_or_default()
}

/// What the request that started an operation passes on to it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Origin {
    #[serde(default)]
    pub(crate) request_id: String,
    #[serde(default, skip_serializing_if = "Context::is_empty")]
    pub(crate) context: Context,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) trace: Option<Trace>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) callback_url: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) admin: bool,
}

/// What a handler has reported so far.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) progress: Option<f64>,
    /// When `progress` was reported.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) at: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) message: Option<String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) partial: BTreeMap<String, RawJson>,
}

/// How work ended.
#[derive(Debug, Clone)]
pub(crate) enum Outcome {
    Completed(RawJson),
    Failed(Vec<ErrorObject>),
    Cancelled,
}

impl Outcome {
    pub(crate) fn status(&self) -> Status {
        match self {
            Self::Completed(_) => Status::Completed,
            Self::Failed(_) => Status::Failed,
            Self::Cancelled => Status::Cancelled,
        }
    }

    /// The value of the `outcome` column.
    pub(crate) fn text(&self) -> Result<Option<std::borrow::Cow<'_, str>>> {
        Ok(match self {
            Self::Completed(result) => Some(result.as_str().into()),
            Self::Failed(errors) => Some(to_json(errors)?.into()),
            Self::Cancelled => None,
        })
    }

    /// The end of work whose row holds something unreadable in `column`.
    pub(crate) fn damaged(column: &str) -> Self {
        Self::Failed(vec![damage(column)])
    }

    /// Reads the `outcome` column of work that has `status`.
    pub(crate) fn read(status: Status, row: &mut Row) -> Option<Self> {
        let text = match row.next::<Option<RawJson>>() {
            // A list leaves the column out.
            Ok(None) if status != Status::Cancelled => return None,
            text => text.ok().flatten(),
        };
        let outcome = match status {
            Status::Pending | Status::Processing => return None,
            Status::Completed => text.map(Self::Completed),
            Status::Failed => text.and_then(|text| text.parse().ok()).map(Self::Failed),
            Status::Cancelled => Some(Self::Cancelled),
        };
        Some(outcome.unwrap_or_else(|| Self::damaged("outcome")))
    }
}

pub(crate) fn damage(column: &str) -> ErrorObject {
    let message = format!("the operation's row in the store is damaged: cannot read its {column}");
    ErrorObject::new(ErrorCode::InternalError, message)
}

/// An operation as callers may see it.
#[derive(Debug)]
pub(crate) struct OperationRow {
    pub(crate) seq: i64,
    pub(crate) key: OpId,
    pub(crate) owner: Owner,
    pub(crate) function: String,
    pub(crate) version: Version,
    pub(crate) status: Status,
    pub(crate) phase: Phase,
    pub(crate) priority: Priority,
    pub(crate) concurrency_key: Option<i64>,
    pub(crate) attempt: u32,
    pub(crate) revision: u64,
    pub(crate) has_steps: bool,
    pub(crate) log_seq: u64,
    pub(crate) created_at: Timestamp,
    pub(crate) started_at: Option<Timestamp>,
    pub(crate) finished_at: Option<Timestamp>,
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) callback: Option<CallbackState>,
    pub(crate) live: Progress,
    /// The declared steps, as names and titles.
    pub(crate) plan: Vec<(String, String)>,
    pub(crate) last_error: Option<ErrorObject>,
    pub(crate) outcome: Option<Outcome>,
}

/// The columns of [`OperationRow`], but for the last, which is `outcome` or `NULL`.
macro_rules! stored_columns {
    () => {
        "seq, id, tenant, owner, function, version, status, phase, priority, concurrency_key,
         attempt, revision, has_steps, log_seq, created_at, started_at, finished_at, expires_at,
         callback_attempts, coalesce(callback_status, 'none'), live, plan, last_error"
    };
}
pub(crate) use stored_columns;

/// An expired operation is unknown at once, however much later it is removed.
macro_rules! unexpired {
    () => {
        "(expires_at IS NULL OR expires_at > :now)"
    };
}
pub(crate) use unexpired;

/// An operation's arguments, wherever they are kept.
macro_rules! arguments {
    () => {
        "coalesce(arguments, (SELECT body FROM {large_arguments} WHERE operation = id))"
    };
}
pub(crate) use arguments;

impl OperationRow {
    pub(crate) fn read(row: &mut Row) -> Result<Self> {
        let mut stored = Self {
            seq: row.next()?,
            key: row.next()?,
            owner: Owner { tenant: row.next()?, id: row.next()? },
            function: row.next()?,
            version: row.next()?,
            status: row.word()?,
            phase: row.word()?,
            priority: LEVELS.get(row.next::<usize>()?).copied().unwrap_or_default(),
            concurrency_key: row.next()?,
            attempt: row.next()?,
            revision: row.next()?,
            has_steps: row.next()?,
            log_seq: row.next()?,
            created_at: row.next()?,
            started_at: row.next()?,
            finished_at: row.next()?,
            expires_at: row.next()?,
            callback: {
                let attempts = row.next()?;
                row.word().ok().map(|status| CallbackState::new(status, attempts))
            },
            live: row.json_or_default(),
            plan: row.json_or_default(),
            last_error: row.json_or_default(),
            outcome: None,
        };
        stored.outcome = Outcome::read(stored.status, row);
        stored.status = stored.outcome.as_ref().map_or(stored.status, Outcome::status);
        Ok(stored)
    }
}
