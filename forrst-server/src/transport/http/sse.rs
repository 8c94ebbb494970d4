//! The stream extension: an operation's course as Server-Sent Events.
//!
//! The stream only watches. When it is dropped the work goes on, and its id is in the first event.

use std::{convert::Infallible, sync::Arc, time::Duration};

use axum::{body::Body, response::Response as HttpResponse};
use forrst_core::{RawJson, Record, Response, Status, extension::Acceptance, reserved};
use futures_util::{StreamExt, stream};
use http::{HeaderValue, header};
use serde::Serialize;
use serde_json::json;
use tokio::time::timeout;

use super::answer::counted;
use crate::{
    engine::{Subscription, acceptance},
    extensions::stream::conclude,
    model::{Budget, Error, Share},
    pipeline::Streamed,
    service::Service,
};

/// The events of the operation that `response` has accepted.
pub(super) async fn body(
    service: &Service,
    response: Response,
    Streamed { acceptance, subscription }: Streamed,
    share: Share,
) -> Body {
    let (quiet, budget) = (service.settings().limits.keep_alive(), service.budget().clone());
    let accepted = event("data", &acceptance);
    let (snapshot, course) =
        Course { subscription, budget, acceptance, response, shown: None }.advance(quiet).await;
    let first = counted(&share, accepted + &snapshot);
    let rest = stream::unfold(course, move |course| {
        let share = share.clone();
        async move {
            let (events, course) = course?.advance(quiet).await;
            Some((counted(&share, events), course))
        }
    });
    let chunks =
        stream::iter([first]).chain(rest).filter(|chunk| std::future::ready(!chunk.is_empty()));
    Body::from_stream(chunks.map(Ok::<_, Infallible>))
}

/// Turns the HTTP response for an acceptance into a stream.
pub(super) fn respond(mut http: HttpResponse, body: Body) -> HttpResponse {
    *http.body_mut() = body;
    let headers = http.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("text/event-stream"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-cache"));
    headers.insert("x-accel-buffering", HeaderValue::from_static("no"));
    http
}

struct Course {
    subscription: Subscription,
    budget: Arc<Budget>,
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
    /// The next events, and the course unless they are the last.
    async fn advance(mut self, quiet: Duration) -> (String, Option<Self>) {
        let mut record = match timeout(quiet, self.subscription.next()).await {
            Err(_) => return (": waiting\n\n".to_owned(), Some(self)),
            Ok(Ok(Some(next))) => next.operation,
            Ok(Ok(None)) => return (String::new(), None),
            Ok(Err(error)) => return (self.end(Err(error)), None),
        };
        // One change may have given several events, each with a copy of the record.
        while let Some(next) = self.subscription.next_ready() {
            record = next.operation;
        }
        let changes = self.changes(&record);
        match record.status.is_final() {
            true => {
                let room = self.budget.check_answer(&record.result);
                (changes + &self.end(room.map(|()| record)), None)
            }
            false => (changes, Some(self)),
        }
    }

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
            // A handler reports a fraction, so the parts that are counted are hundredths.
            let (current, message) = (percent.map(|it| it as u8), &record.message);
            let progress =
                json!({"current": current, "total": 100, "percent": percent, "message": message});
            events += &event("progress", &progress);
        }
        self.shown = Some(now);
        events
    }

    /// An error here is the stream's and not the operation's, which goes on.
    fn end(mut self, last: Result<Record, Error>) -> String {
        let (result, errors) = match last {
            Ok(record) => {
                self.acceptance = acceptance(record.operation_id, record.status);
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
        conclude(
            &mut self.response.extensions,
            &self.acceptance,
            self.subscription.view.as_deref(),
        );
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
    format!("event: {name}\ndata: {}\n\n", reserved::edited(data, reserved::unmask))
}
