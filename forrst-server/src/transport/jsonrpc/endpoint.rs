//! `/jsonrpc`, for HTTP and WebSocket.

use axum::{
    extract::{Request, State},
    response::{IntoResponse, Response},
    routing::{MethodRouter, any},
};
use forrst_core::reserved;
use http::{HeaderValue, StatusCode, header::CONTENT_TYPE, request::Parts};

use super::{error, frame, frame::Id, responder::Responder, socket};
use crate::{
    service::Service,
    transport::{
        http::{counted, read_post, respond, share_of},
        websocket::{self, Upgrade},
    },
};

/// A message of up to this many times the limit is read and refused, and its socket goes on.
const LENIENCE: usize = 4;

pub(crate) fn endpoint<S: Clone + Send + Sync + 'static>(service: &Service) -> MethodRouter<S> {
    any(serve).with_state(service.clone())
}

async fn serve(State(service): State<Service>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    if Upgrade::is_asked(&head) {
        return Box::pin(open(service, head)).await;
    }
    let share = share_of(&service, &head.extensions);
    let (body, _held) = match read_post(&service, &head, body).await {
        Ok(read) => read,
        Err(refusal) => {
            let text = frame::refusal(Id::NULL, error::failure(&refusal.response.errors, &[]));
            return respond(*refusal).map(|_| text.into());
        }
    };
    let keeps_masks = head.headers.contains_key(reserved::HEADER);
    let inbound = websocket::judge(&service, head).await.inbound;
    let responder = Responder { service, inbound, share, socket: None, keeps_masks };
    let (Some(answer), _) = responder.answer(&body).await else {
        return StatusCode::NO_CONTENT.into_response();
    };
    let mut response = Response::new(counted(&responder.share, responder.spell(answer)).into());
    let json = HeaderValue::from_static("application/json; charset=utf-8");
    response.headers_mut().insert(CONTENT_TYPE, json);
    response
}

async fn open(service: Service, head: Parts) -> Response {
    let keeps_masks = head.headers.contains_key(reserved::HEADER);
    let (upgrade, inbound) = match websocket::handshake(&service, head).await {
        Ok(handshake) => handshake,
        Err(refusal) => return *refusal,
    };
    let message_bytes = service.settings().limits.request_bytes.saturating_mul(LENIENCE);
    let served = service.clone();
    let converse =
        move |inbox, outbox| socket::converse(served, inbound, keeps_masks, inbox, outbox);
    upgrade.accept(&service, message_bytes, converse)
}
