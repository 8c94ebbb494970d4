//! `/jsonrpc`, for HTTP and WebSocket.

use axum::{
    body::Body,
    extract::{Request, State},
    response::{IntoResponse, Response},
    routing::{MethodRouter, any},
};
use http::{HeaderValue, StatusCode, header::CONTENT_TYPE, request::Parts};

use super::{
    error,
    frame::{self, Id},
    responder::Responder,
    socket,
};
use crate::{
    Service,
    transport::{
        self,
        post::read_post,
        unsent::Unsent,
        websocket::{self, upgrade::Upgrade},
    },
};

/// A message of up to this many times the limit is read and refused, and its socket goes on.
const LENIENCE: usize = 4;

pub(crate) fn endpoint<S: Clone + Send + Sync + 'static>(service: &Service) -> MethodRouter<S> {
    any(serve).with_state(service.clone())
}

async fn serve(State(service): State<Service>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    match Upgrade::is_asked(&head) {
        true => Box::pin(open(service, head)).await,
        false => Unsent::of(&service, &head.extensions).paced(post(service, head, body)).await,
    }
}

async fn post(service: Service, head: Parts, body: Body) -> Response {
    let (body, _held) = match read_post(&service, &head, body).await {
        Ok(read) => read,
        Err(refusal) => {
            let text = frame::refusal(Id::NULL, error::failure(&refusal.response.errors, &[]));
            return transport::http::respond(*refusal).map(|_| text.into());
        }
    };
    let unsent = Unsent::of(&service, &head.extensions);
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
    let upgrade = match Upgrade::of(&mut head) {
        Ok(upgrade) => upgrade,
        Err(fault) => {
            return transport::http::respond(*transport::http::refusal(400, &fault));
        }
    };
    let handshake = match websocket::handshake(&service, head).await {
        Ok(handshake) => handshake,
        Err(refusal) => return *refusal,
    };
    let message_bytes = service.settings().limits.request_bytes.saturating_mul(LENIENCE);
    let served = service.clone();
    let run = |socket| socket::run(served, handshake.inbound, socket);
    upgrade.accept(&service, handshake.protocol, message_bytes, run)
}
