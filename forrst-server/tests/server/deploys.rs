//! Nodes of different releases on one store, and the shutdown between them.

use std::time::Duration;

use forrst_server::{Builder, Error, ErrorCode, Function, Operation, OperationId, Policy, Status};
use futures_util::future::{join, join_all};
use serde_json::{Value, json};

use crate::support::{
    Backend,
    jobs::{JOB, JOB_2, OTHER_JOB, Runs, ended, job, per_initial, submit},
    on_each_store, soon,
};

on_each_store!(
    a_node_leaves_alone_the_functions_and_versions_that_it_does_not_know,
    new_code_with_another_step_resumes_after_the_saved_ones,
    a_saved_step_that_no_longer_decodes_fails_the_operation_by_name,
    stored_arguments_that_no_longer_decode_fail_the_operation_at_once,
    a_removed_key_limit_sets_its_whole_backlog_free,
    a_removed_key_limit_sets_its_backlog_free_while_the_function_is_at_its_limit,
    a_raised_key_limit_holds_for_what_was_waiting,
    a_shutdown_lets_running_work_finish_and_starts_no_more,
    a_shutdown_hands_back_what_outlasts_the_drain_at_no_charge,
    a_dropped_service_hands_its_operations_back,
    what_was_accepted_to_run_at_most_once_does_so_under_a_later_policy,
);

const HOUR: Duration = Duration::from_secs(3600);

fn hasty(db: &Backend) -> Builder {
    db.node().lease(HOUR).drain(Duration::ZERO).grace(Duration::ZERO)
}

/// An operation that the old release shut down on after its step `load` had saved 1.
async fn left_by_the_old_release(db: &Backend) -> OperationId {
    let mut runs = Runs::new();
    let old = runs.start(hasty(db), Policy::new().steps(["load", "retired"])).await;
    let id = submit(&old, "a").await;
    runs.next("a").await.op.step("load", || async { Ok(1) }).await.unwrap();
    soon(old.shutdown()).await;
    id
}

async fn a_node_leaves_alone_the_functions_and_versions_that_it_does_not_know(db: Backend) {
    let mut runs = Runs::new();
    let new = |runs: &Runs, workers| {
        let node = runs.register(db.node().workers(workers), JOB_2, Policy::new());
        runs.register(node, OTHER_JOB, Policy::new()).start()
    };
    let front = new(&runs, 0).await.unwrap();
    let version = front.submit(JOB_2, &job("version")).await.unwrap();
    let function = front.submit(OTHER_JOB, &job("function")).await.unwrap();
    let old = runs.start(db.node(), Policy::new()).await;
    for id in [&version, &function] {
        runs.overtake(&old, id).await;
        assert_eq!(old.status(id).await.unwrap().revision, Some(1));
    }
    let _worker = new(&runs, 1).await.unwrap();
    for (name, id) in [("version", version), ("function", function)] {
        runs.next(name).await.complete();
        assert_eq!(ended(&old, &id, Status::Completed).await.attempt, Some(1));
    }
}

async fn new_code_with_another_step_resumes_after_the_saved_ones(db: Backend) {
    let id = left_by_the_old_release(&db).await;
    let handler = |op: Operation, _| async move {
        let added = op.step("added", || async { Ok(2) }).await?;
        Ok(json!([added, op.step("load", || async { Ok(3) }).await?]))
    };
    let new = db.node().operation(JOB, handler).start().await.unwrap();
    assert_eq!(ended(&new, &id, Status::Completed).await.result.unwrap().as_str(), "[2,1]");
}

async fn a_saved_step_that_no_longer_decodes_fails_the_operation_by_name(db: Backend) {
    let id = left_by_the_old_release(&db).await;
    let handler = |op: Operation, _| async move {
        op.step("load", || async { Ok("text".to_owned()) }).await.map(Value::from)
    };
    let new = db.node().operation(JOB, handler).start().await.unwrap();
    let record = ended(&new, &id, Status::Failed).await;
    assert_eq!(record.attempt, Some(1));
    assert!(record.errors[0].message.contains(r#"the step "load""#), "{record:?}");
    assert_eq!(record.errors[0].detail("step"), Some("load".to_owned()));
}

async fn stored_arguments_that_no_longer_decode_fail_the_operation_at_once(db: Backend) {
    #[derive(serde::Deserialize, schemars::JsonSchema)]
    struct Numbered {
        name: u32,
    }
    const CHANGED: Function<Numbered, u32> = Function::new("test.job", "1.0.0");
    let id = left_by_the_old_release(&db).await;
    let handler = |_, job: Numbered| async move { Ok::<_, Error>(job.name) };
    let new = db.node().operation(CHANGED, handler).start().await.unwrap();
    let record = ended(&new, &id, Status::Failed).await;
    assert_eq!((record.attempt, &record.errors[0].code), (Some(1), &ErrorCode::InvalidArguments));
}

async fn a_removed_key_limit_sets_its_whole_backlog_free(db: Backend) {
    let mut runs = Runs::new();
    let old = runs.start(hasty(&db), per_initial(1)).await;
    let ids = join_all((0..1100).map(|_| submit(&old, "a"))).await;
    let _holder = runs.next("a").await;
    runs.overtake(&old, &ids[1099]).await;
    soon(old.shutdown()).await;

    let _new = runs.start(db.node().poll_period(HOUR), Policy::new()).await;
    let (first, second) = (runs.next("a").await, runs.next("a").await);
    for _ in 2..ids.len() {
        runs.next("a").await.complete();
    }
    assert!(!first.is_dropped() && !second.is_dropped());
}

async fn a_removed_key_limit_sets_its_backlog_free_while_the_function_is_at_its_limit(db: Backend) {
    let mut runs = Runs::new();
    let old = runs.start(db.node().drain(HOUR), per_initial(1)).await;
    submit(&old, "a1").await;
    let (holder, waiting) = (runs.next("a1").await, submit(&old, "a2").await);
    runs.overtake(&old, &waiting).await;
    let mut shutdown = Box::pin(old.shutdown());
    assert!(futures_util::poll!(&mut shutdown).is_pending());

    let one = Policy::new().concurrency(1);
    let new = runs.register(db.node().poll_period(HOUR), OTHER_JOB, one.clone());
    let new = runs.start(new, one).await;
    new.submit(OTHER_JOB, &job("shows that it has claimed")).await.unwrap();
    runs.any().await.complete();
    holder.complete();
    soon(shutdown).await;
    submit(&new, "later").await;
    runs.next("a2").await;
}

async fn a_raised_key_limit_holds_for_what_was_waiting(db: Backend) {
    let mut runs = Runs::new();
    let old = runs.start(db.node(), per_initial(1)).await;
    submit(&old, "a1").await;
    submit(&old, "a2").await;
    let (_holder, last) = (runs.next("a1").await, submit(&old, "a3").await);
    runs.overtake(&old, &last).await;
    let new = runs.start(db.node(), per_initial(2)).await;
    let _second = runs.next("a2").await;
    runs.overtake(&new, &last).await;
}

async fn a_shutdown_lets_running_work_finish_and_starts_no_more(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.start(db.node().workers(2).drain(HOUR), Policy::new()).await;
    let running = submit(&node, "a").await;
    let run = runs.next("a").await;
    let mut shutdown = Box::pin(node.shutdown());
    assert!(futures_util::poll!(&mut shutdown).is_pending());
    let during = submit(&node, "during").await;
    run.op.step("late", || async { Ok(()) }).await.unwrap();
    run.complete();
    soon(shutdown).await;
    ended(&node, &running, Status::Completed).await;
    for id in [during, submit(&node, "after").await] {
        assert_eq!(node.status(&id).await.unwrap().status, Status::Pending);
    }
    let _next = runs.start(db.node().workers(1), Policy::new()).await;
    runs.next("during").await.complete();
    runs.next("after").await.complete();
}

async fn a_shutdown_hands_back_what_outlasts_the_drain_at_no_charge(db: Backend) {
    let (mut runs, policy) = (Runs::new(), per_initial(1).attempts(1));
    let old = runs.start(hasty(&db).grace(HOUR), policy.clone()).await;
    let (id, waiting) = (submit(&old, "a1").await, submit(&old, "a2").await);
    let run = runs.next("a1").await;
    let new = runs.start(db.node(), policy).await;
    let handler = async {
        let saved_in_the_grace_period = run.op.step("slow", || async {
            run.op.cancelled().await;
            Ok(1)
        });
        saved_in_the_grace_period.await.unwrap();
        run.fail(Error::new("INTERRUPTED", "half done"));
    };
    soon(join(handler, old.shutdown())).await;

    let run = runs.next("a1").await;
    assert_eq!((run.op.attempt(), run.op.step("slow", || async { Ok(2) }).await.unwrap()), (1, 1));
    runs.overtake(&new, &waiting).await;
    run.complete();
    assert!(ended(&new, &id, Status::Completed).await.last_error.is_none());
}

async fn a_dropped_service_hands_its_operations_back(db: Backend) {
    let mut runs = Runs::new();
    let old = runs.start(db.node().lease(HOUR).grace(HOUR), Policy::new()).await;
    submit(&old, "a").await;
    let mut run = runs.next("a").await;
    drop(old);
    run.dropped().await;
    let _new = runs.start(db.node(), Policy::new()).await;
    assert_eq!(runs.next("a").await.op.attempt(), 1);
}

async fn what_was_accepted_to_run_at_most_once_does_so_under_a_later_policy(db: Backend) {
    let mut runs = Runs::new();
    let old = runs.start(db.node().workers(0), Policy::new().at_most_once(true)).await;
    let id = submit(&old, "a").await;
    let new = runs.start(hasty(&db), Policy::new()).await;
    let _run = runs.next("a").await;
    soon(new.shutdown()).await;
    let record = old.status(&id).await.unwrap();
    assert_eq!(record.status, Status::Failed);
    assert_eq!(record.errors[0].code, ErrorCode::WorkerLost);
}
