//! A store that is full, stalled, damaged or locked, or that rejects a write.

use std::time::Duration;

use forrst_server::{ErrorCode, HealthStatus, Operation, Policy, Status};
use futures_util::future::join;
use rustix::process::{Resource, Rlimit, Signal};
use serde_json::json;
use tokio::{
    signal::unix::{SignalKind, signal},
    time::Instant,
};

use super::{HOUR, reports};
use crate::support::{
    Backend, eventually,
    jobs::{JOB, Runs, ended, per_initial, submit},
    on_each_store,
    process::{Journal, Program},
    request, soon,
};

on_each_store!(
    health_says_when_writes_wait_and_none_commits,
    a_damaged_step_fails_its_operation_and_is_named,
    a_damaged_message_is_an_error_that_no_attempt_repeats,
    a_result_that_the_store_always_rejects_fails_its_operation,
);

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_full_sqlite_store_takes_work_again_once_its_operations_have_expired() {
    let db = Backend::sqlite();
    let journal = Journal::of(&db);
    let program = Program::new(&db, || {
        // A file that may not grow is as a full disk, once the signal for it is caught.
        drop(signal(SignalKind::from_raw(Signal::XFSZ.as_raw())).unwrap());
        let most = Some(4 << 20);
        rustix::process::setrlimit(Resource::Fsize, Rlimit { current: most, maximum: most })
            .unwrap();
        let node = db.node().workers(4).retention(Duration::from_millis(1)).state(journal.clone());
        node.operation(JOB, async |op: Operation<Journal>, _| {
            op.state().shows("go").await;
            Ok(json!("done"))
        })
    });
    let mut process = program.await.spawn().await;
    let large = request(JOB.name(), json!({"name": "x".repeat(50 << 10)})).preferring_async();
    let mut is_taken = async || {
        let reply = process.send(&large).await;
        assert!(reply.0["errors"].is_null() || reply.fault().0 == "UNAVAILABLE", "{reply:?}");
        reply.0["errors"].is_null()
    };
    let (mut taken, mut refused) = (0, 0);
    while refused < 20 {
        *(if is_taken().await { &mut taken } else { &mut refused }) += 1;
        assert!(taken < 200, "the store never filled");
    }
    // The WAL is the first file to fill. Each acceptance puts 13 pages of arguments there, and at most 14
    // of the row and its indexes. Its note for the counts is one more, and folding that at most five.
    assert!(taken >= (4 << 20) / ((13 + 14 + 1 + 5) * 4096), "{taken}");

    journal.note("go");
    // Together these are more than the file can hold.
    for _ in 0..100 {
        eventually(async || is_taken().await.then_some(())).await;
    }
}

async fn health_says_when_writes_wait_and_none_commits(db: Backend) {
    let node = db.node().workers(0).lease(Duration::from_secs(3));
    let service = Runs::new().start(node, Policy::new()).await;
    let stall = db.stall().await;
    let watch = async {
        let said = reports(&service, "database", HealthStatus::Degraded).await;
        assert!(said.starts_with("writes are waiting, and none has committed for"), "{said}");
        stall.end().await;
    };
    join(submit(&service, "waits"), watch).await;
    reports(&service, "database", HealthStatus::Healthy).await;
}

async fn a_damaged_step_fails_its_operation_and_is_named(db: Backend) {
    let mut runs = Runs::new();
    let service = runs.start(db.node(), Policy::new().attempts(5)).await;
    let (id, first) = (submit(&service, "j").await, runs.next("j").await);
    first.op.step("weigh", || async { Ok(7) }).await.unwrap();
    db.commit(&format!("UPDATE {{steps}} SET output = {}", db.garbage())).await;
    first.fail(
        forrst_server::Error::new(ErrorCode::Unavailable, "later").retry_after(Duration::ZERO),
    );

    let second = runs.next("j").await;
    let error = soon(second.op.step("weigh", || async { Ok(8) })).await.unwrap_err();
    second.fail(error);
    let record = ended(&service, &id, Status::Failed).await;
    assert_eq!((record.attempt, &record.errors[0].code), (Some(2), &ErrorCode::InternalError));
    assert!(record.errors[0].message.contains("weigh"), "{record:?}");
}

async fn a_damaged_message_is_an_error_that_no_attempt_repeats(db: Backend) {
    let mut runs = Runs::new();
    let front = runs.start(db.node().workers(0), Policy::new()).await;
    let id = submit(&front, "j").await;
    let message = json!({"operation_id": id, "type": "note", "body": 1});
    request("urn:rust:forrst:ext:operations:fn:send", message).send(&front).await.result();
    db.commit(&format!("UPDATE {{messages}} SET body = {}", db.garbage())).await;

    let _worker = runs.start(db.node(), Policy::new()).await;
    let error = soon(runs.next("j").await.op.receive()).await.unwrap_err();
    assert_eq!(error.object().message, "message 1 of the mailbox is damaged in the store");
    assert!(!error.is_retryable());
}

async fn a_result_that_the_store_always_rejects_fails_its_operation(db: Backend) {
    let mut runs = Runs::new();
    let service = runs.start(db.node().lease(Duration::from_secs(2)), Policy::new()).await;
    db.refuse_completions(1_000_000).await;
    let id = submit(&service, "j").await;
    runs.next("j").await.complete();
    let record = ended(&service, &id, Status::Failed).await;
    assert_eq!((record.attempt, &record.errors[0].code), (Some(1), &ErrorCode::InternalError));
}

#[tokio::test]
async fn the_claim_loop_pauses_while_the_first_row_under_a_key_is_locked() {
    let Some(db) = Backend::postgres().await else { return };
    let mut runs = Runs::new();
    let front =
        runs.start(db.node().workers(0).poll_period(HOUR).lease(HOUR), per_initial(1)).await;
    for name in ["a-locked", "a-second"] {
        submit(&front, name).await;
    }
    let lock = "SELECT 1 FROM {ops} WHERE arguments LIKE '%locked%' FOR UPDATE";
    let lock = db.uncommitted(lock).await;
    db.count_transactions().await;
    let _worker = runs.start(db.node().poll_period(HOUR).lease(HOUR), per_initial(1)).await;

    let count = async || db.number("SELECT last_value FROM looks").await;
    let (began, first) = (Instant::now(), count().await);
    let last = eventually(async || Some(count().await).filter(|it| *it >= first + 30)).await;
    // A slow machine can only make this rate lower.
    let rate = (last - first) as f64 / began.elapsed().as_secs_f64();
    assert!(rate < 60.0 && runs.is_empty(), "{rate} transactions a second");
    lock.end().await;
    runs.next("a-locked").await.complete();
    runs.next("a-second").await;
}
