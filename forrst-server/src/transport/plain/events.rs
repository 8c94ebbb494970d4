//! An operation's records as Server-Sent Events, in the form that `EventSource` resumes by itself.

use std::{convert::Infallible, time::Duration};

use axum::{body::Body, response::Response as HttpResponse};
use forrst_core::{OperationId, Record, reserved};
use futures_util::{StreamExt, stream};
use http::{HeaderMap, HeaderValue, StatusCode, header};
use tokio::time::timeout;

use super::access::Visitor;
use crate::{
    engine::{Detail, Interest, Subscription},
    model::{Error, Share},
    service::Service,
    transport::http::counted,
};

pub(super) async fn respond(
    service: &Service,
    headers: &HeaderMap,
    id: OperationId,
    visitor: Visitor,
    share: Share,
) -> Result<HttpResponse, Error> {
    let seen = headers.get("last-event-id").and_then(|it| it.to_str().ok()?.parse::<u64>().ok());
    let interest = Interest {
        id: Some(id.clone()),
        scope: visitor.scope.clone(),
        detail: Detail::Whole,
        share: share.clone(),
        view: None,
    };
    let mut subscription = service.host().require_engine()?.subscribe(interest).await?;
    let first = next(&mut subscription).await?.ok_or_else(|| Error::not_found(&id))?;
    let (is_known, mut response) = (first.revision <= seen, HttpResponse::default());
    if is_known && first.status.is_final() {
        // This is how `EventSource` is told to stop coming back.
        *response.status_mut() = StatusCode::NO_CONTENT;
        return Ok(response);
    }
    let (first, quiet) = (
        if is_known { WAITING.to_owned() } else { event(&first) },
        service.settings().limits.keep_alive(),
    );
    let rest = stream::unfold(subscription, move |subscription| advance(subscription, quiet));
    let events = stream::iter([first]).chain(rest.take_until(visitor.expelled()));
    *response.body_mut() =
        Body::from_stream(events.map(move |text| Ok::<_, Infallible>(counted(&share, text))));
    response
        .headers_mut()
        .insert(header::CONTENT_TYPE, HeaderValue::from_static("text/event-stream"));
    response.headers_mut().insert("x-accel-buffering", HeaderValue::from_static("no"));
    Ok(response)
}

const WAITING: &str = ": waiting\n\n";

/// After an error the stream just ends. The client comes back, and then gets the error as a status.
async fn advance(
    mut subscription: Subscription,
    quiet: Duration,
) -> Option<(String, Subscription)> {
    let text = match timeout(quiet, next(&mut subscription)).await {
        Ok(record) => event(&record.ok()??),
        Err(_) => WAITING.to_owned(),
    };
    Some((text, subscription))
}

/// The record after the next change, however many events that has given.
async fn next(subscription: &mut Subscription) -> Result<Option<Record>, Error> {
    let first = subscription.next().await?;
    Ok(std::iter::from_fn(|| subscription.next_ready())
        .last()
        .or(first)
        .map(|event| event.operation))
}

fn event(record: &Record) -> String {
    // In JSON a raw line break can only be spacing, and here it would end the event.
    let data = serde_json::to_string(record).unwrap_or_default().replace(['\n', '\r'], " ");
    format!(
        "id: {}\ndata: {}\n\n",
        record.revision.unwrap_or_default(),
        reserved::edited(data, reserved::unmask)
    )
}
