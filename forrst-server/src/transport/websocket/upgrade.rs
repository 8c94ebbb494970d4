//! Turns an HTTP request into a WebSocket. axum's own cannot send a message in fragments.

use axum::{body::Body, response::Response as HttpResponse};
use futures_util::StreamExt;
use http::{HeaderValue, Method, Request, Response, header, request::Parts};
use hyper::{ext::Protocol, upgrade::OnUpgrade};
use hyper_util::rt::TokioIo;
use tokio::io::{join, split};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        error::ProtocolError,
        handshake::server::create_response,
        protocol::{Role, WebSocketConfig},
    },
};
use tokio_util::io::StreamReader;

use super::{
    cutter::FRAGMENT_BYTES,
    intake::{self, READ_BYTES},
    socket::{End, Inbox, Outbox, run},
};
use crate::service::Service;

/// A well-formed request for a WebSocket.
pub(crate) struct Upgrade {
    upgraded: OnUpgrade,
    response: Response<()>,
}

impl Upgrade {
    /// Whether a request is meant to be one: by `Upgrade` in HTTP/1.1, or `CONNECT` in HTTP/2.
    pub(crate) fn is_asked(head: &Parts) -> bool {
        let protocol = head.extensions.get::<Protocol>().map(|it| it.as_str().as_bytes());
        let protocol = protocol.or(head.headers.get(header::UPGRADE).map(HeaderValue::as_bytes));
        protocol.is_some_and(|it| it.eq_ignore_ascii_case(b"websocket"))
    }

    /// Fails with what is wrong with the request.
    pub(super) fn of(head: &mut Parts) -> Result<Self, String> {
        let version = head.headers.get(header::SEC_WEBSOCKET_VERSION);
        let response = match head.method == Method::CONNECT && Self::is_asked(head) {
            true if version.is_some_and(|it| it == "13") => Ok(Response::new(())),
            true => Err(ProtocolError::MissingSecWebSocketVersionHeader.into()),
            false => create_response(&Request::from_parts(head.clone(), ())),
        };
        let response = response.map_err(|why| why.to_string())?;
        let upgraded = head.extensions.remove().ok_or("this connection cannot be upgraded")?;
        Ok(Self { upgraded, response })
    }

    pub(super) fn with_protocol(mut self, protocol: Option<HeaderValue>) -> Self {
        self.response.headers_mut().extend(protocol.map(|it| (header::SEC_WEBSOCKET_PROTOCOL, it)));
        self
    }

    /// The answer to the request. Once it is sent, `converse` talks over a socket that reads
    /// messages of up to `message_bytes`.
    pub(crate) fn accept<F: Future<Output = End> + Send>(
        self,
        service: &Service,
        message_bytes: usize,
        converse: impl FnOnce(Inbox, Outbox) -> F + Send + 'static,
    ) -> HttpResponse {
        let Self { upgraded, response } = self;
        let config = WebSocketConfig::default()
            .read_buffer_size(READ_BYTES)
            .max_frame_size(Some(message_bytes))
            .max_message_size(Some(message_bytes))
            .write_buffer_size(FRAGMENT_BYTES)
            // By default there is no bound on the pongs for a client that pings and does not read.
            .max_write_buffer_size(8 * FRAGMENT_BYTES);
        let service = service.clone();
        tokio::spawn(async move {
            if let Ok((reader, writer)) = upgraded.await.map(TokioIo::new).map(split) {
                let fragments = intake::fragments(&service, reader, message_bytes).boxed();
                let io = join(StreamReader::new(fragments), writer);
                let socket = WebSocketStream::from_raw_socket(io, Role::Server, Some(config)).await;
                run(socket, &service.settings().limits, converse).await;
            }
        });
        response.map(|()| Body::empty())
    }
}
