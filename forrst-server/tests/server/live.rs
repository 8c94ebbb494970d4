//! Long polls, stats, and the stream extension.

use forrst_server::{Error, Function, Limits, Operation, Status};
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::support::{
    Backend, Draft, Events, Reply, on_each_store, request,
    scripted::{ECHO, INLINE, OPERATION, Script, accepted, ask, ended, refusal},
    soon,
};

on_each_store!(
    a_wait_ends_at_a_newer_revision_at_its_timeout_or_at_the_end_on_any_node,
    a_wait_returns_a_failure_as_a_record,
    stats_count_the_callers_operations_by_status_and_function,
    a_stream_has_the_id_first_then_changes_then_the_outcome_and_an_envelope,
    a_stream_of_a_failure_a_cancellation_or_a_replay_ends_likewise,
    a_dropped_stream_leaves_the_work_running,
    what_cannot_be_streamed_is_refused_or_answered_plainly,
);

fn ours(name: &str, arguments: Value) -> Draft {
    request(&format!("urn:rust:forrst:ext:operations:fn:{name}"), arguments)
}

async fn a_wait_ends_at_a_newer_revision_at_its_timeout_or_at_the_end_on_any_node(db: Backend) {
    let script = Script::default();
    let front = script.start(db.node().workers(0)).await;
    let acceptance =
        request(OPERATION, json!({"hold": true})).preferring_async().send(&front).await;
    let (id, call) = (acceptance.operation_id(), &acceptance.data("async")["wait"]);
    let wait = |more: Value| {
        let mut arguments = call["arguments"].clone();
        arguments.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        request(call["function"].as_str().unwrap(), arguments)
    };
    let timed_out =
        wait(json!({"timeout": {"value": 20, "unit": "millisecond"}})).send(&front).await;
    assert_eq!(
        (&timed_out.result()["status"], &timed_out.result()["wait"]),
        (&json!("pending"), call)
    );

    let newer = wait(json!({"after_revision": timed_out.result()["revision"], "timeout": 60}));
    let (started, _worker) =
        soon(async { tokio::join!(newer.send(&front), script.start(db.node())) }).await;
    assert_eq!(started.result()["status"], "processing");

    let last = wait(json!({"timeout": 60}));
    let (last, ()) = soon(async { tokio::join!(last.send(&front), async { script.open() }) }).await;
    let record = last.result();
    assert_eq!((&record["operation_id"], &record["result"]), (&json!(id), &json!(1)));
    assert!(record.get("output").is_none() && record.get("wait").is_none(), "{record}");
}

async fn a_wait_returns_a_failure_as_a_record(db: Backend) {
    let service = Script::default().start(db.node()).await;
    let id = accepted(&service, json!({"fail": "NO_PAPER"})).await;
    let reply = soon(ours("wait", json!({"operation_id": id})).send(&service)).await;
    assert_eq!(reply.result()["errors"][0]["code"], "NO_PAPER");
    refusal(
        &ours("wait", json!({"operation_id": "op_0"})).send(&service).await,
        "ASYNC_OPERATION_NOT_FOUND",
    );
}

async fn stats_count_the_callers_operations_by_status_and_function(db: Backend) {
    let service = Script::default().start(db.node()).await;
    for arguments in [json!({}), json!({}), json!({"fail": "NO_PAPER"})] {
        ended(&service, arguments).await;
    }
    request(ECHO, json!({})).send(&service).await.result();
    request(ECHO, json!({}))
        .send_as(&service, Some(forrst_server::Caller::new("other")))
        .await
        .result();
    let counts = |completed, failed| json!({"pending": 0, "processing": 0, "completed": completed, "failed": failed, "cancelled": 0});
    let expected =
        json!({"counts": counts(3, 1), "functions": {OPERATION: counts(2, 1), ECHO: counts(1, 0)}});
    assert_eq!(*ours("stats", json!({})).send(&service).await.result(), expected);
}

async fn a_stream_has_the_id_first_then_changes_then_the_outcome_and_an_envelope(db: Backend) {
    async fn write(op: Operation<watch::Receiver<u8>>, _: ()) -> Result<String, Error> {
        op.emit(json!({"text": "Once"}))?;
        op.state().clone().wait_for(|stage| *stage >= 1).await?;
        op.progress(0.5, "Writing");
        op.state().clone().wait_for(|stage| *stage >= 2).await?;
        Ok("Once\nupon".to_owned())
    }
    let ((stage, stages), mut limits) = (watch::channel(0), Limits::default());
    limits.client_timeout = std::time::Duration::from_secs(3);
    let node =
        db.node().limits(limits).state(stages).operation(Function::new("test.write", "1"), write);
    let mut events =
        Events::of(&node.start().await.unwrap(), request("test.write", json!({}))).await;

    let id = events.expect("data").await["operation_id"].clone();
    assert_eq!(events.expect("data").await, json!({"text": "Once"}));
    events.expect("comment").await;
    stage.send_replace(1);
    assert_eq!(
        events.expect("progress").await,
        json!({"current": 50, "total": 100, "percent": 50.0, "message": "Writing"})
    );
    stage.send_replace(2);
    assert_eq!(events.expect("done").await, "Once\nupon");
    let last = Reply(events.expect("complete").await);
    assert_eq!((last.result(), &last.0["id"]), (&json!("Once\nupon"), &json!("r1")));
    assert_eq!(
        (&last.data("async")["operation_id"], &last.data("stream")["completed"]),
        (&id, &json!(true))
    );
    assert_eq!(events.next().await, None);
}

async fn a_stream_of_a_failure_a_cancellation_or_a_replay_ends_likewise(db: Backend) {
    let script = Script::default();
    let service = script.start(db.node()).await;
    let failing =
        request(OPERATION, json!({"fail": "NO_PAPER"})).with("idempotency", json!({"key": "k"}));
    let held = request(OPERATION, json!({"hold": true}));
    for (draft, code) in [(failing.clone(), "NO_PAPER"), (failing, "NO_PAPER"), (held, "CANCELLED")]
    {
        let mut events = Events::of(&service, draft).await;
        let id = events.expect("data").await["operation_id"].as_str().unwrap().into();
        if code == "CANCELLED" {
            script.has_begun(2).await;
            ask(&service, "cancel", &id).await.result();
        }
        assert_eq!(events.expect("error").await["code"], code);
        refusal(&Reply(events.expect("complete").await), code);
    }
    assert_eq!(script.runs(), 2);

    let mut echoed = Events::of(&service, request(ECHO, json!({"on": ["several", "lines"]}))).await;
    echoed.expect("data").await;
    assert_eq!(echoed.expect("done").await, json!({"on": ["several", "lines"]}));
}

async fn a_dropped_stream_leaves_the_work_running(db: Backend) {
    let (script, mut limits) = (Script::default(), Limits::default());
    limits.subscriptions = 1;
    let service = script.start(db.node().limits(limits)).await;
    let held = || Events::of(&service, request(OPERATION, json!({"hold": true})));
    let id = held().await.expect("data").await["operation_id"].as_str().unwrap().into();
    // The one subscription is free again once the server has seen the stream go.
    let is_stream =
        |events: Events| events.response.headers()["content-type"] == "text/event-stream";
    crate::support::eventually(async || is_stream(held().await).then_some(())).await;
    script.open();
    assert_eq!(soon(service.wait(&id)).await.unwrap().status, Status::Completed);
}

async fn what_cannot_be_streamed_is_refused_or_answered_plainly(db: Backend) {
    let (script, mut limits) = (Script::default(), Limits::default());
    limits.subscriptions = 0;
    let service = script.start(db.node().limits(limits)).await;
    let inline = Events::of(&service, request(INLINE, json!({}))).await.plain().await;
    assert_eq!(refusal(&inline, "EXTENSION_NOT_APPLICABLE")["details"]["function"], INLINE);
    let local = request(OPERATION, json!({})).with("stream", json!({"accept": true}));
    refusal(&local.send(&service).await, "EXTENSION_NOT_APPLICABLE");
    assert_eq!(script.runs(), 0);

    let over_the_limit = Events::of(&service, request(OPERATION, json!({}))).await.plain().await;
    assert_eq!(over_the_limit.data("stream")["enabled"], false);
    assert_eq!(
        soon(service.wait(&over_the_limit.operation_id())).await.unwrap().status,
        Status::Completed
    );
}
