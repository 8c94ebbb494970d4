//! The atomic-lock extension: a call runs only while it holds a lock that all nodes share.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, Timestamp, WireDuration,
    extension::{
        self, LockData, LockOptions, LockRelease, LockScope, LockStatus, LockTarget, ReleasedLock,
    },
};

use crate::{
    engine::{Engine, Released},
    functions::{Call, Exempt},
    model::{Error, HoldId, LockUse, Owner, Refusal, Scope},
    pipeline::{Asked, Effect, Exchange, Extension, Failure, Functions, Name, Next, Verdict},
};

const KEY_BYTES: usize = 200;
const OWNER_BYTES: usize = 255;
/// Room for the prefix, a function's name and a key.
const FULL_KEY_BYTES: usize = 512;
const LONGEST_TTL: Duration = Duration::from_secs(24 * 3600);
const LONGEST_BLOCK: Duration = Duration::from_secs(300);

pub(super) struct AtomicLock;

impl Extension for AtomicLock {
    type Options = LockOptions;

    const NAME: Name = Name::Protocol(extension::Extension::AtomicLock);
    const NEEDS_STORE: bool = true;

    fn functions(&self, functions: &mut Functions) {
        functions.on_engine(extension::RELEASE_LOCK, Effect::Changes, release);
        functions.on_engine(extension::FORCE_RELEASE_LOCK, Effect::Changes, force_release);
        functions.on_engine(extension::LOCK_STATUS, Effect::Reads, status);
    }

    async fn around_call(
        &self,
        asked: Option<Asked<LockOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let Some(asked) = asked else { return next.run(exchange).await };
        // No rate limit would bound the locks that it leaves.
        if exchange.entry.exempt == Exempt::WindowsAndRateLimits {
            return Err(asked
                .not_applicable(Self::NAME, &exchange.entry.name, "it takes no lock")
                .into());
        }
        let lock = checked(&asked, &exchange.entry.name)?;
        exchange.terms.stakes.get_or_insert_default().lock = Some(lock.clone());
        let verdict = next.run(exchange).await;

        let mut data = LockData::default();
        data.key = lock.key.clone();
        if let Some(Refusal::Lock(waited)) = verdict.as_ref().err().and_then(Failure::refusal) {
            exchange.report.replies.add(Self::NAME, &data);
            return Err(Failure::own(held(&lock, waited)));
        }
        if let Some(at) = exchange.report.granted_at {
            data.expires_at =
                Some(Timestamp::from_unix_millis(at.unix_millis() + lock.ttl.as_millis() as i64));
            (data.acquired, data.owner, data.scope, data.full_key) =
                (true, Some(lock.owner), Some(lock.scope), Some(lock.full_key));
            exchange.report.replies.add(Self::NAME, &data);
        }
        verdict
    }
}

fn checked(asked: &Asked<LockOptions>, function: &str) -> Result<LockUse, Error> {
    let LockOptions { key, ttl, scope, block, owner, auto_release, .. } = &asked.options;
    let (ttl, block, scope) =
        (ttl.to_std(), block.map(WireDuration::to_std), scope.unwrap_or_default());
    if !(1..=KEY_BYTES).contains(&key.len()) {
        return Err(asked.invalid("key", format!("expected 1 to {KEY_BYTES} bytes")));
    }
    if ttl.as_millis() == 0 || ttl > LONGEST_TTL {
        return Err(asked.invalid("ttl", "expected more than 0 and at most 24 hours"));
    }
    if block > Some(LONGEST_BLOCK) {
        return Err(asked.invalid("block", "expected at most 5 minutes"));
    }
    if owner.as_ref().is_some_and(|it| !(1..=OWNER_BYTES).contains(&it.len())) {
        return Err(asked.invalid("owner", format!("expected 1 to {OWNER_BYTES} bytes")));
    }
    let full_key = match scope {
        LockScope::Global => format!("lock:{key}"),
        _ => format!("lock:{function}:{key}"),
    };
    // The token is all that it takes to free the lock, so it must not be guessable.
    let owner = owner.clone().unwrap_or_else(|| {
        uuid::Builder::from_random_bytes(rand::random()).into_uuid().to_string()
    });
    Ok(LockUse {
        key: key.clone(),
        scope,
        full_key,
        owner,
        ttl,
        auto_release: auto_release.unwrap_or(true),
        block,
    })
}

/// The lock that a retry has to take. One that has outlasted the first operation under its owner is there already.
pub(super) async fn for_retry(
    engine: &Engine,
    lock: Option<&LockUse>,
    owner: &Owner,
) -> Result<Option<LockUse>, Error> {
    let Some(kept) = lock.filter(|it| !it.auto_release) else { return Ok(lock.cloned()) };
    let held = engine.stakes().lock(HoldId::of_lock(&kept.full_key, owner), owner).await?;
    Ok(lock.filter(|_| held.is_none_or(|it| it.owner.as_ref() != Some(&kept.owner))).cloned())
}

/// The error for a lock that is held, perhaps after the call has `waited` for it.
pub(super) fn held(lock: &LockUse, waited: Option<Duration>) -> Error {
    let error = match waited {
        None => Error::new(
            "LOCK_ACQUISITION_FAILED",
            "the lock is held; try again later, or wait for it with `block`",
        ),
        Some(waited) => {
            let why = format!("the lock was still held after {}", forrst_core::spoken(waited));
            Error::new("LOCK_TIMEOUT", why).with_detail("waited", WireDuration::from(waited))
        }
    };
    error
        .with_detail("key", &lock.key)
        .with_detail("scope", lock.scope)
        .with_detail("full_key", &lock.full_key)
        .retryable()
}

/// The PHP server's full keys begin with `forrst_lock:`.
fn id_of(full_key: &str, scope: &Scope) -> Result<HoldId, Error> {
    if full_key.len() > FULL_KEY_BYTES {
        return Err(Error::invalid_argument(
            "key",
            format!("key: expected at most {FULL_KEY_BYTES} bytes"),
        ));
    }
    Ok(HoldId::of_lock(full_key.strip_prefix("forrst_").unwrap_or(full_key), scope.owner()))
}

async fn release(call: Call<Arc<Engine>>, asked: LockRelease) -> Result<ReleasedLock, Error> {
    free(&call, asked.key, Some(asked.owner)).await
}

async fn force_release(call: Call<Arc<Engine>>, asked: LockTarget) -> Result<ReleasedLock, Error> {
    if !call.facts.scope.may_administer() {
        return Err(Error::new(
            ErrorCode::Forbidden,
            "only an admin may free a lock without its owner's token",
        ));
    }
    free(&call, asked.key, None).await
}

async fn free(
    call: &Call<Arc<Engine>>,
    key: String,
    owner: Option<String>,
) -> Result<ReleasedLock, Error> {
    let mut answer = ReleasedLock::default();
    answer.forced = owner.is_none();
    let error = match call.state.stakes().release(id_of(&key, &call.facts.scope)?, owner).await? {
        Released::Done => {
            (answer.released, answer.key) = (true, key);
            return Ok(answer);
        }
        Released::NotHeld => {
            Error::new("LOCK_NOT_FOUND", "no lock is held under this full key; it may have expired")
        }
        Released::NotOwner => {
            Error::new("LOCK_OWNERSHIP_MISMATCH", "the lock was taken with another owner")
        }
    };
    Err(error.with_detail("key", key))
}

async fn status(call: Call<Arc<Engine>>, asked: LockTarget) -> Result<LockStatus, Error> {
    let (scope, mut answer) = (&call.facts.scope, LockStatus::default());
    if let Some(lock) = call.state.stakes().lock(id_of(&asked.key, scope)?, scope.owner()).await? {
        answer.owner = lock.owner.filter(|_| lock.is_own || scope.may_administer());
        (answer.locked, answer.acquired_at, answer.expires_at) =
            (true, Some(lock.acquired_at), Some(lock.expires_at));
        let left = lock.expires_at.saturating_duration_since(call.state.now());
        answer.ttl_remaining = Some(left.as_millis().div_ceil(1000) as u64);
    }
    answer.key = asked.key;
    Ok(answer)
}
