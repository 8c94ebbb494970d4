//! What format 2 adds to a store: waits, children, undos, start times, throttles, pauses, schedules,
//! attempts, artifacts and shared tokens.

use std::time::Duration;

use forrst_server::{
    Builder, Error, Function, MessageType, Operation, OperationId, Policy, Record, Schedule,
    Service, Status, StepPolicy, Timestamp,
    forrst_core::{
        WaitReason,
        operations::{SearchArguments, ShareArguments},
    },
};
use serde_json::{Value, json};

use super::{
    Ids,
    app::{AGES, Era, ODD, ann},
};
use crate::support::{Backend, eventually, jobs::ended};

const FLOW: Function<Value, Value> = Function::new("formats.flow", "1.0.0");
const PART: Function<Value, Value> = Function::new("formats.part", "1.0.0");
const SLOW: Function<Value, Value> = Function::new("formats.slow", "1.0.0");
const NOTE: MessageType<String> = MessageType::new("note");

const YEAR: Duration = Duration::from_secs(365 * 86_400);

fn far() -> Timestamp {
    "2400-01-01T00:00:00Z".parse().unwrap()
}

async fn start(db: &Backend, era: Era) -> Service {
    let throttle = Policy::new()
        .throttle_per_caller(1, if era == Era::Then { YEAR } else { Duration::from_millis(1) });
    let node: Builder<Era> =
        db.node().retention(AGES).state(era).operation(FLOW, flow).operation(PART, part);
    node.operation_with(SLOW, part, throttle)
        .schedule("leap", Schedule::cron("0 0 29 2 *"), PART, &json!({}))
        .start()
        .await
        .unwrap()
}

/// Back then, one that was told to did not end.
async fn part(op: Operation<Era>, job: Value) -> Result<Value, Error> {
    if job["holds"] == true && *op.state() == Era::Then {
        op.sleep_until("hold", far()).await?;
    }
    Ok(json!(op.state()))
}

async fn flow(op: Operation<Era>, job: Value) -> Result<Value, Error> {
    let era = *op.state();
    if job["is_again"] != true {
        return op.restart(&json!({"is_again": true, "name": job["name"]})).await;
    }
    let failing = || async { Err::<(), _>(Error::new("NO_INK", json!(era).to_string())) };
    let error = op.step_with("tried", StepPolicy::new(), failing).await.unwrap_err();
    if era == Era::Then {
        op.artifact("grüß.txt", ODD).await?;
    }
    if op.attempt() == 1 {
        return Err(Error::from("a cause").retry_after(Duration::ZERO));
    }
    op.undo("first", PART, &json!({})).await?;
    op.undo("second", PART, &json!({"holds": true})).await?;
    if job["name"] == "undoing" {
        return Err(error);
    }
    let (_, early) =
        op.race_all("race", ["early", "rival"].map(|name| op.wait_for(name, NOTE))).await?;
    let parts = op
        .map("parts", PART, [json!({}), json!({"holds": true}), json!({})])
        .concurrency(1)
        .progress(0.0..0.75);
    let (parts, late) =
        tokio::try_join!(parts.into_future(), op.wait_for("late", NOTE).into_future())?;
    let parts: Vec<Value> = parts.into_iter().collect::<Result<_, _>>()?;
    Ok(json!([error.object().message, early.body, early.sender == ann(), parts, late.body]))
}

async fn until(service: &Service, id: &OperationId, is: impl Fn(&Record) -> bool) -> Record {
    eventually(async || Some(service.status(id).await.unwrap()).filter(&is)).await
}

pub(super) async fn write(db: &Backend) -> Ids {
    let (operator, mut ids) = (start(db, Era::Then).await, Ids::new());
    let service = operator.acting_as(ann().unwrap());
    for (name, function) in
        [("waiting", FLOW), ("undoing", FLOW), ("spent", SLOW), ("throttled", SLOW)]
    {
        ids.insert(
            name.into(),
            service
                .submit(function, &json!({"name": name}))
                .label("name", name)
                .label("odd", ODD)
                .await
                .unwrap(),
        );
    }
    ids.insert("later".into(), service.submit(PART, &json!({})).delay(99 * YEAR).await.unwrap());
    service.send(&ids["waiting"], NOTE, &ODD.into()).await.unwrap();
    let asleep = "SELECT count(*) FROM {ops} WHERE phase IN ('waiting', 'parked') AND function <> 'formats.work'";
    until(&service, &ids["waiting"], |it| it.progress == Some(0.25)).await;
    eventually(async || (db.number(asleep).await == 4).then_some(())).await;
    service.share(ShareArguments::new(ids["waiting"].clone(), YEAR / 100)).await.unwrap();
    operator.pause(FLOW.name()).await.unwrap();
    operator.pause_schedule("leap").await.unwrap();
    operator.shutdown().await;
    ids
}

pub(super) async fn finish(db: &Backend, ids: &Ids) {
    let service = start(db, Era::Now).await;
    let mut search = SearchArguments::default();
    search.filter.labels = [("name".into(), "waiting".into()), ("odd".into(), ODD.into())].into();
    assert_eq!(service.search(search).await.unwrap().operations.len(), 4);
    let file =
        service.read_artifact(&ids["waiting"], "grüß.txt").await.unwrap().bytes().await.unwrap();
    let first = service.inspect(&ids["waiting"]).await.unwrap().attempts.remove(0).errors.remove(0);
    assert_eq!((&*file, first.cause.as_deref()), (ODD.as_bytes(), Some("a cause")));
    db.commit("UPDATE {shares} SET ends_at = 99999999999999").await;
    assert_eq!(service.unshare(&ids["waiting"]).await.unwrap().revoked, 1);
    assert!(service.schedules(Default::default()).await.unwrap().schedules[0].paused);

    db.commit("UPDATE {ops} SET due_at = 0 WHERE function = 'formats.part' AND phase IN ('waiting', 'delayed'); UPDATE {gates} SET due_at = 0").await;
    service.send(&ids["waiting"], NOTE, &"late".into()).await.unwrap();
    until(&service, &ids["waiting"], |it| {
        it.waiting.as_ref().is_some_and(|it| it.reason == WaitReason::Pause)
    })
    .await;
    service.resume(FLOW.name()).await.unwrap();
    let result = async |name: &str| {
        ended(&service, &ids[name], Status::Completed)
            .await
            .result
            .unwrap()
            .parse::<Value>()
            .unwrap()
    };
    assert_eq!(
        result("waiting").await,
        json!(["\"then\"", ODD, true, ["then", "now", "now"], "late"])
    );
    assert_eq!(
        [result("spent").await, result("throttled").await, result("later").await],
        ["then", "now", "now"]
    );
    let undone = until(&service, &ids["undoing"], |it| {
        it.undo.as_ref().unwrap().status == Status::Completed
    })
    .await;
    assert_eq!(undone.undo.unwrap().operation_ids.len(), 2);
    eventually(async || (db.number("SELECT count(follow_up) FROM {ops}").await == 0).then_some(()))
        .await;
    service.shutdown().await;
}
