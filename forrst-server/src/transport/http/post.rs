//! Reads the body of a POST within the limits on its size, its time and the node's memory.

use std::{pin::pin, time::Duration};

use axum::body::{Body, HttpBody};
use forrst_core::Response;
use futures_util::FutureExt;
use http::{HeaderMap, Method, header, request::Parts};
use http_body_util::{BodyExt, Limited};
use tokio::time::timeout;

use super::answer::refusal;
use crate::{
    model::{Budget, Charge, Error},
    pipeline::Answer,
    service::Service,
};

/// The largest refused body that is read and thrown away, so that a client that is still sending gets
/// the answer and not a reset. The built-in listener does the same for any size, after the answer.
const DISCARD_BYTES: usize = 32 << 20;

fn is_json(headers: &HeaderMap) -> bool {
    let value = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let media_type = value.and_then(|value| value.split(';').next()).unwrap_or_default().trim();
    ["application/json", "application/json-rpc"]
        .iter()
        .any(|it| media_type.eq_ignore_ascii_case(it))
}

/// The body of a POST of JSON, and the request's place in the node's budget.
pub(crate) async fn read_post(
    service: &Service,
    head: &Parts,
    mut body: Body,
) -> Result<(Vec<u8>, Charge), Box<Answer>> {
    let limits = &service.settings().limits;
    let headers = head.headers.iter().map(|(name, value)| name.as_str().len() + value.len());
    let target = head.uri.path_and_query().map_or(0, |it| it.as_str().len());
    let held = service.budget().charge(target + headers.sum::<usize>());
    let read = {
        let mut reading = pin!(read(&mut body, limits.request_bytes, service.budget(), held));
        // A small body has usually come with its head, and then needs no timer.
        match (&mut reading).now_or_never() {
            Some(read) => read,
            None => timeout(limits.client_timeout, reading).await.unwrap_or(Err(Unread::Late)),
        }
    };
    if head.method != Method::POST {
        return Err(refusal(405, "a request must be a POST"));
    }
    if !is_json(&head.headers) {
        return Err(refusal(415, "the Content-Type must be application/json"));
    }
    match read {
        Ok(whole) => Ok(whole),
        Err(Unread::TooLarge) => {
            discard(body).await;
            let limit = limits.request_bytes;
            let mut refusal =
                refusal(413, &format!("the request is over the limit of {limit} bytes"));
            let errors = refusal.response.errors.drain(..);
            refusal.response.errors =
                errors.map(|it| it.with_detail("max_request_bytes", limit)).collect();
            Err(refusal)
        }
        Err(Unread::NoRoom(error)) => {
            discard(body).await;
            Err(Box::new(Response::failure(None, vec![error.publish()]).into()))
        }
        Err(Unread::Broken) => Err(refusal(400, "the request's body broke off")),
        Err(Unread::Late) => Err(refusal(408, "the request's body did not arrive in time")),
    }
}

/// Why a body was not read to its end.
enum Unread {
    /// It is over the limit, or announces a length that is.
    TooLarge,
    NoRoom(Error),
    Broken,
    Late,
}

async fn read(
    body: &mut Body,
    limit: usize,
    budget: &Budget,
    mut held: Charge,
) -> Result<(Vec<u8>, Charge), Unread> {
    // The pieces are copied, because each would keep a whole buffer of the connection's alive.
    let mut whole = Vec::new();
    budget.check_request(held.message_bytes()).map_err(Unread::NoRoom)?;
    while body.size_hint().lower().saturating_add(whole.len() as u64) <= limit as u64 {
        let Some(frame) = body.frame().await else { return Ok((whole, held)) };
        let piece = frame.map_err(|_| Unread::Broken)?.into_data().unwrap_or_default();
        held.grow(piece.len());
        budget.check_request(held.message_bytes()).map_err(Unread::NoRoom)?;
        whole.extend_from_slice(&piece);
    }
    Err(Unread::TooLarge)
}

async fn discard(body: Body) {
    if body.size_hint().lower() <= DISCARD_BYTES as u64 {
        let mut rest = Limited::new(body, DISCARD_BYTES);
        let discard = async { while let Some(Ok(_)) = rest.frame().await {} };
        let _ = timeout(Duration::from_secs(1), discard).await;
    }
}
