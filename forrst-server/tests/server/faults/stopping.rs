//! A node that stops while calls and streams are open.

use std::{pin::pin, time::Duration};

use forrst_server::{HealthStatus, Policy};
use futures_util::future::{Either, select};
use serde_json::json;
use tokio::{net::TcpListener, time::timeout};
use tokio_util::sync::CancellationToken;

use super::{HOUR, reports};
use crate::support::{
    Backend, Events,
    jobs::{JOB, Runs, submit},
    on_each_store, request,
    scripted::{INLINE, Script},
    soon,
};

on_each_store!(
    a_drain_waits_for_a_keyed_call_that_began_during_it,
    a_stop_while_the_store_is_away_waits_for_no_lease_and_ends_each_stream,
    a_service_in_axum_ends_its_streams_so_that_the_server_can_stop,
);

const BRIEF: Duration = Duration::from_millis(200);

async fn a_drain_waits_for_a_keyed_call_that_began_during_it(db: Backend) {
    let (script, mut runs) = (Script::default(), Runs::new());
    let service = script.start(runs.register(db.node().drain(HOUR), JOB, Policy::new())).await;
    submit(&service, "j").await;
    let (run, stopping) = (runs.next("j").await, service.clone());
    let mut shutdown = tokio::spawn(async move { stopping.shutdown().await });
    reports(&service, "workers", HealthStatus::Unhealthy).await;

    let call = request(INLINE, json!({"hold": true})).with("idempotency", json!({"key": "k"}));
    let (sent, begun) = (Box::pin(call.send(&service)), pin!(script.has_begun(1)));
    // Its caller leaves, and the last operation ends.
    assert!(matches!(select(sent, begun).await, Either::Right(_)));
    run.complete();
    assert!(timeout(5 * BRIEF, &mut shutdown).await.is_err());

    script.open();
    soon(shutdown).await.unwrap();
    assert_eq!(db.number("SELECT count(*) FROM {call_keys} WHERE status = 'completed'").await, 1);
}

/// Follows the job `j` at `url` until its operation has been accepted.
async fn follow(url: &str) -> Events {
    let mut events = Events::at(url, request(JOB.name(), json!({"name": "j"}))).await;
    events.expect("data").await;
    events
}

async fn is_told_of_the_stop(mut events: Events) {
    let error = events.expect("error").await;
    assert_eq!(error["message"], "the node is shutting down; subscribe again");
    assert!(error["details"]["operation_id"].is_string(), "{error}");
    events.expect("complete").await;
    assert_eq!(events.next().await, None);
}

async fn a_stop_while_the_store_is_away_waits_for_no_lease_and_ends_each_stream(db: Backend) {
    let (mut runs, stop) = (Runs::new(), CancellationToken::new());
    let service = runs.start(db.node().lease(HOUR).drain(BRIEF).grace(BRIEF), Policy::new()).await;
    let server = service.bind("127.0.0.1:0").await.unwrap();
    let url = server.url().to_string();
    let serving = tokio::spawn(server.run_until(stop.clone().cancelled_owned()));
    let (events, _run) = (follow(&url).await, runs.next("j").await);

    let outage = db.outage().await;
    stop.cancel();
    is_told_of_the_stop(events).await;
    soon(serving).await.unwrap();
    outage.end().await;
}

async fn a_service_in_axum_ends_its_streams_so_that_the_server_can_stop(db: Backend) {
    let (mut runs, stop) = (Runs::new(), CancellationToken::new());
    let service = runs.start(db.node().drain(BRIEF).grace(BRIEF), Policy::new()).await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (url, signal) = (format!("http://{}/forrst", listener.local_addr().unwrap()), stop.clone());
    let serving = axum::serve(listener, service.router()).with_graceful_shutdown(async move {
        signal.cancelled().await;
        service.shutdown().await;
    });
    let serving = tokio::spawn(serving.into_future());
    let (events, _run) = (follow(&url).await, runs.next("j").await);

    stop.cancel();
    is_told_of_the_stop(events).await;
    soon(serving).await.unwrap().unwrap();
}
