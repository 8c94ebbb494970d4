//! Bulk work goes in bounded transactions, and small calls go first.

use std::{pin::pin, sync::Arc};

use forrst_server::{
    Caller, Command, Error, Function, HealthStatus, Limits, LogLevel, Operation, OperationId,
    Service, Status,
};
use futures_util::{
    FutureExt,
    future::{join, join_all, try_join_all},
    poll,
};
use serde_json::json;
use tokio::sync::RwLock;

use crate::support::{
    Backend, Reply, eventually,
    jobs::{JOB, Runs, ended, job, manage, submit},
    on_each_store, request, soon,
};

on_each_store!(
    commands_that_print_fast_are_slowed_and_stored_in_bounded_transactions,
    large_operations_are_retried_deleted_and_pruned_in_bounded_transactions,
    a_small_submit_goes_before_large_ones_that_wait,
);

async fn commands_that_print_fast_are_slowed_and_stored_in_bounded_transactions(db: Backend) {
    let mut limits = Limits::default();
    limits.log_bytes = 256 << 10;
    let printer = Command::new("test.print", ["seq", "-f", "%0200g", "6000"]);
    let service = db.node().limits(limits).command(printer).start().await.unwrap();
    db.audit().await;
    let print = request("test.print", json!({})).preferring_async();
    for accepted in join_all((0..4).map(|_| print.send(&service))).await {
        ended(&service, &accepted.operation_id(), Status::Completed).await;
    }
    // A printer that had run ahead would have lost lines before they were stored.
    assert_eq!(db.audited("insert logs").await, 4 * 6000);
    assert!(db.audited("delete logs").await > 4 * 2000);
    db.assert_bounded().await;
}

async fn large_operations_are_retried_deleted_and_pruned_in_bounded_transactions(db: Backend) {
    const LARGE: Function<(), ()> = Function::new("test.large", "1.0.0");
    async fn large(op: Operation, _: ()) -> Result<(), Error> {
        (0..2500).for_each(|line| op.log(LogLevel::Info, format!("{line:0200}")));
        for step in 0..12 {
            op.step(format!("step-{step}"), || async { Ok("x".repeat(200 << 10)) }).await?;
        }
        Err(Error::new("WORN_OUT", "as planned"))
    }
    let service = db.node().operation(LARGE, large).start().await.unwrap();
    db.audit().await;
    let mut ids = Vec::new();
    for _ in 0..3 {
        ids.push(service.submit(LARGE, &()).await.unwrap());
    }
    for id in &ids {
        ended(&service, id, Status::Failed).await;
    }
    let retried = manage(&service, "retry", &ids[0]).await;
    let retried = OperationId::from(retried.result()["operation_id"].as_str().unwrap());
    ended(&service, &retried, Status::Failed).await;
    assert_eq!(manage(&service, "delete", &ids[1]).await.result()["deleted"], true);

    db.commit("UPDATE {ops} SET due_at = 1, expires_at = 1").await;
    let left = async || db.number("SELECT count(*) FROM {ops}").await;
    eventually(async || (left().await == 0).then_some(())).await;
    assert_eq!([db.audited("delete steps").await, db.audited("delete logs").await], [48, 10_000]);
    db.assert_bounded().await;
}

async fn a_small_submit_goes_before_large_ones_that_wait(db: Backend) {
    // Each call waits here once its arguments have been checked, which takes long for a large one.
    let gate = Arc::new(RwLock::new(()));
    let (node, waited) = (db.node().workers(0), gate.clone());
    let node = node.authenticate(async |_| Ok(Caller::new("anyone")));
    let node = node.authorize(move |_, _| waited.clone().read_owned().map(|_| Ok(())));
    let service = Runs::new().start(node, Default::default()).await;
    let send = |name: &str| service.submit(JOB, &job(name)).caller(Caller::new("c")).into_future();
    send("first").await.unwrap();
    db.audit().await;

    let (closed, name) = (gate.write().await, "x".repeat(900 << 10));
    let names = [&*name; 12].into_iter().chain(["small"]);
    let mut all = pin!(try_join_all(names.map(send)));
    assert!(poll!(&mut all).is_pending());
    let stall = db.stall().await;
    drop(closed);
    assert!(poll!(&mut all).is_pending());
    stall.end().await;
    soon(all).await.unwrap();

    let before = "SELECT count(*) FROM {ops}
        WHERE seq < (SELECT seq FROM {ops} WHERE arguments LIKE '%small%')";
    // The first, and the large one that was being written.
    assert!(db.number(before).await <= 2, "{}", db.number(before).await);
    assert_eq!(db.audited("insert large_arguments").await, 12);
    db.assert_bounded().await;
}

async fn stats(service: &Service, caller: usize) -> Reply {
    let caller = Caller::new(format!("caller-{caller}"));
    request("urn:rust:forrst:ext:operations:fn:stats", json!({}))
        .send_as(service, Some(caller))
        .await
}

/// A node on which each of 32 callers has one operation.
async fn with_callers(db: &Backend) -> (Service, Vec<OperationId>) {
    let service = Runs::new().start(db.node().workers(0), Default::default()).await;
    let caller = |number| Caller::new(format!("caller-{number}"));
    let submits = (0..32).map(|it| service.submit(JOB, &job("j")).caller(caller(it)).into_future());
    let ids = join_all(submits).await.into_iter().map(Result::unwrap).collect();
    (service, ids)
}

#[tokio::test]
async fn scans_take_one_connection_of_four_and_leave_polls_lists_and_health_alone() {
    let Some(db) = Backend::postgres().await else { return };
    let ((service, ids), held) = (with_callers(&db).await, db.hold_scans().await);
    let others = async {
        eventually(async || (db.held_scans().await > 0).then_some(())).await;
        for id in &ids {
            assert_eq!(soon(service.status(id)).await.unwrap().status, Status::Pending);
        }
        let list = request("urn:cline:forrst:ext:async:fn:list", json!({})).send(&service).await;
        assert_eq!(list.result()["operations"], json!([]));
        submit(&service, "later").await;
        assert_eq!(service.health().await.status, HealthStatus::Healthy);
        assert_eq!(db.held_scans().await, 1);
        held.end().await;
    };
    let (answers, ()) = join(join_all((0..32).map(|it| stats(&service, it))), others).await;
    assert!(answers.iter().all(|it| it.result()["counts"]["pending"] == 1));
}

#[tokio::test]
async fn a_read_whose_caller_has_left_is_cancelled_on_the_server() {
    let Some(db) = Backend::postgres().await else { return };
    let ((service, ids), held) = (with_callers(&db).await, db.hold_scans().await);
    let holds =
        async |count| eventually(async || (db.held_scans().await == count).then_some(())).await;
    // More than the node has connections.
    for (caller, id) in ids.iter().enumerate().take(6) {
        tokio::select! {
            answer = stats(&service, caller) => panic!("{answer:?}"),
            () = holds(1) => {}
        }
        // Without a cancel, it would stay until the statement's own timeout of 15 s and more.
        let left = tokio::time::Instant::now();
        holds(0).await;
        assert!(left.elapsed().as_secs() < 14);
        soon(service.status(id)).await.unwrap();
    }
    held.end().await;
    assert_eq!(stats(&service, 0).await.result()["counts"]["pending"], 1);
}
