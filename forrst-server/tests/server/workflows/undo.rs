//! Undos.

use serde_json::json;

use super::*;
use crate::support::{
    Backend,
    jobs::{JOB, OTHER_JOB, Runs, job},
    on_each_store, soon,
};

on_each_store!(
    undos_run_newest_first_and_one_that_fails_stops_no_other,
    undos_wait_for_the_handler_and_all_children_even_after_a_kill,
    undos_run_with_no_handler_alive_and_nothing_holds_them_back,
    an_operation_that_completes_leaves_no_undo_behind,
    the_next_operation_under_a_key_waits_for_the_undos_of_the_one_before,
    an_undo_can_fan_out_as_widely_as_the_work_that_it_reverses,
);

async fn saga(op: Op, arguments: Value) -> Result<Value, Error> {
    for name in ["1", "2", "3"] {
        op.undo(name, JOB, &job(name)).await?;
    }
    op.step("work", || async {
        op.state().note("work");
        Ok(())
    })
    .await?;
    if arguments["busy"] == true {
        op.start("child", OTHER_JOB, &job("child")).await?;
        std::future::pending::<()>().await;
    }
    match op.wait_for("end", NOTE).await?.body {
        0 => Ok(Value::Null),
        _ => Err(Error::new("OWN", "its own error")),
    }
}

async fn undone(service: &Service, id: &OperationId) -> Record {
    record_that(service, id, |it| it.undo.as_ref().is_some_and(|it| it.status.is_final())).await
}

async fn undos_run_newest_first_and_one_that_fails_stops_no_other(db: Backend) {
    let (mut runs, seen) = (Runs::new(), Seen::default());
    let service =
        serve(runs.register(db.node(), JOB, Policy::new().internal().backoff(MS, MS)), &seen, saga)
            .await;
    let id = begin(&service).await;
    assert_eq!(
        (waiting_at(&service, &id, "end").await.undo, children_of(&service, &id).await.len()),
        (None, 0)
    );
    service.send(&id, NOTE, &1).await.unwrap();

    runs.next("3").await.fail(Error::new("DOWN", "down").retryable());
    runs.next("3").await.complete();
    let second = runs.next("2").await;
    let record = service.status(&id).await.unwrap();
    assert_eq!((record.undo.unwrap().status, record.expires_at), (Status::Processing, None));
    for refusal in [service.retry(&id).await.map(drop), service.delete(&id).await.map(drop)] {
        assert_eq!(refusal.unwrap_err().code, "CONFLICT");
    }
    // A stale wake-up.
    db.commit("UPDATE {ops} SET follow_up = 0 WHERE undos > 0").await;
    eventually(async || (db.number("SELECT count(follow_up) FROM {ops}").await == 0).then_some(()))
        .await;
    assert!(runs.is_empty());
    second.fail(Error::new("BAD", "for good"));
    runs.next("1").await.complete();

    let record = undone(&service, &id).await;
    let undo = record.undo.unwrap();
    assert_eq!(
        (undo.status, undo.operation_ids.len(), &*record.errors[0].message),
        (Status::Failed, 3, "its own error")
    );
    assert_eq!(
        ended(&service, &undo.operation_ids[1], Status::Failed).await.parent_id.as_ref(),
        Some(&id)
    );
    let made_good = soon(service.retry(&undo.operation_ids[1])).await.unwrap().operation_id;
    let again = runs.next("2").await;
    assert_eq!(again.op.parent_id(), Some(&id));
    again.complete();
    ended(&service, &made_good, Status::Completed).await;

    // What the undos have reversed has to be done again.
    let retry = soon(service.retry(&id)).await.unwrap().operation_id;
    waiting_at(&service, &retry, "end").await;
    assert_eq!((seen.count("work"), runs.is_empty()), (2, true));
    assert!(service.status(&id).await.unwrap().expires_at.is_some());
}

async fn undos_wait_for_the_handler_and_all_children_even_after_a_kill(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.register(
        runs.register(db.node().grace(DAY), JOB, Policy::new()),
        OTHER_JOB,
        Policy::new(),
    );
    let service = serve(node, &Seen::default(), saga).await;
    for handler_stops_first in [true, false] {
        let id = service.submit(FLOW, &json!({"busy": true})).await.unwrap();
        let child = runs.next("child").await;
        service.cancel(&id).await.unwrap();
        soon(child.op.cancelled()).await;
        let mut stops = [id.clone(), child.op.id().clone()];
        stops.rotate_left(usize::from(!handler_stops_first));
        service.kill(&stops[0]).await.unwrap();
        let only_one_left =
            "SELECT count(*) FROM {ops} WHERE phase = 'stopping' OR follow_up IS NOT NULL";
        eventually(async || (db.number(only_one_left).await == 1).then_some(())).await;
        assert_eq!(
            (service.status(&id).await.unwrap().undo.unwrap().status, runs.is_empty()),
            (Status::Pending, true)
        );
        service.kill(&stops[1]).await.unwrap();
        for name in ["3", "2", "1"] {
            runs.next(name).await.complete();
        }
        assert_eq!(undone(&service, &id).await.undo.unwrap().status, Status::Completed);
    }
}

async fn undos_run_with_no_handler_alive_and_nothing_holds_them_back(db: Backend) {
    let (mut runs, mut limits) = (Runs::new(), forrst_server::Limits::default());
    (limits.unfinished_per_caller, limits.descendants) = (1, 0);
    let node = |runs: &Runs| {
        runs.register(
            db.node().limits(limits.clone()).retention(MS),
            JOB,
            Policy::new().max_queue_time(MS),
        )
    };
    let old = serve(node(&runs), &Seen::default(), saga).await;
    let id = begin(&old).await;
    waiting_at(&old, &id, "end").await;
    old.shutdown().await;
    old.cancel(&id).await.unwrap();
    begin(&old).await;

    // This node does not know the function of the operation.
    let new = node(&runs).start().await.unwrap();
    for name in ["3", "2", "1"] {
        let run = runs.next(name).await;
        for undo in new.status(&id).await.unwrap().undo.unwrap().operation_ids {
            assert_eq!(new.status(&undo).await.unwrap().expires_at, None);
        }
        run.complete();
    }
    eventually(async || (db.number("SELECT count(*) FROM {ops}").await == 1).then_some(())).await;
}

async fn an_operation_that_completes_leaves_no_undo_behind(db: Backend) {
    let runs = Runs::new();
    let service = serve(runs.register(db.node(), JOB, Policy::new()), &Seen::default(), saga).await;
    let id = begin(&service).await;
    service.send(&id, NOTE, &0).await.unwrap();
    assert_eq!(ended(&service, &id, Status::Completed).await.undo, None);
    eventually(async || (db.number("SELECT count(*) FROM {ops}").await == 1).then_some(())).await;
    assert!(runs.is_empty() && service.delete(&id).await.unwrap().deleted);
}

async fn the_next_operation_under_a_key_waits_for_the_undos_of_the_one_before(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.register(db.node(), JOB, Policy::new());
    let service = with_flow(node, &Seen::default(), Policy::new().concurrency_per_caller(1), saga)
        .start()
        .await
        .unwrap();
    let ids = [begin(&service).await, begin(&service).await];
    service.send(&ids[0], NOTE, &1).await.unwrap();
    for name in ["3", "2", "1"] {
        let run = runs.next(name).await;
        assert_eq!(service.status(&ids[1]).await.unwrap().status, Status::Pending);
        run.complete();
    }
    waiting_at(&service, &ids[1], "end").await;
}

async fn an_undo_can_fan_out_as_widely_as_the_work_that_it_reverses(db: Backend) {
    async fn flow(op: Op, arguments: Value) -> Result<Value, Error> {
        if arguments["leaf"] != true {
            if arguments["undo"] != true {
                op.undo("undo", FLOW, &json!({"undo": true})).await?;
            }
            op.map("all", FLOW, vec![json!({"leaf": true}); 3]).await?;
        }
        op.parent_id().map(|_| Value::Null).ok_or_else(|| Error::new("OWN", "its own error"))
    }
    let mut limits = forrst_server::Limits::default();
    limits.descendants = 3;
    let service = serve(db.node().limits(limits), &Seen::default(), flow).await;
    assert_eq!(
        undone(&service, &begin(&service).await).await.undo.unwrap().status,
        Status::Completed
    );
}
