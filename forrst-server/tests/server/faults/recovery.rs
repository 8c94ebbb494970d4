//! Work whose worker is lost or never comes.

use std::time::Duration;

use forrst_server::{Builder, ErrorCode, HealthStatus, Operation, Policy, Status};
use futures_util::future::join_all;
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::reports;
use crate::support::{
    Backend, eventually,
    jobs::{DeadWorker, JOB, Job, Runs, ended, submit},
    on_each_store,
    process::{Journal, Program},
    request, soon,
};

on_each_store!(
    a_job_that_kills_its_process_each_time_fails_alone,
    long_work_that_has_lost_two_workers_waits_only_so_long_for_the_rest,
    workers_are_degraded_while_all_are_held_and_ready_work_grows_old,
    a_new_node_gives_other_nodes_half_a_lease_to_renew,
    a_deadline_is_kept_though_the_node_that_took_it_dies,
);

const LEASE: Duration = Duration::from_secs(1);

async fn a_job_that_kills_its_process_each_time_fails_alone(db: Backend) {
    let node = || -> Builder {
        let work = async |_: Operation, Job { name }| {
            // The sound ones take so long that the poison hits any that runs beside it.
            sleep(Duration::from_millis(if name == "poison" { 100 } else { 400 })).await;
            if name == "poison" { std::process::abort() } else { Ok(json!(name)) }
        };
        db.node().lease(LEASE).operation_with(JOB, work, Policy::new().attempts(3))
    };
    let program = Program::new(&db, node).await;
    let front = node().workers(0).start().await.unwrap();
    let poison = submit(&front, "poison").await;
    let sound = join_all((0..8).map(|_| submit(&front, "sound"))).await;
    for _ in 0..3 {
        assert!(!program.spawn().await.exit().await.success());
    }
    let _last = program.spawn().await;
    assert_eq!(ended(&front, &poison, Status::Failed).await.errors[0].code, ErrorCode::WorkerLost);
    for id in &sound {
        ended(&front, id, Status::Completed).await;
    }
}

/// At a minute each, the last of these would start after half an hour.
async fn long_work_that_has_lost_two_workers_waits_only_so_long_for_the_rest(db: Backend) {
    let mut runs = Runs::new();
    let front = runs.start(db.node().workers(0), Policy::new()).await;
    join_all((0..30).map(|_| submit(&front, "long"))).await;
    db.commit("UPDATE {ops} SET losses = 2").await;
    let _worker = runs.start(db.node().lease(LEASE / 2), Policy::new()).await;
    let mut running = Vec::new();
    for _ in 0..30 {
        running.push(runs.next("long").await);
    }
    assert_eq!(db.number("SELECT count(*) FROM {ops} WHERE phase = 'running'").await, 30);
}

async fn workers_are_degraded_while_all_are_held_and_ready_work_grows_old(db: Backend) {
    let mut runs = Runs::new();
    let service = runs.start(db.node().workers(1), Policy::new()).await;
    submit(&service, "holds").await;
    let held = runs.next("holds").await;
    submit(&service, "waits").await;
    assert_eq!(service.health().await.status, HealthStatus::Healthy);

    db.commit("UPDATE {ops} SET created_at = created_at - 600000 WHERE phase = 'ready'").await;
    let said = reports(&service, "workers", HealthStatus::Degraded).await;
    let expected = "all 1 workers are busy, and an operation of test.job@1.0.0 has waited 6";
    assert!(said.starts_with(expected), "{said}");
    held.complete();
    let _waited = runs.next("waits").await;
    reports(&service, "workers", HealthStatus::Healthy).await;
}

async fn a_new_node_gives_other_nodes_half_a_lease_to_renew(db: Backend) {
    let mut runs = Runs::new();
    let front = runs.start(db.node().workers(0), Policy::new()).await;
    submit(&front, "j").await;
    front.shutdown().await;
    DeadWorker::claims(&db).await.lease_runs_out().await;

    let began = Instant::now();
    let _new = runs.start(db.node().lease(4 * LEASE), Policy::new()).await;
    assert_eq!(runs.next("j").await.op.attempt(), 2);
    assert!(began.elapsed() >= 2 * LEASE);
}

async fn a_deadline_is_kept_though_the_node_that_took_it_dies(db: Backend) {
    let journal = Journal::of(&db);
    let node = || {
        let node = db.node().lease(LEASE).state(journal.clone());
        node.operation(JOB, async |op: Operation<Journal>, _| {
            op.state().note("begun");
            std::future::pending().await
        })
    };
    let mut process = Program::new(&db, node).await.spawn().await;
    let call = request(JOB.name(), json!({"name": "j"})).with("idempotency", json!({"key": "k"}));
    let hurried = call.clone().with("deadline", json!({"value": 3, "unit": "second"}));
    tokio::select! {
        reply = process.send(&hurried) => panic!("{reply:?}"),
        () = journal.shows("begun") => {}
    }
    process.kill().await;

    let service = node().start().await.unwrap();
    let cancelled = "SELECT count(*) FROM {ops} WHERE status = 'cancelled'";
    eventually(async || (db.number(cancelled).await == 1).then_some(())).await;
    let again = soon(call.preferring_async().send(&service)).await;
    assert_eq!(again.data("idempotency")["status"], "processed");
}
