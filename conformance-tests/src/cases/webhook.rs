//! The webhook extension.

use aws_lc_rs::signature::{ED25519, UnparsedPublicKey};
use base64::prelude::{BASE64_STANDARD, Engine};
use forrst_core::callback::{
    WEBHOOK_ID_HEADER, WEBHOOK_SIGNATURE_HEADER, WEBHOOK_TIMESTAMP_HEADER,
};
use futures_util::future::try_join_all;
use http::{Method, StatusCode};
use serde_json::{Value, json};

use super::cancel::cancel_one;
use crate::{
    case::{Check, cases, lacks, skip},
    draft::Draft,
    exchange::entry,
    forms::is_json_type,
    operation::Started,
    posted::{PATIENCE, Posted},
    receiver::{Answer, Inbox},
    session::Session,
    shape::{LIST, NAME, TIME, shape},
};

cases! {
    "webhook/completed": ["WEBHOOK-001", "WEBHOOK-002", "WEBHOOK-003", "WEBHOOK-004", "WEBHOOK-005"] => completed,
    "webhook/failed": ["WEBHOOK-002", "WEBHOOK-003"] => failed,
    "webhook/cancelled": ["WEBHOOK-002", "WEBHOOK-003"] => cancelled,
    "webhook/ed25519": ["WEBHOOK-005"] => ed25519,
    "webhook/events": ["WEBHOOK-006"] => events,
    "webhook/retry": ["WEBHOOK-007"] => retry,
    "webhook/acknowledged": ["WEBHOOK-008"] => acknowledged,
    "webhook/scheme": ["WEBHOOK-009"] => scheme,
}

const WEBHOOK: &str = "webhook";

fn inbox(session: &Session, script: Vec<Answer>) -> Check<Inbox> {
    session.needs(WEBHOOK)?;
    session.needs("async")?;
    Ok(session.receiver()?.inbox(script))
}

async fn start<'a>(draft: Draft<'a>, url: &str, mut options: Value) -> Check<Started<'a>> {
    options["callback_url"] = url.into();
    let answer = draft.with(WEBHOOK, options).preferring_async().send().await?;
    match answer.errors().first().filter(|error| error["code"] != "INTERNAL_ERROR") {
        Some(error) => lacks(
            WEBHOOK,
            format!("the server refuses this webhook: {} {}", error["code"], error["message"]),
        ),
        None => Started::by(answer),
    }
}

/// Runs the long-running function, and returns its first delivery.
async fn on_completion<'a>(
    session: &'a Session,
    inbox: &mut Inbox,
    options: Value,
) -> Check<Posted<'a>> {
    let started = start(session.work()?, &inbox.url, options).await?;
    session.complete(&started).await?;
    Posted::next("WEBHOOK-002", started.acceptance, inbox).await
}

fn require_event(posted: &Posted<'_>, status: &str) -> Check {
    let is_json =
        posted.delivery.method == Method::POST && is_json_type(Some(posted.header("content-type")));
    posted.require("WEBHOOK-002", is_json, "a POST request of the type application/json")?;
    let body =
        shape("the body", &posted.json).is(json!({"type": format!("forrst.operation.{status}")}));
    posted.require_fit("WEBHOOK-002", body.has("timestamp", TIME))?;
    let (id, function) = (posted.acceptance.operation_id(), posted.acceptance.function());
    let data = shape("the body's data", &posted.json["data"]).has("version", NAME);
    posted.require_fit(
        "WEBHOOK-003",
        data.is(json!({"operation_id": id, "function": function, "status": status})),
    )
}

/// Checks the headers' forms, and gives the id, the time and the signatures.
fn require_headers<'a>(posted: &'a Posted<'_>) -> Check<(&'a str, i64, &'a str)> {
    let [id, time, signature] =
        [WEBHOOK_ID_HEADER, WEBHOOK_TIMESTAMP_HEADER, WEBHOOK_SIGNATURE_HEADER]
            .map(|it| posted.header(it));
    let is_ulid = |it: &str| it.len() == 26 && it.bytes().all(|it| it.is_ascii_alphanumeric());
    posted.require(
        "WEBHOOK-004",
        id.strip_prefix("msg_").is_some_and(is_ulid),
        "msg_ and a ULID in webhook-id",
    )?;
    // Milliseconds would have more digits.
    let time = time.parse().ok().filter(|it| (1_000_000_000..10_000_000_000).contains(it));
    posted.require("WEBHOOK-004", time.is_some(), "seconds since 1970 in webhook-timestamp")?;
    posted.require(
        "WEBHOOK-004",
        signature.contains(','),
        "VERSION,BASE64 in webhook-signature",
    )?;
    Ok((id, time.unwrap_or_default(), signature))
}

async fn completed(session: &Session) -> Check {
    let mut inbox = inbox(session, vec![])?;
    let posted = on_completion(session, &mut inbox, json!({"signature_version": "v1"})).await?;
    let expected =
        json!({"registered": true, "callback_url": inbox.url, "signature_version": "v1"});
    let data = posted.acceptance.data_of(WEBHOOK).is(expected).has("events", LIST);
    posted.acceptance.require_fit("WEBHOOK-001", data)?;
    require_event(&posted, "completed")?;
    let mut data = shape("the body's data", &posted.json["data"]).has("completed_at", TIME);
    if let Some(result) = session.expected("WEBHOOK-003", session.function()?) {
        data = data.is(json!({"result": result}));
    }
    posted.require_fit("WEBHOOK-003", data)?;

    let ((id, time, signature), keys) = (require_headers(&posted)?, &session.receiver()?.keys);
    if keys.is_empty() {
        session.note_gap("WEBHOOK-005", "the secret for callbacks was not given");
        return Ok(());
    }
    let verifies =
        keys.iter().any(|it| it.verify_webhook(id, time, &posted.delivery.body, signature));
    posted.require(
        "WEBHOOK-005",
        verifies,
        "a signature of the version v1 under the secret that was given",
    )
}

async fn failed(session: &Session) -> Check {
    let mut inbox = inbox(session, vec![])?;
    let started = start(session.failing_work()?, &inbox.url, json!({})).await?;
    session.follow(&started, |_| Ok(())).await?;
    require_event(&Posted::next("WEBHOOK-002", started.acceptance, &mut inbox).await?, "failed")
}

async fn cancelled(session: &Session) -> Check {
    inbox(session, vec![])?;
    let (receiver, mut newest) = (session.receiver()?, None);
    let start_one = || {
        let url = newest.insert(receiver.inbox(vec![])).url.clone();
        async move { start(session.work()?, &url, json!({})).await }
    };
    let (started, _) = cancel_one(session, start_one).await?;
    let Some(mut inbox) = newest else { return skip("no operation was started") };
    require_event(&Posted::next("WEBHOOK-002", started.acceptance, &mut inbox).await?, "cancelled")
}

async fn ed25519(session: &Session) -> Check {
    let mut inbox = inbox(session, vec![])?;
    let key = entry(&session.target.capabilities, WEBHOOK).and_then(|it| it["public_key"].as_str());
    let Some(key) = key.and_then(|it| BASE64_STANDARD.decode(it.strip_prefix("whpk_")?).ok())
    else {
        return skip("the capabilities give no public_key for the version v1a");
    };
    let posted = on_completion(session, &mut inbox, json!({"signature_version": "v1a"})).await?;
    let (id, time, signatures) = require_headers(&posted)?;
    let signed = [format!("{id}.{time}.").as_bytes(), &posted.delivery.body].concat();
    let mut tags = signatures
        .split(' ')
        .filter_map(|it| BASE64_STANDARD.decode(it.strip_prefix("v1a,")?).ok());
    let verifies =
        tags.any(|it| UnparsedPublicKey::new(&ED25519, &key).verify(&signed, &it).is_ok());
    posted.require(
        "WEBHOOK-005",
        verifies,
        "a signature of the version v1a under the server's public key",
    )
}

async fn events(session: &Session) -> Check {
    let mut inbox = inbox(session, vec![])?;
    let started =
        start(session.work()?, &inbox.url, json!({"events": ["operation.failed"]})).await?;
    session.complete(&started).await?;
    let unwanted = inbox.next_within(session, PATIENCE / 2).await;
    started.acceptance.require(
        "WEBHOOK-006",
        unwanted.is_none(),
        "no delivery, as the operation has not failed",
    )
}

async fn retry(session: &Session) -> Check {
    let mut inbox = inbox(session, vec![Answer::Status(StatusCode::SERVICE_UNAVAILABLE)])?;
    let first = on_completion(session, &mut inbox, json!({})).await?;
    let second = Posted::next("WEBHOOK-007", first.acceptance.clone(), &mut inbox).await?;
    let id = first.header(WEBHOOK_ID_HEADER);
    second.require(
        "WEBHOOK-007",
        second.header(WEBHOOK_ID_HEADER) == id,
        format!("the webhook-id {id} again"),
    )
}

async fn acknowledged(session: &Session) -> Check {
    let judge = async |status: StatusCode| {
        let mut inbox = inbox(session, vec![Answer::Status(status)])?;
        let posted = on_completion(session, &mut inbox, json!({})).await?;
        let again = inbox.next_within(session, PATIENCE).await;
        posted.require("WEBHOOK-008", again.is_none(), format!("no second delivery after {status}"))
    };
    try_join_all([StatusCode::NO_CONTENT, StatusCode::GONE].map(judge)).await.map(drop)
}

/// The URL has the receiver's own address, so a server that takes it reaches nobody else.
async fn scheme(session: &Session) -> Check {
    let url = inbox(session, vec![])?.url;
    let url = format!("ftp:{}", url.split_once(':').unwrap_or_default().1);
    let answer = session
        .work()?
        .with(WEBHOOK, json!({"callback_url": url}))
        .preferring_async()
        .send()
        .await?;
    answer.require("WEBHOOK-009", !answer.errors().is_empty(), "an error")
}
