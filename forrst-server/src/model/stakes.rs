//! What a call has to be granted before its work begins: all of it in one write, or none.

use std::time::Duration;

use forrst_core::extension::LockScope;
use serde::{Deserialize, Serialize};

use super::{
    caller::Owner,
    ids::{Token, hash},
    meter::{Draw, Reading},
};

/// In the order in which they are judged.
#[derive(Debug, Clone, Default)]
pub(crate) struct Stakes {
    pub(crate) quotas: Vec<Draw>,
    /// The cancellation token.
    pub(crate) token: Option<HoldId>,
    pub(crate) lock: Option<LockUse>,
}

/// A lock that a call asks for. It is part of the stored format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct LockUse {
    pub(crate) key: String,
    pub(crate) scope: LockScope,
    pub(crate) full_key: String,
    /// The token that frees it.
    pub(crate) owner: String,
    pub(crate) ttl: Duration,
    pub(crate) auto_release: bool,
    #[serde(skip)]
    pub(crate) block: Option<Duration>,
}

/// Names a lock or a cancellation token in the store.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct HoldId(pub(crate) i64);

impl HoldId {
    /// All callers of a tenant share a lock.
    pub(crate) fn of_lock(full_key: &str, owner: &Owner) -> Self {
        Self(hash(&["lock", &owner.tenant, full_key]))
    }

    pub(crate) fn of_token(token: &str, owner: &Owner) -> Self {
        Self(hash(&["token", &owner.tenant, &owner.id, token]))
    }
}

/// A running call's hold on a lock or a cancellation token.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct HoldLease {
    pub(crate) id: HoldId,
    pub(crate) token: Token,
}

/// Why stakes are not granted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Refusal {
    /// The quota at that place is spent.
    Quota(usize, Reading),
    TokenInUse,
    /// The request has been cancelled by its token.
    Cancelled,
    /// The lock is held, and the call has waited this long for it.
    Lock(Option<Duration>),
}
