//! Webhooks are stored with their cause, and a receiver can verify them.

use forrst_client::{CallbackError, CallbackVerifier, Client};
use forrst_server::forrst_core::extension::{SignatureVersion, WebhookData, WebhookOptions};

use super::*;

on_each_store!(
    an_own_event_is_posted_once_however_often_its_handler_runs,
    a_delivery_that_one_node_has_begun_is_finished_by_another,
);

const KEY: &str = "whsk_AQIDBAUGBwgJCgsMDQ4PEBESExQVFhcYGRobHB0eHyA=";

async fn invoice(op: Op, _: Value) -> Result<Value, Error> {
    op.post_event("tell", "invoice.sent", &json!({"number": 7})).await?;
    op.post_event("whisper", "invoice.read", &()).await?;
    op.sleep("nap", MS).await?;
    if op.attempt() == 1 { Err(Error::new("UNAVAILABLE", "once more")) } else { Ok(json!("paid")) }
}

async fn start(db: &Backend) -> Service {
    let node = with_flow(
        posting(db.node()).webhook_key(KEY),
        &Seen::default(),
        Policy::new().backoff(MS, MS),
        invoice,
    );
    node.webhook_events(FLOW, ["invoice.sent", "invoice.read"]).start().await.unwrap()
}

async fn an_own_event_is_posted_once_however_often_its_handler_runs(db: Backend) {
    let (service, mut inbox) = (start(&db).await, Inbox::open(0).await);
    let (client, mut options) =
        (Client::new(url_of(&service).await).unwrap(), WebhookOptions::new(&inbox.url));
    options.events = Some(vec!["invoice.sent".into(), "operation.completed".into()]);
    options.signature_version = Some(SignatureVersion::V1a);
    let handle = client.start(FLOW, &json!({})).with(options.clone()).await.unwrap();
    assert_eq!(Some(handle.data::<WebhookData>().unwrap().events), options.events);

    let served = client.capabilities().await.unwrap().extensions;
    let verifier =
        CallbackVerifier::for_public_key(served.into_iter().find_map(|it| it.public_key).unwrap())
            .unwrap();
    let mut seen = Vec::new();
    for _ in 0..2 {
        let (headers, body) = inbox.next().await;
        let event = verifier.verify_webhook(&headers, &body).unwrap();
        seen.push(format!("{} {}", event.kind, event.data.body.or(event.data.result).unwrap()));
        let forged = verifier.verify_webhook(&headers, &[&body[..], b" "].concat());
        let by_secret = CallbackVerifier::new(SECRET).unwrap().verify_webhook(&headers, &body);
        assert!(matches!(
            (forged, by_secret),
            (Err(CallbackError::Signature), Err(CallbackError::Signature))
        ));
    }
    seen.sort();
    assert_eq!(seen, [r#"forrst.operation.completed "paid""#, r#"invoice.sent {"number":7}"#]);
    eventually(async || {
        (db.number("SELECT count(*) FROM {notices} WHERE due_at IS NOT NULL").await == 0)
            .then_some(())
    })
    .await;
    assert!(inbox.posts.is_empty());

    options.events = Some(vec!["invoice.sant".into()]);
    let refusal = client.start(FLOW, &json!({})).with(options).await.unwrap_err();
    assert!(refusal.to_string().contains("invoice.sent"), "{refusal}");
}

async fn a_delivery_that_one_node_has_begun_is_finished_by_another(db: Backend) {
    let (first, mut inbox) = (start(&db).await, Inbox::open(1).await);
    let options = json!({"callback_url": inbox.url, "events": ["forrst.operation.completed"]});
    request(FLOW.name(), json!({})).with("webhook", options).send(&first).await.result();
    let (refused, sent) = inbox.next().await;
    first.shutdown().await;
    let _second = start(&db).await;
    let (headers, body) = inbox.next().await;
    assert_eq!((&headers["webhook-id"], &body), (&refused["webhook-id"], &sent));
    CallbackVerifier::new(SECRET).unwrap().verify_webhook(&headers, &body).unwrap();
}
