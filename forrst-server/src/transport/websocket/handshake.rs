//! Who may open a WebSocket, and as whom.

use axum::response::Response as HttpResponse;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use forrst_core::{ErrorCode, ErrorObject, Response};
use http::{
    HeaderValue,
    header::{AUTHORIZATION, SEC_WEBSOCKET_PROTOCOL, SEC_WEBSOCKET_VERSION},
    request::Parts,
};

use super::upgrade::Upgrade;
use crate::{
    pipeline::{Identity, Inbound},
    service::Service,
    transport::{
        guard,
        http::{inbound, refusal, respond},
    },
};

/// The subprotocol that a browser offers beside its token, for the server to choose.
const PROTOCOL: &str = "forrst";

/// What the head of a handshake settles.
pub(crate) struct Handshake {
    /// Holds for every message of the connection.
    pub(crate) inbound: Inbound,
    /// The `Sec-WebSocket-Protocol` to answer with.
    pub(crate) protocol: Option<HeaderValue>,
}

/// Checks the form of a request for a WebSocket, and judges its head.
///
/// A browser lets any page open one, with the user's cookies, so a foreign origin is refused even if
/// there is an authenticator. It cannot set headers either, so it offers the subprotocols `forrst`
/// and `bearer.` with the token in base64url, and the authenticator sees that as `Authorization`.
pub(crate) async fn handshake(
    service: &Service,
    mut head: Parts,
) -> Result<(Upgrade, Inbound), Box<HttpResponse>> {
    let upgrade = Upgrade::of(&mut head).map_err(|fault| {
        let mut response = respond(*refusal(400, &fault));
        response.headers_mut().insert(SEC_WEBSOCKET_VERSION, HeaderValue::from_static("13"));
        response
    })?;
    let Handshake { inbound, protocol } = judge(service, head).await;
    match inbound.identity {
        Identity::Refused(error) => {
            Err(respond(Response::failure(None, vec![error]).into()).into())
        }
        _ => Ok((upgrade.with_protocol(protocol), inbound)),
    }
}

/// Judges any head as [`handshake`] does, but leaves a refusal in the identity, to answer each
/// call with.
pub(crate) async fn judge(service: &Service, mut head: Parts) -> Handshake {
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
            inbound(service, head).await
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
