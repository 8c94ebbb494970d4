//! Cancellation tokens, across nodes.

use super::*;
use crate::support::jobs::{JOB, Runs};

on_each_store!(
    a_token_cancels_the_operation_that_its_request_waits_for_on_another_node,
    a_call_that_waits_for_its_lock_can_be_cancelled,
);

fn with_token(name: &str) -> Draft {
    request(JOB.name(), json!({"name": name})).with("cancellation", json!({"token": "t"}))
}

async fn a_token_cancels_the_operation_that_its_request_waits_for_on_another_node(db: Backend) {
    let mut runs = Runs::new();
    let first = runs.start(db.node(), Policy::new()).await;
    let second = runs.start(db.node().workers(0), Policy::new()).await;
    let (ann, call) = (caller("acme/ann"), with_token("a"));
    let cancelling = async {
        let run = runs.next("a").await;
        assert_eq!(code(&with_token("b").send_as(&second, ann.clone()).await), "CONFLICT");
        assert_eq!(
            code(&cancel_token("t").send_as(&second, caller("acme/bob")).await),
            "CANCELLATION_TOKEN_UNKNOWN"
        );
        for _ in 0..2 {
            assert_eq!(
                cancel_token("t").send_as(&second, ann.clone()).await.result()["cancelled"],
                true
            );
        }
        soon(run.op.cancelled()).await;
        run
    };
    let (reply, run) = tokio::join!(call.send_as(&first, ann.clone()), cancelling);
    assert_eq!(
        (code(&reply), &reply.0["errors"][0]["details"]["token"]),
        ("CANCELLED", &json!("t"))
    );
    ended(&second, run.op.id(), Status::Cancelled).await;

    // An acceptance ends the request, and with it the token.
    let id = with_token("c").preferring_async().send_as(&first, ann.clone()).await.operation_id();
    assert_eq!(code(&cancel_token("t").send_as(&second, ann).await), "CANCELLATION_TOO_LATE");
    runs.next("c").await.complete();
    ended(&second, &id, Status::Completed).await;
}

async fn a_call_that_waits_for_its_lock_can_be_cancelled(db: Backend) {
    let service = Runs::new().start(db.node().workers(0), Policy::new()).await;
    let lock = json!({"key": "k", "ttl": seconds(3600), "block": seconds(300)});
    request(JOB.name(), json!({"name": "a"}))
        .preferring_async()
        .with("atomic-lock", lock.clone())
        .send(&service)
        .await
        .result();
    let call = with_token("b").preferring_async().with("atomic-lock", lock);
    let cancelling =
        eventually(async || (code(&cancel_token("t").send(&service).await) == "ok").then_some(()));
    assert_eq!(code(&tokio::join!(soon(call.send(&service)), cancelling).0), "CANCELLED");
    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 1);
}
