//! Idempotency keys, of operations and of inline calls.

use std::{
    collections::BTreeSet,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::SeqCst},
    },
    time::Duration,
};

use axum::{
    body::Body,
    middleware::{Next, from_fn},
};
use forrst_client::Client;
use forrst_server::{Caller, Function, Service};
use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use crate::support::{
    Backend, Draft, Reply, eventually, on_each_store, request,
    scripted::{ECHO, INLINE, OPERATION, Script, accepted, between, refusal},
    soon,
};

on_each_store!(
    a_finished_key_replays_its_result_on_any_node,
    a_key_of_unfinished_work_is_busy_and_does_not_expire,
    an_async_repeat_gets_the_same_operation_up_to_its_cancellation,
    a_stored_failure_is_replayed_and_forbids_a_retry,
    a_retryable_error_frees_the_key_of_an_inline_call,
    arguments_are_compared_as_json_values,
    a_key_is_scoped_by_function_version_and_caller,
    a_refused_request_does_not_take_its_key,
    a_key_replays_a_message_and_not_a_status,
    a_key_is_any_text_of_up_to_255_bytes,
    an_expired_key_is_new_again,
    an_outcome_is_kept_as_long_as_its_key,
    simultaneous_submits_on_two_nodes_make_one_operation,
    simultaneous_inline_calls_on_two_nodes_run_once,
    an_inline_call_whose_client_left_still_stores_its_outcome,
    a_shutdown_waits_for_an_inline_call_under_a_key,
    an_inline_call_that_outlasts_a_shutdown_keeps_its_key,
    an_outage_longer_than_a_lease_costs_no_inline_call_its_key,
    a_client_whose_reply_was_lost_gets_the_same_operation,
);

const KINDS: [&str; 2] = [OPERATION, INLINE];
const DAY: i64 = 86_400_000;
const LEASE: Duration = Duration::from_secs(1);

fn keyed(function: &str, arguments: Value) -> Draft {
    request(function, arguments).with("idempotency", json!({"key": "k"}))
}

fn lasting(function: &str, arguments: Value, millis: i64) -> Draft {
    let ttl = json!({"value": millis, "unit": "millisecond"});
    request(function, arguments).with("idempotency", json!({"key": "k", "ttl": ttl}))
}

fn key_status(reply: &Reply) -> &str {
    reply.data("idempotency")["status"].as_str().unwrap_or_else(|| panic!("{reply:?}"))
}

async fn two_nodes(db: &Backend) -> (Script, [Service; 2]) {
    let script = Script::default();
    let nodes = [script.start(db.node()).await, script.start(db.node()).await];
    (script, nodes)
}

fn in_background(call: &Draft, service: &Service) -> tokio::task::JoinHandle<Reply> {
    let (call, service) = (call.clone(), service.clone());
    tokio::spawn(async move { call.send(&service).await })
}

async fn a_finished_key_replays_its_result_on_any_node(db: Backend) {
    let (script, [one, other]) = two_nodes(&db).await;
    for (function, run) in KINDS.into_iter().zip(1..) {
        let mut call = keyed(function, json!({}));
        let first = call.send(&one).await;
        call.0["id"] = json!("r2");
        let again = call.send(&other).await;
        assert_eq!([key_status(&first), key_status(&again)], ["processed", "cached"]);
        assert_eq!([first.result(), again.result()], [run, run]);
        assert_eq!(again.0["id"], "r2");
        let (first_data, data) = (first.data("idempotency"), again.data("idempotency"));
        for data in [first_data, data] {
            assert_eq!([&data["key"], &data["original_request_id"]], ["k", "r1"]);
            assert!(between(&again.data("idempotency")["cached_at"], &data["expires_at"]) >= DAY);
        }
        assert_eq!(first_data.get("cached_at"), None);
        assert_eq!(between(&data["cached_at"], &data["expires_at"]), DAY);
        assert_eq!(again.data("async")["status"] == "completed", function == OPERATION);
    }
    assert_eq!(script.runs(), 2);
}

async fn a_key_of_unfinished_work_is_busy_and_does_not_expire(db: Backend) {
    let (script, [one, other]) = two_nodes(&db).await;
    let calls = KINDS.map(|function| lasting(function, json!({"hold": true}), 1));
    let running = calls.each_ref().map(|call| in_background(call, &one));
    script.has_begun(2).await;
    // A key that was taken later with the same ttl shows when that has run out.
    let later = lasting(ECHO, json!({}), 1);
    later.send(&one).await;
    eventually(async || (key_status(&later.send(&one).await) == "processed").then_some(())).await;
    for (call, function) in calls.iter().zip(KINDS) {
        let busy = call.send(&other).await;
        let details = &refusal(&busy, "IDEMPOTENCY_PROCESSING")["details"];
        assert_eq!([&details["key"], &details["retry_after"]["unit"]], ["k", "second"]);
        assert_eq!(
            (key_status(&busy), &busy.data("retry")["allowed"]),
            ("processing", &json!(true))
        );
        refusal(&keyed(function, json!({})).send(&other).await, "IDEMPOTENCY_CONFLICT");
    }
    script.open();
    for reply in soon(join_all(running)).await {
        assert_eq!(key_status(&reply.unwrap()), "processed");
    }
    assert_eq!(script.runs(), 2);
}

async fn an_async_repeat_gets_the_same_operation_up_to_its_cancellation(db: Backend) {
    let service = Script::default().start(db.node().workers(0)).await;
    let call = keyed(OPERATION, json!({}));
    let id = call.clone().preferring_async().send(&service).await.operation_id();
    for options in [json!({"preferred": true}), json!({})] {
        let again = call.clone().with("async", options).send(&service).await;
        assert_eq!((key_status(&again), again.result()), ("processing", &Value::Null));
        assert_eq!(again.operation_id(), id);
    }
    service.cancel(&id).await.unwrap();
    let again = call.preferring_async().send(&service).await;
    refusal(&again, "CANCELLED");
    assert_eq!((key_status(&again), again.operation_id()), ("cached", id));
    assert_eq!(again.data("async")["status"], "cancelled");
}

async fn a_stored_failure_is_replayed_and_forbids_a_retry(db: Backend) {
    let (script, [one, other]) = two_nodes(&db).await;
    for (function, code) in [(OPERATION, "UNAVAILABLE"), (INLINE, "NO_STOCK")] {
        let call = keyed(function, json!({"fail": code}));
        let (first, again) = (call.send(&one).await, call.send(&other).await);
        assert_eq!(refusal(&first, code), refusal(&again, code));
        assert_eq!([key_status(&first), key_status(&again)], ["processed", "cached"]);
        assert_eq!([&first.data("retry")["allowed"], &again.data("retry")["allowed"]], [false; 2]);
    }
    assert_eq!(script.runs(), 2);
}

async fn a_retryable_error_frees_the_key_of_an_inline_call(db: Backend) {
    let (script, nodes) = two_nodes(&db).await;
    for node in &nodes {
        let reply = keyed(INLINE, json!({"fail": "UNAVAILABLE"})).send(node).await;
        refusal(&reply, "UNAVAILABLE");
        assert_eq!(reply.data("retry")["allowed"], true);
    }
    assert_eq!(script.runs(), 2);
    assert_eq!(keyed(INLINE, json!({"other": 1})).send(&nodes[0]).await.result(), 3);
}

async fn arguments_are_compared_as_json_values(db: Backend) {
    let (script, [service, _]) = two_nodes(&db).await;
    let padding = "x".repeat(5000);
    let mut hashes = BTreeSet::new();
    for function in KINDS {
        let send = async |members: &str| {
            let arguments = format!(r#"{{{members}, "padding": "{padding}"}}"#);
            let body = keyed(function, json!("HERE")).0.to_string().replace("\"HERE\"", &arguments);
            let request = forrst_server::forrst_core::Request::parse(body.as_bytes()).unwrap();
            Reply(serde_json::to_value(service.handle(request).await).unwrap())
        };
        assert_eq!(key_status(&send(r#""a":[9007199254740992,1],"b":"é""#).await), "processed");
        for other in [
            r#""a":[9007199254740993,1],"b":"é""#,
            r#""a":[1,9007199254740992],"b":"é""#,
            r#""a":[9007199254740992,"1"],"b":"é""#,
            r#""a":[9007199254740992,1],"b":"é","c":null"#,
        ] {
            let reply = send(other).await;
            let details = &refusal(&reply, "IDEMPOTENCY_CONFLICT")["details"];
            assert_eq!((key_status(&reply), &details["key"]), ("conflict", &json!("k")));
            hashes.insert(details["original_arguments_hash"].as_str().unwrap().to_owned());
        }
        let same = send(r#" "b" : "\u00e9", "a" : [ 9007199254740992, 1.0 ]"#).await;
        assert_eq!(key_status(&same), "cached");
    }
    assert_eq!((script.runs(), hashes.len()), (2, 1));
    assert!(hashes.first().unwrap().starts_with("sha256:"));
}

async fn a_key_is_scoped_by_function_version_and_caller(db: Backend) {
    let (script, nodes) = two_nodes(&db).await;
    let mut calls = Vec::from([OPERATION, INLINE, ECHO].map(|name| keyed(name, json!({}))));
    for version in ["1.0.0", "2.0.0"] {
        calls.push(keyed(ECHO, json!({})));
        calls.last_mut().unwrap().0["call"]["version"] = json!(version);
    }
    let callers = [Caller::new("ab"), Caller::new("b"), Caller::new("b").with_tenant("a")];
    for (node, expected) in nodes.iter().zip(["processed", "cached"]) {
        for call in &calls {
            for caller in callers.iter().cloned().map(Some).chain([None]) {
                assert_eq!(key_status(&call.send_as(node, caller).await), expected, "{}", call.0);
            }
        }
    }
    assert_eq!((script.runs(), db.number("SELECT count(*) FROM {ops}").await), (8, 16));
}

async fn a_refused_request_does_not_take_its_key(db: Backend) {
    let [operation, inline] =
        ["test.a", "test.b"].map(|it| Function::<(u8,), u8>::new(it, "1.0.0"));
    let node = db.node().operation(operation, |_, (number,)| async move { Ok(number) });
    let service = node.function(inline, |_, (number,)| async move { Ok(number) });
    let service = service.start().await.unwrap();
    let unsigned = json!({"callback_url": "http://127.0.0.1/done"});
    let call = keyed(operation.name(), json!([1])).with("async", unsigned);
    refusal(&call.send(&service).await, "INVALID_ARGUMENTS");
    for function in [operation.name(), inline.name()] {
        let past = json!({"value": "2020-01-01T00:00:00Z", "unit": "iso8601"});
        for (call, code) in [
            (keyed(function, json!([256])), "INVALID_ARGUMENTS"),
            (keyed(function, json!([1])).with("unheard-of", json!({})), "EXTENSION_NOT_SUPPORTED"),
            (keyed(function, json!([1])).with("deadline", past), "DEADLINE_EXCEEDED"),
            (lasting(function, json!([1]), 30 * DAY + 1), "INVALID_ARGUMENTS"),
            (lasting(function, json!([1]), 0), "INVALID_ARGUMENTS"),
        ] {
            refusal(&call.send(&service).await, code);
        }
        let reply = lasting(function, json!([2]), 30 * DAY).send(&service).await;
        assert_eq!((key_status(&reply), reply.result()), ("processed", &json!(2)));
    }
}

async fn a_key_replays_a_message_and_not_a_status(db: Backend) {
    let service = Script::default().start(db.node().workers(0)).await;
    let id = accepted(&service, json!({})).await;
    let message = json!({"operation_id": id, "type": "go"});
    let send = keyed("urn:rust:forrst:ext:operations:fn:send", message);
    let status = keyed("urn:cline:forrst:ext:async:fn:status", json!({"operation_id": id}));
    assert_eq!(status.send(&service).await.result()["status"], "pending");
    assert_eq!(send.send(&service).await.result(), send.send(&service).await.result());
    service.cancel(&id).await.unwrap();
    assert_eq!(status.send(&service).await.result()["status"], "cancelled");
    assert_eq!(db.number("SELECT count(*) FROM {call_keys}").await, 1);
}

async fn a_key_is_any_text_of_up_to_255_bytes(db: Backend) {
    let (_, [service, _]) = two_nodes(&db).await;
    for function in KINDS {
        let send = async |key: &Value| {
            let mut call = request(function, json!({})).with("idempotency", json!({"key": key}));
            call.0["id"] = json!("r\0");
            call.send(&service).await
        };
        for key in [json!(""), json!("é".repeat(128)), json!(null), json!(7)] {
            let reply = send(&key).await;
            let pointer = &refusal(&reply, "INVALID_ARGUMENTS")["source"]["pointer"];
            assert_eq!(pointer, "/extensions/0/options/key");
        }
        for expected in ["processed", "cached"] {
            for key in ["k", "K", "k ", "k\0", "'%", &"日".repeat(85)] {
                let reply = send(&json!(key)).await;
                let data = reply.data("idempotency");
                let found = ["status", "key", "original_request_id"].map(|name| &data[name]);
                assert_eq!(found, [expected, key, "r\0"]);
            }
        }
    }
}

async fn an_expired_key_is_new_again(db: Backend) {
    let (_, [one, other]) = two_nodes(&db).await;
    for (function, run) in KINDS.into_iter().zip([2, 4]) {
        lasting(function, json!({}), 50).send(&one).await.result();
        let call = keyed(function, json!({"other": 1}));
        let fresh =
            async || Some(call.send(&other).await).filter(|it| key_status(it) != "conflict");
        assert_eq!(eventually(fresh).await.result(), run);
        assert_eq!(call.send(&one).await.result(), run);
    }
}

async fn an_outcome_is_kept_as_long_as_its_key(db: Backend) {
    let script = Script::default();
    let service = script.start(db.node().retention(Duration::from_millis(500))).await;
    let calls = KINDS.map(|function| lasting(function, json!({}), DAY));
    for call in &calls {
        call.send(&service).await.result();
    }
    let unkeyed = accepted(&service, json!({})).await;
    eventually(async || service.status(&unkeyed).await.err()).await;
    for (call, run) in calls.iter().zip(1..) {
        assert_eq!(call.send(&service).await.result(), run);
    }
}

async fn thirty_two(call: &Draft, nodes: &[Service]) -> Vec<Reply> {
    let sent = nodes.iter().cycle().take(32).map(|node| in_background(call, node));
    let replies: Vec<_> = soon(join_all(sent)).await.into_iter().map(Result::unwrap).collect();
    assert_eq!(replies.iter().filter(|it| key_status(it) == "processed").count(), 1);
    replies
}

async fn simultaneous_submits_on_two_nodes_make_one_operation(db: Backend) {
    let (script, nodes) = two_nodes(&db).await;
    let replies = thirty_two(&keyed(OPERATION, json!({})).preferring_async(), &nodes).await;
    let id = replies[0].operation_id();
    assert!(replies.iter().all(|reply| reply.operation_id() == id));
    soon(nodes[0].wait(&id)).await.unwrap();
    assert_eq!((script.runs(), db.number("SELECT count(*) FROM {ops}").await), (1, 1));
}

async fn simultaneous_inline_calls_on_two_nodes_run_once(db: Backend) {
    let (script, nodes) = two_nodes(&db).await;
    for reply in thirty_two(&keyed(INLINE, json!({})), &nodes).await {
        match key_status(&reply) {
            "processing" => {
                assert_eq!(refusal(&reply, "IDEMPOTENCY_PROCESSING")["details"]["key"], "k")
            }
            _ => assert_eq!(reply.result(), 1),
        }
    }
    assert_eq!(script.runs(), 1);
}

async fn an_inline_call_whose_client_left_still_stores_its_outcome(db: Backend) {
    let (script, [one, other]) = two_nodes(&db).await;
    let (call, began) = (keyed(INLINE, json!({"hold": true})), json!(jiff::Timestamp::now()));
    let leaving = in_background(&call, &one);
    script.has_begun(1).await;
    leaving.abort();
    assert!(leaving.await.unwrap_err().is_cancelled());
    let busy = call.send(&other).await;
    assert!(between(&began, &busy.data("idempotency")["expires_at"]) > DAY / 2, "{busy:?}");
    script.open();
    let cached = async || Some(call.send(&other).await).filter(|it| key_status(it) == "cached");
    assert_eq!((eventually(cached).await.result(), script.runs()), (&json!(1), 1));
}

async fn a_shutdown_waits_for_an_inline_call_under_a_key(db: Backend) {
    let (script, [one, other]) = two_nodes(&db).await;
    let call = keyed(INLINE, json!({"hold": true}));
    let _first = in_background(&call, &one);
    script.has_begun(1).await;
    let mut shutdown = pin!(one.shutdown());
    assert!(timeout(LEASE / 2, &mut shutdown).await.is_err());
    script.open();
    soon(shutdown).await;
    assert_eq!(key_status(&call.send(&other).await), "cached");
}

async fn an_inline_call_that_outlasts_a_shutdown_keeps_its_key(db: Backend) {
    const DUE: &str = "SELECT due_at FROM {call_keys}";
    let (script, call) = (Script::default(), keyed(INLINE, json!({"hold": true})));
    let service = script.start(db.node().lease(LEASE).drain(Duration::ZERO)).await;
    let first = in_background(&call, &service);
    script.has_begun(1).await;
    soon(service.shutdown()).await;
    let ends = db.number(DUE).await + LEASE.as_millis() as i64;
    eventually(async || (db.number(DUE).await > ends).then_some(())).await;
    script.open();
    assert_eq!(soon(first).await.unwrap().result(), 1);
}

async fn an_outage_longer_than_a_lease_costs_no_inline_call_its_key(db: Backend) {
    const HELD_ELSEWHERE: &str = "
        UPDATE {call_keys} SET token = 7, due_at = 0, status = 'processing', finished_at = NULL,
            outcome = NULL";
    let (script, call) = (Script::default(), keyed(INLINE, json!({})));
    let service = script.start(db.node().lease(6 * LEASE)).await;
    call.send(&service).await.result();

    let outage = db.outage_after(HELD_ELSEWHERE).await;
    let early = in_background(&call, &service);
    sleep(7 * LEASE / 2).await;
    let late = in_background(&call, &service);
    outage.end().await;
    for repeat in [early, late] {
        assert!(soon(repeat).await.unwrap().0["result"].is_null());
    }
    let status = async || {
        let reply = call.send(&service).await;
        (reply.0["errors"][0]["code"] != "UNAVAILABLE").then(|| key_status(&reply).to_owned())
    };
    assert_eq!((eventually(status).await.as_str(), script.runs()), ("processing", 1));

    // A holder that stays silent once the store is back has died.
    eventually(async || status().await.filter(|it| it == "processed")).await;
}

async fn a_client_whose_reply_was_lost_gets_the_same_operation(db: Backend) {
    let (script, [service, _]) = two_nodes(&db).await;
    let requests = Arc::new(AtomicU32::new(0));
    let counter = requests.clone();
    let lose_the_first = from_fn(move |request, next: Next| {
        let is_first = counter.fetch_add(1, SeqCst) == 0;
        async move {
            let reset = futures_util::stream::iter([Err::<Vec<u8>, _>("the connection broke")]);
            next.run(request)
                .await
                .map(|body| if is_first { Body::from_stream(reset) } else { body })
        }
    });
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = Client::new(format!("http://{}/forrst", listener.local_addr().unwrap())).unwrap();
    tokio::spawn(axum::serve(listener, service.router().layer(lose_the_first)).into_future());

    let function = Function::<Value, u32>::new(OPERATION, "1.0.0");
    let handle = soon(client.start(function, &json!({"hold": true}))).await.unwrap();
    assert_eq!(requests.load(SeqCst), 2);
    script.open();
    assert_eq!(soon(handle.wait()).await.unwrap(), 1);
    assert_eq!((script.runs(), db.number("SELECT count(*) FROM {ops}").await), (1, 1));
}

#[tokio::test]
async fn a_repeat_reports_the_expiry_of_the_running_operations_key_and_not_its_own() {
    let service = Script::default().start(crate::support::jobs::in_memory()).await;
    let send = async |seconds: u32| {
        let options = json!({"key": "k", "ttl": {"value": seconds, "unit": "second"}});
        let call = request(OPERATION, json!({"hold": true})).with("idempotency", options);
        call.preferring_async().send(&service).await.data("idempotency")["expires_at"].clone()
    };
    let (first, repeat) = (send(3600).await, send(10).await);
    assert!(crate::support::scripted::between(&first, &repeat) >= 0, "{first} and {repeat}");
}
