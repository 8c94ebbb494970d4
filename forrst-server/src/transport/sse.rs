//! The stream extension: an operation's course as Server-Sent Events.
//!
//! The stream only watches. When it is dropped the work goes on, and its id is in the first event.

use std::{convert::Infallible, time::Duration};

use axum::{body::Body, response::Response as HttpResponse};
use forrst_core::{
    RawJson, Record, Response, Status,
    extension::{Acceptance, Extension},
};
use futures_util::{StreamExt, stream};
use http::{HeaderValue, header};
use serde::Serialize;
use serde_json::json;
use tokio::time::timeout;

use crate::{Error, engine::Subscription, service::Streamed};

/// The longest silence. Proxies, and our own listener, close a connection that seems idle.
pub(super) fn keep_alive(limits: &crate::Limits) -> Duration {
    Duration::from_secs(15).min(limits.client_timeout / 3)
}

/// Turns the HTTP response for an acceptance into the stream of that operation.
pub(super) fn respond(
    mut http: HttpResponse,
    response: Response,
    streamed: Streamed,
    quiet: Duration,
) -> HttpResponse {
    let first = event("data", &streamed.acceptance);
    let course = Course {
        subscription: streamed.subscription,
        acceptance: streamed.acceptance,
        response,
        shown: None,
    };
    let rest = stream::unfold(Some(course), move |course| async move {
        let mut course = course?;
        Some(match timeout(quiet, course.subscription.next()).await {
            Err(_) => (": waiting\n\n".to_owned(), Some(course)),
            Ok(Ok(Some(next))) if next.operation.status.is_final() => {
                (course.changes(&next.operation) + &course.end(Ok(next.operation)), None)
            }
            Ok(Ok(next)) => (course.changes(&next?.operation), Some(course)),
            Ok(Err(error)) => (course.end(Err(error)), None),
        })
    });
    let chunks =
        stream::iter([first]).chain(rest).filter(|chunk| std::future::ready(!chunk.is_empty()));
    *http.body_mut() = Body::from_stream(chunks.map(Ok::<_, Infallible>));
    let headers = http.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("text/event-stream"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-cache"));
    headers.insert("x-accel-buffering", HeaderValue::from_static("no"));
    http
}

struct Course {
    subscription: Subscription,
    acceptance: Acceptance,
    /// Becomes the envelope of the last event.
    response: Response,
    shown: Option<Shown>,
}

#[derive(Default)]
struct Shown {
    progress: (Option<f64>, Option<String>),
    partial: Option<RawJson>,
}

impl Course {
    fn changes(&mut self, record: &Record) -> String {
        let (before, mut events) = (self.shown.take().unwrap_or_default(), String::new());
        let now = Shown {
            progress: (record.progress, record.message.clone()),
            partial: record.partial.clone(),
        };
        if now.partial != before.partial {
            events += &event("data", &now.partial);
        }
        if now.progress != before.progress {
            let percent = record.progress.map(|fraction| (fraction * 1e4).round() / 1e2);
            events += &event("progress", &json!({"percent": percent, "message": record.message}));
        }
        self.shown = Some(now);
        events
    }

    /// An error here is the stream's and not the operation's, which goes on.
    fn end(mut self, last: Result<Record, Error>) -> String {
        let (result, errors) = match last {
            Ok(record) => {
                self.acceptance = crate::engine::acceptance(record.operation_id, record.status);
                match record.status {
                    Status::Cancelled => (None, vec![Error::cancelled().publish()]),
                    _ => (record.result, record.errors),
                }
            }
            Err(error) => (
                None,
                vec![error.with_detail("operation_id", &self.acceptance.operation_id).publish()],
            ),
        };
        (self.response.result, self.response.errors) = (result.unwrap_or_default(), errors);
        for reply in &mut self.response.extensions {
            reply.data = match Extension::of(&reply.urn) {
                Some(Extension::Async) => RawJson::new(&self.acceptance).ok(),
                Some(Extension::Stream) => {
                    let completed = self.acceptance.status.is_final();
                    Some(json!({"enabled": true, "content_type": "text/event-stream", "completed": completed}).into())
                }
                _ => continue,
            };
        }
        let outcome = match self.response.errors.first() {
            Some(error) => event("error", error),
            None => event("done", &self.response.result),
        };
        outcome + &event("complete", &self.response)
    }
}

fn event(name: &str, data: &impl Serialize) -> String {
    // In JSON a raw line break can only be spacing, and here it would end the event.
    let data = serde_json::to_string(data).unwrap_or_default().replace(['\n', '\r'], " ");
    format!("event: {name}\ndata: {data}\n\n")
}
