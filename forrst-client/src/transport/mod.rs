//! The seam behind which all I/O happens: one request in, one response out.

mod auth;
mod endpoint;
mod http;
#[cfg(feature = "jsonrpc")]
mod jsonrpc;
mod plain;
#[cfg(test)]
pub(crate) mod scripted;
mod tls;
#[cfg(unix)]
mod unix;

use std::{fmt, sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, ErrorObject, OperationId, RawJson, Record, Request, Response,
    extension::{Acceptance, Extension, LockData, RetryData, RetryStrategy},
};
use futures_util::{future::BoxFuture, stream::BoxStream};

#[cfg(feature = "jsonrpc")]
pub(crate) use self::jsonrpc::JsonRpc;
#[cfg(unix)]
pub(crate) use self::unix::Unix;
pub(crate) use self::{
    auth::Auth,
    endpoint::{Endpoint, Options},
    http::Http,
    plain::{Body, Plain},
    tls::read_roots,
};
use crate::Error;

/// Carries requests to one server. It never repeats a request that the server may have run.
pub(crate) trait Transport: fmt::Debug + Send + Sync {
    /// Any Forrst response is an [`Answer`], also one with errors.
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Answer, Fault>>;

    /// The way to the server's plain HTTP routes.
    fn plain(&self) -> Result<Plain<'_>, Error>;

    /// Follows an operation, if the server can push over this transport.
    fn subscribe(self: Arc<Self>, _id: &OperationId) -> Option<Records> {
        None
    }
}

/// An operation's record now and at each change, up to the fault that ends the subscription.
pub(crate) type Records = BoxStream<'static, Result<Record, Fault>>;

/// A response, and what the transport learned beside it.
#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) response: Response,
    /// The delay that the transport's own framing asks for.
    pub(crate) retry_after: Option<Duration>,
}

impl Answer {
    /// The operation that the request became.
    pub(crate) fn acceptance(&self) -> Option<Acceptance> {
        self.response.data(Extension::Async)?.parse().ok()
    }

    /// The answer if it has no errors.
    pub(crate) fn success(self) -> Result<Self, Fault> {
        if self.response.errors.is_empty() {
            return Ok(self);
        }
        let advice: Option<RetryData> =
            self.response.data(Extension::Retry).and_then(|data| data.parse().ok());
        let advised = advice.as_ref().and_then(|advice| advice.after).map(Duration::from);
        let lock = self.response.data(Extension::AtomicLock).and_then(|it| it.parse().ok());
        // A caller who wants to wait for a lock says for how long.
        let is_locked_out = lock.is_some_and(|it: LockData| !it.acquired);
        let is_closed = |it: &ErrorObject| {
            matches!(it.code, ErrorCode::ServerMaintenance | ErrorCode::FunctionMaintenance)
        };
        Err(Fault {
            // A function may pass on such an error, but not the data.
            is_maintenance: self.response.data(Extension::Maintenance).is_some()
                && self.response.errors.iter().all(is_closed),
            retry_after: self.retry_after.max(self.response.retry_after()).max(advised),
            strategy: advice.as_ref().and_then(|advice| advice.strategy),
            first_delay: advised.or(self.response.retry_after()),
            allowed: if is_locked_out { Some(false) } else { advice.as_ref().map(|it| it.allowed) },
            max_attempts: advice.and_then(|advice| advice.max_attempts),
            error: Error::server(self.response.errors),
        })
    }
}

/// A document that came without an envelope, once it has passed the checks of any other result.
fn enveloped(result: &RawJson) -> Option<Response> {
    Response::parse(format!(r#"{{"protocol":"forrst/0.1","result":{result}}}"#).as_bytes()).ok()
}

/// One try that failed, and what the server said about trying again.
#[derive(Debug)]
pub(crate) struct Fault {
    pub(crate) error: Error,
    pub(crate) retry_after: Option<Duration>,
    pub(crate) allowed: Option<bool>,
    pub(crate) strategy: Option<RetryStrategy>,
    /// The delay that the strategy begins with.
    pub(crate) first_delay: Option<Duration>,
    pub(crate) max_attempts: Option<u32>,
    /// Whether a maintenance window has refused the request.
    pub(crate) is_maintenance: bool,
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        let (retry_after, allowed, strategy, first_delay, max_attempts) = Default::default();
        Self {
            error,
            retry_after,
            allowed,
            strategy,
            first_delay,
            max_attempts,
            is_maintenance: false,
        }
    }
}
