//! `/jsonrpc`, for HTTP and WebSocket.

use axum::{
    body::Body,
    extract::{FromRequestParts, Request, State, WebSocketUpgrade},
    response::{IntoResponse, Response},
    routing::{MethodRouter, any},
};
use http::{
    HeaderValue, StatusCode,
    header::{CONTENT_TYPE, UPGRADE},
    request::Parts,
};

use super::{
    error,
    frame::{self, Id},
    responder::Responder,
    socket,
};
use crate::{
    Service,
    transport::{self, unsent::Unsent, websocket},
};

/// A message of up to this many times the limit is read and refused, and its socket goes on.
const LENIENCE: usize = 4;

pub(crate) fn endpoint<S: Clone + Send + Sync + 'static>(service: &Service) -> MethodRouter<S> {
    any(serve).with_state(service.clone())
}

async fn serve(State(service): State<Service>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    match head
        .headers
        .get(UPGRADE)
        .is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(b"websocket"))
    {
        true => Box::pin(open(service, head)).await,
        false => Unsent::of(&head.extensions).paced(post(service, head, body)).await,
    }
}

async fn post(service: Service, head: Parts, body: Body) -> Response {
    let body = match transport::http::read_post(&head, body, &service.settings().limits).await {
        Ok(body) => body,
        Err(refusal) => {
            let text = frame::refusal(Id::NULL, error::failure(&refusal.response.errors, &[]));
            return transport::http::respond(*refusal).map(|_| text.into());
        }
    };
    let unsent = Unsent::of(&head.extensions);
    let inbound = websocket::judge(&service, head).await.inbound;
    let responder = Responder { service, inbound, unsent, socket: None };
    let (Some(answer), _) = responder.answer(&body).await else {
        return StatusCode::NO_CONTENT.into_response();
    };
    let mut response = Response::new(responder.unsent.counted(answer).into());
    let json = HeaderValue::from_static("application/json; charset=utf-8");
    response.headers_mut().insert(CONTENT_TYPE, json);
    response
}

async fn open(service: Service, mut head: Parts) -> Response {
    let upgrade = match WebSocketUpgrade::from_request_parts(&mut head, &()).await {
        Ok(upgrade) => upgrade,
        Err(fault) => {
            return transport::http::respond(*transport::http::refusal(400, &fault.body_text()));
        }
    };
    let handshake = match websocket::handshake(&service, head).await {
        Ok(handshake) => handshake,
        Err(refusal) => return *refusal,
    };
    let limits = &service.settings().limits;
    let message_bytes = limits.request_bytes.saturating_mul(LENIENCE);
    websocket::configure(upgrade, handshake.protocol, limits, message_bytes)
        .on_upgrade(|socket| socket::run(service, handshake.inbound, socket))
}
