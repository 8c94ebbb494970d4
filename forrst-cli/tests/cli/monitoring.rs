//! The metrics, `/metrics` and `/healthz`.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use forrst_server::{Error, Function, Operation, Policy, Service, Store};
use http::StatusCode;
use metrics_exporter_prometheus::PrometheusBuilder;
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::support::{ENDLESS, Server, WORK, cluster, eventually, exits, soon};

fn client() -> reqwest::Client {
    reqwest::Client::builder().no_proxy().build().unwrap()
}

async fn get(server: &Server, path: &str, token: Option<&str>) -> (u16, String) {
    let request = client().get(format!("http://{}{path}", server.address));
    let request = token.into_iter().fold(request, |request, token| request.bearer_auth(token));
    let response = soon(request.send()).await.unwrap();
    (response.status().as_u16(), response.text().await.unwrap())
}

fn value(text: &str, series: &str) -> Option<f64> {
    text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}

/// The first scrape that has all of `expected` at once.
async fn showing(scrape: impl AsyncFn() -> String, expected: &[(String, f64)]) -> String {
    let mut text = String::new();
    for _ in 0..1200 {
        text = scrape().await;
        if expected.iter().all(|(series, number)| value(&text, series) == Some(*number)) {
            return text;
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    panic!("expected {expected:#?} in\n{text}");
}

async fn shows(server: &Server, expected: &[(String, f64)]) -> String {
    showing(async || get(server, "/metrics", None).await.1, expected).await
}

fn of(function: &str, metric: &str, label: Option<(&str, &str)>) -> String {
    let label = label.map(|(name, value)| format!(",{name}={value:?}")).unwrap_or_default();
    format!("forrst_{metric}{{function={function:?}{label}}}")
}

fn work(metric: &str) -> String {
    of(WORK, metric, None)
}

fn ended(function: &str, status: &str) -> String {
    of(function, "operations_ended_total", Some(("status", status)))
}

fn depth(function: &str, state: &str) -> String {
    of(function, "queue_depth", Some(("state", state)))
}

/// Sends one request, and returns the response's body.
async fn post(url: &str, call: Value, extensions: Value) -> String {
    let protocol = json!({"name": "forrst", "version": "0.1.0"});
    let body = json!({"protocol": protocol, "id": "1", "call": call, "extensions": extensions});
    let request = client().post(url).header("content-type", "application/json");
    soon(request.body(body.to_string()).send()).await.unwrap().text().await.unwrap()
}

#[tokio::test]
async fn calls_are_counted_and_no_text_of_a_request_becomes_a_label() {
    let folder = tempdir().unwrap();
    let server = Server::start(&folder, &[]).await;
    let subtract = "conformance.subtract";
    for (function, arguments) in [
        (subtract, json!({"minuend": 3, "subtrahend": 1})),
        (subtract, json!({})),
        (subtract, json!({})),
        ("invented.one", json!({})),
        ("invented.two", json!({})),
        (WORK, json!({"fail": {"code": "invented", "message": "no"}})),
    ] {
        post(&server.url(), json!({"function": function, "arguments": arguments}), json!([])).await;
    }
    let calls = |function, code| of(function, "calls_total", Some(("code", code)));
    let expected = [
        (calls(subtract, "OK"), 1.0),
        (calls(subtract, "INVALID_ARGUMENTS"), 2.0),
        (calls("(unknown)", "FUNCTION_NOT_FOUND"), 2.0),
        (calls(WORK, "OTHER"), 1.0),
        (of(subtract, "call_duration_seconds_bucket", Some(("le", "7200"))), 3.0),
    ];
    let text = shows(&server, &expected).await;
    assert!(!text.contains("invented"), "{text}");
}

async fn follow_operations(store: &str) {
    let folder = tempdir().unwrap();
    let flags = ["--store", store, "--workers", "1", "--lease", "2s"];
    let mut server = Server::start(&folder, &flags).await;
    let running = server.detach(ENDLESS).await;
    shows(&server, &[(work("attempts_running"), 1.0)]).await;
    let dropped = server.detach(ENDLESS).await;
    server.detach(r#"{"fail_attempts": 1}"#).await;
    server.detach(r#"{"fail": {"code": "NO", "message": "no"}}"#).await;
    let text = shows(&server, &[(depth(WORK, "ready"), 3.0)]).await;
    assert!(value(&text, &work("queue_oldest_age_seconds")).unwrap() > 0.0, "{text}");

    server.text(&["cancel", &dropped]).await;
    server.text(&["cancel", &running]).await;
    exits(1, &mut server.command(&["cancel", &running])).await;
    let expected = [
        (ended(WORK, "cancelled"), 2.0),
        (ended(WORK, "completed"), 1.0),
        (ended(WORK, "failed"), 1.0),
        (work("retries_total"), 1.0),
        (work("attempt_duration_seconds_count"), 4.0),
        (work("queue_duration_seconds_count"), 3.0),
        (work("attempts_running"), 0.0),
        (work("queue_oldest_age_seconds"), 0.0),
        (depth(WORK, "ready"), 0.0),
    ];
    let text = shows(&server, &expected).await;
    assert!(value(&text, &work("queue_duration_seconds_sum")).unwrap() > 0.0, "{text}");

    server.detach(ENDLESS).await;
    shows(&server, &[(work("attempts_running"), 1.0)]).await;
    server.process.kill().await.unwrap();
    let server = Server::start(&folder, &flags).await;
    let expected = [
        (work("leases_lost_total"), 1.0),
        (work("retries_total"), 1.0),
        (work("attempts_running"), 1.0),
        (ended(WORK, "failed"), 0.0),
    ];
    shows(&server, &expected).await;
}

#[tokio::test]
async fn the_metrics_follow_operations_through_queue_cancel_retry_and_crash_on_sqlite() {
    follow_operations("forrst.db").await;
}

#[tokio::test]
async fn the_metrics_follow_operations_through_queue_cancel_retry_and_crash_on_postgresql() {
    let Some(cluster) = cluster() else { return };
    follow_operations(&cluster.url()).await;
}

#[tokio::test]
async fn what_waits_is_counted_by_what_it_waits_for() {
    let folder = tempdir().unwrap();
    let server = Server::start(&folder, &[]).await;
    let (sleep, approval, fanout) =
        ("conformance.sleep", "conformance.approval", "conformance.fanout");
    let start = async |words: &[&str]| server.text(&[&["call", "--detach"], words].concat()).await;
    let ids = [
        start(&[sleep, ENDLESS]).await,
        start(&[sleep, ENDLESS]).await,
        start(&[approval, r#"{"timeout_ms": 3600000}"#]).await,
        start(&[fanout, &format!(r#"{{"children": [{ENDLESS}]}}"#)]).await,
        start(&[WORK, "--delay", "1h"]).await,
    ];
    let waiting = |function, reason| of(function, "operations_waiting", Some(("for", reason)));
    let expected = [
        (waiting(sleep, "sleep"), 2.0),
        (waiting(sleep, "message"), 0.0),
        (waiting(approval, "message"), 1.0),
        (waiting(fanout, "children"), 1.0),
        (waiting(WORK, "retry"), 0.0),
        (depth(WORK, "delayed"), 1.0),
    ];
    shows(&server, &expected).await;
    for id in &ids {
        server.text(&["cancel", id]).await;
    }
    shows(&server, &expected.map(|(series, _)| (series, 0.0))).await;
}

#[cfg(unix)]
#[tokio::test]
async fn work_and_a_schedule_whose_function_no_node_has_show_until_it_is_back() {
    let folder = tempdir().unwrap();
    std::fs::write(folder.path().join("forrst.toml"), "commands.sweep.run = ['true']").unwrap();
    let with_function = ["--config", "forrst.toml"];
    let server = Server::start(&folder, &[&with_function[..], &["--workers", "0"]].concat()).await;
    server.text(&["call", "sweep", "--detach"]).await;
    server.text(&["schedules", "set", "often", "sweep", "--every", "1s"]).await;
    server.terminate().await;

    let counts = |count| {
        ["forrst_unserved_functions", "forrst_schedules_failing"].map(|it| (it.to_owned(), count))
    };
    let lateness = async |server: &Server, function| {
        value(
            &get(server, "/metrics", None).await.1,
            &of(function, "schedule_lateness_seconds", None),
        )
    };
    let server = Server::start(&folder, &[]).await;
    shows(&server, &counts(1.0)).await;
    eventually(async || lateness(&server, "(unknown)").await > Some(1.0)).await;
    server.terminate().await;

    let server = Server::start(&folder, &with_function).await;
    eventually(async || lateness(&server, "sweep").await.is_some_and(|it| it < 1.0)).await;
    shows(&server, &counts(0.0)).await;
}

#[tokio::test]
async fn a_library_service_counts_expiry_in_the_queue_and_each_try_of_a_callback() {
    const LATE: Function<(), ()> = Function::new("monitored.late", "1.0.0");
    let exporter = PrometheusBuilder::new().install_recorder().unwrap();

    let tries = Arc::new(AtomicUsize::new(0));
    let flaky = move || async move {
        match tries.fetch_add(1, Ordering::Relaxed) {
            0 => StatusCode::BAD_GATEWAY,
            _ => StatusCode::OK,
        }
    };
    let receiver = axum::Router::new()
        .route("/flaky", axum::routing::post(flaky))
        .route("/gone", axum::routing::post(async || StatusCode::GONE));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, receiver).into_future());

    let policy = Policy::new().max_queue_time(Duration::from_millis(1));
    let service = Service::builder("monitored")
        .operation_with(LATE, |_: Operation, ()| async { Ok::<_, Error>(()) }, policy)
        .store(Store::memory())
        .workers(0)
        .callback_secret("a secret that is long enough to sign with")
        .callback_allow(address.to_string())
        .start()
        .await
        .unwrap();
    let server = service.bind("127.0.0.1:0").await.unwrap();
    let url = server.url();
    tokio::spawn(server.run_until(std::future::pending()));
    for path in ["flaky", "gone"] {
        let options =
            json!({"preferred": true, "callback_url": format!("http://{address}/{path}")});
        let extensions = json!([{"urn": "urn:forrst:ext:async", "options": options}]);
        let answer = post(&url, json!({"function": LATE.name()}), extensions).await;
        assert!(answer.contains("operation_id"), "{answer}");
    }
    let callbacks = |result: &str| format!("forrst_callbacks_total{{result={result:?}}}");
    let expected = [
        (ended(LATE.name(), "failed"), 2.0),
        (of(LATE.name(), "leases_lost_total", None), 0.0),
        (callbacks("retrying"), 1.0),
        (callbacks("delivered"), 1.0),
        (callbacks("failed"), 1.0),
    ];
    showing(async || exporter.render(), &expected).await;
}

#[tokio::test]
async fn with_tokens_the_metrics_are_for_admins_and_the_probe_is_for_anyone() {
    let folder = tempdir().unwrap();
    std::fs::write(folder.path().join("tokens"), "plain ann\nstrong ops admin\n").unwrap();
    let server = Server::start(&folder, &["--tokens", "tokens"]).await;
    for (token, status) in
        [(None, 401), (Some("wrong"), 401), (Some("plain"), 403), (Some("strong"), 200)]
    {
        let (found, text) = get(&server, "/metrics", token).await;
        assert_eq!((found, text.contains("forrst_")), (status, status == 200), "{token:?}");
    }
    assert_eq!(get(&server, "/healthz", None).await, (200, "ok\n".to_owned()));
    let probe = client().get(format!("http://{}/healthz", server.address));
    assert_eq!(soon(probe.header("host", "node.test").send()).await.unwrap().status(), 200);
}

#[cfg(unix)]
#[tokio::test]
async fn the_probe_fails_while_the_node_drains() {
    use rustix::process::{Pid, Signal, kill_process};
    let folder = tempdir().unwrap();
    let server = Server::start(&folder, &["--drain", "1h"]).await;
    server.detach(ENDLESS).await;
    shows(&server, &[(work("attempts_running"), 1.0)]).await;
    assert_eq!(get(&server, "/healthz", None).await.0, 200);
    let id = Pid::from_raw(server.process.id().unwrap().try_into().unwrap()).unwrap();
    kill_process(id, Signal::TERM).unwrap();
    soon(async { while get(&server, "/healthz", None).await.0 == 200 {} }).await;
    assert_eq!(get(&server, "/healthz", None).await, (503, "unavailable\n".to_owned()));
}
