//! Violations of the life cycle, cancel, list and callbacks.

use axum::{Router, body::Bytes};
use forrst_conformance::{Callbacks, Outcome, Runner};
use forrst_server::Store;
use http::{HeaderMap, StatusCode, header};
use serde_json::{Value, json};

use super::{Mode, Passing, Violation, answering, asking, assert_caught, proxy, proxy::Fault};
use crate::support::{serve, sound_server, with_functions, with_receiver};

const LIFE_CYCLE: &[Violation] = &[
    answering("async/acceptance", "ASYNC-001", |it| {
        acceptance(it, |data| data["operation_id"] = "".into())
    }),
    answering("async/acceptance", "ASYNC-004", |it| {
        if it.data("async").is_some() {
            it.body["result"] = json!({"accepted": true});
        }
    }),
    answering("async/acceptance", "ASYNC-005", |it| {
        acceptance(it, |data| data["status"] = "queued".into())
    }),
    answering("async/acceptance", "ASYNC-007", |it| {
        acceptance(it, |data| data["retry_after"] = 5.into())
    }),
    answering("async/poll-object", "ASYNC-006", |it| {
        acceptance(it, |data| data["poll"]["arguments"] = json!({}))
    }),
    asking("async/poll-object", "ASYNC-002", |it| {
        argument(it, ":status", "operation_id", "op_lost".into())
    }),
    answering("async/distinct-ids", "ASYNC-008", |it| {
        acceptance(it, |data| data["operation_id"] = "op_1".into())
    }),
    answering("async/life-cycle", "ASYNC-009", |it| {
        record(it, "completed", |record| record["status"] = "done".into())
    }),
    answering("async/life-cycle", "ASYNC-010", |it| {
        acceptance(it, |data| data["status"] = "processing".into());
        result(it, ":status", |record| record["status"] = "pending".into());
    }),
    answering("async/life-cycle", "ASYNC-011", |it| after_first(it, "completed", "processing")),
    answering("async/life-cycle", "ASYNC-012", |it| {
        record(it, "completed", |record| record["status"] = "cancelled".into())
    }),
    answering("async/life-cycle", "ASYNC-015", |it| {
        result(it, ":status", |record| remove(record, "operation_id"))
    }),
    answering("async/life-cycle", "ASYNC-016", |it| {
        result(it, ":status", |record| record["progress"] = 45.into())
    }),
    answering("async/life-cycle", "ASYNC-017", |it| {
        result(it, ":status", |record| record["started_at"] = 17.into())
    }),
    answering("async/life-cycle", "ASYNC-018", |it| {
        result(it, ":status", |record| {
            ["result", "output"].into_iter().for_each(|name| remove(record, name))
        });
    }),
    answering("async/record-names-function", "ASYNC-019", |it| {
        result(it, ":status", |record| remove(record, "version"))
    }),
    answering("async/failure", "ASYNC-022", |it| {
        succeed(it, "ASYNC_OPERATION_FAILED", "completed")
    }),
    answering("async/failure", "ASYNC-023", |it| succeed(it, "ASYNC_OPERATION_FAILED", "failed")),
    answering("async/failure", "ASYNC-024", |it| {
        error(it, "ASYNC_OPERATION_FAILED", |error| remove(error, "details"))
    }),
    answering("async/unknown-id", "ASYNC-020", |it| {
        succeed(it, "ASYNC_OPERATION_NOT_FOUND", "pending")
    }),
    answering("async/missing-id", "ASYNC-021", |it| succeed(it, "INVALID_ARGUMENTS", "pending")),
];

const CANCEL: &[Violation] = &[
    asking("async/cancel/unfinished", "ASYNC-025", |it| {
        argument(it, ":cancel", "operation_id", "op_lost".into())
    }),
    answering("async/cancel/unfinished", "ASYNC-026", |it| {
        result(it, ":cancel", |result| remove(result, "cancelled_at"))
    }),
    answering("async/cancel/unfinished", "ASYNC-027", |it| {
        after_first(it, "cancelled", "completed")
    }),
    answering("async/cancel/completed", "ASYNC-028", |it| {
        succeed(it, "ASYNC_CANNOT_CANCEL", "cancelled")
    }),
    answering("async/cancel/failed", "ASYNC-029", |it| {
        error(it, "ASYNC_CANNOT_CANCEL", |error| remove(error, "details"))
    }),
    answering("async/cancel/twice", "ASYNC-030", |it| {
        succeed(it, "ASYNC_CANNOT_CANCEL", "processing")
    }),
    answering("async/cancel/unknown-id", "ASYNC-031", |it| {
        succeed(it, "ASYNC_OPERATION_NOT_FOUND", "cancelled")
    }),
    answering("async/cancel/completed", "ASYNC-032", |it| {
        after_first(it, "completed", "cancelled")
    }),
];

const LIST: &[Violation] = &[
    answering("async/list/items", "ASYNC-033", |it| {
        items(it, |items| items.iter_mut().for_each(|item| remove(item, "id")))
    }),
    answering("async/list/items", "ASYNC-034", |it| items(it, Vec::clear)),
    asking("async/list/status-filter", "ASYNC-035", |it| ignore(it, "status")),
    asking("async/list/function-filter", "ASYNC-036", |it| ignore(it, "function")),
    asking("async/list/paging", "ASYNC-037", |it| ignore(it, "limit")),
    answering("async/list/paging", "ASYNC-038", |it| {
        result(it, ":list", |page| page["next_cursor"] = Value::Null)
    }),
    answering("async/list/empty", "ASYNC-038", |it| {
        result(it, ":list", |page| page["next_cursor"] = "more".into())
    }),
    asking("async/list/paging", "ASYNC-039", |it| ignore(it, "cursor")),
    answering("async/list/paging", "ASYNC-039", |it| {
        if it.request["call"]["arguments"]["cursor"].is_string() {
            items(it, Vec::clear);
        }
    }),
    asking("async/list/second-caller", "ASYNC-041", |it| remove(it, "context")),
];

const CALLBACKS: &[Violation] = &[
    asking("callbacks/completed", "CALLBACK-001", |it| relay(it, 0, |_, _| {})),
    asking("callbacks/completed", "CALLBACK-002", |it| {
        relay(it, 1, |_, body| *body = body["callback"].take())
    }),
    asking("callbacks/completed", "CALLBACK-003", |it| {
        relay(it, 1, |_, body| body["callback"]["original_request_id"] = "another".into());
    }),
    asking("callbacks/completed", "CALLBACK-004", |it| {
        relay(it, 1, |_, body| remove(&mut body["callback"], "result"))
    }),
    asking("callbacks/failed", "CALLBACK-005", |it| {
        relay(it, 1, |_, body| remove(&mut body["callback"], "errors"))
    }),
    asking("callbacks/cancelled", "CALLBACK-006", |it| {
        relay(it, 1, |_, body| body["callback"]["status"] = "failed".into())
    }),
    asking("callbacks/signature", "CALLBACK-007", |it| {
        relay(it, 1, |headers, _| drop(headers.remove("x-forrst-signature")))
    }),
    asking("callbacks/signature-verifies", "CALLBACK-008", |it| {
        relay(it, 1, |_, body| body["unsigned"] = true.into())
    }),
    asking("callbacks/acknowledged", "CALLBACK-011", |it| relay(it, 2, |_, _| {})),
    asking("callbacks/retry", "CALLBACK-012", |it| relay(it, 1, |_, _| {})),
    asking("callbacks/redirect", "CALLBACK-013", |it| relay(it, 1, |_, _| {})),
];

fn remove(object: &mut Value, name: &str) {
    if let Some(object) = object.as_object_mut() {
        object.remove(name);
    }
}

fn acceptance(passing: &mut Passing, change: fn(&mut Value)) {
    passing.data("async").into_iter().for_each(change);
}

fn error(passing: &mut Passing, code: &str, change: fn(&mut Value)) {
    passing.error(code).into_iter().for_each(change);
}

fn result(passing: &mut Passing, function: &str, change: impl FnOnce(&mut Value)) {
    if passing.calls(function) && passing.body["result"].is_object() {
        change(&mut passing.body["result"]);
    }
}

fn record(passing: &mut Passing, status: &str, change: impl FnOnce(&mut Value)) {
    if passing.body["result"]["status"] == status {
        result(passing, ":status", change);
    }
}

fn items(passing: &mut Passing, change: fn(&mut Vec<Value>)) {
    result(passing, ":list", |page| page["operations"].as_array_mut().into_iter().for_each(change));
}

/// Lets `status` report `first` once, and `then` in its place afterwards.
fn after_first(passing: &mut Passing, first: &str, then: &str) {
    let mut seen = passing.memory == true;
    record(passing, first, |record| {
        if std::mem::replace(&mut seen, true) {
            record["status"] = then.into();
        }
    });
    passing.memory = seen.into();
}

/// Turns an error with that code into a bare record.
fn succeed(passing: &mut Passing, code: &str, status: &str) {
    if passing.error(code).is_some() {
        let id = &passing.request["call"]["arguments"]["operation_id"];
        passing.body["result"] = json!({"operation_id": id, "status": status});
        passing.status = 200;
        remove(&mut passing.body, "errors");
    }
}

fn argument(request: &mut Value, function: &str, name: &str, value: Value) {
    if request["call"]["function"].as_str().is_some_and(|it| it.ends_with(function)) {
        request["call"]["arguments"][name] = value;
    }
}

fn ignore(request: &mut Value, argument: &str) {
    remove(&mut request["call"]["arguments"], argument);
}

/// Puts a relay before the request's `callback_url`. It sends on so many changed copies of a
/// callback, follows redirects, and tells the server that all went well.
fn relay(request: &mut Value, copies: usize, change: fn(&mut HeaderMap, &mut Value)) {
    let Some(option) = request.pointer_mut("/extensions/0/options/callback_url") else { return };
    let receiver = option.as_str().unwrap().to_owned();
    let forward = async move |mut headers: HeaderMap, body: Bytes| {
        let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
        let mut body: Value = serde_json::from_slice(&body).unwrap();
        headers.remove(header::CONTENT_LENGTH);
        change(&mut headers, &mut body);
        for _ in 0..copies {
            // The run may be over, and its receiver gone.
            let _ =
                client.post(&receiver).headers(headers.clone()).body(body.to_string()).send().await;
        }
        StatusCode::OK
    };
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    *option = format!("http://{}/", listener.local_addr().unwrap()).into();
    let listener = tokio::net::TcpListener::from_std(listener).unwrap();
    tokio::spawn(axum::serve(listener, Router::new().fallback(forward)).into_future());
}

#[tokio::test]
async fn violations_of_the_life_cycle_are_caught_with_the_test_service() {
    assert_caught(LIFE_CYCLE, Mode::TestService).await;
}

#[tokio::test]
async fn violations_of_the_life_cycle_are_caught_with_a_given_function() {
    assert_caught(LIFE_CYCLE, Mode::Function).await;
}

#[tokio::test]
async fn violations_of_cancel_are_caught_in_both_modes() {
    tokio::join!(assert_caught(CANCEL, Mode::TestService), assert_caught(CANCEL, Mode::Function));
}

#[tokio::test]
async fn violations_of_list_are_caught_in_both_modes() {
    tokio::join!(assert_caught(LIST, Mode::TestService), assert_caught(LIST, Mode::Function));
}

#[tokio::test]
async fn violations_of_callbacks_are_caught() {
    assert_caught(CALLBACKS, Mode::TestService).await;
}

#[tokio::test]
async fn either_form_of_a_failure_passes_every_async_and_callback_case() {
    let passes = async |as_record, profile| {
        let url = serve(sound_server(Store::memory()).failure_as_record(as_record)).await;
        let report = Runner::new(url)
            .profile(profile)
            .filter("async/")
            .filter("callbacks/")
            .run()
            .await
            .unwrap();
        for case in report.cases() {
            assert!(matches!(case.outcome, Outcome::Passed), "{report}");
            assert!(case.requirements.iter().all(|it| case.checked.contains(it)), "{case:?}");
        }
    };
    tokio::join!(passes(false, with_receiver()), passes(true, with_functions()));
}

#[tokio::test]
async fn a_direct_answer_is_a_skip_with_that_reason() {
    let fault = Fault { request: |it| remove(it, "extensions"), response: |_| {} };
    let url = proxy::start(serve(sound_server(Store::memory())).await, fault).await;
    let runner = Runner::new(url).function("conformance.work", json!({"output": 1}));
    let report = runner.filter("async/life-cycle").run().await.unwrap();
    assert!(
        report.cases()[0].reason.as_ref().is_some_and(|it| it.contains("directly")),
        "{report}"
    );
}

#[tokio::test]
async fn a_receiver_that_cannot_listen_stops_the_run() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, mut profile) = (taken.local_addr().unwrap().to_string(), with_receiver());
    profile.callbacks = Some(Callbacks::new(&address));
    let error = Runner::new(format!("http://{address}")).profile(profile).run().await.unwrap_err();
    assert!(
        error.to_string().contains(&format!("cannot listen for callbacks on {address:?}")),
        "{error}"
    );
}
