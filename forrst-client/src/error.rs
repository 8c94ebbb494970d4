//! What can go wrong, from the caller's side.

use std::time::Duration;

use forrst_core::{ErrorCode, ErrorObject, OperationId, RawJson};

pub(crate) type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Why a call, or a look at an operation, gave no result.
///
/// Only [`Failed`](Self::Failed) and [`Cancelled`](Self::Cancelled) say that an operation ended
/// without a result. After [`Poll`](Self::Poll) and [`Timeout`](Self::Timeout) it may still run,
/// and [`Client::attach`](crate::Client::attach) takes it up again.
///
/// The message includes the cause, so `source()` does not give it again. It is in the field `source`.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting or an argument cannot be used, at all or with this server. The call was not sent.
    #[error("{message}")]
    #[non_exhaustive]
    Invalid {
        /// What is wrong with it.
        message: String,
    },
    /// The hook given to [`ClientBuilder::auth`](crate::ClientBuilder::auth) failed.
    #[error("could not get credentials: {}", .r#source)]
    #[non_exhaustive]
    Auth {
        /// The hook's error.
        r#source: BoxError,
    },
    /// No connection could be made, so no server has seen the request.
    #[error("no server reached at {url}: {}", root_cause(.r#source))]
    #[non_exhaustive]
    Unreachable {
        /// The server's URL, without credentials or query.
        url: String,
        /// Why the connection failed.
        r#source: BoxError,
    },
    /// The exchange broke off or timed out, or its answer is not Forrst, as a proxy's is not.
    #[error("{message}")]
    #[non_exhaustive]
    Transport {
        /// The HTTP status, if one came.
        status: Option<u16>,
        /// What happened.
        message: String,
        /// The error underneath, if the exchange broke off.
        r#source: Option<BoxError>,
    },
    /// The response is over [`max_response_bytes`](crate::ClientBuilder::max_response_bytes).
    #[error("the response is larger than {limit} bytes; raise the client's max_response_bytes")]
    #[non_exhaustive]
    TooLarge {
        /// The HTTP status.
        status: Option<u16>,
        /// The bound, in bytes.
        limit: usize,
    },
    /// The server's answer is Forrst, but breaks a rule of the protocol.
    #[error("the server broke the protocol: {message}")]
    #[non_exhaustive]
    Protocol {
        /// The rule, and what came.
        message: String,
    },
    /// The server refused the request, or an inline function failed.
    #[error("{}", joined(errors))]
    #[non_exhaustive]
    Server {
        /// The response's errors.
        errors: Vec<ErrorObject>,
        /// The operation that their details name.
        operation_id: Option<OperationId>,
    },
    /// The function succeeded, but its result does not fit the contract's type.
    #[error("the result does not fit the expected type: {message}")]
    #[non_exhaustive]
    Decode {
        /// The operation that gave the result.
        operation_id: Option<OperationId>,
        /// The result as it came.
        result: RawJson,
        /// The member that does not fit, and why.
        message: String,
    },
    /// `start` got a result and no operation: the function is inline, and it has run.
    #[error("the function answered directly, so there is no operation to follow; use call")]
    #[non_exhaustive]
    Inline {
        /// The function's result.
        result: RawJson,
    },
    /// The operation's record could not be read. The operation itself may be well.
    #[error("could not read operation {operation_id}: {}", .r#source)]
    #[non_exhaustive]
    Poll {
        /// Names the operation.
        operation_id: OperationId,
        /// The error of the last poll.
        r#source: Box<Error>,
    },
    /// The caller's own timeout ran out. The operation was not cancelled.
    #[error("{} after {}", unfinished(operation_id.as_ref()), forrst_core::spoken(*after))]
    #[non_exhaustive]
    Timeout {
        /// Names the operation, unless the time ran out before the server answered the submit.
        operation_id: Option<OperationId>,
        /// The timeout.
        after: Duration,
    },
    /// A download's bytes are not those of the artifact, which was replaced meanwhile or damaged
    /// on the way. Discard what the download has given.
    #[error("{message}")]
    #[non_exhaustive]
    Artifact {
        /// Names the operation.
        operation_id: OperationId,
        /// Which artifact it is, and what is wrong with it.
        message: String,
    },
    /// The operation ended with errors.
    #[error("operation {operation_id} failed: {}", joined(errors))]
    #[non_exhaustive]
    Failed {
        /// Names the operation.
        operation_id: OperationId,
        /// Why it failed.
        errors: Vec<ErrorObject>,
    },
    /// The operation was cancelled.
    #[error("operation {operation_id} was cancelled")]
    #[non_exhaustive]
    Cancelled {
        /// Names the operation.
        operation_id: OperationId,
    },
}

impl Error {
    /// The code of the first error that the server sent, or `CANCELLED` for a cancellation.
    pub fn code(&self) -> Option<&ErrorCode> {
        static CANCELLED: ErrorCode = ErrorCode::Cancelled;
        match self {
            Self::Cancelled { .. } => Some(&CANCELLED),
            _ => self.errors().first().map(|error| &error.code),
        }
    }

    /// The errors that the server sent. Empty if the error arose on this side.
    pub fn errors(&self) -> &[ErrorObject] {
        match self.cause() {
            Self::Server { errors, .. } | Self::Failed { errors, .. } => errors,
            _ => &[],
        }
    }

    /// The operation that the error is about.
    pub fn operation_id(&self) -> Option<&OperationId> {
        match self {
            Self::Poll { operation_id, .. }
            | Self::Artifact { operation_id, .. }
            | Self::Failed { operation_id, .. }
            | Self::Cancelled { operation_id } => Some(operation_id),
            Self::Server { operation_id, .. }
            | Self::Decode { operation_id, .. }
            | Self::Timeout { operation_id, .. } => operation_id.as_ref(),
            _ => None,
        }
    }

    /// The HTTP status of an answer that could not be read as a Forrst response.
    pub fn http_status(&self) -> Option<u16> {
        match self.cause() {
            Self::Transport { status, .. } | Self::TooLarge { status, .. } => *status,
            _ => None,
        }
    }

    /// Whether no server was reached: by any try of a call, or by the last poll.
    pub fn is_unreachable(&self) -> bool {
        matches!(self.cause(), Self::Unreachable { .. })
    }

    fn cause(&self) -> &Self {
        match self {
            Self::Poll { source, .. } => source,
            _ => self,
        }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid { message: message.into() }
    }

    pub(crate) fn protocol(message: impl Into<String>) -> Self {
        Self::Protocol { message: message.into() }
    }

    pub(crate) fn server(errors: Vec<ErrorObject>) -> Self {
        let operation_id = errors.iter().find_map(|error| error.detail("operation_id"));
        Self::Server { errors, operation_id }
    }
}

fn joined(errors: &[ErrorObject]) -> String {
    match errors {
        [] => "the server gave no reason".to_owned(),
        _ => errors.iter().map(ErrorObject::to_string).collect::<Vec<_>>().join("; "),
    }
}

fn unfinished(operation_id: Option<&OperationId>) -> String {
    match operation_id {
        Some(id) => format!("operation {id} has not ended"),
        None => "the server has not answered".to_owned(),
    }
}

/// The innermost message. An HTTP client's outer ones say only that sending failed.
pub(crate) fn root_cause(error: &BoxError) -> String {
    let mut cause: &dyn std::error::Error = error.as_ref();
    while let Some(deeper) = cause.source() {
        cause = deeper;
    }
    cause.to_string()
}
