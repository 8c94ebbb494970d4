//! An answer as an HTTP response.

use axum::{body::Body, response::Response as HttpResponse};
use bytes::Bytes;
use forrst_core::{ErrorCode, ErrorObject, Response, reserved};
use http::{HeaderName, HeaderValue, StatusCode, header};

use crate::{
    model::{SMALL, Share, Unsent},
    pipeline::Answer,
};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-forrst-request-id");
pub(super) const DURATION: HeaderName = HeaderName::from_static("x-forrst-duration-ms");

/// The answer to an HTTP request that holds no Forrst request.
pub(crate) fn refusal(http_status: u16, message: &str) -> Box<Answer> {
    let code = match http_status {
        403 => ErrorCode::Forbidden,
        404 => ErrorCode::NotFound,
        _ => ErrorCode::InvalidRequest,
    };
    let response = Response::failure(None, vec![ErrorObject::new(code, message)]);
    Box::new(Answer { http_status, ..response.into() })
}

pub(crate) fn respond(answer: Answer) -> HttpResponse {
    encode(&answer).map(Body::from)
}

pub(super) fn encode(
    &Answer { ref response, http_status, bare, ref rate, .. }: &Answer,
) -> HttpResponse<Vec<u8>> {
    let mut body = Vec::with_capacity(512 + response.result.as_str().len());
    // Every part is JSON text, or a type with string keys, so this cannot fail.
    let _ = match bare {
        true => serde_json::to_writer(&mut body, &response.result),
        false => serde_json::to_writer(&mut body, response),
    };
    let mut http = HttpResponse::new(reserved::unmasked(body));
    *http.status_mut() = StatusCode::from_u16(http_status).unwrap_or(StatusCode::BAD_REQUEST);
    let headers = http.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    // The endpoint replaces this. What the listener itself refuses takes no time.
    headers.insert(DURATION, HeaderValue::from_static("0"));
    let id = response.id.as_deref().filter(|id| id.is_ascii() && id.trim() == *id);
    if let Some(id) = id.and_then(|id| HeaderValue::from_str(id).ok()) {
        headers.insert(REQUEST_ID, id);
    }
    if let Some(delay) = response.retry_after() {
        // OkHttp sends a request again at once after 503 with a delay of 0.
        let least = u64::from(http_status == 503);
        headers.insert(header::RETRY_AFTER, (delay.as_secs_f64().ceil() as u64).max(least).into());
    }
    if let Some(rate) = rate {
        headers.insert("ratelimit-limit", rate.limit.into());
        headers.insert("ratelimit-remaining", rate.remaining.into());
        headers
            .insert("ratelimit-reset", rate.resets_in.map_or(0, |it| it.to_std().as_secs()).into());
    }
    match http_status {
        401 => headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer")),
        405 => headers.insert(header::ALLOW, HeaderValue::from_static("POST")),
        _ => None,
    };
    http
}

/// A part of a response's body, which counts until it has been written.
pub(crate) fn counted(share: &Share, bytes: impl Into<Vec<u8>>) -> Bytes {
    struct Counted {
        bytes: Vec<u8>,
        _charge: Unsent,
    }

    impl AsRef<[u8]> for Counted {
        fn as_ref(&self) -> &[u8] {
            &self.bytes
        }
    }

    let mut bytes = bytes.into();
    // Over HTTP/1.1 the system takes a small one at once.
    if !share.is_bounded() && bytes.len() <= SMALL {
        return bytes.into();
    }
    bytes.shrink_to_fit();
    Bytes::from_owner(Counted { _charge: share.charge(bytes.len()), bytes })
}
