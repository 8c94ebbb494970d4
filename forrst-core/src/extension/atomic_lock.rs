//! The atomic-lock extension.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Function, Timestamp, WireDuration};

/// Frees a lock for its owner.
pub const RELEASE_LOCK: Function<LockRelease, ReleasedLock> =
    Function::new("urn:cline:forrst:ext:atomic-lock:fn:release", "1.0.0")
        .with_description("Frees a lock for its owner");

/// Frees a lock, whoever holds it.
pub const FORCE_RELEASE_LOCK: Function<LockTarget, ReleasedLock> =
    Function::new("urn:cline:forrst:ext:atomic-lock:fn:force-release", "1.0.0")
        .with_description("Frees a lock, whoever holds it");

/// Says whether a lock is held.
pub const LOCK_STATUS: Function<LockTarget, LockStatus> =
    Function::new("urn:cline:forrst:ext:atomic-lock:fn:status", "1.0.0")
        .with_description("Says whether a lock is held");

/// The options of the atomic-lock extension.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
#[must_use]
pub struct LockOptions {
    /// Names what is locked: 1 to 200 bytes.
    pub key: String,
    /// How long the lock lasts if nothing frees it; at most 24 hours.
    pub ttl: WireDuration,
    /// Which functions share the key; only the one that is called by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<LockScope>,
    /// How long to wait for a lock that is held; at most 5 minutes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub block: Option<WireDuration>,
    /// The token that frees the lock. The server makes one by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owner: Option<String>,
    /// Whether the end of the work frees the lock; true by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub auto_release: Option<bool>,
}

impl LockOptions {
    /// A lock of the function that is called, which is freed when the work ends.
    pub fn new(key: impl Into<String>, ttl: Duration) -> Self {
        let (scope, block, owner, auto_release) = Default::default();
        Self { key: key.into(), ttl: ttl.into(), scope, block, owner, auto_release }
    }

    /// Shares the key with all functions.
    pub fn global(self) -> Self {
        Self { scope: Some(LockScope::Global), ..self }
    }

    /// Waits up to this long for a lock that is held.
    pub fn block(self, longest: Duration) -> Self {
        Self { block: Some(longest.into()), ..self }
    }

    /// Keeps the lock after the work, until it is released with `owner` or expires.
    pub fn keep(self, owner: impl Into<String>) -> Self {
        Self { owner: Some(owner.into()), auto_release: Some(false), ..self }
    }
}

/// Which functions share the key of a lock.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LockScope {
    /// The versions of one function.
    #[default]
    Function,
    /// All functions.
    Global,
}

/// The data of the atomic-lock extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct LockData {
    /// The key that was asked for.
    pub key: String,
    /// Whether the call got the lock.
    pub acquired: bool,
    /// The token that frees it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owner: Option<String>,
    /// Which functions share the key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<LockScope>,
    /// When its `ttl` is up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    /// Ours: the key as the extension's functions take it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub full_key: Option<String>,
}

/// Names a lock.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct LockTarget {
    /// Its full key: `lock:FUNCTION:KEY`, or `lock:KEY` for a global one.
    pub key: String,
}

impl LockTarget {
    /// The lock with that full key.
    pub fn new(full_key: impl Into<String>) -> Self {
        Self { key: full_key.into() }
    }
}

/// The arguments of [`RELEASE_LOCK`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct LockRelease {
    /// The lock's full key.
    pub key: String,
    /// The token that it was taken with.
    pub owner: String,
}

impl LockRelease {
    /// Frees the lock with that full key, if `owner` is its token.
    pub fn new(full_key: impl Into<String>, owner: impl Into<String>) -> Self {
        Self { key: full_key.into(), owner: owner.into() }
    }
}

/// The result of [`RELEASE_LOCK`] and [`FORCE_RELEASE_LOCK`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ReleasedLock {
    /// Always true.
    pub released: bool,
    /// The lock's full key.
    pub key: String,
    /// Whether its owner was not asked for.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub forced: bool,
}

/// The result of [`LOCK_STATUS`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct LockStatus {
    /// The lock's full key.
    pub key: String,
    /// Whether it is held.
    pub locked: bool,
    /// The token that frees it. Only the caller who holds it, or an admin, is told.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owner: Option<String>,
    /// When it was taken.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub acquired_at: Option<Timestamp>,
    /// When its `ttl` is up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    /// The seconds until then.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ttl_remaining: Option<u64>,
}
