//! The stored counts and the history behind the charts.

use forrst_server::{Activity, Period};
use futures_util::future::join_all;
use serde_json::json;

use super::*;
use crate::support::{Backend, jobs::in_memory, on_each_store, soon};

on_each_store!(
    work_that_is_due_shows_behind_many_older_operations_that_are_not,
    the_counts_follow_every_way_in_and_out_on_any_node_and_after_a_restart,
    what_has_expired_is_not_counted_and_leaves_no_row_but_its_history,
);

async fn flow(op: Op, plan: Value) -> Result<Value, Error> {
    if plan["undo"] == true {
        op.undo("undo", FLOW, &json!({})).await?;
    }
    if let Some(children) = plan["children"].as_array() {
        op.map("children", FLOW, children).concurrency(1).await?;
    }
    if plan["wait"] == true {
        op.wait_for("wait", NOTE).await?;
    }
    if plan["fail"] == true { Err(Error::new("BAD", "bad")) } else { Ok(Value::Null) }
}

async fn reaches(db: &Backend, rows: &str, count: i64) {
    let query = format!("SELECT count(*) FROM {rows}");
    eventually(async || (db.number(&query).await == count).then_some(())).await;
}

/// The starts, completions, failures and cancellations, which every period has to agree on.
async fn happened(service: &Service) -> [u64; 4] {
    let mut sums = Vec::new();
    for period in [Period::TenMinutes, Period::Hour, Period::Day, Period::Week] {
        sums.push(sum(service, period).await);
    }
    assert!(sums.iter().all(|it| *it == sums[0]), "{sums:?}");
    [sums[0].started, sums[0].completed, sums[0].failed, sums[0].cancelled]
}

async fn sum(service: &Service, period: Period) -> Activity {
    let mut sum = Activity::default();
    service.history(period).await.unwrap().steps.into_iter().for_each(|step| sum += step);
    sum
}

async fn work_that_is_due_shows_behind_many_older_operations_that_are_not(db: Backend) {
    let service = serve(db.node().workers(0), &Seen::default(), flow).await;
    let start = || service.submit(FLOW, &Value::Null).caller(caller("acme/ann"));
    let later = (0..210).map(|_| start().delay(DAY).into_future());
    futures_util::future::try_join_all(later).await.unwrap();
    let mut due = Vec::new();
    for _ in 0..6 {
        due.push(start().await.unwrap());
    }
    for (token, shown) in [("acme/ann", 5), ("acme/admin", 5), ("acme/bob", 0), ("other/admin", 0)]
    {
        let oldest = service.acting_as(caller(token)).oldest_waiting().await.unwrap();
        assert_eq!(Vec::from_iter(oldest.into_iter().map(|it| it.id)), due[..shown], "{token}");
    }
}

async fn the_counts_follow_every_way_in_and_out_on_any_node_and_after_a_restart(db: Backend) {
    let seen = Seen::default();
    let (service, other) =
        (serve(db.node(), &seen, flow).await, serve(db.node(), &seen, flow).await);
    let start =
        async |token, plan| service.submit(FLOW, &plan).caller(caller(token)).await.unwrap();
    let unneeded = start("acme/ann", json!({"undo": true})).await;
    let undone = start("acme/ann", json!({"undo": true, "fail": true})).await;
    let parent = start("acme/bob", json!({"children": [{"wait": true}, {}, {}]})).await;
    let waiter = start("other/ann", json!({"wait": true})).await;
    let later = service.submit(FLOW, &json!({})).delay(DAY).await.unwrap();
    reaches(&db, "{ops} WHERE phase = 'waiting'", 3).await;
    reaches(&db, "{ops} WHERE phase NOT IN ('done', 'waiting')", 3).await;
    db.assert_counted(&other).await;
    let oldest = async |it: &Service| {
        Vec::from_iter(it.oldest_waiting().await.unwrap().into_iter().map(|it| it.id))
    };
    assert_eq!(oldest(&other).await, [parent.clone(), waiter.clone()]);
    for token in ["acme/bob", "acme/admin"] {
        assert_eq!(oldest(&other.acting_as(caller(token))).await, std::slice::from_ref(&parent));
    }

    for id in [&parent, &later] {
        other.cancel(id).await.unwrap();
    }
    other.send(&waiter, NOTE, &1).await.unwrap();
    other.retry(&undone).await.unwrap();
    other.delete(&unneeded).await.unwrap();
    reaches(&db, "{ops} WHERE phase <> 'done'", 0).await;
    db.assert_counted(&service).await;
    assert_eq!(happened(&service).await, [8, 4, 2, 5]);

    reaches(&db, "{notes}", 0).await;
    drop((service, other));
    let again = db.node().start().await.unwrap();
    db.assert_counted(&again).await;
    assert_eq!(happened(&again).await, [8, 4, 2, 5]);
    for (token, expected) in [
        ("acme/ann", [5, 3, 2, 0]),
        ("acme/admin", [7, 3, 2, 4]),
        ("other/ann", [1, 1, 0, 0]),
        ("other/bob", [0; 4]),
    ] {
        assert_eq!(happened(&again.acting_as(caller(token))).await, expected, "{token}");
    }
}

async fn what_has_expired_is_not_counted_and_leaves_no_row_but_its_history(db: Backend) {
    // This node removes nothing after its start.
    let service = serve(db.node().retention(MS).poll_period(DAY), &Seen::default(), flow).await;
    let start = |number| {
        service.submit(FLOW, &json!({})).caller(caller(&format!("t/{number}"))).into_future()
    };
    assert!(soon(join_all((0..600).map(start))).await.iter().all(Result::is_ok));
    eventually(async || service.counts().await.unwrap().is_empty().then_some(())).await;
    assert!(db.number("SELECT count(*) FROM {ops}").await > 0);

    let _pruner = db.node().start().await.unwrap();
    reaches(&db, "{ops}", 0).await;
    assert_eq!(
        (service.counts().await.unwrap().len(), happened(&service).await),
        (0, [600, 600, 0, 0])
    );
    db.commit("UPDATE {activity} SET at = at - 900000000").await;
    service.submit(FLOW, &json!({})).delay(DAY).await.unwrap();
    reaches(&db, "{notes}", 0).await;
    assert_eq!(db.number("SELECT count(*) FROM {totals}").await, 3);
    reaches(&db, "{activity} WHERE at < (SELECT min(created_at) FROM {ops}) - 800000000", 0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn what_sql_submits_is_counted_before_and_after_its_check() {
    let Some(db) = Backend::postgres().await else { return };
    let front = db.node().start().await.unwrap();
    for arguments in ["{}", r#"{"fail": true}"#] {
        db.enqueue(&format!("'test.flow', '1.0.0', '{arguments}', 'ann'")).await;
    }
    let doomed = db.enqueue("'test.flow', '1.0.0', '{}', 'bob'").await.unwrap();
    db.assert_counted(&front).await;
    front.cancel(&doomed.into()).await.unwrap();
    db.assert_counted(&front).await;
    let _worker = serve(db.node(), &Seen::default(), flow).await;
    reaches(&db, "{ops} WHERE phase <> 'done'", 0).await;
    db.assert_counted(&front).await;
    assert_eq!(happened(&front).await, [2, 1, 1, 1]);
}

#[tokio::test(start_paused = true)]
async fn a_wait_is_counted_from_when_it_was_due_in_the_step_of_its_start() {
    let service = serve(in_memory(), &Seen::default(), flow).await;
    service.pause(FLOW.name()).await.unwrap();
    let ids = [
        service.submit(FLOW, &json!({})).await,
        service.submit(FLOW, &json!({})).delay(60 * SECOND).await,
    ];
    tokio::time::sleep(100 * SECOND).await;
    service.resume(FLOW.name()).await.unwrap();
    let mut started = Vec::new();
    for id in ids {
        started.extend(service.wait(&id.unwrap()).await.unwrap().started_at);
    }
    tokio::time::sleep(200 * SECOND).await;
    let history = service.history(Period::TenMinutes).await.unwrap();
    let place = started[0].saturating_duration_since(history.start).div_duration_f64(history.step);
    let step = history.steps[place as usize];
    assert_eq!([step.started, step.waited_ms / 1000, step.longest_wait_ms / 1000], [2, 140, 100]);
    tokio::time::sleep(600 * SECOND).await;
    assert_eq!(
        (sum(&service, Period::TenMinutes).await, sum(&service, Period::Hour).await),
        (Activity::default(), step)
    );
}
