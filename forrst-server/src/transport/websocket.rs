//! What the transports over WebSockets share: who may open one, and as whom.

use axum::response::Response as HttpResponse;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use forrst_core::Response;
use http::{
    HeaderValue,
    header::{AUTHORIZATION, SEC_WEBSOCKET_PROTOCOL},
    request::Parts,
};

use super::{
    guard,
    http::{refusal, respond},
};
use crate::{
    Service,
    service::{Identity, Inbound},
};

/// The subprotocol that a browser offers beside its token, for the server to choose.
const PROTOCOL: &str = "forrst";

/// A handshake that may go ahead.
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
    mut head: Parts,
) -> Result<Handshake, Box<HttpResponse>> {
    guard::check_origin(&head.uri, &head.headers, &service.settings().origins)
        .map_err(|why| respond(*refusal(403, why)))?;
    let offers =
        head.headers.get_all(SEC_WEBSOCKET_PROTOCOL).iter().filter_map(|it| it.to_str().ok());
    let offers: Vec<&str> = offers.flat_map(|offers| offers.split(',')).map(str::trim).collect();
    let protocol = offers.contains(&PROTOCOL).then_some(HeaderValue::from_static(PROTOCOL));
    if let Some(encoded) = offers.iter().find_map(|offer| offer.strip_prefix("bearer.")) {
        let token = URL_SAFE_NO_PAD.decode(encoded).ok();
        let value =
            token.and_then(|token| HeaderValue::from_bytes(&[b"Bearer ", &*token].concat()).ok());
        let malformed = || {
            respond(*refusal(400, "the token after `bearer.` must be base64url, without padding"))
        };
        let mut value = value.ok_or_else(malformed)?;
        value.set_sensitive(true);
        head.headers.insert(AUTHORIZATION, value);
    }
    let inbound = super::http::inbound(service, head).await;
    match inbound.identity {
        Identity::Refused(error) => {
            Err(respond(Response::failure(None, vec![error]).into()).into())
        }
        _ => Ok(Handshake { inbound, protocol }),
    }
}
