//! Methods, error codes and limits.

use std::time::Duration;

use forrst_server::{Function, Limits, Service};
use futures_util::{SinkExt, StreamExt};
use jsonrpsee::{
    core::{client::ClientT, params::BatchRequestBuilder},
    http_client::HttpClient,
    rpc_params,
    ws_client::WsClientBuilder,
};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tungstenite::tungstenite::Message;

use super::{PING, STATUS, Site, call, codes};
use crate::support::{
    Backend,
    jobs::in_memory,
    on_each_store,
    scripted::{ECHO, INLINE, OPERATION, Script},
    soon,
};

on_each_store!(
    jsonrpsees_clients_start_an_operation_and_fetch_its_result,
    forrst_call_carries_versions_and_extensions,
    each_failure_has_its_code_and_its_forrst_errors,
);

async fn jsonrpsees_clients_start_an_operation_and_fetch_its_result(db: Backend) {
    async fn drive(client: impl ClientT, service: &Service) {
        let accepted: Value = client.request(ECHO, rpc_params!["a", 2]).await.unwrap();
        assert_eq!(accepted["poll"]["function"], STATUS);
        let id = accepted["operation_id"].as_str().unwrap();
        soon(service.wait(&id.into())).await.unwrap();
        let mut batch = BatchRequestBuilder::new();
        batch.insert(STATUS, json!({"operation_id": id}).as_object().unwrap().clone()).unwrap();
        batch.insert(PING, rpc_params![]).unwrap();
        let answers = client.batch_request::<Value>(batch).await.unwrap();
        let answers: Vec<Value> = answers.into_iter().map(Result::unwrap).collect();
        assert_eq!(answers[0]["result"], json!(["a", 2]));
        assert_eq!(answers[0]["version"], "2.0.0");
        assert_eq!(answers[1]["status"], "healthy");
    }
    let service = Script::default().start(db.node()).await;
    let site = Site::of(&service).await;
    drive(HttpClient::builder().build(site.url("http")).unwrap(), &service).await;
    drive(WsClientBuilder::new().build(site.url("ws")).await.unwrap(), &service).await;
}

async fn forrst_call_carries_versions_and_extensions(db: Backend) {
    let site = Site::of(&Script::default().start(db.node()).await).await;
    let keyed = |arguments| {
        let key = json!({"urn": "urn:forrst:ext:idempotency", "options": {"key": "k"}});
        let echo = json!({"function": ECHO, "version": "1.0.0", "arguments": arguments});
        call("forrst.call", json!({"call": echo, "extensions": [key]}))
    };
    for status in ["processed", "cached"] {
        let answer = site.post(&[], keyed(json!({"n": 1}))).await;
        assert_eq!(answer["result"]["result"], json!({"n": 1}), "{answer}");
        let data = &answer["result"]["extensions"][0]["data"];
        assert_eq!((&data["status"], &data["original_request_id"]), (&json!(status), &json!("1")));
    }
    let conflict = site.post(&[], keyed(json!({"n": 2}))).await;
    assert_eq!(codes(&conflict), (-32000, "IDEMPOTENCY_CONFLICT"));
    assert_eq!(conflict["error"]["data"]["extensions"][0]["data"]["status"], "conflict");
}

async fn each_failure_has_its_code_and_its_forrst_errors(db: Backend) {
    let site = Site::of(&Script::default().start(db.node()).await).await;
    let deep = (0..110).fold(json!(1), |inner, _| json!([inner]));
    let version = json!({"call": {"function": OPERATION, "version": "9.0.0"}});
    let unknown = json!({"operation_id": "op_0"});
    let mut socket = site.open(&[]).await;
    for (method, params, expected) in [
        ("nothing", json!({}), (-32601, "FUNCTION_NOT_FOUND")),
        ("forrst.call", version, (-32601, "VERSION_NOT_FOUND")),
        (STATUS, json!({}), (-32602, "INVALID_ARGUMENTS")),
        (INLINE, json!(5), (-32602, "INVALID_REQUEST")),
        (INLINE, deep, (-32602, "INVALID_REQUEST")),
        ("forrst.call", json!([]), (-32602, "INVALID_REQUEST")),
        ("forrst.call", json!({}), (-32602, "INVALID_REQUEST")),
        ("forrst.subscribe", json!({"operationId": "op_0"}), (-32602, "INVALID_ARGUMENTS")),
        (INLINE, json!({"fail": "INTERNAL_ERROR"}), (-32603, "INTERNAL_ERROR")),
        (INLINE, json!({"fail": "OUT_OF_INK"}), (-32000, "OUT_OF_INK")),
        (STATUS, unknown.clone(), (-32000, "ASYNC_OPERATION_NOT_FOUND")),
        ("forrst.subscribe", unknown, (-32000, "ASYNC_OPERATION_NOT_FOUND")),
    ] {
        assert_eq!(codes(&socket.ask(method, params).await), expected, "{method}");
    }
    let subscribe = call("forrst.subscribe", json!({}));
    socket.send(json!([subscribe])).await;
    assert_eq!(codes(&socket.next().await[0]), (-32000, "INVALID_REQUEST"));
    assert_eq!(codes(&site.post(&[], subscribe).await), (-32000, "INVALID_REQUEST"));
}

#[tokio::test]
async fn a_method_takes_the_default_version_or_else_the_newest_prerelease() {
    let mut node = Service::builder("test");
    for (name, version) in
        [("old", "1.0.0"), ("old", "2.0.0-rc.1"), ("new", "1.0.0-rc.1"), ("new", "1.0.0-rc.2")]
    {
        node = node.function(Function::new(name, version), move |_, (): ()| async move {
            Ok(version.to_owned())
        });
    }
    let mut socket = Site::of(&node.start().await.unwrap()).await.open(&[]).await;
    assert_eq!(socket.ask("old", Value::Null).await["result"], "1.0.0");
    assert_eq!(socket.ask("new", json!([])).await["result"], "1.0.0-rc.2");
    let document = socket.ask("rpc.discover", json!([])).await;
    let methods = document["result"]["methods"].as_array().unwrap();
    for name in ["old", "new", "forrst.call"] {
        assert_eq!(methods.iter().filter(|it| it["name"] == name).count(), 1, "{name}");
    }
}

#[tokio::test]
async fn a_request_or_batch_over_its_limit_is_refused_and_nothing_of_it_runs() {
    let (script, mut limits) = (Script::default(), Limits::default());
    limits.request_bytes = 10_000;
    let site = Site::of(&script.start(in_memory().limits(limits)).await).await;
    let large = call(INLINE, json!({"text": "x".repeat(10_000)}));
    let batch = |length| Value::from(vec![call(INLINE, json!({})); length]);

    let (status, refusal) = site.post_text(&[], large.to_string()).await;
    let details = &refusal.unwrap()["error"]["data"]["errors"][0]["details"];
    assert_eq!((status, &details["max_request_bytes"]), (413, &json!(10_000)));
    assert_eq!(codes(&site.post(&[], batch(101)).await).0, -32010);
    let mut socket = site.open(&[]).await;
    for (request, code) in [(large, -32007), (batch(101), -32010)] {
        socket.send(request).await;
        assert_eq!(codes(&socket.next().await).0, code);
    }
    assert_eq!(script.runs(), 0);
    socket.send(batch(100)).await;
    assert_eq!(socket.next().await[99]["result"], 100);
}

#[tokio::test]
async fn a_result_within_the_services_limit_is_sent_though_jsonrpsees_own_is_lower() {
    let mut limits = Limits::default();
    limits.result_bytes = 12 << 20;
    let node = Service::builder("test").limits(limits);
    let node =
        node.function(Function::new("large", "1.0.0"), async |_, (): ()| Ok("x".repeat(11 << 20)));
    let site = Site::of(&node.start().await.unwrap()).await;
    let answer = site.post(&[], call("large", json!({}))).await;
    assert_eq!(answer["result"].as_str().map(str::len), Some(11 << 20));
}

#[tokio::test]
async fn a_socket_runs_at_most_a_thousand_calls_at_once() {
    let script = Script::default();
    let mut socket = Site::of(&script.start(in_memory()).await).await.open(&[]).await;
    for _ in 0..1000 {
        socket.send(call(INLINE, json!({"hold": true}))).await;
    }
    script.has_begun(1000).await;
    assert_eq!(codes(&socket.ask(PING, json!({})).await), (-32000, "RATE_LIMITED"));
    script.open();
    for _ in 0..1000 {
        assert!(socket.next().await["result"].is_u64());
    }
    assert_eq!(socket.ask(INLINE, json!({})).await["result"], 1001);
}

async fn bare(limits: Limits) -> Site {
    Site::of(&Service::builder("test").limits(limits).start().await.unwrap()).await
}

#[tokio::test]
async fn more_than_a_hundred_sockets_are_served() {
    let (site, mut sockets) = (bare(Limits::default()).await, Vec::new());
    for _ in 0..110 {
        sockets.push(site.open(&[]).await);
    }
    for socket in &mut sockets {
        assert_eq!(socket.ask(PING, json!({})).await["result"]["status"], "healthy");
    }
}

#[tokio::test]
async fn a_malformed_frame_harms_no_other_connection() {
    let site = bare(Limits::default()).await;
    let (mut faulty, mut other) = (site.open(&[]).await, site.open(&[]).await);
    for frame in [Message::text(""), Message::text("{"), Message::binary(vec![0xff, 0xfe])] {
        faulty.0.send(frame).await.unwrap();
        assert_eq!(codes(&faulty.next().await).0, -32700);
    }
    // A frame with a reserved opcode is no WebSocket frame, and ends that connection.
    faulty.0.get_mut().write_all(&[0x83, 0x80, 0, 0, 0, 0]).await.unwrap();
    assert_eq!(faulty.try_next().await, None);
    assert_eq!(other.ask(PING, json!({})).await["result"]["status"], "healthy");
}

#[tokio::test]
async fn a_socket_is_pinged_and_closed_if_it_does_not_answer() {
    let mut limits = Limits::default();
    limits.client_timeout = Duration::from_secs(2);
    let mut socket = bare(limits).await.open(&[]).await;
    assert!(soon(socket.0.next()).await.unwrap().unwrap().is_ping());
    // Read beneath the WebSocket, which would answer the pings.
    soon(socket.0.get_mut().read_to_end(&mut Vec::new())).await.unwrap();
}

#[tokio::test]
async fn a_socket_that_never_reads_is_dropped_and_frees_its_connection() {
    const FLOOD: Function<(), String> = Function::new("test.flood", "1.0.0");
    let mut limits = Limits::default();
    (limits.client_timeout, limits.connections) = (Duration::from_secs(2), 1);
    limits.result_bytes = 32 << 20;
    // This is more than the system's buffers hold.
    let node = Service::builder("test").function(FLOOD, async |_, ()| Ok("x".repeat(12 << 20)));
    let site = Site::of(&node.limits(limits).start().await.unwrap()).await;
    let mut deaf = site.open(&[]).await;
    deaf.send(call("test.flood", json!({}))).await;
    assert_eq!(site.post(&[], call(PING, json!({}))).await["result"]["status"], "healthy");
}
