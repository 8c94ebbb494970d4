//! Subscriptions.

use std::time::Duration;

use forrst_server::{Error, ErrorCode, Limits, Policy, Status};
use jsonrpsee::{core::client::SubscriptionClientT, rpc_params, ws_client::WsClientBuilder};
use serde_json::{Value, json};

use super::{PING, Site, codes};
use crate::support::{
    Backend, eventually,
    jobs::{Runs, ended, submit},
    on_each_store,
    scripted::{self, Script},
    soon,
};

on_each_store!(
    every_type_of_event_is_sent,
    the_final_event_arrives_when_the_operation_ends_during_subscribing,
    the_final_event_arrives_from_another_node,
    a_stalled_reader_slows_nobody_and_misses_no_end,
    a_subscription_that_is_ended_or_dropped_frees_its_place,
    at_shutdown_a_socket_gets_the_last_events_and_is_closed,
);

async fn every_type_of_event_is_sent(db: Backend) {
    let (mut runs, pause) = (Runs::new(), Duration::from_millis(1));
    let service = runs.start(db.node(), Policy::new().backoff(pause, pause)).await;
    let early = submit(&service, "early").await;
    let first = runs.next("early").await;
    let mut socket = Site::of(&service).await.open(&[]).await;
    socket.subscribe(json!({})).await;
    let snapshot = socket.event().await;
    assert_eq!(snapshot["type"], "snapshot");
    assert_eq!(snapshot["operation"]["operation_id"], json!(early));
    first.fail(Error::new("OUT_OF_INK", "no ink"));
    assert_eq!(socket.until("failed").await["errors"][0]["code"], "OUT_OF_INK");

    let id = submit(&service, "a").await;
    assert_eq!(socket.until("accepted").await["operation_id"], json!(id));
    let run = runs.next("a").await;
    assert_eq!(socket.until("started").await["attempt"], 1);
    run.op.progress(0.5, "Half");
    assert_eq!(socket.until("progress").await["message"], "Half");
    run.op.step("load", || async { Ok(1) }).await.unwrap();
    assert_eq!(socket.until("step").await["steps"][0]["name"], "load");
    run.fail(Error::new(ErrorCode::Unavailable, "busy"));
    assert_eq!(socket.until("retrying").await["status"], "processing");
    runs.next("a").await.complete();
    assert_eq!(socket.until("completed").await["result"], "a");

    let id = submit(&service, "b").await;
    service.cancel(&id).await.unwrap();
    assert_eq!(socket.until("cancelled").await["operation_id"], json!(id));
}

async fn the_final_event_arrives_when_the_operation_ends_during_subscribing(db: Backend) {
    let mut runs = Runs::new();
    let service = runs.start(db.node(), Policy::new()).await;
    let client = WsClientBuilder::new().build(Site::of(&service).await.url("ws")).await.unwrap();
    for round in 0..20 {
        let id = submit(&service, "a").await;
        let run = runs.next("a").await;
        let subscribing = async {
            if round == 0 {
                ended(&service, &id, Status::Completed).await;
            }
            let params = rpc_params![&id];
            client.subscribe::<Value, _>("forrst.subscribe", params, "forrst.unsubscribe").await
        };
        let (events, ()) = tokio::join!(subscribing, async { run.complete() });
        let mut events = events.unwrap();
        for kind in ["snapshot", "completed"] {
            assert_eq!(soon(events.next()).await.unwrap().unwrap()["type"], kind);
        }
    }
}

async fn the_final_event_arrives_from_another_node(db: Backend) {
    let mut runs = Runs::new();
    let front = runs.start(db.node().workers(0), Policy::new()).await;
    let (id, site) = (submit(&front, "a").await, Site::of(&front).await);
    let mut sockets = [site.open(&[]).await, site.open(&[]).await];
    for (socket, params) in sockets.iter_mut().zip([json!({"operation_id": id}), json!({})]) {
        socket.subscribe(params).await;
        assert_eq!(socket.until("snapshot").await["status"], "pending");
    }
    let _worker = runs.start(db.node(), Policy::new()).await;
    runs.next("a").await.complete();
    for socket in &mut sockets {
        assert_eq!(socket.until("completed").await["result"], "a");
    }
}

async fn a_stalled_reader_slows_nobody_and_misses_no_end(db: Backend) {
    // Together the results are more than the socket's buffer and the system's can hold.
    const OPERATIONS: usize = 48;
    let mut runs = Runs::new();
    let mut limits = Limits::default();
    limits.client_timeout = Duration::from_secs(600);
    let service = runs.start(db.node().limits(limits), Policy::new()).await;
    let site = Site::of(&service).await;
    let (mut stalled, mut brisk) = (site.open(&[]).await, site.open(&[]).await);
    stalled.subscribe(json!({})).await;
    let mut ids = Vec::new();
    for _ in 0..OPERATIONS {
        let id = json!(submit(&service, "a").await);
        brisk.subscribe(json!({"operation_id": id})).await;
        runs.next("a").await.end(|| Ok(json!("x".repeat(256 << 10))));
        assert_eq!(brisk.until("completed").await["operation_id"], id);
        ids.push(id);
    }
    while !ids.is_empty() {
        let record = stalled.until("completed").await;
        ids.retain(|id| *id != record["operation_id"]);
    }
}

async fn a_subscription_that_is_ended_or_dropped_frees_its_place(db: Backend) {
    let mut limits = Limits::default();
    limits.subscriptions = 20;
    let site = Site::of(&Script::default().start(db.node().limits(limits)).await).await;
    let (mut first, mut second) = (site.open(&[]).await, site.open(&[]).await);
    let subscription = first.subscribe(json!({})).await;
    assert_eq!(codes(&second.ask("forrst.subscribe", json!({})).await), (-32000, "RATE_LIMITED"));

    assert_eq!(second.ask("forrst.unsubscribe", json!([subscription])).await["result"], false);
    for was_open in [true, false] {
        assert_eq!(
            first.ask("forrst.unsubscribe", json!([subscription])).await["result"],
            was_open
        );
    }
    eventually(async || second.ask("forrst.subscribe", json!({})).await.get("result").cloned())
        .await;
    drop(second);
    eventually(async || first.ask("forrst.subscribe", json!({})).await.get("result").cloned())
        .await;
}

async fn at_shutdown_a_socket_gets_the_last_events_and_is_closed(db: Backend) {
    let script = Script::default();
    let service = script.start(db.node()).await;
    let site = Site::of(&service).await;
    let (mut socket, mut idle) = (site.open(&[]).await, site.open(&[]).await);
    assert_eq!(idle.ask(PING, json!({})).await["result"]["status"], "healthy");
    let id = scripted::accepted(&service, json!({"hold": true})).await;
    script.has_begun(1).await;
    socket.subscribe(json!({"operation_id": id})).await;
    tokio::join!(service.shutdown(), async { script.open() });
    assert_eq!(socket.until("completed").await["result"], 1);
    assert_eq!([socket.try_next().await, idle.try_next().await], [None, None]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_client_that_reads_no_answers_gets_no_more_calls_in() {
    let large = forrst_server::Function::<Value, String>::new("test.large", "1.0.0");
    let builder = forrst_server::Service::builder("test")
        .function(large, async |_, _| Ok("x".repeat(100_000)));
    let mut socket = Site::of(&builder.start().await.unwrap()).await.open(&[]).await;
    let call = super::call("test.large", json!({"padding": "x".repeat(100_000)})).to_string();
    // 100 MB each way is far more than the system's buffers hold.
    for _ in 0..1000 {
        let sent = futures_util::SinkExt::send(&mut socket.0, call.as_str().into());
        if tokio::time::timeout(Duration::from_secs(1), sent).await.is_err() {
            assert_eq!(socket.next().await["id"], 1, "the connection is only held up");
            return;
        }
    }
    panic!("the server took every call, and holds all the answers");
}
