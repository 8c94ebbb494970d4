//! Callbacks: their content, their signature and their delivery.

use std::time::Duration;

use forrst_core::callback::SIGNATURE_HEADER;
use futures_util::future::try_join_all;
use http::{Method, StatusCode};
use serde_json::{Value, json};
use url::Url;

use super::{asynchronous::start_failing, cancel::cancel_one, list::unfinished};
use crate::{
    case::{Check, cases, lacks, skip},
    exchange::Exchange,
    forms::{is_error_list, is_expected, is_json_type, is_protocol, is_timestamp},
    operation::Started,
    posted::{PATIENCE, Posted},
    receiver::{Answer, Inbox, Receiver},
    session::Session,
};

cases! {
    "callbacks/completed": ["CALLBACK-001", "CALLBACK-002", "CALLBACK-003", "CALLBACK-004"] => completed,
    "callbacks/failed": ["CALLBACK-003", "CALLBACK-005", "CALLBACK-007", "CALLBACK-015"] => failed,
    "callbacks/cancelled": ["CALLBACK-003", "CALLBACK-006", "CALLBACK-007", "CALLBACK-015"] => cancelled,
    "callbacks/signature": ["CALLBACK-007"] => signature,
    "callbacks/signature-verifies": ["CALLBACK-008"] => signature_verifies,
    "callbacks/acknowledged": ["CALLBACK-011"] => acknowledged,
    "callbacks/retry": ["CALLBACK-012"] => retry,
    "callbacks/redirect": ["CALLBACK-013"] => redirect,
    "callbacks/refused" Alone: ["CALLBACK-014"] => refused,
}

/// How long to watch for a redirect to be followed.
const QUIET: Duration = Duration::from_secs(3);

fn receiver(session: &Session) -> Check<&Receiver> {
    session.needs("async")?;
    session.receiver()
}

fn options(url: &str) -> Value {
    json!({"preferred": true, "callback_url": url})
}

async fn start<'a>(session: &'a Session, url: &str) -> Check<Started<'a>> {
    let answer = session.work()?.with("async", options(url)).send().await?;
    match answer.errors().first().filter(|error| error["code"] != "INTERNAL_ERROR") {
        Some(error) => lacks(
            "callbacks",
            format!(
                "the server refuses to call the receiver: {} {}",
                error["code"], error["message"]
            ),
        ),
        None => Started::by(answer),
    }
}

impl<'a> Posted<'a> {
    /// Runs the long-running function, and returns its callback and its last status.
    async fn on_completion(session: &'a Session, inbox: &mut Inbox) -> Check<(Self, Exchange<'a>)> {
        let started = start(session, &inbox.url).await?;
        let last = session.complete(&started).await?;
        Ok((Self::next("CALLBACK-001", started.acceptance, inbox).await?, last))
    }

    /// Checks the signature's form, and with `receiver`'s secret its value.
    fn require_signature(&self, receiver: &Receiver) -> Check {
        let signature = self.header(SIGNATURE_HEADER);
        let signed = signature.strip_prefix("sha256=").is_some_and(|it| !it.is_empty());
        self.require("CALLBACK-007", signed, "the header X-Forrst-Signature: sha256=…")?;
        if receiver.keys.is_empty() {
            return Ok(());
        }
        let verifies = receiver.keys.iter().any(|it| it.verify(&self.delivery.body, signature));
        self.require(
            "CALLBACK-008",
            verifies,
            "the body's HMAC-SHA256 under the secret that was given",
        )
    }

    /// Checks what holds for every callback, and returns the member `callback`.
    fn content(&self) -> Check<&Value> {
        self.require("CALLBACK-001", self.delivery.method == Method::POST, "a POST request")?;
        let url = self.acceptance.options("async")["callback_url"].as_str();
        let url = url.and_then(|it| Url::parse(it).ok());
        let is_whole = url.is_some_and(|it| it.query() == self.delivery.uri.query());
        self.require("CALLBACK-001", is_whole, "the query of the callback_url")?;
        let is_json = is_json_type(Some(self.header("content-type")));
        self.require("CALLBACK-002", is_json, "the type application/json")?;
        let callback = &self.json["callback"];
        let whole = is_protocol(&self.json["protocol"]) && callback.is_object();
        self.require("CALLBACK-002", whole, "a JSON body with the protocol and a callback")?;
        let (id, request_id) =
            (self.acceptance.operation_id().unwrap_or_default(), &self.acceptance.request["id"]);
        self.require(
            "CALLBACK-003",
            callback["operation_id"] == *id,
            format!("the operation_id {id}"),
        )?;
        let same = callback["original_request_id"] == *request_id;
        self.require("CALLBACK-003", same, format!("the original_request_id {request_id}"))?;
        let ended = &callback["completed_at"];
        let fits = callback["status"] == "completed" || ended.is_null() || is_timestamp(ended);
        self.require("CALLBACK-015", fits, "a timestamp as completed_at, or none")?;
        Ok(callback)
    }
}

async fn completed(session: &Session) -> Check {
    let mut inbox = receiver(session)?.inbox(vec![]);
    let (received, last) = Posted::on_completion(session, &mut inbox).await?;
    let (callback, result) = (received.content()?, last.record_result().unwrap_or(&Value::Null));
    received.require("CALLBACK-004", callback["status"] == "completed", "the status completed")?;
    received.require(
        "CALLBACK-004",
        is_timestamp(&callback["completed_at"]),
        "a timestamp as completed_at",
    )?;
    received.require(
        "CALLBACK-004",
        callback.get("result") == Some(result),
        format!("the result {result}, as status gives it"),
    )?;
    session.expected("CALLBACK-004", session.function()?).map_or(Ok(()), |expected| {
        let holds = is_expected(expected, &callback["result"]);
        received.require("CALLBACK-004", holds, format!("the result {expected}"))
    })
}

async fn failed(session: &Session) -> Check {
    let mut inbox = receiver(session)?.inbox(vec![]);
    let started = start_failing(session, options(&inbox.url)).await?;
    let last = session.follow(&started, |_| Ok(())).await?;
    last.require("ASYNC-022", last.record_status() == Some("failed"), "the status failed")?;
    let received = Posted::next("CALLBACK-005", started.acceptance, &mut inbox).await?;
    let callback = received.content()?;
    let reported = callback["status"] == "failed" && is_error_list(&callback["errors"]);
    received.require(
        "CALLBACK-005",
        reported,
        "the status failed, and errors that each have a code",
    )?;
    received.require_signature(receiver(session)?)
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
    let received = Posted::next("CALLBACK-006", started.acceptance, &mut inbox).await?;
    received.require(
        "CALLBACK-006",
        received.content()?["status"] == "cancelled",
        "the status cancelled",
    )?;
    received.require_signature(receiver)
}

async fn signature(session: &Session) -> Check {
    let receiver = receiver(session)?;
    let (received, _) = Posted::on_completion(session, &mut receiver.inbox(vec![])).await?;
    received.require_signature(receiver)
}

async fn signature_verifies(session: &Session) -> Check {
    if receiver(session)?.keys.is_empty() {
        return skip("the secret for callbacks was not given");
    }
    signature(session).await
}

async fn acknowledged(session: &Session) -> Check {
    let judge = |status: StatusCode| async move {
        let mut inbox = receiver(session)?.inbox(vec![Answer::Status(status)]);
        let (received, _) = Posted::on_completion(session, &mut inbox).await?;
        let again = inbox.next_within(session, PATIENCE).await;
        received.require(
            "CALLBACK-011",
            again.is_none(),
            format!("no second delivery after {status}"),
        )
    };
    try_join_all([StatusCode::OK, StatusCode::NO_CONTENT].map(judge)).await.map(drop)
}

async fn retry(session: &Session) -> Check {
    let judge = |status: StatusCode| async move {
        let mut inbox = receiver(session)?.inbox(vec![Answer::Status(status)]);
        let (first, _) = Posted::on_completion(session, &mut inbox).await?;
        let second = inbox.next_within(session, PATIENCE).await;
        let second = second.and_then(|it| serde_json::from_slice::<Value>(&it.body).ok());
        let repeated = second.is_some_and(|body| body["callback"] == first.json["callback"]);
        let expected = format!("the same callback again within {PATIENCE:?} of {status}");
        first.require("CALLBACK-012", repeated, expected)
    };
    let statuses = [StatusCode::SERVICE_UNAVAILABLE, StatusCode::INTERNAL_SERVER_ERROR];
    try_join_all(statuses.map(judge)).await.map(drop)
}

async fn redirect(session: &Session) -> Check {
    let judge = |status: StatusCode| async move {
        let receiver = receiver(session)?;
        let mut elsewhere = receiver.inbox(vec![]);
        let mut inbox = receiver.inbox(vec![Answer::Redirect(status, elsewhere.url.clone())]);
        let (received, _) = Posted::on_completion(session, &mut inbox).await?;
        let followed = elsewhere.next_within(session, QUIET).await;
        let expected = format!("no request at the Location of {status}");
        received.require("CALLBACK-013", followed.is_none(), expected)
    };
    try_join_all([StatusCode::TEMPORARY_REDIRECT, StatusCode::FOUND].map(judge)).await.map(drop)
}

/// The option names no destination at all, so no server can call it.
async fn refused(session: &Session) -> Check {
    session.needs("async")?;
    let before = unfinished(session).await?;
    let answer = session.work()?.with("async", options("this is no URL")).send().await?;
    answer.require("CALLBACK-014", !answer.errors().is_empty(), "an error")?;
    let started = unfinished(session).await?.into_iter().find(|it| !before.contains(it));
    answer.require("CALLBACK-014", started.is_none(), "no new operation in list")
}
