//! What came of a call.

use std::fmt;

use forrst_core::{ErrorCode, ErrorObject};

use crate::{
    engine::Earlier,
    functions::Returned,
    model::{Error, Outcome},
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

    pub(crate) fn late() -> Self {
        let error = Error::new(ErrorCode::DeadlineExceeded, "the request's deadline passed");
        Self { cause: Some(Cause::Late), ..error.into() }
    }

    pub(super) fn key_held(by: Option<Box<Earlier>>) -> Self {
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
