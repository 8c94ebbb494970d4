//! Whom a lock belongs to, and for how long.

use super::*;
use crate::support::jobs::{JOB, Runs, manage};

on_each_store!(
    an_operation_holds_its_lock_until_its_handler_has_stopped,
    a_repeat_of_a_key_needs_no_lock_and_a_retry_does,
    a_retry_runs_under_a_kept_lock_only_if_that_is_still_its_own,
    a_lock_is_its_tenants_and_shows_its_owner_to_few,
    a_client_that_goes_away_frees_its_lock,
);

const HELD: &str = "LOCK_ACQUISITION_FAILED";

fn locked(name: &str) -> Draft {
    let options = json!({"key": "k", "ttl": seconds(3600)});
    request(JOB.name(), json!({"name": name})).preferring_async().with("atomic-lock", options)
}

async fn an_operation_holds_its_lock_until_its_handler_has_stopped(db: Backend) {
    let mut runs = Runs::new();
    let service = runs.start(db.node().grace(HOUR), Policy::new().backoff(MS, MS)).await;
    let id = locked("a").send(&service).await.operation_id();
    runs.next("a").await.fail(Error::new("UNAVAILABLE", "once more"));
    let run = runs.next("a").await;
    assert_eq!(code(&locked("b").send(&service).await), HELD);
    service.cancel(&id).await.unwrap();
    soon(run.op.cancelled()).await;
    assert_eq!(code(&locked("b").send(&service).await), HELD);
    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 1);
    run.complete();
    eventually(async || (code(&locked("c").send(&service).await) == "ok").then_some(())).await;
    runs.next("c").await.complete();
}

#[tokio::test]
async fn on_postgresql_a_refusal_does_not_wait_for_the_row_of_the_lock() {
    let Some(db) = Backend::postgres().await else { return };
    let service = Runs::new().start(db.node().workers(0), Policy::new()).await;
    locked("a").send(&service).await.operation_id();
    let other_node = db.uncommitted("SELECT 1 FROM {holds} FOR UPDATE").await;
    assert_eq!(code(&locked("b").send(&service).await), HELD);
    other_node.end().await;
}

async fn a_repeat_of_a_key_needs_no_lock_and_a_retry_does(db: Backend) {
    let mut runs = Runs::new();
    let service = runs.start(db.node(), Policy::new()).await;
    let keyed = locked("a").with("idempotency", json!({"key": "once"}));
    let id = keyed.send(&service).await.operation_id();
    let repeat = keyed.send(&service).await;
    assert_eq!((repeat.operation_id(), repeat.data("atomic-lock")), (id.clone(), &Value::Null));
    runs.next("a").await.fail(Error::new("BROKEN", "for good"));
    ended(&service, &id, Status::Failed).await;

    let other = locked("b").send(&service).await.operation_id();
    assert_eq!(code(&manage(&service, "retry", &id).await), HELD);
    runs.next("b").await.complete();
    ended(&service, &other, Status::Completed).await;
    manage(&service, "retry", &id).await.result();
    assert_eq!(code(&locked("c").send(&service).await), HELD);
}

async fn a_retry_runs_under_a_kept_lock_only_if_that_is_still_its_own(db: Backend) {
    let service = Runs::new().start(db.node().workers(0), Policy::new()).await;
    let kept = |owner: &str| {
        let options =
            json!({"key": "k", "ttl": seconds(3600), "auto_release": false, "owner": owner});
        request(JOB.name(), json!({"name": "a"})).preferring_async().with("atomic-lock", options)
    };
    let id = kept("first").send(&service).await.operation_id();
    service.cancel(&id).await.unwrap();
    manage(&service, "retry", &id).await.result();
    lock_function("release", json!({"key": "lock:test.job:k", "owner": "first"}))
        .send(&service)
        .await
        .result();
    kept("second").send(&service).await.result();
    assert_eq!(code(&manage(&service, "retry", &id).await), HELD);

    let ping = request("urn:cline:forrst:fn:ping", json!({}))
        .with("atomic-lock", json!({"key": "k", "ttl": seconds(9)}));
    assert_eq!(code(&ping.send(&service).await), "EXTENSION_NOT_APPLICABLE");
}

async fn a_lock_is_its_tenants_and_shows_its_owner_to_few(db: Backend) {
    let service = Runs::new().start(db.node().workers(0), Policy::new()).await;
    let taken = locked("a").send_as(&service, caller("acme/ann")).await;
    let (key, owner) =
        (&taken.data("atomic-lock")["full_key"], &taken.data("atomic-lock")["owner"]);
    assert_eq!(key, "lock:test.job:k");
    assert_eq!(code(&locked("b").send_as(&service, caller("acme/bob")).await), HELD);
    for (who, locked, shown) in [
        ("acme/ann", true, true),
        ("acme/bob", true, false),
        ("acme/admin", true, true),
        ("globex/admin", false, false),
    ] {
        let status = lock_function("status", json!({"key": "forrst_lock:test.job:k"}))
            .send_as(&service, caller(who))
            .await;
        assert_eq!(
            (&status.result()["locked"], &status.result()["owner"] == owner),
            (&json!(locked), shown),
            "{who}"
        );
    }
    let force = lock_function("force-release", json!({"key": key}));
    for (who, expected) in
        [("acme/ann", "FORBIDDEN"), ("globex/admin", "LOCK_NOT_FOUND"), ("acme/admin", "ok")]
    {
        assert_eq!(code(&force.send_as(&service, caller(who)).await), expected, "{who}");
    }
    assert_eq!(code(&locked("b").send_as(&service, caller("acme/bob")).await), "ok");
}

async fn a_client_that_goes_away_frees_its_lock(db: Backend) {
    let began = Arc::new(tokio::sync::Notify::new());
    let hang = async |call: forrst_server::Call<Arc<tokio::sync::Notify>>, _| {
        call.state().notify_one();
        std::future::pending().await
    };
    let service =
        db.node().lease(HOUR).state(began.clone()).function(INLINE, hang).start().await.unwrap();
    let draft = request(INLINE.name(), json!({}))
        .with("atomic-lock", json!({"key": "k", "ttl": seconds(3600)}));
    tokio::select! {
        reply = draft.send(&service) => panic!("{reply:?}"),
        () = began.notified() => {}
    }
    eventually(async || (db.number("SELECT count(*) FROM {holds}").await == 0).then_some(())).await;
}

#[tokio::test]
async fn an_option_past_its_limit_is_pointed_at() {
    let service = Runs::new().start(crate::support::jobs::in_memory(), Policy::new()).await;
    for (member, value) in [
        ("key", json!("")),
        ("key", json!("é".repeat(101))),
        ("ttl", seconds(86_401)),
        ("ttl", seconds(0)),
        ("block", seconds(301)),
        ("owner", json!("o".repeat(256))),
        ("scope", json!("tenant")),
    ] {
        let mut draft = locked("a");
        draft.0["extensions"][1]["options"][member] = value;
        let pointer = format!("/extensions/1/options/{member}");
        assert_eq!(draft.send(&service).await.fault(), ("INVALID_ARGUMENTS", &*pointer));
    }
    let mut odd = locked("a");
    odd.0["extensions"][1] = json!({"urn": "urn:forrst:ext:atomicLock", "options": {"key": "'\0\n", "owner": "\0", "ttl": seconds(9)}});
    assert_eq!(odd.send(&service).await.data("atomic-lock")["key"], "'\0\n");
}
