//! What `call` and `start` send, and what they make of the answer.

use std::time::Duration;

use forrst_client::{
    Client, Context, Declaration, Error, Function, Invocation, Priority, Spelling, Status,
    Submitted, Trace,
};
use futures_util::TryStreamExt;
use serde_json::{Value, json};

use crate::mock::*;

fn context(members: Value) -> Context {
    serde_json::from_value(members).unwrap()
}

#[tokio::test]
async fn a_quick_outcome_takes_one_round_trip() {
    for reply in [ok(json!(7)), ok(json!(7)).of_operation("completed")] {
        let mock = Mock::script([reply]);
        let spawned = tokio::spawn(mock.client().call(WORK, &()).into_future());
        assert_eq!(spawned.await.unwrap().unwrap(), 7);
        let [seen] = &mock.seen()[..] else { panic!("more than one request") };
        assert_eq!(seen.headers["content-type"], "application/json");
        assert_eq!(
            seen.body,
            json!({"protocol": {"name": "forrst", "version": "0.1.0"}, "id": seen.body["id"],
                   "call": {"function": "test.work", "version": "1.0.0", "arguments": {}},
                   "extensions": [{"urn": ASYNC, "options": {}}]})
        );
    }
}

#[tokio::test]
async fn every_option_reaches_the_wire_in_the_chosen_spelling() {
    let mock = Mock::script([accepted()]);
    let client = mock.builder().spelling(Spelling::Cline).build().unwrap();
    let start = client
        .start(WORK, &())
        .idempotency_key("q3")
        .idempotency_ttl(Duration::from_secs(90))
        .priority(Priority::Low)
        .priority(Priority::High)
        .callback_url("https://hooks.example/done")
        .deadline(Duration::from_secs(600))
        .trace(Trace::new("t1", "s1"))
        .extension(Declaration::new("urn:acme:audit", &json!({"why": "test"})).unwrap());
    start.await.unwrap();

    let seen = &mock.seen()[0];
    let options = |name| seen.options(&format!("urn:cline:forrst:ext:{name}"));
    let callback = json!({"preferred": true, "callback_url": "https://hooks.example/done"});
    assert_eq!(options("async"), callback);
    assert_eq!(
        options("idempotency"),
        json!({"key": "q3", "ttl": {"value": 90, "unit": "second"}})
    );
    assert_eq!(options("priority"), json!({"level": "high"}));
    assert_eq!(options("tracing"), json!({"trace_id": "t1", "span_id": "s1"}));
    assert!((1..=600_000).contains(&options("deadline")["value"].as_u64().unwrap()));
    assert_eq!(seen.options("urn:acme:audit"), json!({"why": "test"}));
}

#[tokio::test]
async fn a_context_is_copied_with_the_clients_own_caller_also_on_polls() {
    let upstream = || context(json!({"caller": "web", "tenant": "t1"}));
    let mock = Mock::script([accepted(), completed(), ok(json!(7))]);
    let own = context(json!({"region": "eu", "tenant": "none"}));
    let client = mock.builder().caller("billing").context(own).build().unwrap();
    client.call(WORK, &()).context(upstream()).await.unwrap();
    mock.client().call(WORK, &()).context(upstream()).await.unwrap();

    let merged = json!({"caller": "billing", "region": "eu", "tenant": "t1"});
    let contexts = mock.each(|seen| seen.body["context"].clone());
    assert_eq!(contexts, [merged.clone(), merged, json!({"tenant": "t1"})]);
}

#[tokio::test]
async fn each_start_gets_a_key_of_its_own_unless_that_is_off() {
    let mock = Mock::new(|_| accepted());
    let (client, keyless) = (mock.client(), mock.builder().automatic_keys(false).build().unwrap());
    for client in [&client, &client, &keyless] {
        assert_eq!(client.start(WORK, &()).await.unwrap().id().as_str(), "op_1");
    }
    let keys = mock.each(|seen| seen.options(IDEMPOTENCY)["key"].clone());
    assert!(keys[0].is_string() && keys[1].is_string() && keys[0] != keys[1]);
    assert!(keys[2].is_null());
}

#[tokio::test]
async fn start_on_a_finished_key_gives_a_handle_that_knows_the_outcome() {
    let mock = Mock::script([
        ok(json!(7)).of_operation("completed"),
        refuse("UNAVAILABLE").of_operation("failed"),
        refuse("CANCELLED").of_operation("cancelled"),
    ]);
    let client = mock.client();
    let start = async || client.start(WORK, &()).idempotency_key("k").await.unwrap();

    let done = start().await;
    assert_eq!(done.wait().await.unwrap(), 7);
    let updates: Vec<_> =
        done.updates().map_ok(|record| record.status).try_collect().await.unwrap();
    assert_eq!(updates, [Status::Completed]);
    assert!(matches!(start().await.wait().await, Err(Error::Failed { .. })));
    assert!(matches!(start().await.wait().await, Err(Error::Cancelled { .. })));
    assert_eq!(mock.seen().len(), 3);
}

#[tokio::test]
async fn start_on_an_inline_function_keeps_its_result() {
    let client = Mock::new(|_| ok(json!(7))).client();
    let Err(Error::Inline { result, .. }) = client.start(WORK, &()).await else { panic!() };
    assert_eq!(result.as_str(), "7");
    assert!(matches!(client.start(WORK, &()).submit().await, Ok(Submitted::Inline(7))));
}

#[tokio::test]
async fn an_untyped_result_comes_back_as_it_was_sent() {
    let result = r#"{"z": 123456789012345678901234567890, "a": 1.10}"#;
    let text = format!(r#"{{"protocol": "forrst/0.1", "result": {result}}}"#);
    let mock = Mock::script([page(200, &text)]);
    let call = Invocation::new("any.thing", None, r#"{"n":1}"#.parse().unwrap());
    assert_eq!(mock.client().call_raw(call).await.unwrap().as_str(), result);
    assert_eq!(
        mock.seen()[0].body["call"],
        json!({"function": "any.thing", "arguments": {"n": 1}})
    );
}

#[tokio::test]
async fn a_result_of_another_type_is_kept_and_the_member_named() {
    const ROWS: Function<(), Vec<u32>> = Function::new("test.rows", "1.0.0");
    let client = Mock::script([ok(json!([1, "two"])).of_operation("completed")]).client();
    let error = client.call(ROWS, &()).await.unwrap_err();
    assert!(error.to_string().contains("[1]"), "{error}");
    assert_eq!(error.operation_id().unwrap().as_str(), "op_1");
    assert!(matches!(error, Error::Decode { result, .. } if result.as_str() == r#"[1,"two"]"#));
}

#[tokio::test]
async fn a_mistake_in_a_call_is_named_and_nothing_is_sent() {
    let mock = Mock::script([]);
    let client = mock.client();
    let mistakes = [
        (client.call(WORK, &()).idempotency_key(""), "has 0"),
        (client.call(WORK, &()).idempotency_key("k".repeat(256)), "has 256"),
        (client.call(Function::new("test.work", "latest"), &()), "version of test.work"),
        (client.call(Function::new("test.work", "1.0.0"), &5), "must be a JSON object"),
    ];
    for (call, cause) in mistakes {
        let error = call.await.unwrap_err();
        assert!(
            matches!(error, Error::Invalid { .. }) && error.to_string().contains(cause),
            "{error}"
        );
    }
    assert!(mock.seen().is_empty());
}

#[test]
fn a_bad_setting_is_refused_at_build() {
    for url in ["", "localhost:8080", "ftp://127.0.0.1/forrst", "http://"] {
        assert!(Client::new(url).unwrap_err().to_string().contains("URL is invalid"), "{url}");
    }
    let instant = Client::builder("http://127.0.0.1/forrst").transport_timeout(Duration::ZERO);
    assert!(matches!(instant.build(), Err(Error::Invalid { .. })));
}

#[tokio::test]
async fn the_largest_durations_do_not_overflow() {
    let mock = Mock::script([accepted(), refuse("UNAVAILABLE"), completed()]);
    let client = mock.builder().transport_timeout(Duration::MAX).retry_window(Duration::MAX);
    let call = client.build().unwrap().call(WORK, &());
    assert_eq!(call.deadline(Duration::MAX).timeout(Duration::MAX).await.unwrap(), 7);
}

#[tokio::test]
async fn an_idle_connection_is_given_up_before_a_server_would_close_it() {
    let mock = Mock::new(|_| ok(json!(7)));
    let client = mock.client();
    for idle in [1, 1, 55] {
        tokio::time::pause();
        tokio::time::advance(Duration::from_secs(idle)).await;
        tokio::time::resume();
        client.call(WORK, &()).await.unwrap();
    }
    let peers = mock.each(|seen| seen.peer);
    assert!(peers[0] == peers[1] && peers[1] != peers[2], "{peers:?}");
}

#[tokio::test]
async fn a_bare_document_is_a_result_only_of_discovery() {
    const DISCOVER: Function<(), Value> =
        Function::new("urn:cline:forrst:ext:discovery:fn:describe", "1.0.0");
    let bare = r#"{"forrst": "0.1.0", "discovery": "0.1.0", "functions": []}"#;
    let replies = [(200, bare), (200, bare), (404, bare), (200, r#"{"status": "ok"}"#)];
    let client =
        Mock::script(replies.map(|(status, text)| crate::mock::page(status, text))).client();
    assert_eq!(client.call(DISCOVER, &()).await.unwrap()["functions"], json!([]));
    assert_eq!(client.call(WORK, &()).await.unwrap_err().http_status(), Some(200));
    for status in [404, 200] {
        assert_eq!(client.call(DISCOVER, &()).await.unwrap_err().http_status(), Some(status));
    }
}
