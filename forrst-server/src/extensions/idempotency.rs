//! The idempotency extension: the answers to a key that is new, busy, finished or misused.

use std::time::Duration;

use forrst_core::{
    ErrorCode, Invocation, Timestamp,
    extension::{Extension, IdempotencyData, IdempotencyOptions, KeyStatus},
};

use super::{Asked, Replies};
use crate::{
    engine::Earlier,
    model::{Error, IdempotencyKey, KeyUse, Limits, Owner},
};

const MAX_KEY_BYTES: usize = 255;

/// The key of one request.
#[derive(Clone)]
pub(crate) struct Key {
    text: String,
    pub(crate) key: KeyUse,
}

impl Key {
    pub(crate) fn new(
        asked: &Asked<IdempotencyOptions>,
        call: &Invocation,
        owner: &Owner,
        (default_ttl, limits): (Duration, &Limits),
    ) -> Result<Self, Error> {
        let text = asked.options.key.clone();
        if !(1..=MAX_KEY_BYTES).contains(&text.len()) {
            return Err(asked.invalid("key", format!("expected 1 to {MAX_KEY_BYTES} bytes")));
        }
        let ttl = asked.options.ttl.map(|ttl| ttl.to_std());
        if ttl.is_some_and(|ttl| ttl.as_millis() == 0 || ttl > limits.key_ttl) {
            let most = limits.key_ttl.as_secs();
            return Err(
                asked.invalid("ttl", format!("expected more than 0 and at most {most} seconds"))
            );
        }
        let key = IdempotencyKey::new(&text, &call.function, call.version.as_ref(), owner);
        Ok(Self { text, key: KeyUse { key, ttl: ttl.unwrap_or(default_ttl) } })
    }

    /// When the key expires if its work ends at `end`.
    pub(crate) fn expiry(&self, end: Timestamp) -> Timestamp {
        let ttl = i64::try_from(self.key.ttl.as_millis()).unwrap_or(i64::MAX);
        Timestamp::from_unix_millis(end.unix_millis().saturating_add(ttl))
    }

    /// Reports that this request took the key.
    pub(crate) fn processed(&self, request_id: &str, now: Timestamp, replies: &mut Replies) {
        let mut data = IdempotencyData::new(&self.text, KeyStatus::Processed);
        data.original_request_id = Some(request_id.to_owned());
        data.expires_at = Some(self.expiry(now));
        replies.add(Extension::Idempotency, &data);
    }

    /// Reports that other work holds the key, and fails if that had other arguments.
    pub(crate) fn repeated(
        &self,
        earlier: &Earlier,
        now: Timestamp,
        replies: &mut Replies,
    ) -> Result<(), Error> {
        let status = match (earlier.has_same_arguments, earlier.ended) {
            (false, _) => KeyStatus::Conflict,
            (true, None) => KeyStatus::Processing,
            (true, Some(_)) => KeyStatus::Cached,
        };
        replies.is_replay = status == KeyStatus::Cached;
        let mut data = IdempotencyData::new(&self.text, status);
        data.original_request_id = Some(earlier.request_id.clone());
        data.expires_at = Some(earlier.ended.map_or(self.expiry(now), |(_, expiry)| expiry));
        data.cached_at = earlier.ended.map(|(at, _)| at).filter(|_| earlier.has_same_arguments);
        replies.add(Extension::Idempotency, &data);
        if earlier.has_same_arguments {
            return Ok(());
        }
        Err(Error::new(ErrorCode::IdempotencyConflict, "the key was used with other arguments")
            .with_detail("key", &self.text)
            .with_detail("original_arguments_hash", &earlier.digest))
    }

    /// For a key that was held a moment ago, and whose holder is gone.
    pub(crate) fn freed(&self) -> Error {
        Error::new(ErrorCode::IdempotencyProcessing, "the key has just been freed; ask again")
            .with_detail("key", &self.text)
            .retry_after(Duration::from_secs(1))
    }

    pub(crate) fn busy(&self, retry_after: Duration) -> Error {
        Error::new(ErrorCode::IdempotencyProcessing, "the work under this key has not ended yet")
            .with_detail("key", &self.text)
            .retry_after(retry_after)
    }
}
