//! What the transports over WebSockets share: who may open one, as whom, and with what buffers.

use std::time::Duration;

use axum::{
    extract::{WebSocketUpgrade, ws::Message},
    response::Response as HttpResponse,
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use forrst_core::{ErrorCode, ErrorObject, Response};
use http::{
    HeaderValue,
    header::{AUTHORIZATION, SEC_WEBSOCKET_PROTOCOL},
    request::Parts,
};

use super::{guard, http::respond, sse::keep_alive, unsent::response_bytes};
use crate::{
    Limits, Service,
    service::{Identity, Inbound},
    settings::bounded,
};

/// The subprotocol that a browser offers beside its token, for the server to choose.
const PROTOCOL: &str = "forrst";

/// The reasons for closing a socket.
pub(super) const GOING_AWAY: &str = "the node is going away; connect again";
pub(super) const NO_PONG: &str = "no answer to pings";
pub(super) const UNREADABLE: &str = "unreadable frame";

/// Sets the subprotocol and the sizes of a socket that reads messages of up to `message_bytes`.
pub(super) fn configure(
    upgrade: WebSocketUpgrade,
    protocol: Option<HeaderValue>,
    limits: &Limits,
    message_bytes: usize,
) -> WebSocketUpgrade {
    upgrade
        .protocols(protocol.map(|_| PROTOCOL))
        .read_buffer_size(4 << 10)
        .max_frame_size(message_bytes)
        .max_message_size(message_bytes)
        // By default there is no bound on the pongs for a client that pings and does not read.
        .max_write_buffer_size(response_bytes(limits).saturating_mul(2))
}

/// How many pings in a row a client may leave unanswered. Counting these, and not the time, spares
/// one that is busy reading: no ping is sent while a write waits.
pub(super) fn unanswered_pings(limits: &Limits) -> u64 {
    limits.client_timeout.div_duration_f64(keep_alive(limits)).round() as u64
}

/// How long a client may take to read `message`. The built-in listener also drops one that stalls.
pub(super) fn time_to_read(limits: &Limits, message: &Message) -> Duration {
    let mebibytes = if let Message::Text(text) = message { text.len() >> 20 } else { 0 };
    bounded(limits.client_timeout.saturating_mul(1 + mebibytes as u32))
}

/// What the head of a handshake settles.
pub(super) struct Handshake {
    /// Holds for every message of the connection.
    pub(super) inbound: Inbound,
    /// The `Sec-WebSocket-Protocol` to answer with.
    pub(super) protocol: Option<HeaderValue>,
}

/// Judges the head of a request for a WebSocket.
///
/// A browser lets any page open one, with the user's cookies, so a foreign origin is refused even if
/// there is an authenticator. It cannot set headers either, so it offers the subprotocols `forrst`
/// and `bearer.` with the token in base64url, and the authenticator sees that as `Authorization`.
pub(super) async fn handshake(
    service: &Service,
    head: Parts,
) -> Result<Handshake, Box<HttpResponse>> {
    let handshake = judge(service, head).await;
    match handshake.inbound.identity {
        Identity::Refused(error) => {
            Err(respond(Response::failure(None, vec![error]).into()).into())
        }
        _ => Ok(handshake),
    }
}

/// As [`handshake`], but a refusal is left in the identity, to answer each call with.
pub(super) async fn judge(service: &Service, mut head: Parts) -> Handshake {
    let offers =
        head.headers.get_all(SEC_WEBSOCKET_PROTOCOL).iter().filter_map(|it| it.to_str().ok());
    let offers: Vec<&str> = offers.flat_map(|offers| offers.split(',')).map(str::trim).collect();
    let protocol = offers.contains(&PROTOCOL).then_some(HeaderValue::from_static(PROTOCOL));
    let token = offers.iter().find_map(|offer| offer.strip_prefix("bearer.")).map(bearer);
    let origin = guard::check_origin(&head.uri, &head.headers, &service.settings().origins);
    let origin = origin.map_err(|why| ErrorObject::new(ErrorCode::Forbidden, why));
    let inbound = match origin.and(token.transpose()) {
        Ok(token) => {
            head.headers.extend(token.map(|token| (Some(AUTHORIZATION), token)));
            super::http::inbound(service, head).await
        }
        Err(error) => Identity::Refused(error).into(),
    };
    Handshake { inbound, protocol }
}

/// The `Authorization` header for a token in base64url.
fn bearer(encoded: &str) -> Result<HeaderValue, ErrorObject> {
    let token = URL_SAFE_NO_PAD.decode(encoded).ok();
    let value =
        token.and_then(|token| HeaderValue::from_bytes(&[b"Bearer ", &*token].concat()).ok());
    let message = "the token after `bearer.` must be base64url, without padding";
    let mut value = value.ok_or_else(|| ErrorObject::new(ErrorCode::InvalidRequest, message))?;
    value.set_sensitive(true);
    Ok(value)
}
