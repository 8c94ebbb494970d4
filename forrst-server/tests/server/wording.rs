//! Warnings, log lines and errors, as their readers get them.

use std::{error::Error as _, time::Duration};

use forrst_client::Client;
use forrst_server::{Error, ErrorCode, Function, Operation, OperationId, Policy, Service, Store};
use forrst_testkit::free_port;
use serde_json::json;

use crate::support::{Log, eventually, request};

#[tokio::test]
async fn an_unknown_filter_is_answered_with_a_warning_in_the_response_and_the_log() {
    let (log, node) = (Log::capture(), Service::builder("test").store(Store::memory()).node("a"));
    let (service, marker) = (node.start().await.unwrap(), format!("x{}", log.marker()));
    let list = async |arguments| {
        request("urn:cline:forrst:ext:async:fn:list", arguments).send(&service).await
    };
    let reply = list(json!({"staus": "failed", &marker: 1, "limit": 1})).await;
    assert_eq!(reply.result()["operations"], json!([]));
    let message = "the argument \"staus\" is not known, and has no effect; did you mean status?";
    let first =
        json!({"code": "UNKNOWN_ARGUMENT", "message": message, "pointer": "/call/arguments/staus"});
    let meta = &reply.0["meta"];
    assert_eq!((&meta["node"], &meta["warnings"][0]), (&json!("a"), &first));
    assert_eq!((meta["warnings"].as_array().unwrap().len(), log.lines_with(&marker).len()), (2, 1));
    let known = json!({"status": "failed", "function": "a.b", "limit": 1, "cursor": null});
    assert_eq!(list(known).await.0["meta"], json!({"node": "a"}));
}

#[tokio::test]
async fn no_filter_of_a_search_is_called_unknown() {
    let service = Service::builder("test").store(Store::memory()).node("a").start().await.unwrap();
    let time = "2030-01-01T00:00:00Z";
    let all = json!({
        "status": "failed", "function": "a.b", "labels": {"a": "b"}, "parent_id": "op_1", "caller": "a",
        "tenant": "a", "idempotency_key": "a", "error_code": "A", "created_after": time,
        "created_before": time, "limit": 1, "cursor": null,
    });
    let reply = request("urn:rust:forrst:ext:operations:fn:search", all).send(&service).await;
    assert_eq!(reply.result()["operations"], json!([]));
    assert_eq!(reply.0["meta"], json!({"node": "a"}));
}

#[derive(Debug, thiserror::Error)]
#[error("cannot fetch: {0}")]
struct Fetch(#[from] std::io::Error);

#[tokio::test]
async fn a_failure_is_logged_in_plain_words_with_its_cause_once() {
    const JOB: Function<(), ()> = Function::new("test.job", "1.0.0");
    let (log, pause) = (Log::capture(), Duration::from_millis(1));
    let fail = async |_: Operation, ()| {
        let cause = Fetch(std::io::Error::other("the disk is gone"));
        Err(Error::new(ErrorCode::Unavailable, "try later").with_cause(cause))
    };
    let node = Service::builder("test").store(Store::memory()).callback_secret("plain text");
    let policy = Policy::new().attempts(2).backoff(pause, pause);
    let service =
        node.callback_allow("127.0.0.1").operation_with(JOB, fail, policy).start().await.unwrap();
    let dead = json!({"callback_url": format!("http://127.0.0.1:{}/", free_port().unwrap())});
    let id = request(JOB.name(), json!({})).with("async", dead).send(&service).await.operation_id();
    assert_eq!(id.as_str().parse::<OperationId>(), Ok(id.clone()));
    let lines = || Some(log.lines_with(id.as_str()).join("\n"));
    let text =
        eventually(async || lines().filter(|it| it.contains("callback was not taken"))).await;
    for wanted in ["another will follow", "error=\"UNAVAILABLE: try later\"", "Connection refused"]
    {
        assert!(text.contains(wanted), "{wanted}: {text}");
    }
    assert!(text.contains("cause=\"cannot fetch: the disk is gone\""), "{text}");
    for debug_form in ["Some(", "None", "Err(", "Ok(", " { "] {
        assert!(!text.contains(debug_form), "{debug_form}: {text}");
    }
    assert!(!log.lines_with("does not begin with whsec_").is_empty());
}

#[tokio::test]
async fn an_error_that_says_its_cause_does_not_give_it_again_as_its_source() {
    let service = Service::builder("test").start().await.unwrap();
    let taken = service.bind("127.0.0.1:0").await.unwrap();
    let error = service.bind(taken.local_addr()).await.unwrap_err();
    assert!(error.to_string().contains("in use") && error.source().is_none(), "{error}");

    let url = format!("http://127.0.0.1:{}/", free_port().unwrap());
    let client = Client::builder(url).max_retries(0).build().unwrap();
    let error = client.attach_raw("op_1").status().await.unwrap_err();
    assert!(error.to_string().contains("refused") && error.source().is_none(), "{error}");
}
