//! The idempotency extension: the answers to a key that is new, busy, finished or misused.

use std::time::Duration;

use forrst_core::{
    ErrorCode, RawJson, Timestamp,
    extension::{self, IdempotencyData, IdempotencyOptions, KeyStatus},
};

use crate::{
    engine::Earlier,
    model::{Error, IdempotencyKey, KeyUse},
    pipeline::{
        Asked, Cause, Exchange, Extension, Failure, Name, Next, Patience, Verdict, verdict,
    },
};

const MAX_KEY_BYTES: usize = 255;
const SECOND: Duration = Duration::from_secs(1);

pub(crate) struct Idempotency;

impl Extension for Idempotency {
    type Options = IdempotencyOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Idempotency);
    const NEEDS_STORE: bool = true;

    async fn around_call(
        &self,
        asked: Option<Asked<IdempotencyOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        // A replay of a read would be stale, and would keep a copy of a record for each poll.
        let Some(asked) = asked.filter(|_| !exchange.entry.ignores_keys) else {
            return next.run(exchange).await;
        };
        let (ttl, text) = (time_to_live(&asked, exchange)?, &asked.options.key);
        let (call, owner) = (&exchange.call, exchange.facts.scope.owner());
        let key = IdempotencyKey::new(text, &call.function, call.version.as_ref(), owner);
        exchange.terms.key =
            Some(KeyUse { key, ttl, follows_retries: asked.options.follow_retries });

        let verdict = next.run(exchange).await;
        let now = exchange.host.require_engine()?.now();
        let ttl = i64::try_from(ttl.as_millis()).unwrap_or(i64::MAX);
        let expiry = Timestamp::from_unix_millis(now.unix_millis().saturating_add(ttl));
        match verdict {
            Err(Failure { cause: Some(Cause::KeyHeld(earlier)), .. }) => {
                repeat(text, *earlier.ok_or_else(|| freed(text))?, (now, expiry), exchange)
            }
            verdict => {
                if exchange.report.is_stored {
                    let mut data = IdempotencyData::new(text, KeyStatus::Processed);
                    data.original_request_id = Some(exchange.request_id.to_owned());
                    data.expires_at = Some(expiry);
                    exchange.report.replies.add(Self::NAME, &data);
                }
                verdict
            }
        }
    }
}

/// Checks the options, and says how long the key outlives its work.
fn time_to_live(
    asked: &Asked<IdempotencyOptions>,
    Exchange { host, entry, .. }: &Exchange<'_>,
) -> Result<Duration, Error> {
    if !(1..=MAX_KEY_BYTES).contains(&asked.options.key.len()) {
        return Err(asked.invalid("key", format!("expected 1 to {MAX_KEY_BYTES} bytes")));
    }
    let most = host.settings.limits.key_ttl;
    match asked.options.ttl.map(|ttl| ttl.to_std()) {
        Some(ttl) if ttl.as_millis() == 0 || ttl > most => {
            let most = most.as_secs();
            Err(asked.invalid("ttl", format!("expected more than 0 and at most {most} seconds")))
        }
        Some(ttl) => Ok(ttl),
        None => Ok(entry
            .runnable
            .as_ref()
            .map_or(host.settings.retention, |it| it.start.queue.retention)),
    }
}

/// Answers for the work that holds the key. `expiry` is what this request's `ttl` gives from `now`.
fn repeat(
    key: &str,
    earlier: Earlier,
    (now, expiry): (Timestamp, Timestamp),
    exchange: &mut Exchange<'_>,
) -> Verdict {
    let status = match (earlier.has_same_arguments, earlier.ended_at) {
        (false, _) => KeyStatus::Conflict,
        (true, None) => KeyStatus::Processing,
        (true, Some(_)) => KeyStatus::Cached,
    };
    let mut data = IdempotencyData::new(key, status);
    data.original_request_id = Some(earlier.request_id);
    data.expires_at = Some(earlier.expires_at.unwrap_or(expiry));
    data.cached_at = earlier.ended_at.filter(|_| earlier.has_same_arguments);
    exchange.report.replies.add(Idempotency::NAME, &data);
    exchange.report.is_replay = status == KeyStatus::Cached;
    if !earlier.has_same_arguments {
        let error =
            Error::new(ErrorCode::IdempotencyConflict, "the key was used with other arguments")
                .with_detail("key", key)
                .with_detail("original_arguments_hash", earlier.digest);
        return Err(error.into());
    }
    if !exchange.is_operation() {
        return verdict(earlier.outcome.ok_or_else(|| busy(key, SECOND))?);
    }
    let seen = earlier.operation.ok_or_else(|| freed(key))?;
    if earlier.outcome.is_none() && exchange.terms.patience == Patience::Whole {
        let delay = seen.acceptance(now).retry_after.map_or(SECOND, Into::into);
        return Err(busy(key, delay).with_detail("operation_id", seen.id.to_wire()).into());
    }
    exchange.report.operation = Some(seen);
    earlier.outcome.map_or_else(|| Ok(RawJson::null().into()), verdict)
}

/// For a key that was held a moment ago, and whose holder is gone.
fn freed(key: &str) -> Error {
    Error::new(ErrorCode::IdempotencyProcessing, "the key has just been freed; ask again")
        .with_detail("key", key)
        .retry_after(SECOND)
}

fn busy(key: &str, retry_after: Duration) -> Error {
    Error::new(ErrorCode::IdempotencyProcessing, "the work under this key has not ended yet")
        .with_detail("key", key)
        .retry_after(retry_after)
}
