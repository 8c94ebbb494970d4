//! The retry extension, which a server adds to errors without being asked.

use forrst_core::{
    ErrorCode, ErrorObject, WireDuration,
    extension::{self, RetryData, RetryStrategy},
};
use serde::de::IgnoredAny;

use crate::pipeline::{Extension, Failure, Name, Replies};

pub(super) struct Retry;

impl Extension for Retry {
    type Options = IgnoredAny;

    const NAME: Name = Name::Protocol(extension::Extension::Retry);

    fn after_failure(&self, failure: &Failure, replies: &mut Replies) {
        let Some(first) = failure.errors.first() else { return };
        let by_code = failure.errors.iter().all(|error| error.code.is_retryable());
        match failure.retryable.or(by_code.then_some(true)) {
            Some(true) => replies.add(Self::NAME, &advice(first)),
            Some(false) => replies.add(Self::NAME, &RetryData::default()),
            None => {}
        }
    }
}

/// The published default for the error's code, with the error's own delay if it has one.
fn advice(error: &ErrorObject) -> RetryData {
    use RetryStrategy::{Exponential, Fixed, Immediate};
    let own = error.retry_after().map(WireDuration::whole_seconds);
    let (strategy, seconds, max_attempts) = match error.code {
        ErrorCode::RateLimited => (Fixed, 60, 3),
        ErrorCode::Unavailable => (Exponential, 1, 5),
        ErrorCode::DeadlineExceeded if own.is_none() => (Immediate, 0, 1),
        ErrorCode::DependencyError => (Exponential, 2, 3),
        ErrorCode::IdempotencyProcessing => (Fixed, 1, 3),
        ErrorCode::ServerMaintenance | ErrorCode::FunctionMaintenance => (Fixed, 60, 1),
        ErrorCode::FunctionDisabled => (Fixed, 30, 2),
        _ => (Exponential, 1, 3),
    };
    let mut data = RetryData::default();
    data.allowed = true;
    data.strategy = Some(strategy);
    data.after = own.or((seconds > 0).then(|| WireDuration::seconds(seconds)));
    data.max_attempts = Some(max_attempts);
    data
}
