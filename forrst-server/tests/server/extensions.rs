//! Declaring extensions, and the deadline, tracing and retry extensions.

use std::{future::pending, sync::Arc, time::Duration};

use forrst_server::{Builder, Call, Error, Function, Operation, Policy, Service, Status};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep, timeout};

use crate::support::{
    Backend, eventually,
    jobs::{JOB, Runs, in_memory},
    on_each_store, request, soon,
};

on_each_store!(
    each_extension_is_answered_in_the_spelling_it_was_sent_in,
    an_extension_of_the_protocol_that_is_not_served_refuses_the_call,
    a_deadline_abandons_the_work_and_frees_its_key,
    with_async_a_deadline_bounds_the_acceptance_and_not_the_operation,
    a_trace_reaches_the_handler_as_a_new_span,
);

const SLEEP: Function<Value, Option<f64>> = Function::new("test.sleep", "1.0.0");
const WORK: Function<(), Value> = Function::new("test.work", "1.0.0");

/// `test.sleep` takes `ms`, and returns the seconds that its deadline left it at the start.
fn sleeper(builder: Builder) -> Builder {
    builder.function(SLEEP, |call: Call, given: Value| async move {
        let left = call.time_left().map(|left| left.as_secs_f64());
        sleep(Duration::from_millis(given["ms"].as_u64().unwrap_or(0))).await;
        Ok(left)
    })
}

fn queue(db: &Backend) -> Builder {
    db.node().workers(0).operation(WORK, |_, ()| pending())
}

fn millis(value: u64) -> Value {
    json!({"value": value, "unit": "millisecond"})
}

async fn each_extension_is_answered_in_the_spelling_it_was_sent_in(db: Backend) {
    let service = queue(&db).start().await.unwrap();
    let spellings = ["urn:forrst:ext:", "urn:cline:forrst:ext:"];
    for shift in 0..2 {
        let options = [
            ("async", json!({"preferred": true})),
            ("deadline", millis(600_000)),
            ("idempotency", json!({"key": shift.to_string()})),
            ("priority", json!({"level": "high"})),
            ("tracing", json!({})),
        ];
        let mut draft = request("test.work", json!({}));
        let spelled = options.iter().zip(spellings.iter().cycle().skip(shift));
        draft.0["extensions"] = spelled
            .map(|((name, it), prefix)| json!({"urn": format!("{prefix}{name}"), "options": it}))
            .collect();
        let urns = |document: &Value| {
            let all = document["extensions"].as_array().unwrap().iter();
            let mut urns: Vec<_> = all.map(|it| it["urn"].to_string()).collect();
            urns.sort();
            urns
        };
        assert_eq!(urns(&draft.send(&service).await.0), urns(&draft.0));
    }
}

async fn an_extension_of_the_protocol_that_is_not_served_refuses_the_call(db: Backend) {
    let service = queue(&db).start().await.unwrap();
    let declaring = async |urn: &str| {
        let mut draft = request("test.work", json!({})).preferring_async();
        draft.0["extensions"].as_array_mut().unwrap().push(json!({"urn": urn}));
        draft.send(&service).await
    };
    for prefix in ["urn:forrst:ext:", "urn:cline:forrst:ext:"] {
        let urn = format!("{prefix}unheard-of");
        let reply = declaring(&urn).await;
        assert_eq!(reply.fault(), ("EXTENSION_NOT_SUPPORTED", "/extensions/1"));
        let details = &reply.0["errors"][0]["details"];
        assert_eq!(details["unsupported"], json!([urn]));
        let served = format!("{prefix}async");
        assert!(details["supported"].as_array().unwrap().contains(&json!(served)));
        assert_eq!(declaring(&served).await.fault(), ("INVALID_REQUEST", "/extensions/1"));
    }
    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 0);
    assert_eq!(declaring("urn:acme:forrst:ext:audit").await.data("async")["status"], "pending");
}

#[tokio::test]
async fn a_bad_option_is_pointed_at() {
    let service = sleeper(Service::builder("test")).start().await.unwrap();
    for (name, options, member) in [
        ("deadline", json!({"value": 1}), "unit"),
        ("deadline", json!({"unit": "second"}), "value"),
        ("deadline", json!({"value": "1", "unit": "second"}), "value"),
        ("deadline", json!({"value": -1, "unit": "second"}), "value"),
        ("deadline", json!({"value": 1, "unit": "fortnight"}), "unit"),
        ("deadline", json!({"value": "soon", "unit": "iso8601"}), "value"),
        ("deadline", json!({"deadline": "soon"}), "deadline"),
        ("deadline", json!({"timeout": true}), "timeout"),
        ("tracing", json!({"trace_id": 1}), "trace_id"),
        ("tracing", json!({"trace_id": "a\nb"}), "trace_id"),
        ("tracing", json!({"span_id": "x".repeat(256)}), "span_id"),
        ("tracing", json!({"baggage": "x"}), "baggage"),
    ] {
        let reply = request("test.sleep", json!({})).with(name, options).send(&service).await;
        let pointer = format!("/extensions/0/options/{member}");
        assert_eq!(reply.fault(), ("INVALID_ARGUMENTS", pointer.as_str()), "{reply:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_deadline_in_any_form_reaches_the_handler_and_is_accounted_for() {
    let service = sleeper(Service::builder("test")).start().await.unwrap();
    let call = async |options| {
        request("test.sleep", json!({"ms": 500})).with("deadline", options).send(&service).await
    };
    let two_seconds = json!({"value": 2, "unit": "second"});
    let expected = json!({
        "specified": two_seconds, "elapsed": millis(500),
        "remaining": millis(1500), "utilization": 0.25,
    });
    for options in [two_seconds.clone(), json!({"timeout": two_seconds})] {
        let reply = call(options).await;
        assert_eq!((reply.result(), reply.data("deadline")), (&json!(2.0), &expected));
    }
    for (time, is_met) in [("9999-01-01T00:00:00Z", true), ("2001-01-01T00:00:00+02:00", false)] {
        for options in [json!({"value": time, "unit": "iso8601"}), json!({"deadline": time})] {
            let reply = call(options).await;
            assert_eq!(
                reply.0["errors"][0]["code"],
                json!((!is_met).then_some("DEADLINE_EXCEEDED"))
            );
            assert_eq!(reply.data("deadline")["specified"]["unit"], "iso8601");
        }
    }
    assert!(call(json!({"value": 1e18, "unit": "day"})).await.result().is_number());
}

#[tokio::test(start_paused = true)]
async fn an_inline_handler_is_dropped_at_its_deadline() {
    let held = Arc::new(());
    let watched = Arc::downgrade(&held);
    let builder = Service::builder("test").function(WORK, move |_, ()| {
        let held = watched.upgrade();
        async move {
            let _held = held;
            pending().await
        }
    });
    let service = builder.start().await.unwrap();
    let reply = request("test.work", json!({})).with("deadline", millis(300)).send(&service).await;
    assert_eq!(reply.fault().0, "DEADLINE_EXCEEDED");
    assert_eq!(reply.data("deadline")["elapsed"], millis(300));
    assert_eq!(reply.data("deadline")["remaining"], millis(0));
    assert_eq!(Arc::strong_count(&held), 1);
}

async fn a_deadline_abandons_the_work_and_frees_its_key(db: Backend) {
    let service = sleeper(queue(&db)).start().await.unwrap();
    for function in ["test.sleep", "test.work"] {
        let keyed =
            |arguments| request(function, arguments).with("idempotency", json!({"key": "k"}));
        let late = keyed(json!({"ms": 600_000})).with("deadline", millis(200));
        let reply = soon(late.send(&service)).await;
        assert_eq!(reply.fault().0, "DEADLINE_EXCEEDED");
        // The id is left out if the deadline passed before the store answered.
        if let Some(id) = reply.0["errors"][0]["details"]["operation_id"].as_str() {
            assert_eq!(service.status(&id.into()).await.unwrap().status, Status::Cancelled);
        }
        let again = keyed(json!({})).preferring_async();
        eventually(async || {
            (again.send(&service).await.data("idempotency")["status"] == "processed").then_some(())
        })
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_deadline_abandons_the_work_though_nobody_waits_for_it_any_more() {
    // The first client leaves. The second is told after 30 s that the work goes on.
    for (seconds, patience) in [(10, 9), (100, 50)] {
        let mut runs = Runs::new();
        let service = runs.start(in_memory(), Policy::new()).await;
        let call =
            request(JOB.name(), json!({"name": "a"})).with("deadline", millis(seconds * 1000));
        let began = Instant::now();
        let answer = timeout(Duration::from_secs(patience), call.send(&service)).await;
        assert_eq!(answer.is_ok(), patience > 30);
        let op = runs.next("a").await.op;
        timeout(Duration::from_secs(600), op.cancelled()).await.unwrap();
        assert_eq!(began.elapsed().as_secs(), seconds);
        assert_eq!(service.status(op.id()).await.unwrap().status, Status::Cancelled);
    }
}

async fn with_async_a_deadline_bounds_the_acceptance_and_not_the_operation(db: Backend) {
    let service = queue(&db).async_wait(Duration::MAX).start().await.unwrap();
    let draft = request("test.work", json!({})).with("async", json!({}));
    let draft = draft.with("deadline", millis(300));
    // On a loaded machine the store itself may miss the deadline.
    let accepted = eventually(async || {
        Some(draft.send(&service).await).filter(|reply| reply.0.get("errors").is_none())
    });
    let id = accepted.await.operation_id();
    let worker = db.node().operation(WORK, |_, ()| async {
        sleep(Duration::from_millis(300)).await;
        Ok(Value::Null)
    });
    let _worker = worker.start().await.unwrap();
    assert_eq!(soon(service.wait(&id)).await.unwrap().status, Status::Completed);
}

async fn a_trace_reaches_the_handler_as_a_new_span(db: Backend) {
    let inline = Function::new("test.inline", "1.0.0");
    let node = db.node().function(inline, |call: Call, ()| async move { Ok(json!(call.trace())) });
    let node = node.operation(WORK, |op: Operation, ()| async move { Ok(json!(op.trace())) });
    let service = node.start().await.unwrap();
    for function in ["test.inline", "test.work"] {
        let call = async |options| {
            soon(request(function, json!({})).with("tracing", options).send(&service)).await
        };
        let reply = call(json!({"trace_id": "t", "span_id": "s", "baggage": {"a": "b"}})).await;
        let data = reply.data("tracing");
        let expected = json!({
            "trace_id": "t", "span_id": data["span_id"], "parent_span_id": "s", "baggage": {"a": "b"},
        });
        assert_eq!(reply.result(), &expected);
        assert_eq!(data["trace_id"], "t");
        assert!(data["span_id"] != "s" && data["duration"]["value"].is_number(), "{data}");

        let begun = call(json!({})).await;
        assert_eq!(begun.result()["trace_id"].as_str().unwrap().len(), 32);
        assert_eq!(begun.result()["trace_id"], begun.data("tracing")["trace_id"]);
    }
}

#[tokio::test]
async fn retry_advice_follows_the_code_unless_the_handler_says_otherwise() {
    let seconds = |value| json!({"value": value, "unit": "second"});
    let advice = |strategy, after, attempts| {
        json!({
            "allowed": true, "strategy": strategy,
            "after": seconds(after), "max_attempts": attempts,
        })
    };
    let cases: [(fn() -> Error, Value); 5] = [
        (|| Error::new("UNAVAILABLE", ""), advice("exponential", 1, 5)),
        (
            || Error::new("RATE_LIMITED", "").retry_after(Duration::from_secs(7)),
            advice("fixed", 7, 3),
        ),
        (|| Error::new("BUSY", "").retryable(), advice("exponential", 1, 3)),
        (|| Error::new("UNAVAILABLE", "").permanent(), json!({"allowed": false})),
        (|| Error::new("NOT_FOUND", ""), Value::Null),
    ];
    for (error, expected) in cases {
        let builder =
            Service::builder("test").function(WORK, move |_, ()| async move { Err(error()) });
        let reply = request("test.work", json!({})).send(&builder.start().await.unwrap()).await;
        assert_eq!(reply.data("retry"), &expected, "{}", error());
    }
}
