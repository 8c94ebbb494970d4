//! `/slop`, and the descriptor that leads to it.

use axum::{
    Json, Router,
    extract::{NestedPath, State},
    response::{IntoResponse, Response as HttpResponse},
    routing::{any, get},
};
use forrst_core::Response;
use http::{
    header,
    request::Parts,
    uri::{Authority, Scheme},
};

use super::{
    message::{Descriptor, Provider, Transport},
    session::Session,
};
use crate::{
    service::Service,
    transport::{
        http::{refusal, respond},
        websocket::{Upgrade, handshake},
    },
};

const PATH: &str = "/slop";

pub(crate) fn router<S: Clone + Send + Sync + 'static>(service: &Service) -> Router<S> {
    Router::new()
        .route(PATH, any(open))
        .route("/.well-known/slop", get(describe))
        .with_state(service.clone())
}

async fn describe(State(service): State<Service>, head: Parts) -> HttpResponse {
    let text = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
    let host = text(header::HOST.as_str()).and_then(|host| host.parse::<Authority>().ok());
    let Some(host) = host.or_else(|| head.uri.authority().cloned()) else {
        return respond(*refusal(400, "the request needs a Host header"));
    };
    let own = head.extensions.get::<Scheme>().or(head.uri.scheme());
    let is_secure = text("x-forwarded-proto").or(own.map(Scheme::as_str)) == Some("https");
    let scheme = if is_secure { "wss" } else { "ws" };
    let prefix = head.extensions.get::<NestedPath>().map_or("", NestedPath::as_str);
    let url = format!("{scheme}://{host}{}{PATH}", prefix.trim_end_matches('/'));
    let provider = Provider::named(&service.settings().name);
    Json(Descriptor { provider, transport: Transport::Ws { url } }).into_response()
}

async fn open(State(service): State<Service>, head: Parts) -> HttpResponse {
    if !Upgrade::is_asked(&head) {
        return respond(*refusal(400, "SLOP is served over a WebSocket; ask for an upgrade"));
    }
    let (upgrade, inbound) = match handshake(&service, head).await {
        Ok(handshake) => handshake,
        Err(refusal) => return *refusal,
    };
    let message_bytes = service.settings().limits.request_bytes;
    let session = match Session::open(service.clone(), inbound).await {
        Ok(session) => session,
        Err(error) => return respond(Response::failure(None, vec![error.publish()]).into()),
    };
    upgrade.accept(&service, message_bytes, |inbox, outbox| session.run(inbox, outbox))
}
