//! Callbacks: their content, their signature and their delivery.

use std::time::Duration;

use forrst_core::callback::SIGNATURE_HEADER;
use http::{Method, StatusCode};
use serde_json::{Value, json};

use super::{
    asynchronous::{complete, is_error_list, is_timestamp, result_in, start_failing},
    cancel::cancel_one,
};
use crate::{
    case::{Check, Stop, cases, skip},
    exchange::{Exchange, excerpt, show_headers},
    receiver::{Answer, Delivery, Inbox, Receiver},
    session::{Session, Started, status_in},
};

cases! {
    "callbacks/completed": ["CALLBACK-001", "CALLBACK-002", "CALLBACK-003", "CALLBACK-004"] => completed,
    "callbacks/failed": ["CALLBACK-003", "CALLBACK-005"] => failed,
    "callbacks/cancelled": ["CALLBACK-003", "CALLBACK-006"] => cancelled,
    "callbacks/signature": ["CALLBACK-007"] => signature,
    "callbacks/signature-verifies": ["CALLBACK-008"] => signature_verifies,
    "callbacks/acknowledged": ["CALLBACK-011"] => acknowledged,
    "callbacks/retry": ["CALLBACK-012"] => retry,
    "callbacks/redirect": ["CALLBACK-013"] => redirect,
}

const PATIENCE: Duration = Duration::from_secs(10);
/// How long to watch for a delivery that should not come.
const QUIET: Duration = Duration::from_secs(3);

fn receiver(session: &Session) -> Check<&Receiver> {
    session.needs("async")?;
    session
        .target
        .receiver
        .as_deref()
        .map_or_else(|| skip("no receiver for callbacks was asked for"), Ok)
}

fn options(url: &str) -> Value {
    json!({"preferred": true, "callback_url": url})
}

async fn start<'a>(session: &'a Session, url: &str) -> Check<Started<'a>> {
    let answer = session.work()?.with("async", options(url)).send().await?;
    match answer.errors().first().filter(|error| error["code"] != "INTERNAL_ERROR") {
        Some(error) => skip(format!(
            "the server refuses to call the receiver: {} {}",
            error["code"], error["message"]
        )),
        None => Started::by(answer),
    }
}

/// A callback, with the operation that it is for.
struct Received<'a> {
    started: Started<'a>,
    delivery: Delivery,
    /// The body, or null if it is not JSON.
    json: Value,
}

impl<'a> Received<'a> {
    /// Waits for the next callback, which `requirement` promises.
    async fn next(
        requirement: &'static str,
        started: Started<'a>,
        inbox: &mut Inbox,
    ) -> Check<Self> {
        let delivery = inbox.next_within(PATIENCE).await;
        let delivery = started.acceptance.demand(
            requirement,
            delivery,
            format!("a callback within {PATIENCE:?}"),
        )?;
        Ok(Self {
            started,
            json: serde_json::from_slice(&delivery.body).unwrap_or_default(),
            delivery,
        })
    }

    /// Runs the long-running function, and returns its callback and its last status.
    async fn on_completion(session: &'a Session, inbox: &mut Inbox) -> Check<(Self, Exchange<'a>)> {
        let started = start(session, &inbox.url).await?;
        let last = complete(session, &started).await?;
        Ok((Self::next("CALLBACK-001", started, inbox).await?, last))
    }

    /// As [`Exchange::require`], with the callback shown in place of the response.
    fn require(
        &self,
        requirement: &'static str,
        holds: bool,
        expected: impl Into<String>,
    ) -> Check {
        let mut checked = self.started.acceptance.require(requirement, holds, expected);
        if let Err(Stop::Broken(finding)) = &mut checked {
            let Delivery { method, headers, body } = &self.delivery;
            finding.response =
                Some(format!("Callback: {method}\n{}\n{}", show_headers(headers), excerpt(body)));
        }
        checked
    }

    fn header(&self, name: &str) -> &str {
        self.delivery.headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
    }

    /// Checks what holds for every callback, and returns the member `callback`.
    fn content(&self) -> Check<&Value> {
        self.require("CALLBACK-001", self.delivery.method == Method::POST, "a POST request")?;
        let media_type = self.header("content-type").split(';').next().unwrap_or_default().trim();
        self.require(
            "CALLBACK-002",
            media_type.eq_ignore_ascii_case("application/json"),
            "the type application/json",
        )?;
        let (protocol, callback) = (&self.json["protocol"], &self.json["callback"]);
        let whole =
            protocol["name"] == "forrst" && protocol["version"].is_string() && callback.is_object();
        self.require("CALLBACK-002", whole, "a JSON body with the protocol and a callback")?;
        let (id, request_id) = (&self.started.id, &self.started.acceptance.request["id"]);
        self.require(
            "CALLBACK-003",
            callback["operation_id"] == *id,
            format!("the operation_id {id}"),
        )?;
        let same = callback["original_request_id"] == *request_id;
        self.require("CALLBACK-003", same, format!("the original_request_id {request_id}"))?;
        Ok(callback)
    }
}

async fn completed(session: &Session) -> Check {
    let mut inbox = receiver(session)?.inbox(vec![]);
    let (received, last) = Received::on_completion(session, &mut inbox).await?;
    let (callback, result) = (received.content()?, result_in(&last).unwrap_or(&Value::Null));
    received.require("CALLBACK-004", callback["status"] == "completed", "the status completed")?;
    received.require(
        "CALLBACK-004",
        is_timestamp(&callback["completed_at"]),
        "a timestamp as completed_at",
    )?;
    received.require(
        "CALLBACK-004",
        callback["result"] == *result,
        format!("the result {result}, as status gives it"),
    )
}

async fn failed(session: &Session) -> Check {
    let mut inbox = receiver(session)?.inbox(vec![]);
    let started = start_failing(session, options(&inbox.url)).await?;
    let last = session.follow(&started, |_| Ok(())).await?;
    last.require("ASYNC-022", status_in(&last) == Some("failed"), "the status failed")?;
    let received = Received::next("CALLBACK-005", started, &mut inbox).await?;
    let callback = received.content()?;
    let reported = callback["status"] == "failed" && is_error_list(&callback["errors"]);
    received.require(
        "CALLBACK-005",
        reported,
        "the status failed, and errors that each have a code",
    )
}

async fn cancelled(session: &Session) -> Check {
    // Each try has its own URL, because one that ends too soon sends a callback as well.
    let (receiver, mut newest) = (receiver(session)?, None);
    let start_one = || {
        let url = newest.insert(receiver.inbox(vec![])).url.clone();
        async move { start(session, &url).await }
    };
    let (started, _) = cancel_one(session, start_one).await?;
    let Some(mut inbox) = newest else { return skip("no operation was started") };
    let received = Received::next("CALLBACK-006", started, &mut inbox).await?;
    received.require(
        "CALLBACK-006",
        received.content()?["status"] == "cancelled",
        "the status cancelled",
    )
}

async fn signature(session: &Session) -> Check {
    let mut inbox = receiver(session)?.inbox(vec![]);
    let (received, _) = Received::on_completion(session, &mut inbox).await?;
    let signed =
        received.header(SIGNATURE_HEADER).strip_prefix("sha256=").is_some_and(|it| !it.is_empty());
    received.require("CALLBACK-007", signed, "the header X-Forrst-Signature: sha256=…")
}

async fn signature_verifies(session: &Session) -> Check {
    let receiver = receiver(session)?;
    let Some(secret) = &receiver.secret else {
        return skip("the secret for callbacks was not given");
    };
    let (received, _) = Received::on_completion(session, &mut receiver.inbox(vec![])).await?;
    let verifies = secret.verify(&received.delivery.body, received.header(SIGNATURE_HEADER));
    received.require(
        "CALLBACK-008",
        verifies,
        "the body's HMAC-SHA256 under the secret that was given",
    )
}

async fn acknowledged(session: &Session) -> Check {
    let mut inbox = receiver(session)?.inbox(vec![Answer::Status(StatusCode::NO_CONTENT)]);
    let (received, _) = Received::on_completion(session, &mut inbox).await?;
    let again = inbox.next_within(QUIET).await;
    received.require("CALLBACK-011", again.is_none(), "no second delivery after the answer 204")
}

async fn retry(session: &Session) -> Check {
    let mut inbox = receiver(session)?.inbox(vec![Answer::Status(StatusCode::SERVICE_UNAVAILABLE)]);
    let (first, _) = Received::on_completion(session, &mut inbox).await?;
    let second = inbox.next_within(PATIENCE).await;
    let second = second.and_then(|it| serde_json::from_slice::<Value>(&it.body).ok());
    let repeated = second.is_some_and(|body| body["callback"] == first.json["callback"]);
    first.require(
        "CALLBACK-012",
        repeated,
        format!("the same callback again within {PATIENCE:?} of the answer 503"),
    )
}

async fn redirect(session: &Session) -> Check {
    let receiver = receiver(session)?;
    let mut elsewhere = receiver.inbox(vec![]);
    let mut inbox = receiver.inbox(vec![Answer::RedirectTo(elsewhere.url.clone())]);
    let (received, _) = Received::on_completion(session, &mut inbox).await?;
    let followed = elsewhere.next_within(QUIET).await;
    received.require(
        "CALLBACK-013",
        followed.is_none(),
        "no request at the Location of the answer 307",
    )
}
