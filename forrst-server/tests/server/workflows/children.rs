//! Children and fan-outs.

use std::sync::LazyLock;

use forrst_server::{Caller, Context, Limits, Priority, Winner};
use futures_util::{StreamExt, stream::FuturesUnordered};
use serde_json::json;

use super::*;
use crate::support::{
    Backend,
    jobs::{JOB, Job, Runs, job},
    on_each_store, request, soon,
};

on_each_store!(
    a_child_inherits_from_its_parent_and_is_hidden_from_callers,
    a_map_keeps_its_window_and_its_order_and_does_not_wake_its_handler,
    every_end_of_a_child_wakes_its_parent_and_outlives_the_child,
    the_end_of_a_parent_cancels_the_whole_tree_but_for_what_is_detached,
    a_retry_reuses_the_children_that_completed_and_runs_the_others_once,
    a_start_past_a_limit_or_with_wrong_arguments_fails_and_starts_nothing,
);

/// Maps [`JOB`] over the names in its arguments.
async fn map(op: Op, arguments: Value) -> Result<Value, Error> {
    op.state().note("run");
    let jobs = arguments["names"].as_str().unwrap().split(' ').map(job);
    let ends = op.map("jobs", JOB, jobs).concurrency(2).progress(0.5..1.0).await?;
    let ends = Vec::from_iter(
        ends.into_iter().map(|end| end.unwrap_or_else(|it| json!([it.status, it.error.code]))),
    );
    match arguments["strict"] == true && ends.iter().any(Value::is_array) {
        true => Err(Error::new("PARTLY", "not all have completed")),
        false => Ok(json!(ends)),
    }
}

async fn a_child_inherits_from_its_parent_and_is_hidden_from_callers(db: Backend) {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        op.label("stage", "two").await?;
        op.call("job", JOB, &job("child")).await
    }
    let (mut runs, seen, ann) =
        (Runs::new(), Seen::default(), Caller::new("ann").with_tenant("acme"));
    let asked = seen.clone();
    let node = runs.register(db.node(), JOB, Policy::new().internal());
    let node = node.authenticate(|_| async { Ok(Caller::new("ann")) }).authorize(move |_, call| {
        asked.note(call.function);
        async { Ok(()) }
    });
    let service = serve(node, &seen, flow).await;
    let mut context = Context::default();
    context.insert("region", "north");
    let call = service.submit(FLOW, &Value::Null).caller(ann.clone().with_operator(true));
    let id = call
        .context(context.clone())
        .priority(Priority::High)
        .label("order", "4711")
        .await
        .unwrap();

    let run = runs.next("child").await;
    assert_eq!(
        (run.op.caller(), run.op.context(), run.op.parent_id()),
        (Some(ann.clone().with_admin(true)), &context, Some(&id))
    );
    assert_eq!(json!(run.op.labels()), json!({"order": "4711", "stage": "two"}));
    assert_eq!(db.number("SELECT count(DISTINCT priority) FROM {ops}").await, 1);
    let parent = waiting_at(&service, &id, "job").await;
    assert_eq!(
        (reason(&parent), parent.children[&Status::Processing]),
        (Some(WaitReason::Children), 1)
    );
    assert_eq!(parent.steps[0].status, Status::Processing);
    let as_ann = service.acting_as(ann.clone());
    assert_eq!(as_ann.status(run.op.id()).await.unwrap().parent_id.as_ref(), Some(&id));
    assert_eq!(as_ann.list(Default::default()).await.unwrap().operations.len(), 1);
    assert_eq!(found(&as_ann, |it| it.labels = run.op.labels()).await.len(), 2);
    run.complete();
    assert_eq!(
        (result(&service, &id).await, seen.all()),
        (json!("child"), vec!["test.flow".to_owned()])
    );

    let remote = async |function: &str, arguments| {
        request(function, arguments).send_as(&service, Some(ann.clone())).await
    };
    assert_eq!(remote("test.job", json!({"name": "x"})).await.fault().0, "FUNCTION_NOT_FOUND");
    assert_eq!(
        remote("urn:cline:forrst:fn:describe", json!({"function": "test.job"})).await.fault().0,
        "FUNCTION_NOT_FOUND"
    );
    assert_eq!(
        remote("urn:cline:forrst:fn:capabilities", json!({})).await.result()["functions"],
        json!(["test.flow"])
    );
    service.submit(JOB, &job("own")).await.unwrap();
    runs.next("own").await.complete();
}

async fn a_map_keeps_its_window_and_its_order_and_does_not_wake_its_handler(db: Backend) {
    let (mut runs, seen) = (Runs::new(), Seen::default());
    let service = serve(runs.register(db.node(), JOB, Policy::new()), &seen, map).await;
    let id = service.submit(FLOW, &json!({"names": "a b c d"})).await.unwrap();
    let mut first = [runs.any().await, runs.any().await];
    first.sort_by(|a, b| a.name.cmp(&b.name));
    let [a, b] = first;
    waiting_at(&service, &id, "jobs").await;
    b.complete();
    let c = runs.next("c").await;
    let record = record_that(&service, &id, |it| it.progress == Some(0.625)).await;
    assert_eq!(
        json!(record.children),
        json!({"pending": 1, "processing": 2, "completed": 1, "failed": 0, "cancelled": 0})
    );
    assert_eq!((record.steps[0].progress, runs.is_empty()), (Some(0.25), true));
    c.fail(Error::new("BAD", "bad"));
    runs.next("d").await.complete();
    a.complete();
    assert_eq!(
        (result(&service, &id).await, seen.count("run")),
        (json!(["a", "b", ["failed", "BAD"], "d"]), 2)
    );
}

async fn every_end_of_a_child_wakes_its_parent_and_outlives_the_child(db: Backend) {
    let (mut runs, seen) = (Runs::new(), Seen::default());
    let policy = Policy::new().retention(MS).max_queue_time(3600 * SECOND).concurrency(1);
    let service = serve(runs.register(db.node().grace(MS), JOB, policy), &seen, map).await;
    let id = service.submit(FLOW, &json!({"names": "a b c d"})).await.unwrap();
    runs.next("a").await.complete();
    let b = runs.next("b").await;
    record_that(&service, &id, |it| it.progress == Some(0.625)).await;
    db.commit("UPDATE {ops} SET due_at = 0 WHERE phase = 'ready' AND parent IS NOT NULL").await;
    record_that(&service, &id, |it| it.children[&Status::Failed] == 1).await;
    service.kill(b.op.id()).await.unwrap();
    let d = runs.next("d").await;
    eventually(async || (db.number("SELECT count(*) FROM {ops}").await == 2).then_some(())).await;
    d.complete();
    assert_eq!(
        result(&service, &id).await,
        json!(["a", ["cancelled", "CANCELLED"], ["failed", "OPERATION_EXPIRED"], "d"])
    );
}

async fn the_end_of_a_parent_cancels_the_whole_tree_but_for_what_is_detached(db: Backend) {
    async fn flow(op: Op, arguments: Value) -> Result<Value, Error> {
        if let Some(depth @ 1..) = arguments["depth"].as_u64() {
            op.start("below", FLOW, &json!({"depth": depth - 1})).await?;
        } else {
            op.start("detached", JOB, &job("detached")).detached().await?;
            op.start("leaf", JOB, &job("leaf")).await?;
        }
        match op.wait_for("end", NOTE).await?.body {
            0 => Ok(Value::Null),
            _ => Err(Error::new("TOLD", "told to fail")),
        }
    }
    let mut runs = Runs::new();
    let service =
        serve(runs.register(db.node().grace(MS), JOB, Policy::new()), &Seen::default(), flow).await;
    for note in [Some(0), Some(1), None] {
        let id = service.submit(FLOW, &json!({"depth": 3})).await.unwrap();
        let [detached, mut leaf] = runs.both(["detached", "leaf"]).await;
        match note {
            Some(note) => drop(service.send(&id, NOTE, &note).await.unwrap()),
            None => service.cancel(&id).await.unwrap(),
        }
        leaf.dropped().await;
        ended(&service, leaf.op.id(), Status::Cancelled).await;
        eventually(async || {
            (db.number("SELECT count(*) FROM {ops} WHERE phase <> 'done'").await == 1).then_some(())
        })
        .await;
        let detached_id = detached.op.id().clone();
        detached.complete();
        ended(&service, &detached_id, Status::Completed).await;
    }
}

async fn a_retry_reuses_the_children_that_completed_and_runs_the_others_once(db: Backend) {
    let mut runs = Runs::new();
    let service = serve(
        runs.register(db.node().grace(MS), JOB, Policy::new().concurrency(1)),
        &Seen::default(),
        map,
    )
    .await;
    let id = service.submit(FLOW, &json!({"names": "a b c", "strict": true})).await.unwrap();
    runs.next("a").await.complete();
    runs.next("b").await.fail(Error::new("BAD", "bad"));
    service.cancel(runs.next("c").await.op.id()).await.unwrap();
    failure(&service, &id).await;

    let retry = soon(service.retry(&id)).await.unwrap().operation_id;
    runs.next("b").await.complete();
    runs.next("c").await.complete();
    assert_eq!((result(&service, &retry).await, runs.is_empty()), (json!(["a", "b", "c"]), true));
    assert_eq!(service.status(&retry).await.unwrap().children[&Status::Completed], 3);
    assert_eq!(children_of(&service, &retry).await.len(), 2);
}

async fn a_start_past_a_limit_or_with_wrong_arguments_fails_and_starts_nothing(db: Backend) {
    async fn flow(op: Op, arguments: Value) -> Result<Value, Error> {
        let many = |name, count| op.map(name, FLOW, vec![json!({"case": "leaf"}); count]);
        let mut own = arguments.clone();
        match arguments["case"].as_str().unwrap() {
            "leaf" => return Ok(json!("twelve bytes")),
            "wide" => drop(many("map", 11).await?),
            "twice" => drop((many("one", 4).await?, many("two", 7).await?)),
            "large" => drop(many("map", 5).await?),
            "empty" => return Err(Error::new("COUNT", many("map", 0).await?.len().to_string())),
            "window" => drop(many("map", 1).concurrency(0).await?),
            "changing" => drop(many("map", op.attempt() as usize).await?),
            "unfit" => drop(
                op.map(
                    "map",
                    Function::<Value, Value>::new(JOB.name(), "1.0.0"),
                    [json!({"name": "a"}), json!({})],
                )
                .await?,
            ),
            "unknown" => drop(
                op.call("child", Function::<Job, Value>::new(JOB.name(), "9.0.0"), &job("a"))
                    .await?,
            ),
            "key" => drop(op.call("child", FLOW, &own).await?),
            _ => {
                own["key"] = json!(op.id());
                op.call("child", FLOW, &own).await?;
            }
        }
        Err(Error::new("AGAIN", "again").retry_after(MS))
    }
    let (mut limits, runs) = (Limits::default(), Runs::new());
    (limits.descendants, limits.depth, limits.map_result_bytes, limits.unfinished_per_caller) =
        (10, 3, 60, 1);
    let policy =
        Policy::new().concurrency_per_key(1, |it: &Value| format!("{}{}", it["case"], it["key"]));
    let node = runs.register(db.node().limits(limits), JOB, Policy::new());
    let service = with_flow(node, &Seen::default(), policy, flow).start().await.unwrap();
    for (case, said, children) in [
        ("wide", "limit of 10 children", 0),
        ("twice", "limit of 10 children", 4),
        ("large", "over the limit of 60 bytes", 5),
        ("empty", "0", 0),
        ("window", "at least 1", 0),
        ("changing", "started 1 children, and now has 2", 1),
        ("unfit", "in item 1 that test.job does not take: name: is required", 0),
        ("unknown", "does not have as an operation", 0),
        ("key", "needs the concurrency key", 0),
        ("deep", "limit of 3 levels", 1),
    ] {
        let id = service.submit(FLOW, &json!({"case": case})).await.unwrap();
        let message = failure(&service, &id).await;
        assert!(message.contains(said), "{case}: {message}");
        assert_eq!(children_of(&service, &id).await.len(), children, "{case}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_parent_can_cancel_one_child_and_join_the_rest() {
    async fn flow(op: Op, arguments: Value) -> Result<Value, Error> {
        if let Some(days) = arguments["days"].as_u64() {
            return op.sleep("work", days as u32 * DAY).await.map(|()| json!(days));
        }
        let mut children = Vec::new();
        for days in [2, 1, 3] {
            children.push(op.start(format!("child-{days}"), FLOW, &json!({"days": days})).await?);
        }
        children[2].cancel().await?;
        let ends = futures_util::future::try_join_all(children.iter().map(|it| it.join())).await?;
        Ok(ends.into_iter().map(|end| end.unwrap_or_else(|it| json!(it.status))).collect())
    }
    let node = with_flow(
        Service::builder("test").retention(9 * DAY),
        &Seen::default(),
        Policy::new(),
        flow,
    );
    let trial = Trial::start(node, FLOW, &Value::Null).await.unwrap();
    trial.crash_after_each_step();
    assert_eq!(trial.outcome().await.unwrap(), json!([2, 1, "cancelled"]));
    assert_eq!(trial.children().await.unwrap().len(), 3);
}

#[tokio::test(start_paused = true)]
async fn a_future_that_the_handler_has_put_aside_holds_up_no_wait_and_no_race() {
    async fn flow(op: Op, arguments: Value) -> Result<Value, Error> {
        if arguments["child"] == true {
            return Ok(Value::Null);
        }
        let slowly = async {
            let calls = (0..3)
                .map(|it| op.call(format!("child-{it}"), FLOW, &CHILD))
                .collect::<FuturesUnordered<_>>();
            let mut calls = calls.enumerate();
            while let Some((round, end)) = calls.next().await {
                op.sleep(format!("rest-{round}"), DAY).await.and(end)?;
            }
            Ok(())
        };
        op.race("race", slowly, op.sleep("limit", 2 * DAY + DAY / 2))
            .await
            .map(|it| json!(it == Winner::Second(())))
    }
    static CHILD: LazyLock<Value> = LazyLock::new(|| json!({"child": true}));
    assert_eq!(trial(Policy::new(), flow).await.0.outcome().await.unwrap(), json!(true));
}

#[tokio::test(start_paused = true)]
async fn a_join_of_a_detached_child_that_needs_its_parents_key_is_refused_in_a_replay_too() {
    async fn flow(op: Op, arguments: Value) -> Result<Value, Error> {
        if arguments["child"] == true {
            return Ok(Value::Null);
        }
        let child = op.start("child", FLOW, &json!({"child": true})).detached().await?;
        op.sleep("replay", DAY).await?;
        Ok(child.join().await??)
    }
    let (trial, _) = trial(Policy::new().concurrency_per_caller(1), flow).await;
    assert!(trial.outcome().await.unwrap_err().message.contains("needs the concurrency key"));
    result(trial.service(), &trial.children().await.unwrap()[0].operation_id).await;
}
