//! What came of a call.

use std::fmt;

use forrst_core::{ErrorCode, ErrorObject};

use crate::{
    engine::{Earlier, Keyed},
    functions::Returned,
    model::{Error, Outcome, Refusal},
};

/// The result of a call, or how it failed.
pub type Verdict = Result<Returned, Failure>;

/// How a call has failed. An [`Error`] becomes one with `into` or `?`.
pub struct Failure {
    pub(crate) errors: Vec<ErrorObject>,
    /// Whether the same request may succeed later, where the errors' codes do not decide it.
    pub(crate) retryable: Option<bool>,
    pub(crate) cause: Option<Cause>,
}

/// A term of the call that could not be met. The extension that has set it says more.
pub(crate) enum Cause {
    Late,
    /// Other work holds the key. Without that, it has let go of it a moment ago.
    KeyHeld(Option<Box<Earlier>>),
    /// Its stakes were not granted.
    Refused(Refusal),
    /// Nothing more is to be said: the error is the server's own, and not a handler's.
    Own,
}

impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Failure").field("errors", &self.errors).finish_non_exhaustive()
    }
}

impl Failure {
    /// What the client is told.
    pub fn errors(&self) -> &[ErrorObject] {
        &self.errors
    }

    /// A refusal by one of the server's extensions.
    pub(crate) fn own(error: Error) -> Self {
        Self { cause: Some(Cause::Own), ..error.into() }
    }

    pub(super) fn refused(refusal: Refusal) -> Self {
        Self {
            cause: Some(Cause::Refused(refusal)),
            ..Error::new(ErrorCode::Conflict, "the call was refused").into()
        }
    }

    /// Why the call's stakes were not granted, if that is how it has failed.
    pub(crate) fn refusal(&self) -> Option<Refusal> {
        if let Some(Cause::Refused(refusal)) = self.cause { Some(refusal) } else { None }
    }

    /// Its HTTP status, where that is not the one of its code.
    pub(super) fn http_status(&self) -> Option<u16> {
        let [error] = &self.errors[..] else { return None };
        match (&self.cause, error.code.as_str()) {
            (Some(Cause::Late), _) => None,
            // Browsers and HTTP libraries send a request again after 408, and the work would run twice.
            (_, "DEADLINE_EXCEEDED") => Some(504),
            // An application may have used these codes for years, and its own stay at 400.
            (Some(Cause::Own), code) => match code {
                "LOCK_OWNERSHIP_MISMATCH" | "REDACTION_REQUIRED" => Some(403),
                "LOCK_NOT_FOUND"
                | "CANCELLATION_TOKEN_UNKNOWN"
                | "REPLAY_NOT_FOUND"
                | "SIMULATION_SCENARIO_NOT_FOUND" => Some(404),
                "CANCELLATION_TOO_LATE" | "REPLAY_ALREADY_COMPLETE" => Some(409),
                "REPLAY_EXPIRED" | "REPLAY_CANCELLED" => Some(410),
                "LOCK_ACQUISITION_FAILED" | "LOCK_TIMEOUT" => Some(423),
                "QUOTA_EXCEEDED" => Some(429),
                _ => None,
            },
            _ => None,
        }
    }

    pub(crate) fn late() -> Self {
        let error = Error::new(ErrorCode::DeadlineExceeded, "the request's deadline passed");
        Self { cause: Some(Cause::Late), ..error.into() }
    }

    fn key_held(by: Option<Box<Earlier>>) -> Self {
        let error = Error::new(ErrorCode::IdempotencyProcessing, "other work holds the key");
        Self { cause: Some(Cause::KeyHeld(by)), ..error.into() }
    }

    pub(crate) fn with_detail(mut self, name: &str, value: impl serde::Serialize) -> Self {
        self.errors = self.errors.into_iter().map(|it| it.with_detail(name, &value)).collect();
        self
    }

    /// For a caller that takes one error. The list may have come from the store, so it may be empty.
    pub(crate) fn into_first(self) -> ErrorObject {
        let unknown = || ErrorObject::new(ErrorCode::InternalError, "it failed, and gave no error");
        self.errors.into_iter().next().unwrap_or_else(unknown)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let retryable = Some(error.is_retryable()).filter(|it| *it != error.code().is_retryable());
        Self { errors: vec![error.publish()], retryable, cause: None }
    }
}

impl From<Vec<ErrorObject>> for Failure {
    fn from(errors: Vec<ErrorObject>) -> Self {
        Self { errors, retryable: None, cause: None }
    }
}

/// What the engine has given, or why the call has not got it.
pub(super) fn granted<T>(answer: Keyed<T>) -> Result<T, Failure> {
    match answer {
        Keyed::Taken(it) => Ok(it),
        Keyed::Held(earlier) => Err(Failure::key_held(earlier)),
        Keyed::Late => Err(Failure::late()),
        Keyed::Refused(refusal) => Err(Failure::refused(refusal)),
    }
}

/// The answer for work that has ended. A stored failure invites no retry: under a key that would only
/// replay it, and without one it would make attempts that the function's policy has ruled out.
pub(crate) fn verdict(outcome: Outcome) -> Verdict {
    let errors = match outcome {
        Outcome::Completed(result) => return Ok(result.into()),
        Outcome::Failed(errors) => errors,
        Outcome::Cancelled => vec![Error::cancelled().publish()],
    };
    Err(Failure { errors, retryable: Some(false), cause: None })
}
