//! The SLOP provider, over real WebSockets.

pub(crate) mod peer;

use std::{path::Path, process::Command, sync::Arc, time::Duration};

use forrst_server::{
    Builder, Call, Caller, Error, ErrorCode, Function, Limits, Policy, Service, Status,
};
use futures_util::StreamExt;
use http::request::Parts;
use serde_json::{Value, json};
use tokio::{io::AsyncReadExt, net::TcpListener, sync::Semaphore};

use self::peer::{Peer, listen};
use crate::support::{
    Backend,
    jobs::{JOB, JOB_2, Job, Runs, ended, in_memory, manage, submit},
    on_each_store, soon,
};

on_each_store!(
    a_task_is_patched_in_sequence_from_its_acceptance_to_its_result,
    nodes_beyond_the_depth_are_stubs,
    a_task_can_be_cancelled_once,
    a_deleted_operation_leaves_the_tree,
    tasks_follow_work_on_another_node,
    a_new_connection_finds_what_ended_meanwhile,
    large_values_stay_out_of_the_tree,
    a_caller_neither_sees_nor_cancels_anothers_task,
    a_shutdown_sends_what_drained_and_then_closes,
    a_connection_counts_against_the_nodes_subscriptions,
    the_slop_ai_consumer_starts_watches_and_cancels_an_operation,
);

const ECHO: Function<Job, String> =
    Function::new("test.echo", "1.0.0").with_description("Returns the name");

fn echo(node: Builder) -> Builder {
    node.function(ECHO, |_: Call, job: Job| async { Ok(job.name) })
}

async fn storeless(limit: impl FnOnce(&mut Limits)) -> Service {
    let mut limits = Limits::default();
    limit(&mut limits);
    echo(Service::builder("test")).limits(limits).start().await.unwrap()
}

async fn jobs(node: Builder) -> (Runs, Service) {
    let runs = Runs::new();
    let service = runs.start(node, Policy::new()).await;
    (runs, service)
}

fn code(message: &Value) -> &str {
    message["error"]["code"].as_str().unwrap_or_else(|| panic!("{message}"))
}

fn has_op(patch: &Value, op: &Value) -> bool {
    patch["ops"].as_array().is_some_and(|ops| ops.contains(op))
}

fn status_becomes(status: &str) -> Value {
    json!({"op": "replace", "path": "/properties/status", "value": status})
}

#[tokio::test]
async fn hello_and_the_well_known_document_describe_the_provider() {
    let service = storeless(|_| ()).await;
    let capabilities = ["state", "patches", "affordances", "attention", "async"];
    let mut provider =
        json!({"id": "test", "name": "test", "slop_version": "0.1", "capabilities": capabilities});
    assert_eq!(Peer::of(&service).await.hello, json!({"type": "hello", "provider": provider}));

    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let router = service.router().nest("/api", service.router());
    tokio::spawn(async { axum::serve(listener, router).await });
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    for (prefix, outside, scheme) in [("", "http", "ws"), ("/api", "https", "wss")] {
        let get = http.get(format!("http://{address}{prefix}/.well-known/slop"));
        let body = get.header("x-forwarded-proto", outside).send().await.unwrap().bytes().await;
        provider["transport"] =
            json!({"type": "ws", "url": format!("{scheme}://{address}{prefix}/slop")});
        assert_eq!(serde_json::from_slice::<Value>(&body.unwrap()).unwrap(), provider);
    }
    assert_eq!(http.get(format!("http://{address}/slop")).send().await.unwrap().status(), 400);
}

#[tokio::test]
async fn an_inline_function_answers_without_a_store() {
    let mut peer = Peer::of(&storeless(|_| ()).await).await;
    let result = peer.invoke("/", "test.echo", json!({"name": "a"})).await;
    assert_eq!(result, json!({"type": "result", "id": "i", "status": "ok", "data": "a"}));

    let wrong = peer.invoke("/", "test.echo", json!({"name": 1})).await;
    assert_eq!((&wrong["status"], code(&wrong)), (&json!("error"), "invalid_params"));
    assert_eq!(wrong["error"]["errors"][0]["code"], "INVALID_ARGUMENTS");
    let deep = (0..110).fold(json!(1), |inner, _| json!([inner]));
    let deep = peer.invoke("/", "test.echo", json!({"name": "a", "more": deep})).await;
    assert!(deep["error"]["message"].as_str().unwrap().contains("nests deeper"), "{deep}");
    for (path, action) in [
        ("/", "test.none"),
        ("/", "urn:cline:forrst:fn:ping"),
        ("/tasks", "test.echo"),
        ("/tasks/op_1", "cancel"),
    ] {
        assert_eq!(code(&peer.invoke(path, action, json!({})).await), "not_found", "{action}");
    }
}

#[tokio::test]
async fn slow_invokes_are_bounded_and_do_not_stall_the_connection() {
    let gate = Arc::new(Semaphore::new(0));
    let held = gate.clone();
    let node = Service::builder("test").function(ECHO, move |_: Call, job: Job| {
        let held = held.clone();
        async move { Ok(held.acquire().await.map(|_| job.name)?) }
    });
    let mut peer = Peer::of(&node.start().await.unwrap()).await;
    let invoke =
        json!({"type": "invoke", "id": "slow", "action": "test.echo", "params": {"name": "a"}});
    for _ in 0..32 {
        peer.send(&invoke).await;
    }
    assert_eq!(code(&peer.invoke("/", "test.echo", json!({"name": "b"})).await), "conflict");
    assert_eq!(peer.query("/", 0).await["type"], "snapshot");
    gate.add_permits(1);
    for _ in 0..32 {
        assert_eq!(peer.next(|_| true).await["data"], "a");
    }
    assert_eq!(peer.invoke("/", "test.echo", json!({"name": "b"})).await["data"], "b");
}

#[tokio::test]
async fn subscriptions_are_bounded_for_each_connection() {
    let mut peer = Peer::of(&storeless(|_| ()).await).await;
    for id in (0..32).chain([0]) {
        assert_eq!(peer.subscribe(&id.to_string(), "/").await["seq"], 0);
    }
    assert_eq!(code(&peer.subscribe("more", "/").await), "conflict");
    peer.send(json!({"type": "unsubscribe", "id": "7"})).await;
    assert_eq!(peer.subscribe("more", "/").await["seq"], 0);
}

#[tokio::test]
async fn a_malformed_frame_gets_an_error_and_harms_no_other_connection() {
    let service = storeless(|limits| limits.request_bytes = 4096).await;
    let (mut peer, mut other) = (Peer::of(&service).await, Peer::of(&service).await);
    for (frame, id, cause) in [
        ("", None, "JSON object"),
        (r#"["query", "a"]"#, None, "JSON object"),
        (r#"{"type": "#, None, "cannot be read"),
        (r#"{"type": "query", "id": 1}"#, None, "id:"),
        (r#"{"type": "dance", "id": "a"}"#, Some("a"), "type:"),
        (r#"{"type": "query", "id": "a", "depth": -2}"#, Some("a"), "depth:"),
        (r#"{"type": "subscribe", "id": "a", "path": 1}"#, Some("a"), "path:"),
        (r#"{"type": "invoke", "id": "a"}"#, Some("a"), "action:"),
    ] {
        peer.send(frame).await;
        let error = peer.next(|it| it["type"] == "error").await;
        assert_eq!((error["id"].as_str(), code(&error)), (id, "bad_request"));
        assert!(error["error"]["message"].as_str().unwrap().contains(cause), "{error}");
    }
    peer.send(json!({"type": "query", "id": "a", "padding": "x".repeat(4096)})).await;
    peer.closed().await;
    assert!(peer.unread.iter().all(|it| it["type"] == "error"), "{:?}", peer.unread);
    assert_eq!(other.query("/", 0).await["type"], "snapshot");
}

#[tokio::test]
async fn a_foreign_origin_is_refused_unless_listed() {
    let node = Service::builder("test").authenticate(authenticate);
    let address = listen(&node.allow_origin("https://app.example").start().await.unwrap()).await;
    // "YW5u" is "ann", as a browser sends a token.
    let token = ("sec-websocket-protocol", "forrst, bearer.YW5u");
    for (origin, refusal) in [("https://app.example", None), ("https://else.example", Some(403))] {
        assert_eq!(Peer::connect(address, &[token, ("origin", origin)]).await.err(), refusal);
    }
    assert_eq!(Peer::connect(address, &[]).await.err(), Some(401));
}

#[tokio::test]
async fn a_consumer_is_pinged_and_dropped_when_it_stays_silent() {
    let mut peer =
        Peer::of(&storeless(|it| it.client_timeout = Duration::from_secs(45)).await).await;
    pass(15).await;
    assert!(soon(peer.socket.next()).await.unwrap().unwrap().is_ping());
    pass(46).await;
    // Reading beneath the WebSocket sends no pong.
    let mut rest = Vec::new();
    soon(peer.socket.get_mut().read_to_end(&mut rest)).await.unwrap();
    assert!(rest.ends_with(b"no answer to pings"), "{rest:?}");
}

/// Time runs again afterwards: while it is paused, waiting for a socket would let it race ahead.
async fn pass(seconds: u64) {
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(seconds)).await;
    tokio::time::resume();
}

#[tokio::test]
async fn done_and_cancelled_tasks_leave_after_thirty_seconds_and_failed_ones_stay() {
    let (mut runs, service) = jobs(in_memory()).await;
    let mut peer = Peer::of(&service).await;
    let failed = peer.start("failed").await;
    runs.next("failed").await.fail(Error::new("BROKEN", "it broke").permanent());
    peer.task(&failed, "failed").await;
    let done = peer.start("done").await;
    runs.next("done").await.complete();
    peer.task(&done, "done").await;
    let cancelled = peer.start("cancelled").await;
    peer.invoke(&cancelled, "cancel", json!({})).await;
    peer.subscribe("one", &done).await;

    pass(15).await;
    assert_eq!(peer.query("/tasks", 0).await["tree"]["meta"]["total_children"], 3);
    pass(15).await;
    let mut removals = [done, cancelled].map(|path| json!({"op": "remove", "path": path})).to_vec();
    let before = tokio::time::Instant::now();
    // One patch may hold both.
    while !removals.is_empty() {
        let patch = peer.next(|it| it["type"] == "patch").await;
        removals.retain(|op| !has_op(&patch, op));
    }
    assert!(before.elapsed() < Duration::from_secs(15), "they left late");
    assert_eq!(code(&peer.next(|it| it["id"] == "one").await), "not_found");
    peer.task(&failed, "failed").await;
}

async fn a_task_is_patched_in_sequence_from_its_acceptance_to_its_result(db: Backend) {
    let (mut runs, service) = jobs(db.node()).await;
    let mut peer = Peer::of(&service).await;
    peer.subscribe("dropped", "/").await;
    peer.send(json!({"type": "unsubscribe", "id": "dropped"})).await;
    let path = peer.start("a").await;
    let snapshot = peer.subscribe("s", &path).await;
    assert_eq!((&snapshot["seq"], &snapshot["tree"]["type"]), (&json!(0), &json!("status")));
    assert_eq!(snapshot["tree"]["meta"], json!({"salience": 0.8}));

    let run = runs.next("a").await;
    run.op.progress(0.5, "Half");
    let (mut seq, mut version) = (0, snapshot["version"].as_u64());
    let mut until = async |op: Value| loop {
        let patch = peer.next(|_| true).await;
        seq += 1;
        assert_eq!((&patch["subscription"], &patch["seq"]), (&json!("s"), &json!(seq)));
        assert!(patch["version"].as_u64() > version);
        version = patch["version"].as_u64();
        if has_op(&patch, &op) {
            break patch;
        }
    };
    until(json!({"op": "add", "path": "/properties/message", "value": "Half"})).await;
    run.complete();
    let last = until(status_becomes("done")).await;
    assert!(has_op(&last, &json!({"op": "remove", "path": "/affordances"})), "{last}");

    let node = peer.task(&path, "done").await;
    let properties = &node["properties"];
    assert_eq!((&properties["action"], &properties["result"]), (&json!("test.job"), &json!("a")));
    assert_eq!(properties["params"], json!({"name": "a"}));
    assert!(properties["started_at"].is_string());
    assert_eq!(node["meta"], json!({"salience": 0.6}));
}

async fn nodes_beyond_the_depth_are_stubs(db: Backend) {
    let (_runs, service) = jobs(Runs::new().register(echo(db.node()), JOB_2, Policy::new())).await;
    let id = submit(&service, "a").await;
    let mut peer = Peer::of(&service).await;
    let root = peer.query("/", 0).await;
    assert_eq!(root.get("seq"), None);
    let stub = json!({"id": "tasks", "type": "collection", "meta": {"total_children": 1}});
    assert_eq!(root["tree"]["children"], json!([stub]));
    let offers = root["tree"]["affordances"].as_array().unwrap();
    let shown: Vec<_> =
        offers.iter().map(|it| [&it["action"], &it["description"], &it["estimate"]]).collect();
    let expected = json!([["test.echo", "Returns the name", null], [JOB.name(), null, "async"]]);
    assert_eq!(json!(shown), expected);
    assert_eq!(offers[1]["params"]["required"], json!(["name"]));

    let stub = json!({"id": id, "type": "status", "meta": {"salience": 0.8}});
    assert_eq!(peer.query("/", 1).await["tree"]["children"][0]["children"], json!([stub]));
    let tasks = peer.query("/tasks", 1).await;
    assert_eq!(tasks["tree"]["children"][0]["properties"]["action"], "test.job");
    assert_eq!(code(&peer.query("/tasks/none", 1).await), "not_found");
    assert_eq!(code(&peer.subscribe("s", "/none").await), "not_found");
}

async fn a_task_can_be_cancelled_once(db: Backend) {
    let (mut runs, service) = jobs(db.node().grace(Duration::ZERO)).await;
    let mut peer = Peer::of(&service).await;
    let path = peer.start("a").await;
    let mut run = runs.next("a").await;
    let offer = &peer.task(&path, "running").await["affordances"][0];
    assert_eq!((&offer["action"], &offer["dangerous"]), (&json!("cancel"), &json!(true)));
    assert_eq!(peer.invoke(&path, "cancel", json!({})).await["status"], "ok");
    let node = &peer.query(&path, 0).await["tree"];
    assert_eq!(node["properties"]["status"], "cancelled");
    assert_eq!((node.get("affordances"), &node["meta"]), (None, &json!({"salience": 0.5})));
    run.dropped().await;
    assert_eq!(code(&peer.invoke(&path, "cancel", json!({})).await), "conflict");
}

async fn a_deleted_operation_leaves_the_tree(db: Backend) {
    let (mut runs, service) = jobs(db.node()).await;
    let other = runs.start(db.node().workers(0), Policy::new()).await;
    let mut peer = Peer::of(&service).await;
    for deleter in [&service, &other] {
        let path = peer.start("a").await;
        runs.next("a").await.fail(Error::new("BROKEN", "it broke"));
        peer.task(&path, "failed").await;
        manage(deleter, "delete", &path["/tasks/".len()..].into()).await.result();
        let removal = json!({"op": "remove", "path": path});
        peer.next(|it| it["type"] == "patch" && has_op(it, &removal)).await;
    }
}

async fn tasks_follow_work_on_another_node(db: Backend) {
    let mut peer = Peer::of(&db.node().start().await.unwrap()).await;
    let (mut runs, worker) = jobs(db.node()).await;
    let path = format!("/tasks/{}", submit(&worker, "a").await);
    assert_eq!(peer.task(&path, "running").await["properties"]["params"], json!({"name": "a"}));
    runs.next("a").await.fail(Error::new("BROKEN", "it broke").permanent());
    let node = peer.task(&path, "failed").await;
    assert_eq!(node["properties"]["error"], json!({"code": "BROKEN", "message": "it broke"}));
    assert_eq!(node["meta"], json!({"salience": 1.0, "urgency": "high"}));
}

async fn a_new_connection_finds_what_ended_meanwhile(db: Backend) {
    let (mut runs, service) = jobs(db.node()).await;
    let path = Peer::of(&service).await.start("a").await;
    runs.next("a").await.complete();
    ended(&service, &path["/tasks/".len()..].into(), Status::Completed).await;
    let snapshot = Peer::of(&service).await.query(&path, 0).await;
    assert_eq!(snapshot["tree"]["properties"]["result"], "a");
}

async fn large_values_stay_out_of_the_tree(db: Backend) {
    let (mut runs, service) = jobs(db.node()).await;
    let (mut peer, name) = (Peer::of(&service).await, "x".repeat(5000));
    let path = peer.start(&name).await;
    runs.next(&name).await.complete();
    let node = peer.task(&path, "done").await;
    assert!(node.to_string().len() < 1000, "{node}");
    assert_eq!(node["properties"]["params_bytes"], 5011);
    assert_eq!(node["properties"]["result_bytes"], 5002);
    assert_eq!(node["affordances"][0]["action"], "status");
    assert_eq!(peer.invoke(&path, "status", json!({})).await["data"]["result"], name);
}

async fn authenticate(head: Parts) -> Result<Caller, Error> {
    let token = head.headers.get("authorization").and_then(|it| it.to_str().ok());
    let caller = token.and_then(|it| it.strip_prefix("Bearer ")).map(Caller::new);
    caller.ok_or_else(|| Error::new(ErrorCode::Unauthorized, "no token"))
}

async fn a_caller_neither_sees_nor_cancels_anothers_task(db: Backend) {
    let (mut runs, service) = jobs(db.node().authenticate(authenticate)).await;
    let address = listen(&service).await;
    let connect = async |token| Peer::connect(address, &[("authorization", token)]).await.unwrap();
    let (mut ann, mut bob) = (connect("Bearer ann").await, connect("Bearer bob").await);
    bob.subscribe("all", "/").await;
    let anns = ann.start("a").await;
    let run = runs.next("a").await;
    for action in ["cancel", "status"] {
        assert_eq!(code(&bob.invoke(&anns, action, json!({})).await), "not_found");
    }
    assert_eq!(code(&connect("Bearer bob").await.query(&anns, 0).await), "not_found");
    run.complete();
    ann.task(&anns, "done").await;

    // Bob's events are in order, so once he has seen this end he is past all of Ann's.
    let bobs = bob.start("b").await;
    runs.next("b").await.complete();
    bob.task(&bobs, "done").await;
    assert_eq!(bob.query("/tasks", 0).await["tree"]["meta"]["total_children"], 1);
    let seen = json!(bob.unread).to_string();
    assert!(seen.contains(&bobs) && !seen.contains(&anns), "{seen}");
}

async fn a_shutdown_sends_what_drained_and_then_closes(db: Backend) {
    let (mut runs, service) = jobs(db.node()).await;
    let mut peer = Peer::of(&service).await;
    let path = peer.start("a").await;
    peer.subscribe("s", &path).await;
    let run = runs.next("a").await;
    tokio::join!(service.shutdown(), async { run.complete() });
    assert_eq!(peer.closed().await, Some(1001));
    assert!(peer.unread.iter().any(|it| has_op(it, &status_becomes("done"))), "{:?}", peer.unread);
}

#[tokio::test]
async fn a_service_without_a_store_closes_at_its_shutdown() {
    let service = storeless(|_| ()).await;
    let mut peer = Peer::of(&service).await;
    service.shutdown().await;
    assert_eq!(peer.closed().await, Some(1001));
}

async fn a_connection_counts_against_the_nodes_subscriptions(db: Backend) {
    let mut limits = Limits::default();
    limits.subscriptions = 20;
    let address = listen(&db.node().limits(limits).start().await.unwrap()).await;
    let first = Peer::connect(address, &[]).await.unwrap();
    assert_eq!(Peer::connect(address, &[]).await.err(), Some(429));
    drop(first);
    crate::support::eventually(async || Peer::connect(address, &[]).await.ok()).await;
}

async fn the_slop_ai_consumer_starts_watches_and_cancels_an_operation(db: Backend) {
    let python = Path::new(env!("CARGO_TARGET_TMPDIR")).join("../python/bin/python");
    let found = Command::new(&python).args(["-c", "import slop_ai, websockets"]).output();
    if !found.is_ok_and(|output| output.status.success()) {
        forrst_testkit::not_run::<()>("the Python package slop-ai, which .ci/run installs");
        return;
    }
    let (mut runs, service) = jobs(db.node()).await;
    let mut consumer = Command::new(python);
    consumer.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/server/slop/consumer.py"));
    consumer.arg(format!("ws://{}/slop", listen(&service).await)).env("no_proxy", "*");
    let consumer = tokio::task::spawn_blocking(move || consumer.status().unwrap());
    let run = runs.next("report").await;
    run.op.progress(0.5, "Half");
    assert!(soon(consumer).await.unwrap().success());
    ended(&service, run.op.id(), Status::Cancelled).await;
}
