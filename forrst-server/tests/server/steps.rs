//! Steps, progress and partial results.

use std::time::Duration;

use forrst_server::{Error, ErrorCode, Limits, Operation, Policy, Record, Status};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::{sync::oneshot, time::sleep};

use crate::support::{
    Backend, eventually,
    jobs::{JOB, Job, Runs, ended, in_memory, submit},
    on_each_store, soon,
};

on_each_store!(
    the_record_shows_the_plan_from_the_start_and_each_step_as_it_goes,
    steps_that_ran_side_by_side_get_their_own_values_in_any_order,
    a_name_used_twice_is_a_permanent_error,
    the_first_run_and_the_replay_return_the_same_value,
    a_failed_step_runs_again_and_a_finished_one_does_not,
    outputs_too_large_to_load_at_once_are_replayed_and_left_out_of_the_record,
    a_step_past_a_limit_fails_the_operation_at_once,
    a_record_with_steps_can_be_read_when_the_partial_result_has_no_limit,
    the_last_progress_is_stored_with_a_failure,
    progress_is_clamped_and_nan_is_ignored,
    emit_merges_shallowly_within_its_limit,
    progress_and_partial_results_survive_a_restart,
    a_result_one_byte_over_the_limit_fails_after_one_attempt,
);

fn again() -> Error {
    Error::new(ErrorCode::Unavailable, "once more").retry_after(Duration::ZERO)
}

async fn save(op: &Operation, name: &str, value: Value) -> Result<Value, Error> {
    op.step(name, || async { Ok(value) }).await
}

/// The steps without their times, which have to be there for those that have ended.
fn steps(record: &Record) -> Value {
    let mut steps = record.steps.clone();
    for step in &mut steps {
        let (started_at, completed_at) = (step.started_at.take(), step.completed_at.take());
        assert!(
            step.status != Status::Completed
                || (started_at.is_some() && started_at <= completed_at)
        );
    }
    json!(steps)
}

fn limits(change: impl FnOnce(&mut Limits)) -> Limits {
    let mut limits = Limits::default();
    change(&mut limits);
    limits
}

async fn the_record_shows_the_plan_from_the_start_and_each_step_as_it_goes(db: Backend) {
    let mut runs = Runs::new();
    let plan = Policy::new().steps([("load", "Read the rows"), ("send", "Post it")]);
    let front = runs.start(db.node().workers(0), plan.clone()).await;
    let id = submit(&front, "a").await;
    let send = json!({"name": "send", "title": "Post it", "status": "pending"});
    assert_eq!(
        steps(&front.status(&id).await.unwrap()),
        json!([{"name": "load", "title": "Read the rows", "status": "pending"}, send])
    );

    let _worker = runs.start(db.node(), plan).await;
    let run = runs.next("a").await;
    save(&run.op, "élan_vital-check", json!(1)).await.unwrap();
    let load = run.op.step("load", || async {
        let begun = |it: &Record| it.steps[0].status == Status::Processing;
        eventually(async || front.status(&id).await.ok().filter(begun)).await;
        Ok([2])
    });
    load.await.unwrap();
    run.op.step(("extra", "One more"), || async { Ok(3) }).await.unwrap();
    run.complete();
    let done = |name, title, output| json!({"name": name, "title": title, "status": "completed", "attempt": 1, "output": output});
    assert_eq!(
        steps(&ended(&front, &id, Status::Completed).await),
        json!([
            done("load", "Read the rows", json!([2])),
            send,
            done("élan_vital-check", "Élan vital check", json!(1)),
            done("extra", "One more", json!(3)),
        ])
    );
}

async fn steps_that_ran_side_by_side_get_their_own_values_in_any_order(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.start(db.node(), Policy::new()).await;
    submit(&node, "a").await;
    let (first, (tell, hear)) = (runs.next("a").await, oneshot::channel());
    let left = first.op.step("left", || async { Ok(hear.await?) });
    let right = first.op.step("right", || async { Ok(tell.send(1).map_or(0, |()| 2)) });
    assert_eq!(soon(async { tokio::try_join!(left, right) }).await.unwrap(), (1, 2));
    first.fail(again());

    let op = runs.next("a").await.op;
    let replayed = tokio::try_join!(save(&op, "right", json!(0)), save(&op, "left", json!(0)));
    assert_eq!(replayed.unwrap(), (json!(2), json!(1)));
}

async fn a_name_used_twice_is_a_permanent_error(db: Backend) {
    let twice = |op: Operation, job: Job| async move {
        if job.name == "joined" {
            let both = tokio::try_join!(save(&op, "x", json!(1)), save(&op, "x", json!(2)));
            return both.map(|(first, _)| first);
        }
        save(&op, "x", json!(1)).await?;
        if job.name == "replayed" && op.attempt() == 1 {
            return Err(again());
        }
        save(&op, "x", json!(2)).await
    };
    let node = db.node().operation(JOB, twice).start().await.unwrap();
    for (name, attempts) in [("in turn", 1), ("joined", 1), ("replayed", 2)] {
        let record = ended(&node, &submit(&node, name).await, Status::Failed).await;
        assert_eq!(record.attempt, Some(attempts));
        assert!(record.errors[0].message.contains(r#""x" is used twice"#), "{record:?}");
    }
}

async fn a_record_with_steps_can_be_read_when_the_partial_result_has_no_limit(db: Backend) {
    let one_step = |op: Operation, _: Job| async move { save(&op, "x", json!(1)).await };
    let node = db.node().limits(limits(|it| it.partial_bytes = usize::MAX));
    let node = node.operation(JOB, one_step).start().await.unwrap();
    let record = ended(&node, &submit(&node, "any").await, Status::Completed).await;
    assert_eq!(record.steps[0].status, Status::Completed);
}

async fn the_first_run_and_the_replay_return_the_same_value(db: Backend) {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Lossy {
        big: u128,
        fine: f64,
        text: String,
        #[serde(skip)]
        skipped: u32,
    }
    let lossy = |skipped| Lossy { big: u128::MAX, fine: 0.1 + 0.2, text: "'\0é".into(), skipped };
    let mut runs = Runs::new();
    let node = runs.start(db.node(), Policy::new()).await;
    submit(&node, "a").await;
    for _ in 0..2 {
        let run = runs.next("a").await;
        assert_eq!(run.op.step("x", || async { Ok(lossy(9)) }).await.unwrap(), lossy(0));
        let attempt = run.op.attempt();
        let nothing = run.op.step("none", || async { Ok((attempt > 1).then_some(1)) });
        assert_eq!(nothing.await.unwrap(), None, "a saved null is a saved value");
        run.fail(again());
    }
}

async fn a_failed_step_runs_again_and_a_finished_one_does_not(db: Backend) {
    let handler = |op: Operation, _| async move {
        let attempt = op.attempt();
        save(&op, "one", json!(attempt)).await?;
        op.step("two", || async { if attempt == 1 { Err(again()) } else { Ok(attempt) } }).await?;
        let refused = op.step::<(), _, _>("three", || async { Err(again()) }).await;
        save(&op, "three", json!(refused.is_err())).await?;
        op.step("four", || async { Err(Error::new("BROKEN", "for good")) }).await
    };
    let node = db.node().operation(JOB, handler).start().await.unwrap();
    let record = ended(&node, &submit(&node, "a").await, Status::Failed).await;
    assert_eq!(
        steps(&record),
        json!([
            {"name": "one", "title": "One", "status": "completed", "attempt": 1, "output": 1},
            {"name": "two", "title": "Two", "status": "completed", "attempt": 2, "output": 2},
            {"name": "three", "title": "Three", "status": "completed", "attempt": 2, "output": true},
            {"name": "four", "title": "Four", "status": "failed", "attempt": 2},
        ])
    );
}

async fn outputs_too_large_to_load_at_once_are_replayed_and_left_out_of_the_record(db: Backend) {
    let mut runs = Runs::new();
    let small_records = limits(|it| it.record_bytes = 2_000_000);
    let node = runs.start(db.node().limits(small_records), Policy::new()).await;
    let id = submit(&node, "a").await;
    let (first, names) = (runs.next("a").await, ["p", "q", "r"]);
    for name in names {
        save(&first.op, name, json!(name.repeat(700_000))).await.unwrap();
    }
    first.fail(again());
    let second = runs.next("a").await;
    for name in names {
        assert!(save(&second.op, name, json!(0)).await.unwrap() == name.repeat(700_000));
    }
    let record = node.status(&id).await.unwrap();
    let shown: Vec<_> = record.steps.iter().map(|it| (it.status, it.output.is_some())).collect();
    assert_eq!(shown, [true, false, false].map(|output| (Status::Completed, output)));
}

async fn a_step_past_a_limit_fails_the_operation_at_once(db: Backend) {
    let handler = |op: Operation, job: Job| async move {
        save(&op, "fits", json!("12345678")).await?;
        match job.name.as_str() {
            "large" => save(&op, "large", json!("123456789")).await,
            "many" => save(&op, "second", json!(2)).await.and(save(&op, "third", json!(3)).await),
            "nan" => op.step("nan", || async { Ok(f64::NAN) }).await.map(Value::from),
            name => save(&op, name, json!(0)).await,
        }
    };
    let tight = limits(|it| (it.steps, it.step_output_bytes) = (2, 10));
    let node = db.node().limits(tight).operation(JOB, handler).start().await.unwrap();
    for (name, code, words) in [
        ("large", "RESULT_TOO_LARGE", r#""large" has 11 bytes, and the limit is 10"#),
        ("many", "INTERNAL_ERROR", r#""third" is one more than the limit of 2"#),
        ("nan", "INTERNAL_ERROR", r#"the step "nan""#),
        ("", "INTERNAL_ERROR", "needs a name"),
        ("a\0b", "INTERNAL_ERROR", "needs a name"),
        (&"x".repeat(256), "INTERNAL_ERROR", "needs a name"),
    ] {
        let record = ended(&node, &submit(&node, name).await, Status::Failed).await;
        assert_eq!((record.attempt, record.errors[0].code.as_str()), (Some(1), code));
        assert!(record.errors[0].message.contains(words), "{record:?}");
    }
}

async fn the_last_progress_is_stored_with_a_failure(db: Backend) {
    let handler = |op: Operation, _| async move {
        for done in 1..=100 {
            op.progress(f64::from(done) / 200.0, format!("Row {done}"));
            tokio::task::yield_now().await;
        }
        Err(Error::new("BROKEN", "row 101"))
    };
    let node = db.node().operation(JOB, handler).start().await.unwrap();
    let record = ended(&node, &submit(&node, "a").await, Status::Failed).await;
    assert_eq!((record.progress, record.message.as_deref()), (Some(0.5), Some("Row 100")));
}

async fn progress_is_clamped_and_nan_is_ignored(db: Backend) {
    let mut runs = Runs::new();
    let short = limits(|it| it.progress_message_bytes = 5);
    let node = runs.start(db.node().limits(short), Policy::new()).await;
    for (fraction, message, expected) in [
        (Some(f64::NAN), "", (0.25, "first")),
        (None, "ééé", (0.25, "éé")),
        (Some(f64::INFINITY), "", (1.0, "first")),
        (Some(-3.0), "a\0b", (0.0, "a\0b")),
    ] {
        let id = submit(&node, "a").await;
        let run = runs.next("a").await;
        run.op.progress(0.25, "first");
        run.op.progress(fraction, message);
        run.fail(Error::new("BROKEN", "stop"));
        let record = ended(&node, &id, Status::Failed).await;
        assert_eq!(record.progress.zip(record.message.as_deref()), Some(expected));
    }
}

async fn emit_merges_shallowly_within_its_limit(db: Backend) {
    let mut runs = Runs::new();
    let node =
        runs.start(db.node().limits(limits(|it| it.partial_bytes = 40)), Policy::new()).await;
    let id = submit(&node, "a").await;
    let run = runs.next("a").await;
    run.op.emit(json!({"a": {"x": 1}, "b": 1})).unwrap();
    run.op.emit(json!({"a": {"y": 2}, "c": null})).unwrap();
    let large = run.op.emit(json!({"b": 2, "d": "x".repeat(10)})).unwrap_err();
    assert_eq!(large.code(), &ErrorCode::ResultTooLarge);
    assert!(!run.op.emit([1]).unwrap_err().is_retryable());
    let merged = |it: &Record| {
        it.partial.as_ref().is_some_and(|it| it.as_str() == r#"{"a":{"y":2},"b":1,"c":null}"#)
    };
    eventually(async || node.status(&id).await.ok().filter(merged)).await;
}

async fn progress_and_partial_results_survive_a_restart(db: Backend) {
    let mut runs = Runs::new();
    let node = || db.node().drain(Duration::ZERO).grace(Duration::ZERO);
    let old = runs.start(node(), Policy::new()).await;
    let id = submit(&old, "a").await;
    let before = runs.next("a").await;
    before.op.progress(0.4, "Before");
    before.op.emit(json!({"before": 1})).unwrap();
    soon(old.shutdown()).await;

    let new = runs.start(node(), Policy::new()).await;
    let after = runs.next("a").await;
    after.op.emit(json!({"after": 2})).unwrap();
    after.fail(Error::new("BROKEN", "stop"));
    let record = ended(&new, &id, Status::Failed).await;
    assert_eq!((record.progress, record.message.as_deref()), (Some(0.4), Some("Before")));
    assert_eq!(record.partial.unwrap().as_str(), r#"{"after":2,"before":1}"#);
}

async fn a_result_one_byte_over_the_limit_fails_after_one_attempt(db: Backend) {
    let echo = |_, job: Job| async move { Ok(json!(job.name)) };
    let node = db.node().limits(limits(|it| it.result_bytes = 10)).operation(JOB, echo);
    let node = node.start().await.unwrap();
    ended(&node, &submit(&node, "12345678").await, Status::Completed).await;
    let record = ended(&node, &submit(&node, "123456789").await, Status::Failed).await;
    assert_eq!((record.attempt, &record.errors[0].code), (Some(1), &ErrorCode::ResultTooLarge));
    assert_eq!(record.errors[0].detail("limit"), Some(10));
}

#[tokio::test(start_paused = true)]
async fn completion_is_estimated_from_progress_while_the_operation_runs() {
    let mut runs = Runs::new();
    let node = runs.start(in_memory(), Policy::new()).await;
    let id = submit(&node, "a").await;
    let run = runs.next("a").await;
    sleep(Duration::from_secs(10)).await;
    assert_eq!(node.status(&id).await.unwrap().estimated_completion, None);
    run.op.progress(0.25, "");
    let record =
        eventually(async || node.status(&id).await.ok().filter(|it| it.progress.is_some()));
    let record = record.await;
    let (start, end) = (record.started_at.unwrap(), record.estimated_completion.unwrap());
    assert_eq!(end.unix_millis() - start.unix_millis(), 40_000);
    assert_eq!(record.retry_after.unwrap().to_std(), Duration::from_secs(7));
    run.complete();
    let record = ended(&node, &id, Status::Completed).await;
    assert_eq!((record.progress, record.estimated_completion), (Some(1.0), None));
}

#[tokio::test(start_paused = true)]
async fn an_estimate_from_next_to_no_progress_leaves_the_record_readable() {
    let mut runs = Runs::new();
    let node = runs.start(in_memory(), Policy::new()).await;
    let id = submit(&node, "a").await;
    let run = runs.next("a").await;
    for exponent in [6, 9, 12, 15, 18, 300] {
        sleep(Duration::from_secs(1)).await;
        run.op.progress(10f64.powi(-exponent), "");
        sleep(Duration::from_secs(1)).await;
        let record = node.status(&id).await.unwrap();
        assert_eq!(serde_json::from_str::<Record>(&json!(record).to_string()).unwrap(), record);
        assert_eq!(record.progress, Some(10f64.powi(-exponent)));
    }
}
