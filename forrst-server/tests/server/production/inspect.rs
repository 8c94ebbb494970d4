//! Attempts, nodes, the retention of failures, and keys that follow retries.

use forrst_server::Context;
use serde_json::json;

use super::*;
use crate::support::{
    Backend,
    jobs::{JOB, JOB_2, OTHER_JOB, Runs, in_memory, job, submit},
    on_each_store, soon,
};

on_each_store!(
    inspect_tells_of_each_attempt_and_only_an_operator_of_its_cause,
    only_the_latest_hundred_earlier_attempts_are_kept,
    nodes_lists_who_is_alive_and_the_work_that_nobody_serves,
    a_failure_can_be_kept_longer_than_the_rest,
    a_retry_is_kept_as_long_as_the_key_that_leads_to_it,
);

async fn inspect_tells_of_each_attempt_and_only_an_operator_of_its_cause(db: Backend) {
    let mut runs = Runs::new();
    let node = |runs: &Runs, name| {
        runs.register(
            db.node().node(name).drain(MS).grace(MS),
            JOB,
            Policy::new().attempts(4).backoff(MS, MS),
        )
    };
    let (old, mut context) = (node(&runs, "old").start().await.unwrap(), Context::default());
    context.insert("region", "north");
    let id = old
        .submit(JOB, &job("a"))
        .caller(caller("acme/ann"))
        .context(context.clone())
        .await
        .unwrap();
    runs.next("a").await.fail(std::io::Error::other("disk on fire \0").into());
    let _interrupted = runs.next("a").await;
    old.shutdown().await;
    let new = node(&runs, "new").start().await.unwrap();
    let _lost = runs.next("a").await;
    db.commit("UPDATE {ops} SET token = 7, due_at = 0").await;
    runs.next("a").await.fail(Error::new("DOWN", "down").retryable());
    let last = runs.next("a").await;
    let running = new.inspect(&id).await.unwrap().attempts.pop().unwrap();
    assert!(
        running.started_at.is_some()
            && (running.attempt, running.outcome, running.ended_at) == (4, None, None)
    );
    last.fail(Error::new("BAD", "bad").with_cause("the last cause"));
    ended(&new, &id, Status::Failed).await;

    let seen = new.inspect(&id).await.unwrap();
    let attempts = seen.attempts.iter().map(|it| {
        json!([
            it.attempt,
            it.node,
            it.outcome,
            it.errors.first().map(|it| (&it.error.code, &it.cause))
        ])
    });
    assert_eq!(
        Value::from_iter(attempts),
        json!([
            [1, "old", "failed", ["INTERNAL_ERROR", "disk on fire \u{fffd}"]],
            [2, "old", "interrupted", null],
            [2, "new", "lost", ["WORKER_LOST", null]],
            [3, "new", "failed", ["DOWN", null]],
            [4, "new", "failed", ["BAD", "the last cause"]],
        ])
    );
    assert!(
        seen.attempts
            .iter()
            .flat_map(|it| [it.started_at.unwrap(), it.ended_at.unwrap()])
            .is_sorted()
    );
    assert_eq!(
        json!([seen.arguments, seen.context, seen.caller, seen.tenant]),
        json!([{"name": "a"}, context, "ann", "acme"])
    );
    for who in ["acme/ann", "acme/admin"] {
        let told = json!(new.inspect(&id).caller(caller(who)).await.unwrap()).to_string();
        assert!(
            told.contains("INTERNAL_ERROR")
                && !told.contains("on fire")
                && !told.contains("last cause"),
            "{told}"
        );
    }
    assert!(!json!(new.status(&id).await.unwrap()).to_string().contains("last cause"));
}

async fn only_the_latest_hundred_earlier_attempts_are_kept(db: Backend) {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        if op.attempt() < 105 {
            return Err(Error::new("DOWN", "down").retry_after(Duration::ZERO));
        }
        op.sleep("a wait is no attempt", 20 * MS).await.map(|()| Value::Null)
    }
    let service = with_flow(db.node(), &Seen::default(), Policy::new().attempts(200), flow)
        .start()
        .await
        .unwrap();
    let id = begin(&service).await;
    result(&service, &id).await;
    assert!(service.inspect(&id).await.unwrap().attempts.iter().map(|it| it.attempt).eq(5..=105));
}

async fn nodes_lists_who_is_alive_and_the_work_that_nobody_serves(db: Backend) {
    let mut runs = Runs::new();
    let front =
        [JOB, JOB_2, OTHER_JOB].into_iter().fold(db.node().node("front").workers(0), |node, it| {
            runs.register(node, it, Policy::new())
        });
    let front = front.start().await.unwrap();
    let worker = runs
        .start(
            db.node()
                .node("worker")
                .version("3.1.4")
                .workers(5)
                .lease(3 * SECOND)
                .drain(MS)
                .grace(MS),
            Policy::new(),
        )
        .await;
    submit(&front, "a").await;
    front.submit(JOB_2, &job("b")).await.unwrap();
    front.submit(OTHER_JOB, &job("c")).delay(DAY).await.unwrap();
    let _running = runs.next("a").await;

    let list = eventually(async || {
        Some(front.nodes().await.unwrap()).filter(|it| it.nodes.iter().any(|it| it.running == 1))
    })
    .await;
    let nodes = Value::from_iter(
        list.nodes.iter().map(|it| json!([it.name, it.version, it.workers, it.functions.len()])),
    );
    assert_eq!(nodes, json!([["front", "0.0.0", 0, 3], ["worker", "3.1.4", 5, 1]]));
    assert_eq!(
        json!(list.unserved),
        json!([{"function": "test.job", "version": "2.0.0"}, {"function": "test.other", "version": "1.0.0"}])
    );
    worker.shutdown().await;
    let list = front.nodes().await.unwrap();
    assert_eq!((list.nodes.len(), list.unserved.len()), (1, 3));
}

async fn a_failure_can_be_kept_longer_than_the_rest(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.register(db.node().failed_retention(7 * DAY), JOB, Policy::new());
    let node = runs.register(node, JOB_2, Policy::new().failed_retention(2 * DAY));
    let service =
        runs.register(node, OTHER_JOB, Policy::new().retention(30 * DAY)).start().await.unwrap();
    for (function, fails, days) in
        [(JOB, false, 1), (JOB, true, 7), (JOB_2, true, 2), (OTHER_JOB, true, 30)]
    {
        let id = service.submit(function, &job("a")).await.unwrap();
        runs.next("a")
            .await
            .end(move || if fails { Err(Error::new("BAD", "bad")) } else { Ok(Value::Null) });
        let record = soon(service.wait(&id)).await.unwrap();
        assert_eq!(
            record.expires_at.unwrap().saturating_duration_since(record.completed_at.unwrap()),
            days * DAY
        );
    }
}

#[tokio::test]
async fn a_call_under_an_old_key_can_get_the_outcome_of_the_latest_retry() {
    let mut runs = Runs::new();
    let service = runs.start(in_memory(), Policy::new()).await;
    let start = || service.submit(JOB, &job("a")).idempotency_key("nightly");
    let (first, call) =
        (start().await.unwrap(), || service.call(JOB, &job("a")).idempotency_key("nightly"));
    let mut latest = first.clone();
    for message in ["first", "second"] {
        runs.next("a").await.fail(Error::new("BAD", message));
        assert_eq!(soon(call().follow_retries(true)).await.unwrap_err().message, message);
        latest = service.retry(&latest).await.unwrap().operation_id;
    }
    assert_eq!(
        [start().await.unwrap(), start().follow_retries(true).await.unwrap()],
        [first, latest]
    );
    runs.next("a").await.complete();
    assert_eq!(
        (soon(call().follow_retries(true)).await.unwrap(), call().await.unwrap_err().message),
        (json!("a"), "first".into())
    );
}

async fn a_retry_is_kept_as_long_as_the_key_that_leads_to_it(db: Backend) {
    let mut runs = Runs::new();
    let service = runs.start(db.node().failed_retention(7 * DAY), Policy::new()).await;
    for (key, least, most) in [(None, DAY, DAY), (Some("nightly"), 6 * DAY, 7 * DAY)] {
        let submit = service.submit(JOB, &job("a"));
        let first = match key {
            Some(key) => submit.idempotency_key(key).await.unwrap(),
            None => submit.await.unwrap(),
        };
        runs.next("a").await.fail(Error::new("BAD", "bad"));
        soon(service.wait(&first)).await.unwrap();
        let retry = service.retry(&first).await.unwrap().operation_id;
        runs.next("a").await.complete();
        let record = soon(service.wait(&retry)).await.unwrap();
        let kept =
            record.expires_at.unwrap().saturating_duration_since(record.completed_at.unwrap());
        assert!((least..=most).contains(&kept), "{key:?}: {kept:?}");
    }
}
