//! Cancellation, and the end of a concurrency key's holder.

use std::time::Duration;

use forrst_server::{Error, ErrorCode, Policy, Status};
use tokio::time::{Instant, sleep};

use crate::support::{
    Backend, eventually,
    jobs::{DeadWorker, Runs, ended, in_memory, manage, per_initial, submit},
    on_each_store, soon,
};

on_each_store!(
    an_operation_cancelled_while_it_waits_does_not_start,
    a_cancel_from_another_node_reaches_the_handler_by_poll_or_by_heartbeat,
    a_cancelled_operation_saves_and_starts_no_more_steps,
    not_cancellable_binds_from_the_start_of_the_handler,
    a_cancelled_operation_whose_worker_crashed_frees_its_key_and_is_never_rerun,
    a_cancelled_holder_keeps_its_key_until_it_stops_even_if_it_is_deleted,
    a_holder_that_timed_out_keeps_its_key_until_it_stops,
    a_holder_that_panics_frees_its_key,
    a_crashed_holder_keeps_its_key_until_its_lease_runs_out,
    cancel_and_completion_at_once_agree_on_one_end,
);

const HOUR: Duration = Duration::from_secs(3600);

#[tokio::test(start_paused = true)]
async fn the_handler_is_signalled_at_once_and_dropped_after_the_grace_period() {
    let mut runs = Runs::new();
    let node =
        runs.start(in_memory().workers(1).grace(Duration::from_secs(20)), Policy::new()).await;
    let id = submit(&node, "a").await;
    submit(&node, "b").await;
    let (mut run, began) = (runs.next("a").await, Instant::now());
    let token = run.op.cancellation_token();
    node.cancel(&id).await.unwrap();
    assert!(token.is_cancelled() && run.op.is_cancelled());
    assert_eq!(node.status(&id).await.unwrap().status, Status::Cancelled);
    sleep(Duration::from_secs(19)).await;
    assert!(!run.is_dropped() && runs.is_empty());
    run.dropped().await;
    runs.next("b").await;
    assert_eq!(began.elapsed().as_secs(), 20);
}

async fn an_operation_cancelled_while_it_waits_does_not_start(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.start(db.node().workers(1), Policy::new()).await;
    let delayed = submit(&node, "delayed").await;
    runs.next("delayed").await.fail(Error::new("LATER", "later").retry_after(HOUR));
    submit(&node, "busy").await;
    let busy = runs.next("busy").await;
    for id in [submit(&node, "pending").await, delayed] {
        node.cancel(&id).await.unwrap();
        assert!(ended(&node, &id, Status::Cancelled).await.cancelled_at.is_some());
        let again = node.cancel(&id).await.unwrap_err();
        assert_eq!(again.code, ErrorCode::AsyncCannotCancel);
        assert_eq!(again.detail("status"), Some(Status::Cancelled));
    }
    submit(&node, "last").await;
    busy.complete();
    runs.next("last").await;
}

async fn a_cancel_from_another_node_reaches_the_handler_by_poll_or_by_heartbeat(db: Backend) {
    let mut runs = Runs::new();
    let front = runs.start(db.node().workers(0), Policy::new()).await;
    for worker in [db.node().lease(HOUR), db.node().lease(Duration::from_secs(1)).poll_period(HOUR)]
    {
        let worker = runs.start(worker.grace(HOUR), Policy::new()).await;
        let id = submit(&worker, "a").await;
        let run = runs.next("a").await;
        front.cancel(&id).await.unwrap();
        soon(run.op.cancelled()).await;
        run.fail(Error::new("AGAIN", "again").retry_after(Duration::ZERO));
        soon(worker.shutdown()).await;
        assert!(ended(&front, &id, Status::Cancelled).await.last_error.is_none());
    }
    assert_eq!(db.number("SELECT count(*) FROM {ops} WHERE phase = 'done'").await, 2);
}

async fn a_cancelled_operation_saves_and_starts_no_more_steps(db: Backend) {
    let mut runs = Runs::new();
    let front = runs.start(db.node().workers(0), Policy::new()).await;
    let worker = runs.start(db.node().lease(HOUR).poll_period(HOUR), Policy::new()).await;
    let id = submit(&worker, "a").await;
    let run = runs.next("a").await;
    let cut_short = run.op.step("first", || async {
        eventually(async || front.status(&id).await.unwrap().steps.pop()).await;
        Ok(front.cancel(&id).await?)
    });
    assert_eq!(soon(cut_short).await.unwrap_err().code(), &ErrorCode::Cancelled);
    let mut ran = false;
    let next = run.op.step("second", || {
        ran = true;
        async { Ok(()) }
    });
    assert!(next.await.is_err() && !ran);
    let record = ended(&front, &id, Status::Cancelled).await;
    assert_eq!(Vec::from_iter(record.steps.iter().map(|it| it.status)), [Status::Cancelled]);
}

async fn not_cancellable_binds_from_the_start_of_the_handler(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.start(db.node().workers(1), Policy::new().cancellable(false)).await;
    let (started, waiting) = (submit(&node, "a").await, submit(&node, "b").await);
    let run = runs.next("a").await;
    node.cancel(&waiting).await.unwrap();
    let refusal = node.cancel(&started).await.unwrap_err();
    assert_eq!(refusal.code, ErrorCode::AsyncCannotCancel);
    assert_eq!(refusal.detail("status"), Some(Status::Processing));
    run.complete();
    ended(&node, &started, Status::Completed).await;
}

async fn a_cancelled_operation_whose_worker_crashed_frees_its_key_and_is_never_rerun(db: Backend) {
    let mut runs = Runs::new();
    let front = runs.start(db.node().workers(0), per_initial(1)).await;
    let holder = submit(&front, "a1").await;
    let dead = DeadWorker::claims(&db).await;
    front.cancel(&holder).await.unwrap();
    let before = front.status(&holder).await.unwrap();
    let _worker = runs.start(db.node(), per_initial(1)).await;
    runs.overtake(&front, &submit(&front, "a2").await).await;
    dead.lease_runs_out().await;
    runs.next("a2").await;
    assert_eq!(front.status(&holder).await.unwrap(), before);
}

async fn a_cancelled_holder_keeps_its_key_until_it_stops_even_if_it_is_deleted(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.start(db.node().grace(HOUR), per_initial(1)).await;
    let (holder, waiting) = (submit(&node, "a1").await, submit(&node, "a2").await);
    let run = runs.next("a1").await;
    let other = runs.start(db.node(), per_initial(1)).await;
    other.cancel(&holder).await.unwrap();
    runs.overtake(&other, &waiting).await;
    manage(&other, "delete", &holder).await.result();
    assert_eq!(node.status(&holder).await.unwrap_err().code, ErrorCode::AsyncOperationNotFound);
    runs.overtake(&other, &waiting).await;
    run.complete();
    runs.next("a2").await;
}

async fn a_holder_that_timed_out_keeps_its_key_until_it_stops(db: Backend) {
    let (mut runs, policy) = (Runs::new(), per_initial(1).attempts(1));
    let hasty = policy.clone().timeout(Duration::from_millis(20));
    let first = runs.start(db.node().workers(1).grace(HOUR), hasty).await;
    let (holder, waiting) = (submit(&first, "a1").await, submit(&first, "a2").await);
    let run = runs.next("a1").await;
    soon(run.op.cancelled()).await;
    let second = runs.start(db.node(), policy).await;
    runs.overtake(&second, &waiting).await;
    run.complete();
    runs.next("a2").await;
    let record = ended(&second, &holder, Status::Failed).await;
    assert_eq!(record.errors[0].code, ErrorCode::DeadlineExceeded);
}

async fn a_holder_that_panics_frees_its_key(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.start(db.node().poll_period(HOUR), per_initial(1).backoff(HOUR, HOUR)).await;
    let (holder, waiting) = (submit(&node, "a1").await, submit(&node, "a2").await);
    let run = runs.next("a1").await;
    runs.overtake(&node, &waiting).await;
    run.end(|| panic!("on purpose"));
    runs.next("a2").await;
    let last_error = node.status(&holder).await.unwrap().last_error;
    assert_eq!(last_error.unwrap().code, ErrorCode::InternalError);
}

async fn a_crashed_holder_keeps_its_key_until_its_lease_runs_out(db: Backend) {
    let mut runs = Runs::new();
    let front = runs.start(db.node().workers(0), per_initial(1)).await;
    submit(&front, "a1").await;
    let dead = DeadWorker::claims(&db).await;
    let _worker = runs.start(db.node(), per_initial(1)).await;
    let waiting = submit(&front, "a2").await;
    runs.overtake(&front, &waiting).await;
    dead.lease_runs_out().await;
    let resumed = runs.next("a1").await;
    assert_eq!(resumed.op.attempt(), 2);
    runs.overtake(&front, &waiting).await;
    resumed.complete();
    runs.next("a2").await;
}

async fn cancel_and_completion_at_once_agree_on_one_end(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.start(db.node().grace(HOUR), per_initial(1)).await;
    let front = runs.start(db.node().workers(0), per_initial(1)).await;
    for round in 0..20 {
        let id = submit(&node, "a").await;
        runs.next("a").await.complete();
        let cancelled = [&node, &front][round % 2].cancel(&id).await.is_ok();
        let status = if cancelled { Status::Cancelled } else { Status::Completed };
        assert_eq!(ended(&node, &id, status).await.result.is_none(), cancelled);
    }
}
