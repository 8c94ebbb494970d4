//! What names an operation, an idempotency key and a claim.

use std::{fmt, sync::Arc, time::Duration};

use forrst_core::{OperationId, Timestamp, Version};
use sha2::{Digest, Sha256};

use super::caller::Owner;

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

    /// The lowest id of that time.
    pub(crate) fn first_at(time: Timestamp) -> Self {
        Self((u128::from(time.unix_millis().max(0) as u64) << 80).to_be_bytes())
    }

    pub(crate) fn parse(id: &OperationId) -> Option<Self> {
        Self::from_digits(id.as_str().strip_prefix("op_")?)
    }

    /// The operation that a queued call's id names.
    pub(crate) fn of_replay(id: &str) -> Option<Self> {
        Self::from_digits(id.strip_prefix("rpl_")?)
    }

    pub(crate) fn as_replay(self) -> String {
        format!("rpl_{}", hex::encode(self.0))
    }

    /// As a ULID, which also begins with 48 bits of time.
    pub(crate) fn as_ulid(self) -> String {
        let digit = |place: u32| {
            b"0123456789ABCDEFGHJKMNPQRSTVWXYZ"
                [(u128::from_be_bytes(self.0) >> (5 * place)) as usize % 32]
        };
        (0..26).rev().map(digit).map(char::from).collect()
    }

    fn from_digits(digits: &str) -> Option<Self> {
        let mut bytes = [0; 16];
        hex::decode_to_slice(digits, &mut bytes).ok()?;
        (!digits.bytes().any(|digit| digit.is_ascii_uppercase())).then_some(Self(bytes))
    }

    pub(crate) fn to_wire(self) -> OperationId {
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

/// An idempotency key that a request gives.
#[derive(Clone)]
pub(crate) struct KeyUse {
    pub(crate) key: IdempotencyKey,
    /// How long the key outlives its work.
    pub(crate) ttl: Duration,
    /// Whether the latest retry of the operation that holds it stands in for that one.
    pub(crate) follows_retries: bool,
}

/// The hashes under which an operation counts against its function's limits.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Keys {
    pub(crate) concurrency: Option<i64>,
    pub(crate) throttle: Option<i64>,
}

/// The first 64 bits of [`digest`]. What it gives is stored, so it never changes.
pub(crate) fn hash(parts: &[&str]) -> i64 {
    digest(parts).first_chunk().copied().map_or(0, i64::from_be_bytes)
}

/// The SHA-256 of `parts`, each followed by a newline. Only the last may contain one.
fn digest(parts: &[&str]) -> [u8; 32] {
    let hash =
        parts.iter().fold(Sha256::new(), |hash, it| hash.chain_update(it).chain_update("\n"));
    hash.finalize().into()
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
    pub(crate) id: OpId,
    pub(crate) token: Token,
}

/// The terms on which a node takes operations.
#[derive(Debug, Clone)]
pub(crate) struct Tenure {
    pub(crate) lease: Duration,
    pub(crate) node: Arc<str>,
}

/// An inline call's hold on its idempotency key.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct KeyLease {
    pub(crate) key: IdempotencyKey,
    pub(crate) token: Token,
}

/// The key that a running call holds, for a write that stores its effect and its answer together.
#[derive(Debug, Clone)]
pub(crate) struct KeyHold {
    pub(crate) lease: KeyLease,
    /// How long the key outlives the call.
    pub(crate) ttl: Duration,
}
