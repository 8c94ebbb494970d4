//! What a function's policy makes of a failure, and what a caller can do with one afterwards.

use std::time::Duration;

use forrst_server::{Error, ErrorCode, OperationId, Policy, Service, StartError, Status, Store};
use serde_json::json;
use tokio::time::{Instant, sleep};

use crate::support::{
    Backend, eventually,
    jobs::{DeadWorker, JOB, OTHER_JOB, Runs, ended, in_memory, job, manage, per_initial, submit},
    on_each_store, request, soon,
};

on_each_store!(
    only_a_retryable_error_uses_up_the_attempts,
    the_longest_durations_are_stored_like_any_other,
    an_operation_expires_in_the_queue_though_no_node_works,
    at_most_once_is_not_rerun_after_an_error_a_shutdown_or_a_crash,
    a_retry_that_meets_a_deletion_does_not_start_without_the_saved_steps,
    retry_starts_a_new_operation_with_the_arguments_and_finished_steps,
    retry_takes_only_what_failed_or_was_cancelled,
    delete_removes_a_final_operation_with_all_its_parts,
);

const SECOND: Duration = Duration::from_secs(1);

fn down() -> Error {
    Error::new(ErrorCode::Unavailable, "down")
}

async fn only_a_retryable_error_uses_up_the_attempts(db: Backend) {
    let mut runs = Runs::new();
    let policy = Policy::new().attempts(4).backoff(Duration::ZERO, Duration::ZERO);
    let node = runs.start(db.node(), policy).await;
    let cases: [(fn() -> Error, u32); 5] = [
        (down, 4),
        (|| down().permanent(), 1),
        (|| Error::new("OWN", "own"), 1),
        (|| Error::new("OWN", "own").retryable(), 4),
        (|| std::io::Error::other("a secret path").into(), 4),
    ];
    for (error, attempts) in cases {
        let id = submit(&node, "a").await;
        for attempt in 1..=attempts {
            let run = runs.next("a").await;
            assert_eq!((run.op.id(), run.op.attempt()), (&id, attempt));
            run.fail(error());
        }
        let record = ended(&node, &id, Status::Failed).await;
        assert_eq!((record.attempt, &record.errors[0].code), (Some(attempts), error().code()));
        assert!(!json!(record).to_string().contains("secret"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_caller_who_waits_for_a_failure_is_not_told_to_run_it_again() {
    for (policy, error) in [
        (Policy::new(), down().permanent()),
        (Policy::new().at_most_once(true), down()),
        (Policy::new().attempts(1), down()),
    ] {
        let mut runs = Runs::new();
        let node = runs.start(in_memory(), policy).await;
        let call = request(JOB.name(), json!({"name": "a"}));
        let (reply, ()) =
            tokio::join!(call.send(&node), async { runs.next("a").await.fail(error) });
        assert_eq!(
            (reply.fault().0, reply.data("retry")),
            ("UNAVAILABLE", &json!({"allowed": false}))
        );
    }
}

#[tokio::test]
async fn a_service_that_cannot_listen_hands_back_the_work_that_it_had_begun() {
    let (folder, mut runs) = (tempfile::tempdir().unwrap(), Runs::new());
    let node = || Service::builder("test").store(Store::sqlite(folder.path().join("store")));
    let first = runs
        .start(node().drain(Duration::ZERO).grace(Duration::ZERO), Policy::new().attempts(1))
        .await;
    let id = submit(&first, "a").await;
    let run = runs.next("a").await;

    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let refused = soon(first.serve(taken.local_addr().unwrap())).await;
    assert!(matches!(refused, Err(StartError::Listen { .. })) && run.is_dropped());

    let second = runs.start(node(), Policy::new()).await;
    runs.next("a").await.complete();
    assert_eq!(ended(&second, &id, Status::Completed).await.attempt, Some(1));
}

#[tokio::test(start_paused = true)]
async fn the_backoff_doubles_to_its_cap_unless_the_error_gives_its_own_delay() {
    let mut runs = Runs::new();
    let policy = Policy::new().attempts(6).backoff(2 * SECOND, 5 * SECOND);
    let node = runs.start(in_memory().poll_period(3600 * SECOND), policy).await;
    let id = submit(&node, "a").await;
    let mut run = runs.next("a").await;
    for (error, millis) in [
        (down(), 1600..2010),
        (down(), 3200..4010),
        (down(), 4000..5010),
        (down().retry_after(30 * SECOND), 30_000..30_010),
        (down().retry_after(SECOND / 4), 250..260),
    ] {
        let failed_at = Instant::now();
        run.fail(error);
        sleep(SECOND / 10).await;
        let between = node.status(&id).await.unwrap();
        assert_eq!((between.status, between.queue_position), (Status::Processing, None));
        assert_eq!(between.last_error.unwrap().message, "down");
        run = runs.next("a").await;
        assert!(millis.contains(&failed_at.elapsed().as_millis()), "{:?}", failed_at.elapsed());
    }
    run.complete();
    assert_eq!(ended(&node, &id, Status::Completed).await.attempt, Some(6));
}

#[tokio::test(start_paused = true)]
async fn retries_that_come_due_together_all_start_at_the_next_poll() {
    let mut runs = Runs::new();
    let node = runs.start(in_memory().poll_period(100 * SECOND), Policy::new()).await;
    for _ in 0..600 {
        submit(&node, "a").await;
        runs.next("a").await.fail(down().retry_after(90 * SECOND));
    }
    sleep(101 * SECOND).await;
    for _ in 0..600 {
        runs.next("a").await.complete();
    }
}

async fn the_longest_durations_are_stored_like_any_other(db: Backend) {
    let (mut runs, ever) = (Runs::new(), Duration::MAX);
    let policy =
        Policy::new().backoff(ever, ever).timeout(ever).max_queue_time(ever).retention(ever);
    let node = runs.start(db.node(), policy.concurrency(usize::MAX)).await;
    for error in [down(), down().retry_after(ever)] {
        let id = submit(&node, "a").await;
        runs.next("a").await.fail(error);
        eventually(async || node.status(&id).await.unwrap().last_error).await;
        node.cancel(&id).await.unwrap();
        let record = ended(&node, &id, Status::Cancelled).await;
        assert!(record.expires_at > record.cancelled_at, "{record:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn each_attempt_has_the_whole_timeout_and_a_late_result_is_not_used() {
    let mut runs = Runs::new();
    let node = runs.start(in_memory(), Policy::new().attempts(2).timeout(20 * SECOND)).await;
    let id = submit(&node, "a").await;
    for _ in 0..2 {
        let (run, began) = (runs.next("a").await, Instant::now());
        soon(run.op.cancelled()).await;
        assert_eq!(began.elapsed().as_secs(), 20);
        run.complete();
    }
    let record = ended(&node, &id, Status::Failed).await;
    assert_eq!((record.attempt, &record.errors[0].code), (Some(2), &ErrorCode::DeadlineExceeded));
}

#[tokio::test(start_paused = true)]
async fn the_longest_time_in_the_queue_binds_only_until_the_first_start() {
    for workers in [1, 2] {
        let mut runs = Runs::new();
        let policy = per_initial(1).max_queue_time(10 * SECOND);
        let node = runs.start(in_memory().workers(workers), policy).await;
        let (started, waiting) = (submit(&node, "a1").await, submit(&node, "a2").await);
        let (run, began) = (runs.next("a1").await, Instant::now());
        let record = ended(&node, &waiting, Status::Failed).await;
        assert!((10..=11).contains(&began.elapsed().as_secs()));
        assert_eq!(
            (&record.errors[0].code, record.started_at),
            (&ErrorCode::OperationExpired, None)
        );
        run.fail(down().retry_after(30 * SECOND));
        runs.next("a1").await.complete();
        ended(&node, &started, Status::Completed).await;
    }
}

async fn an_operation_expires_in_the_queue_though_no_node_works(db: Backend) {
    let policy = Policy::new().max_queue_time(SECOND / 100);
    let front = Runs::new().start(db.node().workers(0), policy).await;
    let record = ended(&front, &submit(&front, "a").await, Status::Failed).await;
    assert_eq!(record.errors[0].code, ErrorCode::OperationExpired);
}

#[tokio::test(start_paused = true)]
async fn retention_counts_from_the_end_and_a_function_can_have_its_own() {
    let mut runs = Runs::new();
    let node = runs.register(in_memory().retention(30 * SECOND), OTHER_JOB, Policy::new());
    let node = runs.start(node, Policy::new().retention(10 * SECOND)).await;
    for (function, retention) in [(JOB, 10), (OTHER_JOB, 30)] {
        let id = node.submit(function, &job("a")).await.unwrap();
        sleep(40 * SECOND).await;
        runs.next("a").await.complete();
        sleep((retention - 1) * SECOND).await;
        ended(&node, &id, Status::Completed).await;
        sleep(2 * SECOND).await;
        assert_eq!(node.status(&id).await.unwrap_err().code, ErrorCode::AsyncOperationNotFound);
    }
}

async fn at_most_once_is_not_rerun_after_an_error_a_shutdown_or_a_crash(db: Backend) {
    let (mut runs, once) = (Runs::new(), Policy::new().at_most_once(true).attempts(5));
    let front = runs.start(db.node().workers(0), once.clone()).await;
    let crashed = submit(&front, "crashed").await;
    DeadWorker::claims(&db).await.lease_runs_out().await;
    let worker = runs.start(db.node().drain(Duration::ZERO).grace(Duration::ZERO), once).await;
    let erred = submit(&front, "erred").await;
    runs.next("erred").await.fail(down().retry_after(Duration::ZERO));
    ended(&front, &erred, Status::Failed).await;
    let stopped = submit(&front, "stopped").await;
    let _run = runs.next("stopped").await;
    soon(worker.shutdown()).await;
    for (id, code) in [(crashed, "WORKER_LOST"), (erred, "UNAVAILABLE"), (stopped, "WORKER_LOST")] {
        let record = ended(&front, &id, Status::Failed).await;
        assert_eq!((record.attempt, record.errors[0].code.as_str()), (Some(1), code));
    }
    assert!(runs.is_empty());
}

async fn a_retry_that_meets_a_deletion_does_not_start_without_the_saved_steps(db: Backend) {
    // The key is worked out after a retry has read the old operation, and before it writes.
    let (checked, mut checks) = tokio::sync::mpsc::unbounded_channel();
    let policy = Policy::new().concurrency_per_key(1, move |_| format!("{:?}", checked.send(())));
    let service = Runs::new().start(db.node().workers(0), policy).await;
    let id = submit(&service, "a").await;
    service.cancel(&id).await.unwrap();
    checks.recv().await;
    let deletion = db.uncommitted("DELETE FROM {ops}").await;
    let (reply, ()) = tokio::join!(manage(&service, "retry", &id), async {
        soon(checks.recv()).await;
        deletion.end().await;
    });
    assert_eq!(reply.0["errors"][0]["code"], "ASYNC_OPERATION_NOT_FOUND", "{reply:?}");
    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 0);
}

#[tokio::test]
async fn a_policy_that_cannot_work_is_refused_at_the_start() {
    for (policy, words) in [
        (Policy::new().attempts(0), "at least 1"),
        (Policy::new().concurrency(0), "at least 1"),
        (Policy::new().concurrency_per_caller(0), "at least 1"),
        (Policy::new().retention(Duration::ZERO), "retention"),
        (Policy::new().timeout(Duration::ZERO), "timeout"),
        (Policy::new().max_queue_time(Duration::ZERO), "time in the queue"),
        (Policy::new().steps(["x", "x"]), r#""x" needs a name of its own"#),
        (Policy::new().steps((0..1001).map(|it| it.to_string())), "more than 1000 steps"),
    ] {
        let refusal =
            Runs::new().register(in_memory(), JOB, policy).start().await.expect_err(words);
        let refusal = refusal.to_string();
        assert!(refusal.contains("test.job") && refusal.contains(words), "{refusal}");
    }
}

async fn retry_starts_a_new_operation_with_the_arguments_and_finished_steps(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.start(db.node(), Policy::new()).await;
    let name = "long".repeat(1000);
    let failed = submit(&node, &name).await;
    let run = runs.next(&name).await;
    run.op.step("kept", || async { Ok(1) }).await.unwrap();
    let broken = run.op.step::<u32, _, _>("broken", || async { Err(down().permanent()) }).await;
    run.fail(broken.unwrap_err());
    let before = ended(&node, &failed, Status::Failed).await;
    let list = request("urn:cline:forrst:ext:async:fn:list", json!({"status": "failed"}));
    assert_eq!(list.send(&node).await.result()["operations"][0]["id"], failed.as_str());

    let accepted = manage(&node, "retry", &failed).await;
    let id = OperationId::from(accepted.result()["operation_id"].as_str().unwrap());
    assert_ne!(id, failed);
    assert_eq!(accepted.result()["poll"]["arguments"]["operation_id"], id.as_str());
    let mut after = before.clone();
    (after.retried_as, after.revision) = (Some(id.clone()), before.revision.map(|it| it + 1));
    assert_eq!(node.status(&failed).await.unwrap(), after);
    manage(&node, "delete", &failed).await.result();

    let run = runs.next(&name).await;
    assert_eq!((run.op.id(), run.op.attempt()), (&id, 1));
    assert_eq!(run.op.step("kept", || async { Ok(2) }).await.unwrap(), 1);
    assert_eq!(run.op.step("broken", || async { Ok(2) }).await.unwrap(), 2);
    run.complete();
    ended(&node, &id, Status::Completed).await;
}

async fn retry_takes_only_what_failed_or_was_cancelled(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.start(db.node(), per_initial(1)).await;
    let (first, second) = (submit(&node, "a1").await, submit(&node, "a2").await);
    let run = runs.next("a1").await;
    let refusal = async |id| manage(&node, "retry", id).await.0["errors"][0]["code"].clone();
    assert_eq!(refusal(&first).await, "CONFLICT");
    assert_eq!(refusal(&second).await, "CONFLICT");
    let unknown = OperationId::from("op_unknown");
    assert_eq!(refusal(&unknown).await, "ASYNC_OPERATION_NOT_FOUND");

    node.cancel(&second).await.unwrap();
    let accepted = manage(&node, "retry", &second).await;
    runs.overtake(&node, &accepted.result()["operation_id"].as_str().unwrap().into()).await;
    run.complete();
    runs.next("a2").await;
    assert_eq!(refusal(&first).await, "CONFLICT");
}

#[tokio::test(start_paused = true)]
async fn a_retry_does_not_run_beside_the_handler_that_is_still_stopping() {
    for grace in [5, 600] {
        let mut runs = Runs::new();
        let node = runs.start(in_memory().grace(grace * SECOND), Policy::new()).await;
        let id = submit(&node, "a").await;
        let stubborn = runs.next("a").await;
        node.cancel(&id).await.unwrap();
        let reply = manage(&node, "retry", &id).await;
        match grace {
            5 => assert!(stubborn.is_dropped() && runs.next("a").await.op.id() != &id),
            _ => assert!(reply.fault().0 == "CONFLICT" && runs.is_empty()),
        }
    }
}

async fn delete_removes_a_final_operation_with_all_its_parts(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.start(db.node(), Policy::new()).await;
    let id = submit(&node, &"long".repeat(1000)).await;
    let run = runs.any().await;
    run.op.step("x", || async { Ok(1) }).await.unwrap();
    assert_eq!(manage(&node, "delete", &id).await.0["errors"][0]["code"], "CONFLICT");
    run.fail(down().permanent());
    ended(&node, &id, Status::Failed).await;

    assert_eq!(manage(&node, "delete", &id).await.result(), &json!({"deleted": true}));
    for function in ["delete", "retry"] {
        let reply = manage(&node, function, &id).await;
        assert_eq!(reply.0["errors"][0]["code"], "ASYNC_OPERATION_NOT_FOUND");
    }
    for table in ["{ops}", "{steps}", "{large_arguments}"] {
        assert_eq!(db.number(&format!("SELECT count(*) FROM {table}")).await, 0);
    }
}
