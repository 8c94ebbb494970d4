//! Turns an HTTP request into a WebSocket, and writes to it.
//!
//! A socket's write buffer never shrinks, so large messages go in fragments. axum's own WebSockets
//! cannot send those.

use std::io;

use axum::{body::Body, response::Response as HttpResponse};
use bytes::Bytes;
use futures_util::{Sink, SinkExt, StreamExt, stream::BoxStream};
use http::{HeaderValue, Method, Request, Response, header, request::Parts};
use hyper::{
    ext::Protocol,
    upgrade::{OnUpgrade, Upgraded},
};
use hyper_util::rt::TokioIo;
use tokio::{
    io::{Join, WriteHalf, join, split},
    time::timeout,
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        self, Message,
        error::ProtocolError,
        handshake::server::create_response,
        protocol::{
            CloseFrame, Role, WebSocketConfig,
            frame::{
                Frame,
                coding::{CloseCode, Data, OpCode},
            },
        },
    },
};
use tokio_util::io::StreamReader;

use super::{FRAGMENT_BYTES, READ_BYTES, intake};
use crate::{
    model::{Limits, bounded},
    service::Service,
};

type Io = TokioIo<Upgraded>;
type Reader = StreamReader<BoxStream<'static, io::Result<Bytes>>, Bytes>;
pub(crate) type WebSocket = WebSocketStream<Join<Reader, WriteHalf<Io>>>;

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

    /// The answer to the request. Once it is sent, `run` gets a socket that reads messages of up to
    /// `message_bytes`.
    pub(crate) fn accept<F: Future<Output = ()> + Send>(
        self,
        service: &Service,
        message_bytes: usize,
        run: impl FnOnce(WebSocket) -> F + Send + 'static,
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
                run(WebSocket::from_raw_socket(io, Role::Server, Some(config)).await).await;
            }
        });
        response.map(|()| Body::empty())
    }
}

pub(crate) fn close(code: CloseCode, reason: &str) -> Message {
    Message::Close(Some(CloseFrame { code, reason: reason.into() }))
}

/// The last message of a socket that cannot be read any further.
pub(crate) fn close_after(error: &tungstenite::Error) -> Message {
    match error {
        tungstenite::Error::Capacity(_) => close(CloseCode::Size, "the message is too large"),
        tungstenite::Error::Io(error) if error.kind() == io::ErrorKind::TimedOut => {
            close(CloseCode::Policy, "the message did not arrive in time")
        }
        _ => close(CloseCode::Policy, "unreadable frame"),
    }
}

/// Writes a message, whose end waits in the buffer unless `flush` is set. It gives `None` if the
/// client has left, or has not read 1 MiB in each `client_timeout`.
pub(crate) async fn write(
    sink: &mut (impl Sink<Message, Error = tungstenite::Error> + Unpin),
    message: Message,
    flush: bool,
    limits: &Limits,
) -> Option<()> {
    let patience = bounded(limits.client_timeout.saturating_mul(1 + (message.len() >> 20) as u32));
    let writing = async {
        match message {
            Message::Text(text) if text.len() > FRAGMENT_BYTES => {
                let (mut rest, mut kind) = (Bytes::from(text), Data::Text);
                while !rest.is_empty() {
                    let part = rest.split_to(rest.len().min(FRAGMENT_BYTES));
                    let frame = Frame::message(part, OpCode::Data(kind), rest.is_empty());
                    sink.feed(Message::Frame(frame)).await?;
                    kind = Data::Continue;
                }
            }
            whole => sink.feed(whole).await?,
        }
        if flush { sink.flush().await } else { Ok(()) }
    };
    timeout(patience, writing).await.ok()?.ok()
}
