//! Delayed starts, throttles, fair turns and pauses.

use forrst_server::{Caller, Timestamp};
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::*;
use crate::support::{
    Backend, Draft,
    jobs::{JOB, Job, OTHER_JOB, Runs, in_memory, job, submit},
    on_each_store, on_postgres, request,
};

on_each_store!(
    a_delayed_start_is_pending_until_its_time_and_its_queue_time_counts_from_then,
    a_backlog_under_one_throttle_key_holds_up_no_other_and_is_set_aside,
    callers_take_turns_within_a_priority,
    a_paused_function_accepts_and_starts_or_resumes_nothing_on_any_node,
);

mod sql {
    use super::*;

    on_postgres!(an_operation_from_sql_can_have_a_start_time_and_labels);

    async fn an_operation_from_sql_can_have_a_start_time_and_labels(db: Backend) {
        let mut runs = Runs::new();
        let service = runs.start(db.node(), Policy::new()).await;
        let enqueue = |name: &str, rest: &str| {
            format!(r#"'test.job', '1.0.0', '{{"name": "{name}"}}', {rest}"#)
        };
        let later =
            enqueue("later", r#"run_at => now() + interval '1 day', labels => '{"order": "ü 1"}'"#);
        let later = db.enqueue_with(&later).await;
        db.enqueue_with(&enqueue("soon", "run_at => now() + interval '50 ms'")).await;
        runs.next("soon").await.complete();
        let items = found(&service, |it| it.labels = [("order".into(), "ü 1".into())].into()).await;
        assert_eq!(
            (items.len(), items[0].id.as_str(), items[0].status),
            (1, &*later, Status::Pending)
        );
        assert!(items[0].run_at.unwrap().saturating_duration_since(Timestamp::now()) > DAY / 2);
    }
}

fn with_submit(mut draft: Draft, options: Value) -> Draft {
    let extension = json!({"urn": "urn:rust:forrst:ext:submit", "options": options});
    draft.0["extensions"].as_array_mut().unwrap().push(extension);
    draft
}

async fn a_delayed_start_is_pending_until_its_time_and_its_queue_time_counts_from_then(
    db: Backend,
) {
    let mut runs = Runs::new();
    // No poll comes in time, so the start has to be timed.
    let service =
        runs.start(db.node().poll_period(DAY), Policy::new().max_queue_time(30 * SECOND)).await;
    let call = |name| {
        request("test.job", json!({"name": name}))
            .with("async", json!({}))
            .with("idempotency", json!({"key": name}))
    };
    let options = json!({"delay": {"value": 1, "unit": "hour"}, "labels": {"order": "4711"}});
    let reply = with_submit(call("far"), options).send(&service).await;
    let record = service.status(&reply.operation_id()).await.unwrap();
    assert_eq!(
        reply.data("submit"),
        &json!({"run_at": record.run_at, "labels": {"order": "4711"}})
    );
    assert_eq!(
        (record.status, record.waiting, record.queue_position),
        (Status::Pending, None, None)
    );
    let repeat = with_submit(call("far"), json!({"labels": {"a": "b"}})).send(&service).await;
    assert_eq!(repeat.data("submit"), reply.data("submit"));

    let near = service.submit(JOB, &job("near")).delay(100 * MS).await.unwrap();
    let run = runs.next("near").await;
    let record = service.status(&near).await.unwrap();
    assert!(record.started_at >= record.run_at && run.op.run_at() == record.run_at);
    service.submit(JOB, &job("past")).run_at(Timestamp::from_unix_millis(0)).await.unwrap();
    runs.next("past").await.complete();
}

#[tokio::test(start_paused = true)]
async fn wrong_options_of_a_submit_are_refused_by_name() {
    let runs = Runs::new();
    let service = runs.start(in_memory(), Policy::new()).await;
    let many = Value::from_iter((0..17).map(|it| (it.to_string(), "")));
    for (options, option) in [
        (
            json!({"run_at": "2030-01-01T00:00:00Z", "delay": {"value": 1, "unit": "second"}}),
            "delay",
        ),
        (json!({"run_at": "tomorrow"}), "run_at"),
        (json!({"run_at": "9999-01-01T00:00:00Z"}), "run_at"),
        (json!({"delay": {"value": 1_000_000_000_000_u64, "unit": "hour"}}), "delay"),
        (json!({"labels": many}), "labels"),
        (json!({"labels": {"": "x"}}), "labels"),
        (json!({"labels": {"n".repeat(64): "x"}}), "labels"),
        (json!({"labels": {"n": "v".repeat(256)}}), "labels"),
        (json!({"labels": {"n": 1}}), "labels/n"),
        (json!({"dealy": 1}), "dealy"),
    ] {
        let reply =
            with_submit(request("test.job", json!({"name": "a"})), options).send(&service).await;
        assert_eq!(
            reply.fault(),
            ("INVALID_ARGUMENTS", &*format!("/extensions/0/options/{option}"))
        );
    }
    let inline =
        with_submit(request("urn:cline:forrst:fn:ping", json!({})), json!({})).send(&service).await;
    assert_eq!((inline.fault().0, runs.is_empty()), ("EXTENSION_NOT_APPLICABLE", true));
}

#[tokio::test(start_paused = true)]
async fn a_throttle_counts_each_attempt_and_no_wake_and_lets_a_burst_through() {
    async fn flow(op: Op, arguments: Value) -> Result<Value, Error> {
        op.step(format!("start-{}", op.attempt()), || async {
            op.state().note("start");
            Ok(())
        })
        .await?;
        op.sleep("nap", 100 * MS).await?;
        match arguments["fail"] == true && op.attempt() == 1 {
            true => Err(Error::new("DOWN", "down").retry_after(MS)),
            false => Ok(Value::Null),
        }
    }
    let (seen, began, policy) =
        (Seen::default(), Instant::now(), Policy::new().throttle(1, SECOND).burst(2));
    let service = with_flow(in_memory(), &seen, policy, flow).start().await.unwrap();
    let mut ids = Vec::new();
    for fail in [true, false, false, false] {
        ids.push(service.submit(FLOW, &json!({"fail": fail})).await.unwrap());
    }
    result(&service, &ids[1]).await;
    assert!(began.elapsed() < 200 * MS);
    assert_eq!(reason(&service.status(&ids[3]).await.unwrap()), Some(WaitReason::Throttle));
    for starts in [2, 3, 4, 5, 5] {
        assert_eq!(seen.count("start"), starts);
        sleep(SECOND).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_longest_time_in_the_queue_holds_under_a_throttle_and_a_pause() {
    let mut runs = Runs::new();
    let service = runs
        .start(in_memory(), Policy::new().throttle_per_caller(1, DAY).max_queue_time(60 * SECOND))
        .await;
    let as_bob = service.acting_as(Caller::new("bob"));
    let [_, throttled, _] =
        [submit(&service, "a").await, submit(&service, "b").await, submit(&as_bob, "c").await];
    let _running = runs.both(["a", "c"]).await;
    service.pause(JOB.name()).await.unwrap();
    let paused = service
        .submit(JOB, &job("d"))
        .caller(Caller::new("eve"))
        .delay(3600 * SECOND)
        .await
        .unwrap();
    let began = Instant::now();
    for (id, minutes) in [(throttled, 1), (paused, 61)] {
        assert_eq!(service.wait(&id).await.unwrap().errors[0].code, "OPERATION_EXPIRED");
        assert_eq!((began.elapsed().as_secs() + 5) / 60, minutes);
    }
}

async fn a_backlog_under_one_throttle_key_holds_up_no_other_and_is_set_aside(db: Backend) {
    let mut runs = Runs::new();
    let policy = || Policy::new().throttle_per_key(1, DAY, |job: &Job| job.name.clone());
    let front = runs.start(db.node().workers(0), policy()).await;
    let ids = futures_util::future::join_all((0..600).map(|_| submit(&front, "busy"))).await;
    submit(&front, "calm").await;
    let service = runs.start(db.node(), policy()).await;
    let _running = runs.both(["busy", "calm"]).await;
    assert_eq!(db.number("SELECT count(*) FROM {ops} WHERE phase = 'parked'").await, 599);
    assert_eq!(reason(&service.status(&ids[599]).await.unwrap()), Some(WaitReason::Throttle));

    // A day passes.
    db.commit("UPDATE {buckets} SET full_us = 0, open_at = 0; UPDATE {gates} SET due_at = 1").await;
    let _second = runs.next("busy").await;
    submit(&service, "other").await;
    runs.next("other").await.complete();
}

async fn callers_take_turns_within_a_priority(db: Backend) {
    let mut runs = Runs::new();
    let node = |runs: &Runs, fair| {
        runs.register(
            runs.register(db.node().fair(fair), JOB, Policy::new()),
            OTHER_JOB,
            Policy::new(),
        )
    };
    // Some come through a node that is not fair, as during a deploy.
    let fronts = [
        node(&runs, true).workers(0).start().await.unwrap(),
        node(&runs, false).workers(0).start().await.unwrap(),
    ];
    for (caller, count, function) in [("ann", 6, JOB), ("bob", 2, JOB), ("eve", 2, OTHER_JOB)] {
        for number in 0..count {
            fronts[number % 2]
                .submit(function, &job(caller))
                .caller(Caller::new(caller))
                .await
                .unwrap();
        }
    }
    fronts[0]
        .submit(JOB, &job("urgent"))
        .caller(Caller::new("ann"))
        .priority(forrst_server::Priority::High)
        .await
        .unwrap();
    let _worker = node(&runs, true).workers(1).start().await.unwrap();
    runs.next("urgent").await.complete();
    for round in [&["ann", "bob", "eve"][..], &["ann", "bob", "eve"], &["ann"; 4]] {
        let mut served = Vec::new();
        for _ in round {
            let run = runs.any().await;
            served.push(run.name.clone());
            run.complete();
        }
        served.sort();
        assert_eq!(served, round);
    }
}

async fn a_paused_function_accepts_and_starts_or_resumes_nothing_on_any_node(db: Backend) {
    async fn flow(op: Op, arguments: Value) -> Result<Value, Error> {
        op.state().note("run");
        match arguments.as_object().and_then(|it| it.keys().next()).map(String::as_str) {
            Some("sleep") => op.sleep("sleep", DAY).await?,
            Some("fail") if op.attempt() == 1 => {
                return Err(Error::new("DOWN", "down").retry_after(DAY));
            }
            _ => {}
        }
        Ok(Value::Null)
    }
    let (seen, mut runs) = (Seen::default(), Runs::new());
    let worker = serve(runs.register(db.node(), JOB, Policy::new()), &seen, flow).await;
    let console = db.node().start().await.unwrap();
    let mut ids = vec![
        worker.submit(FLOW, &json!({"sleep": 1})).await.unwrap(),
        worker.submit(FLOW, &json!({"fail": 1})).await.unwrap(),
    ];
    waiting_at(&worker, &ids[0], "sleep").await;
    record_that(&worker, &ids[1], |it| reason(it) == Some(WaitReason::Retry)).await;

    assert!(console.pause(FLOW.name()).await.unwrap().paused);
    assert_eq!(console.pause("test.flwo").await.unwrap_err().code, "FUNCTION_NOT_FOUND");
    assert_eq!(
        console.schedules(Default::default()).await.unwrap().paused_functions,
        [FLOW.name()]
    );
    ids.push(begin(&worker).await);
    db.commit("UPDATE {steps} SET until_at = 0; UPDATE {ops} SET due_at = 0 WHERE phase IN ('waiting', 'delayed')").await;
    for id in &ids {
        record_that(&worker, id, |it| reason(it) == Some(WaitReason::Pause)).await;
    }
    submit(&worker, "other").await;
    runs.next("other").await.complete();
    assert_eq!(seen.count("run"), 2);

    assert!(!console.resume(FLOW.name()).await.unwrap().paused);
    for id in &ids {
        result(&worker, id).await;
    }
}

#[tokio::test]
async fn a_throttle_that_cannot_work_is_refused_at_the_start() {
    for (policy, said) in [
        (Policy::new().throttle(0, SECOND), "at least 1 start"),
        (Policy::new().throttle(1, Duration::ZERO), "in a period of"),
        (Policy::new().throttle(1, SECOND).burst(0), "burst must be"),
        (Policy::new().burst(2), "needs a throttle"),
    ] {
        let error = Runs::new().register(in_memory(), JOB, policy).start().await.unwrap_err();
        assert!(error.to_string().contains(said), "{error}");
    }
}
