//! Forrst over HTTP.

pub(crate) mod post;
pub(crate) mod sse;

use axum::{
    Router,
    body::Body,
    extract::{Request as HttpRequest, State},
    response::Response as HttpResponse,
    routing::{MethodRouter, any},
};
use forrst_core::{ErrorCode, ErrorObject, Request, Response, extension::Trace};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header, request::Parts};
use tokio::time::Instant;

use self::post::read_post;
pub(crate) use self::post::{counted, share_of};
use crate::{
    extensions::tracing,
    model::{Share, Ticket, text},
    service::{Answer, Inbound, Service},
};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-forrst-request-id");
const DURATION: HeaderName = HeaderName::from_static("x-forrst-duration-ms");
const CALLER: HeaderName = HeaderName::from_static("x-forrst-caller");
const TRACE_ID: HeaderName = HeaderName::from_static("x-forrst-trace-id");
const SPAN_ID: HeaderName = HeaderName::from_static("x-forrst-span-id");
const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

impl Service {
    /// A router that serves this service at `/forrst`, to merge or nest into the application's.
    /// With the feature `jsonrpc` it serves `/jsonrpc` too, and with `slop`, `/slop` and
    /// `/.well-known/slop`.
    ///
    /// The application's layers apply to it. The built-in listener's guards against foreign hosts
    /// and origins do not.
    pub fn router<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        let router = Router::new().route("/forrst", self.endpoint());
        #[cfg(feature = "slop")]
        let router = router.merge(super::slop::router(self));
        #[cfg(feature = "jsonrpc")]
        let router = router.route("/jsonrpc", super::jsonrpc::endpoint(self));
        router
    }

    /// The Forrst endpoint alone, for a route with a path of the application's choice.
    pub fn endpoint<S: Clone + Send + Sync + 'static>(&self) -> MethodRouter<S> {
        any(serve).with_state(self.clone())
    }
}

async fn serve(State(service): State<Service>, request: HttpRequest) -> HttpResponse {
    let (began, share) = (Instant::now(), share_of(&service, request.extensions()));
    let ticket = share.ticket();
    let mut answer =
        answer(&service, request, &share, ticket.clone()).await.unwrap_or_else(|it| *it);
    let mut response = if let Some(streamed) = answer.stream.take() {
        let head = Response::success(answer.response.id.clone(), Default::default());
        // The stream reads the outcome again when its client is ready for it.
        answer.response.result = Default::default();
        drop(ticket);
        sse::respond(
            respond(head.into()),
            Box::pin(sse::body(&service, answer.response, *streamed, share)).await,
        )
    } else {
        let mut response = encode(&answer);
        if let Err(error) = share.check_unsent(response.body().len()) {
            response = encode(&Response::failure(answer.response.id, vec![error.publish()]).into());
        }
        response.map(|body| counted(&share, body).into())
    };
    response.headers_mut().insert(DURATION, (began.elapsed().as_millis() as u64).into());
    response
}

async fn answer(
    service: &Service,
    request: HttpRequest,
    share: &Share,
    ticket: Ticket,
) -> Result<Answer, Box<Answer>> {
    let ((head, body), limits) = (request.into_parts(), &service.settings().limits);
    let (body, _held) = read_post(service, &head, body).await?;
    let request = Request::parse_nested(&body, limits.nesting).map_err(|rejection| {
        let id = rejection.id.filter(|id| id.len() <= limits.request_id_bytes);
        Box::new(Response::failure(id, vec![rejection.error]).into())
    })?;
    drop(body);
    let inbound = Inbound { streams: true, ticket, ..inbound(service, head).await };
    share.room().await;
    Ok(service.dispatch(request, inbound).await)
}

/// What the head of a request says of its sender. This asks the authenticator.
pub(crate) async fn inbound(service: &Service, head: Parts) -> Inbound {
    // A name that is unfit goes in too, to be refused as it would be in the body.
    let caller = head.headers.get(CALLER).filter(|caller| !caller.is_empty());
    let caller = caller.map(|caller| String::from_utf8_lossy(caller.as_bytes()).into_owned());
    let trace = trace_in(&head.headers);
    Inbound { caller, trace, ..service.identify(head).await.into() }
}

fn name_in(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    std::str::from_utf8(headers.get(name)?.as_bytes()).ok().filter(|value| text::is_name(value))
}

/// The trace that the headers name. Its id is empty if they name only a span.
fn trace_in(headers: &HeaderMap) -> Option<Trace> {
    let own = tracing::named(name_in(headers, TRACE_ID), name_in(headers, SPAN_ID));
    tracing::filled(own, name_in(headers, TRACEPARENT).and_then(Trace::from_traceparent))
}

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

fn encode(&Answer { ref response, http_status, bare, .. }: &Answer) -> HttpResponse<Vec<u8>> {
    let mut body = Vec::with_capacity(512 + response.result.as_str().len());
    // Every part is JSON text, or a type with string keys, so this cannot fail.
    let _ = match bare {
        true => serde_json::to_writer(&mut body, &response.result),
        false => serde_json::to_writer(&mut body, response),
    };
    let mut http = HttpResponse::new(body);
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
        headers.insert(header::RETRY_AFTER, (delay.as_secs_f64().ceil() as u64).into());
    }
    match http_status {
        401 => headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer")),
        405 => headers.insert(header::ALLOW, HeaderValue::from_static("POST")),
        _ => None,
    };
    http
}
