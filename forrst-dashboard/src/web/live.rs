//! Keeps an open page current, by Server-Sent Events.
//!
//! The page is rendered again about once a second, and sent if it has changed. That is right on any node
//! and after any outage, and it costs the same however much work the service does.

use std::{convert::Infallible, time::Duration};

use axum::{
    body::Body,
    response::{IntoResponse, Response},
};
use forrst_server::ErrorCode;
use futures_util::stream;
use http::{HeaderName, header};
use tokio::time::{Instant, sleep};

use super::{
    endpoints::Outcome,
    request::{Request, Visit},
    site::Seat,
};
use crate::view::{Page, Problem};

const PERIOD: Duration = Duration::from_secs(1);

/// A page that is slow to render rests this many times as long, up to [`LONGEST_PERIOD`].
const DUTY: u32 = 40;
const LONGEST_PERIOD: Duration = Duration::from_secs(5);

/// How long a visitor stays admitted, and how long a stream stays silent.
const RECHECK: Duration = Duration::from_secs(5);

/// The page has to be loaded anew, since its visitor is no longer admitted.
const LEAVE: &str = "event: leave\ndata:\n\n";
/// The stream ends as planned, and the page may ask again in a few seconds.
const REST: &str = "event: rest\ndata:\n\n";
/// The store does not answer, so the page stays as it is.
const STALE: &str = "event: stale\ndata:\n\n";
const SAME: &str = "event: same\ndata:\n\n";

pub(super) enum Source {
    Visit(Box<Visit>, fn(&Visit) -> Outcome<'_, Page>),
    Public(fn(&Request) -> Outcome<'_, Page>),
}

struct Feed {
    request: Request,
    source: Source,
    /// Without one, the stream ends after its first event.
    seat: Option<Seat>,
    /// What the page shows now, if that is known.
    shown: Option<String>,
    checked: Instant,
    rest: Duration,
}

pub(super) fn is_asked_for(request: &Request) -> bool {
    let accepted = request.head.headers.get(header::ACCEPT);
    accepted.is_some_and(|it| it.as_bytes().starts_with(b"text/event-stream"))
}

pub(super) fn respond(request: Request, source: Source) -> Response {
    let (seat, checked) = (request.site.seat(&request.stamp.secret), Instant::now());
    let feed = Feed { request, source, seat, shown: None, checked, rest: Duration::ZERO };
    events(Body::from_stream(stream::unfold(Some(feed), async |feed| {
        let mut feed = feed?;
        let service = feed.request.site.service.clone();
        let event = tokio::select! {
            event = feed.next() => event,
            () = service.stopped() => return None,
        };
        let (text, rest) = match (event, &feed.seat) {
            (None, _) => (LEAVE.to_owned(), None),
            (Some(event), None) => (event + REST, None),
            (Some(event), Some(_)) => (event, Some(feed)),
        };
        Some((Ok::<_, Infallible>(text), rest))
    })))
}

pub(super) fn dismiss() -> Response {
    events(LEAVE.into())
}

fn events(body: Body) -> Response {
    let unbuffered = (HeaderName::from_static("x-accel-buffering"), "no");
    ([(header::CONTENT_TYPE, "text/event-stream"), unbuffered], body).into_response()
}

impl Feed {
    /// The next event, unless the visitor is no longer admitted.
    async fn next(&mut self) -> Option<String> {
        let quiet_since = Instant::now();
        loop {
            sleep(self.rest).await;
            let began = Instant::now();
            let page = self.render().await?;
            self.rest = (began.elapsed() * DUTY).clamp(PERIOD, LONGEST_PERIOD);
            let Ok(html) = page.map(|page| page.body.into_string()) else {
                self.shown = None;
                return Some(STALE.to_owned());
            };
            if self.shown.as_ref() != Some(&html) {
                // As a JSON string it has no line break, which would end the event.
                let event = format!("data: {}\n\n", serde_json::Value::from(&*html));
                self.shown = Some(html);
                return Some(event);
            }
            if quiet_since.elapsed() >= RECHECK {
                return Some(SAME.to_owned());
            }
        }
    }

    /// The page, or a problem that will pass.
    async fn render(&mut self) -> Option<Result<Page, Problem>> {
        let lasting = |problem: Problem, page: fn(Problem) -> Page| match problem.will_pass() {
            true => Err(problem),
            false => Ok(page(problem)),
        };
        Some(match &mut self.source {
            Source::Public(render) => {
                render(&self.request).await.or_else(|it| lasting(it, Problem::bare_page))
            }
            Source::Visit(visit, render) => {
                if self.checked.elapsed() >= RECHECK {
                    match self.request.admit().await {
                        Ok(again) => (**visit, self.checked) = (again, Instant::now()),
                        Err(error) if error.code == ErrorCode::Unavailable => {
                            return Some(Err(error.into()));
                        }
                        Err(_) => return None,
                    }
                }
                render(visit).await.or_else(|it| lasting(it, Problem::page))
            }
        })
    }
}
