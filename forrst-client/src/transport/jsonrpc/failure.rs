//! jsonrpsee's errors as the client's, which say whether a request may have run.

use http::StatusCode;
use http_body_util::LengthLimitError;
use jsonrpsee::{
    client_transport::ws::{WsError, WsHandshakeError},
    core::{client::Error as RpcError, http_helpers::HttpError},
    http_client::transport::Error as PostError,
};

use crate::{
    Error,
    transport::{Endpoint, endpoint::foreign},
};

/// The innermost of jsonrpsee's errors, which it wraps in one another.
fn core(error: &RpcError) -> &RpcError {
    match error {
        RpcError::RestartNeeded(inner) => core(inner),
        RpcError::Transport(inner) => inner.downcast_ref().map_or(error, core),
        _ => error,
    }
}

fn cause<T: std::error::Error + 'static>(error: &RpcError) -> Option<&T> {
    match core(error) {
        RpcError::Transport(cause) => cause.downcast_ref(),
        _ => None,
    }
}

fn rejected(status: u16) -> Error {
    foreign(StatusCode::from_u16(status).unwrap_or_default(), "it is not JSON-RPC")
}

/// For a connection that was not made, so nothing has run.
pub(super) fn of_connect(endpoint: &Endpoint, error: RpcError) -> Error {
    match cause(&error) {
        Some(
            WsHandshakeError::Rejected { status_code }
            | WsHandshakeError::Redirected { status_code, .. },
        ) => rejected(*status_code),
        _ => endpoint.unreachable(error.into()),
    }
}

pub(super) fn of_exchange(endpoint: &Endpoint, error: RpcError) -> Error {
    use soketto::connection::Error::{Codec, MessageTooLarge};
    let too_large = || Error::TooLarge { status: None, limit: endpoint.options.max_response_bytes };
    let is_connect = hyper_util::client::legacy::Error::is_connect;
    match (core(&error), cause(&error), cause(&error)) {
        (RpcError::RequestTimeout, ..) => endpoint.late(None, error.into()),
        (RpcError::ParseError(_), ..) | (_, Some(PostError::Http(HttpError::Malformed)), _) => {
            rejected(200)
        }
        (_, Some(PostError::Rejected { status_code }), _) => rejected(*status_code),
        (_, Some(PostError::Http(HttpError::TooLarge)), _) => too_large(),
        (_, Some(PostError::Http(HttpError::Stream(cause))), _)
            if cause.is::<LengthLimitError>() =>
        {
            too_large()
        }
        (_, Some(PostError::Http(HttpError::Stream(cause))), _)
            if cause.downcast_ref().is_some_and(is_connect) =>
        {
            endpoint.unreachable(error.into())
        }
        (
            ..,
            Some(WsError::Connection(
                MessageTooLarge { .. } | Codec(soketto::base::Error::PayloadTooLarge { .. }),
            )),
        ) => too_large(),
        _ => endpoint.broken(None, error.into()),
    }
}
