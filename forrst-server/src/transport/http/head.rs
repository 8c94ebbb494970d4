//! What the head of a request says of its sender and its connection.

use forrst_core::extension::Trace;
use http::{Extensions, HeaderMap, HeaderName, request::Parts};

use crate::{
    extensions::tracing,
    model::{Share, text},
    pipeline::Inbound,
    service::Service,
};

const CALLER: HeaderName = HeaderName::from_static("x-forrst-caller");
const TRACE_ID: HeaderName = HeaderName::from_static("x-forrst-trace-id");
const SPAN_ID: HeaderName = HeaderName::from_static("x-forrst-span-id");
const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");
const TRACESTATE: HeaderName = HeaderName::from_static("tracestate");

/// This asks the authenticator.
pub(crate) async fn inbound(service: &Service, head: Parts) -> Inbound {
    // A name that is unfit goes in too, to be refused as it would be in the body.
    let caller = head.headers.get(CALLER).filter(|caller| !caller.is_empty());
    let caller = caller.map(|caller| String::from_utf8_lossy(caller.as_bytes()).into_owned());
    let trace = trace_in(&head.headers);
    let languages = head.headers.get(http::header::ACCEPT_LANGUAGE).cloned();
    Inbound { caller, trace, languages, ..service.host().access.identify(head).await.into() }
}

fn name_in(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    std::str::from_utf8(headers.get(name)?.as_bytes()).ok().filter(|value| text::is_name(value))
}

/// The trace that the headers name. Its id is empty if they name only a span.
fn trace_in(headers: &HeaderMap) -> Option<Trace> {
    let own = tracing::named(name_in(headers, TRACE_ID), name_in(headers, SPAN_ID));
    tracing::filled(own, w3c_trace_in(headers))
}

/// Two `traceparent` headers name no trace, and several of `tracestate` are one list.
fn w3c_trace_in(headers: &HeaderMap) -> Option<Trace> {
    let parent =
        name_in(headers, TRACEPARENT).filter(|_| headers.get_all(TRACEPARENT).iter().count() == 1);
    let trace = Trace::from_traceparent(parent?)?;
    let states =
        headers.get_all(TRACESTATE).iter().map(|it| it.to_str()).collect::<Result<Vec<_>, _>>();
    Some(trace.with_tracestate(&states.unwrap_or_default().join(",")))
}

/// The share of the connection which a request came by.
pub(crate) fn share_of(service: &Service, extensions: &Extensions) -> Share {
    extensions
        .get::<Share>()
        .filter(|it| it.is_of(service.budget()))
        .cloned()
        .unwrap_or_else(|| service.budget().unbounded_share())
}
