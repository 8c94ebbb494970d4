//! The error that handlers return, and the error of a service that cannot start.

use std::{
    any::Any,
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
    time::Duration,
};

use forrst_core::{ErrorCode, ErrorObject, OperationId, WireDuration};
use serde::Serialize;
use tracing::subscriber::NoSubscriber;

use super::text;

type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// What a handler fails with.
///
/// `?` turns any error into one. The caller then sees a retryable `INTERNAL_ERROR`, and the error's
/// own text goes to the log only. That holds for an [`ErrorObject`] too, which [`Error::from_object`]
/// passes on. To tell the caller more, use [`Error::new`]:
///
/// ```
/// # use forrst_server::Error;
/// fn reserve(wanted: u32, left: u32) -> Result<(), Error> {
///     if wanted > left {
///         return Err(Error::new("OUT_OF_STOCK", "not enough left").with_detail("left", left));
///     }
///     Ok(())
/// }
/// # assert_eq!(reserve(2, 1).unwrap_err().code(), "OUT_OF_STOCK");
/// ```
///
/// It does not implement [`std::error::Error`], because `?` could then not convert every such error.
pub struct Error(Box<Parts>);

struct Parts {
    object: ErrorObject,
    retryable: Option<bool>,
    cause: Option<BoxError>,
}

impl Error {
    /// An error that the caller sees. The code decides whether it is retryable; an application's own
    /// code is not.
    pub fn new(code: impl Into<ErrorCode>, message: impl Into<String>) -> Self {
        Self::from_object(ErrorObject::new(code, message))
    }

    /// Passes `object` on to the caller as it is, such as one from a downstream call.
    pub fn from_object(object: ErrorObject) -> Self {
        Self(Box::new(Parts { object, retryable: None, cause: None }))
    }

    /// `INVALID_ARGUMENTS` for the argument at `path`, such as `year` or `items/0/name`.
    pub fn invalid_argument(path: &str, message: impl Into<String>) -> Self {
        let pointer = format!("/call/arguments/{}", path.trim_start_matches('/'));
        let error = ErrorObject::new(ErrorCode::InvalidArguments, message);
        Self::from_object(error.with_pointer(pointer.trim_end_matches('/')))
    }

    /// Sets one member of the details that the caller sees.
    pub fn with_detail(mut self, name: &str, value: impl Serialize) -> Self {
        self.0.object = self.0.object.with_detail(name, value);
        self
    }

    /// Adds a cause, which is logged and not sent.
    pub fn with_cause(mut self, cause: impl Into<BoxError>) -> Self {
        self.0.cause = Some(cause.into());
        self
    }

    /// Says that another attempt would not help.
    pub fn permanent(mut self) -> Self {
        self.0.retryable = Some(false);
        self
    }

    /// Says that another attempt may help.
    pub fn retryable(mut self) -> Self {
        self.0.retryable = Some(true);
        self
    }

    /// Says that another attempt may help after `delay`, which replaces the function's backoff.
    pub fn retry_after(self, delay: Duration) -> Self {
        self.with_detail("retry_after", WireDuration::from(delay)).retryable()
    }

    /// The kind of error.
    pub fn code(&self) -> &ErrorCode {
        &self.0.object.code
    }

    /// The part that the caller sees.
    pub fn object(&self) -> &ErrorObject {
        &self.0.object
    }

    /// Whether an operation that fails with this error is tried again, while it has attempts left.
    pub fn is_retryable(&self) -> bool {
        self.0.retryable.unwrap_or_else(|| self.code().is_retryable())
    }

    pub(crate) fn cancelled() -> Self {
        Self::new(ErrorCode::Cancelled, "the operation was cancelled")
    }

    pub(crate) fn panicked(payload: Box<dyn Any + Send>) -> Self {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
        format!("the handler panicked: {text}").into()
    }

    pub(crate) fn too_large(what: &str, size: usize, limit: usize) -> Self {
        let message = format!("{what} has {size} bytes, and the limit is {limit}");
        Self::new(ErrorCode::ResultTooLarge, message).with_detail("limit", limit)
    }

    /// The one answer for an id that is malformed, unknown, expired or another caller's.
    pub(crate) fn not_found(id: &OperationId) -> Self {
        Self::new(ErrorCode::AsyncOperationNotFound, "no such operation; it may have expired")
            .with_detail("operation_id", text::cut(id.as_str(), 1024))
    }

    /// The refusal of what is past `limit` now, and may not be a second later.
    pub(crate) fn rate_limited(message: String, limit: usize) -> Self {
        Self::new(ErrorCode::RateLimited, message)
            .with_detail("limit", limit)
            .retry_after(Duration::from_secs(1))
    }

    /// Its cause, cut to a size that is fit to be stored.
    pub(crate) fn cause_text(&self) -> Option<String> {
        self.0.cause.as_ref().map(|cause| {
            text::abridged(&text::with_causes(&**cause), 2 << 10).replace('\0', "\u{fffd}")
        })
    }

    /// Logs the cause, and returns the part that a caller may see.
    pub(crate) fn publish(self) -> ErrorObject {
        if let Some(cause) = &self.0.cause {
            let cause = text::with_causes(&**cause);
            tracing::error!(code = self.code().as_str(), cause, "failed");
            if tracing::dispatcher::get_default(|current| current.is::<NoSubscriber>()) {
                // It would be lost. `eprintln!` reaches a test's output, and panics on a closed pipe.
                let code = self.code().as_str();
                let _ = catch_unwind(|| {
                    eprintln!("forrst: {}: {}", code.escape_debug(), cause.escape_debug())
                });
            }
        }
        self.0.object
    }

    /// As [`Error::publish`], cut to a size that is fit to be stored.
    pub(crate) fn publish_bounded(self) -> ErrorObject {
        const MESSAGE_BYTES: usize = 8 << 10;
        const DETAILS_BYTES: usize = 256 << 10;
        let mut object = self.publish();
        object.message = text::abridged(&object.message, MESSAGE_BYTES);
        match object.details.take_if(|details| details.as_str().len() > DETAILS_BYTES) {
            Some(details) => object.with_detail("details_left_out", details.as_str().len()),
            None => object,
        }
    }
}

impl<E: Into<BoxError>> From<E> for Error {
    fn from(cause: E) -> Self {
        Self::new(ErrorCode::InternalError, "internal error; the server's log has the cause")
            .with_cause(cause)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0.cause {
            Some(cause) => write!(f, "{}: {cause}", self.code()),
            None => self.0.object.fmt(f),
        }
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error")
            .field("object", &self.0.object)
            .field("cause", &self.0.cause)
            .finish()
    }
}

/// Why a service could not start or listen.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// A function or a setting is wrong.
    #[error("{message}")]
    #[non_exhaustive]
    Config {
        /// What is wrong, and what to do.
        message: String,
    },
    /// The store could not be opened.
    #[error("cannot open the store: {message}")]
    #[non_exhaustive]
    Store {
        /// What the database or the system said.
        message: String,
    },
    /// The address could not be listened on.
    #[error("cannot listen on {address}: {}", .r#source)]
    #[non_exhaustive]
    Listen {
        /// The address as it was given.
        address: String,
        /// What the system said.
        // The message has it, so the raw name keeps it from being said again as a cause.
        r#source: std::io::Error,
    },
}

impl StartError {
    pub(crate) fn config(message: impl Into<String>) -> Self {
        Self::Config { message: message.into() }
    }

    pub(crate) fn store(cause: impl fmt::Display) -> Self {
        Self::Store { message: cause.to_string() }
    }
}

/// The message, since `main` shows this form of an error that it returns.
impl fmt::Debug for StartError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Runs the application's code, and turns a panic in it into an error.
pub(crate) async fn guarded<T>(work: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
    let caught = futures_util::FutureExt::catch_unwind(AssertUnwindSafe(work));
    caught.await.unwrap_or_else(|panic| Err(Error::panicked(panic)))
}
