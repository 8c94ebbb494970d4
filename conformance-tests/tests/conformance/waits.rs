//! Runs against servers that are slow, or that limit their callers.

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use axum::{Json, Router, body::Bytes, response::IntoResponse};
use forrst_conformance::{Outcome, Runner};
use forrst_server::Store;
use http::{HeaderMap, Method, StatusCode};
use serde_json::{Value, json};

use crate::{
    proxy::{Fault, Passing},
    support::{behind, outcomes, serve, sound_server, without_callbacks},
};

/// Stands before `upstream`, and answers `RATE_LIMITED` while ten operations are unfinished. Returns
/// its URL, and how often it did.
async fn limiting(upstream: String) -> (String, Arc<AtomicUsize>) {
    const DELAY: Duration = Duration::from_millis(300);
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
    let (refusals, unfinished) = <(Arc<AtomicUsize>, Arc<AtomicUsize>)>::default();
    let counted = refusals.clone();
    let forward = async move |method: Method, headers: HeaderMap, body: Bytes| {
        let request: Value = serde_json::from_slice(&body).unwrap_or_default();
        let is_work = request["call"]["function"] == "conformance.work" && body.len() < 1000;
        let admit = |count| (count < 10).then_some(count + 1);
        if is_work && unfinished.fetch_update(Relaxed, Relaxed, admit).is_err() {
            counted.fetch_add(1, Relaxed);
            let details =
                json!({"retry_after": {"value": DELAY.as_millis(), "unit": "millisecond"}});
            let errors =
                json!([{"code": "RATE_LIMITED", "message": "ten is enough", "details": details}]);
            let body = json!({"protocol": "forrst/0.1", "id": request["id"], "result": null, "errors": errors});
            return (StatusCode::TOO_MANY_REQUESTS, Json(body)).into_response();
        }
        let answer =
            client.request(method, &upstream).headers(headers).body(body).send().await.unwrap();
        let (status, headers) = (answer.status(), answer.headers().clone());
        let bytes = answer.bytes().await.unwrap();
        if is_work {
            let response: Value = serde_json::from_slice(&bytes).unwrap_or_default();
            let replies = response["extensions"].as_array().into_iter().flatten();
            let wait = replies.map(|it| it["data"]["wait"].clone()).find(Value::is_object);
            tokio::spawn(async move {
                if let Some(wait) = wait {
                    let call = json!({"protocol": "forrst/0.1", "id": "w", "call": wait, "context": request["context"]});
                    let sending = client.post(upstream).header("content-type", "application/json");
                    let _ = sending.body(call.to_string()).send().await;
                }
                unfinished.fetch_sub(1, Relaxed);
            });
        }
        (status, headers, bytes).into_response()
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/forrst", listener.local_addr().unwrap());
    let app = Router::new().fallback(forward).layer(axum::extract::DefaultBodyLimit::disable());
    tokio::spawn(axum::serve(listener, app).into_future());
    (url, refusals)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_limits_unfinished_operations_passes() {
    let (url, refusals) = limiting(serve(sound_server(Store::memory())).await).await;
    let report = Runner::new(url).profile(without_callbacks()).run().await.unwrap();
    assert!(report.succeeded() && refusals.load(Relaxed) > 0, "{report}");
    assert!(outcomes(&report, "async/").all(|it| it == Outcome::Passed), "{report}");
}

#[tokio::test]
async fn the_runner_waits_as_long_as_it_is_asked_and_gives_up_on_a_server_that_always_limits() {
    let limit = |delay: fn(&mut Passing)| async move {
        let times = Arc::new(Mutex::new(Vec::new()));
        let noted = times.clone();
        let fault = Fault::new(
            |_| {},
            move |it| {
                if it.calls(":health") {
                    noted.lock().unwrap().push(Instant::now());
                    it.fail(429, "RATE_LIMITED");
                    delay(it);
                }
            },
        );
        let runner =
            behind(fault).await.filter("system/liveness").timeout(Duration::from_millis(1500));
        let report = runner.run().await.unwrap();
        assert!(!report.succeeded() && report.to_string().contains("raise --timeout"), "{report}");
        let times = times.lock().unwrap();
        assert!(
            times.len() > 1 && times.windows(2).all(|it| it[1] - it[0] >= Duration::from_secs(2))
        );
    };
    tokio::join!(
        limit(|it| it.body["errors"][0]["details"] =
            json!({"retry_after": {"value": 2, "unit": "second"}})),
        limit(|it| {
            it.body = "Too Many Requests".into();
            it.headers.insert("retry-after", 2.into());
        }),
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_function_may_outlast_the_timeout_and_one_that_is_far_slower_names_the_flag() {
    let run = async |duration_ms: u32, timeout, filters: &[&str]| {
        let runner = Runner::new(serve(sound_server(Store::memory())).await);
        let runner = runner.function("conformance.work", json!({"duration_ms": duration_ms}));
        let runner = filters.iter().copied().fold(runner, Runner::filter);
        runner.timeout(Duration::from_secs(timeout)).run().await.unwrap()
    };
    let (slow, endless) = tokio::join!(
        run(
            4000,
            3,
            &[
                "async/life-cycle",
                "async/undeclared",
                "async/cancel/unfinished",
                "idempotency/finished"
            ]
        ),
        run(3_600_000, 2, &["async/life-cycle", "async/undeclared"]),
    );
    assert_eq!(slow.count(Outcome::Passed), 4, "{slow}");
    let advice = "the function to end within 8s; raise --timeout";
    assert_eq!(endless.to_string().matches(advice).count(), 2, "{endless}");
}
