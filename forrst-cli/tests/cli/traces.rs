//! The traces that `forrst serve` exports, as an OTLP receiver on loopback gets them.

use std::{collections::HashSet, process::Stdio, sync::Arc};

use axum::{Router, body::Bytes, routing::post};
use forrst_core::operations::SEARCH;
use forrst_server::{Function, Operation, Service, Store, Trace};
use http::{HeaderMap, header::CONTENT_TYPE};
use opentelemetry_proto::tonic::{
    collector::trace::v1::ExportTraceServiceRequest,
    common::v1::{KeyValue, any_value::Value},
    trace::v1::{Span, status::StatusCode},
};
use parking_lot::Mutex;
use prost::Message;
use serde_json::json;
use tempfile::{TempDir, tempdir};
use tokio::{io::AsyncReadExt, net::TcpListener, process::Command};

use crate::support::{Server, WORK, exits, fails, serve, soon};

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
const CALLER: &str = "00f067aa0ba902b7";

struct Receiver {
    url: String,
    requests: Arc<Mutex<Vec<(HeaderMap, ExportTraceServiceRequest)>>>,
}

impl Receiver {
    async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let requests = Arc::new(Mutex::new(Vec::new()));
        let kept = requests.clone();
        let export = move |headers: HeaderMap, body: Bytes| async move {
            assert_eq!(headers[CONTENT_TYPE], "application/x-protobuf");
            kept.lock().push((headers, ExportTraceServiceRequest::decode(body).unwrap()));
            ([(CONTENT_TYPE, "application/x-protobuf")], "")
        };
        let router = Router::new().route("/v1/traces", post(export));
        tokio::spawn(axum::serve(listener, router).into_future());
        Self { url, requests }
    }

    fn server(&self, folder: &TempDir, flags: &[&str]) -> Command {
        let mut command = serve(folder, flags);
        command.env("OTEL_EXPORTER_OTLP_ENDPOINT", &self.url).env("NO_PROXY", "127.0.0.1");
        command
    }

    /// All spans, each with the name of its service. A server sends its last ones as it stops.
    fn spans(&self) -> Vec<(String, Span)> {
        let requests = self.requests.lock();
        let mut all = Vec::new();
        for batch in requests.iter().flat_map(|(_, request)| &request.resource_spans) {
            let service = attribute(&batch.resource.as_ref().unwrap().attributes, "service.name");
            let spans = batch.scope_spans.iter().flat_map(|it| &it.spans);
            all.extend(spans.map(|span| (service.clone(), span.clone())));
        }
        all
    }

    /// For each span, sorted: its name under those of its ancestors, from the one whose parent is `root`.
    /// It fails unless all are in one trace, and every other span's parent has been received.
    fn paths(&self, root: &str) -> Vec<String> {
        let spans = Vec::from_iter(self.spans().into_iter().map(|it| it.1));
        assert_eq!(HashSet::<_>::from_iter(spans.iter().map(|it| &it.trace_id)).len(), 1);
        let ids = HashSet::<_>::from_iter(spans.iter().map(|it| &it.span_id));
        assert_eq!(ids.len(), spans.len());
        let mut paths = Vec::from_iter(spans.iter().map(|mut span| {
            let mut path = format!("{}{}", span.name, ending(span));
            while hex::encode(&span.parent_span_id) != root {
                let parent = spans.iter().find(|it| it.span_id == span.parent_span_id);
                span = parent.unwrap_or_else(|| panic!("the parent of {path} is missing"));
                path = format!("{} > {path}", span.name);
            }
            path.replace("conformance.", "")
        }));
        paths.sort();
        paths
    }
}

fn attribute(attributes: &[KeyValue], key: &str) -> String {
    let found = attributes.iter().find(|it| it.key == key);
    match found.and_then(|it| it.value.clone()?.value) {
        Some(Value::StringValue(text)) => text,
        Some(Value::IntValue(number)) => number.to_string(),
        _ => String::new(),
    }
}

/// An attempt's number and end, and any span's error.
fn ending(span: &Span) -> String {
    let words = ["forrst.attempt", "forrst.attempt.end", "error.type"];
    let words = words.map(|key| attribute(&span.attributes, key));
    let has_failed = span.status.as_ref().is_some_and(|it| it.code() == StatusCode::Error);
    assert_eq!(has_failed, !words[2].is_empty(), "{span:?}");
    words.iter().filter(|it| !it.is_empty()).flat_map(|it| [" ", it]).collect()
}

#[tokio::test]
async fn a_parent_its_child_and_their_retries_are_one_connected_trace() {
    let (folder, receiver) = (tempdir().unwrap(), Receiver::start().await);
    let server = Server::spawn(&mut receiver.server(&folder, &[])).await;
    let child = json!({"steps": 1, "fail_attempts": 1, "fail": {"code": "NO", "message": "no"}});
    let children = json!({"children": [child]}).to_string();
    let parent = server.text(&["call", "conformance.fanout", &children, "--detach"]).await;
    assert_eq!(server.json(&["wait", &parent]).await["failed"], 1);
    let search = json!({"function": SEARCH.name(), "arguments": {"parent_id": parent}});
    let found = server.post(search, &[]).await;
    let failed =
        found["result"]["operations"][0]["id"].as_str().unwrap_or_else(|| panic!("{found}"));
    fails(1, &mut server.command(&["retry", failed, "--wait"]), "NO").await;
    server.terminate().await;

    let mut paths = receiver.paths("");
    // How often the parent runs before its child has ended is a matter of timing.
    paths.dedup_by(|a, b| a == b && a.ends_with("waiting"));
    let child = "call fanout > attempt fanout > attempt work";
    let expected = [
        "call fanout".to_owned(),
        "call fanout > attempt fanout 1 completed".to_owned(),
        "call fanout > attempt fanout 1 waiting".to_owned(),
        format!("{child} 1 retrying UNAVAILABLE"),
        format!("{child} 1 retrying UNAVAILABLE"),
        format!("{child} 2 failed NO"),
        format!("{child} 2 failed NO"),
        format!("{child} > step step-1"),
    ];
    assert_eq!(paths, expected);
    let spans = receiver.spans();
    assert!(spans.iter().all(|(service, _)| service == "forrst"));
    let ids = spans.iter().map(|(_, span)| attribute(&span.attributes, "forrst.operation.id"));
    let ids = HashSet::<_>::from_iter(ids.filter(|it| !it.is_empty()));
    assert!(ids.len() == 3 && ids.contains(&parent) && ids.contains(failed), "{ids:?}");
}

#[tokio::test]
async fn the_callers_trace_goes_on_through_the_store_to_another_process_and_into_its_log() {
    let (folder, receiver) = (tempdir().unwrap(), Receiver::start().await);
    let mut front = receiver.server(&folder, &["--workers", "0"]);
    front.env("OTEL_SERVICE_NAME", "front").env("OTEL_EXPORTER_OTLP_HEADERS", "x-team=billing");
    let front = Server::spawn(&mut front).await;
    let preferred = json!([{"urn": "urn:forrst:ext:async", "options": {"preferred": true}}]);
    let header = [("traceparent", &*format!("00-{TRACE}-{CALLER}-01"))];
    let accepted = front.request(json!({"function": WORK}), preferred, &header).await;
    let id = accepted["extensions"][0]["data"]["operation_id"].as_str().unwrap();
    front.terminate().await;
    assert_eq!(receiver.requests.lock()[0].0["x-team"], "billing");

    let mut back = receiver.server(&folder, &["--log-format", "json"]);
    let back = back.env("RUST_LOG", "forrst_server::engine::workers=debug").stderr(Stdio::piped());
    let mut back = Server::spawn(back).await;
    let (mut log, mut pipe) = (String::new(), back.process.stderr.take().unwrap());
    back.text(&["wait", id]).await;
    back.terminate().await;

    assert_eq!(receiver.paths(CALLER), ["call work", "call work > attempt work 1 completed"]);
    let [(first, _), (second, attempt)] = &receiver.spans()[..] else { unreachable!() };
    assert_eq!([first, second, &hex::encode(&attempt.trace_id)], ["front", "forrst", TRACE]);
    pipe.read_to_string(&mut log).await.unwrap();
    let line: serde_json::Value = log.lines().last().unwrap().parse().unwrap();
    assert_eq!([&line["trace_id"], &line["span_id"]], [TRACE, &hex::encode(&attempt.span_id)]);
}

#[tokio::test]
async fn a_trace_that_is_not_sampled_or_not_of_the_w3cs_form_is_kept_but_not_exported() {
    let (folder, receiver) = (tempdir().unwrap(), Receiver::start().await);
    let server = Server::spawn(&mut receiver.server(&folder, &[])).await;
    let call = json!({"function": WORK, "arguments": {"steps": 1, "output": 7}});
    let unsampled = format!("00-{TRACE}-{CALLER}-00");
    assert_eq!(server.post(call.clone(), &[("traceparent", &unsampled)]).await["result"], 7);
    let tracing = json!([{"urn": "urn:forrst:ext:tracing", "options": {"trace_id": "abc"}}]);
    let response = server.request(call, tracing, &[]).await;
    assert_eq!(response["extensions"][0]["data"]["trace_id"], "abc", "{response}");
    server.terminate().await;
    assert_eq!(receiver.spans(), []);
}

#[tokio::test]
async fn a_caller_that_asks_for_a_trace_is_told_the_exported_one() {
    let (folder, receiver) = (tempdir().unwrap(), Receiver::start().await);
    let server = Server::spawn(&mut receiver.server(&folder, &[])).await;
    let call = json!({"function": "conformance.subtract", "arguments": {}});
    let response = server.request(call, json!([{"urn": "urn:forrst:ext:tracing"}]), &[]).await;
    server.terminate().await;
    assert_eq!(receiver.paths(""), ["call subtract INVALID_ARGUMENTS"]);
    let (data, (_, span)) = (&response["extensions"][0]["data"], &receiver.spans()[0]);
    assert_eq!(data["trace_id"], hex::encode(&span.trace_id), "{response}");
    assert_eq!(data["span_id"], hex::encode(&span.span_id));
}

#[tokio::test]
async fn variables_that_turn_the_export_off_or_cannot_be_obeyed_leave_the_server_serving() {
    let (folder, receiver) = (tempdir().unwrap(), Receiver::start().await);
    for (name, value, is_mistake) in [
        ("OTEL_SDK_DISABLED", "true", false),
        ("OTEL_TRACES_EXPORTER", "none", false),
        ("OTEL_TRACES_EXPORTER", "zipkin", true),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc", true),
        ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", receiver.url.trim_start_matches("http://"), true),
    ] {
        let mut command = receiver.server(&folder, &[]);
        command.env(name, value).env("RUST_LOG", "warn").stderr(Stdio::piped());
        let mut server = Server::spawn(&mut command).await;
        let (mut log, mut pipe) = (String::new(), server.process.stderr.take().unwrap());
        exits(0, &mut server.command(&["call", WORK])).await;
        server.terminate().await;
        pipe.read_to_string(&mut log).await.unwrap();
        assert_eq!(
            log.contains(&format!("traces are not exported: {name} is")),
            is_mistake,
            "{log}"
        );
        assert_eq!(receiver.spans(), [], "{name}");
    }
}

#[tokio::test]
async fn a_receiver_that_never_answers_holds_up_neither_work_nor_the_stop() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", silent.local_addr().unwrap());
    let (folder, receiver) = (tempdir().unwrap(), Receiver { url, requests: Arc::default() });
    let mut command = receiver.server(&folder, &[]);
    command.env("OTEL_BSP_SCHEDULE_DELAY", "1").env("OTEL_EXPORTER_OTLP_TIMEOUT", "3600000");
    let server = Server::spawn(&mut command).await;
    server.text(&["call", WORK]).await;
    let _export = soon(silent.accept()).await.unwrap();
    assert_eq!(server.json(&["call", WORK, r#"{"steps": 3, "output": 7}"#]).await, 7);
    server.terminate().await;
}

#[tokio::test]
async fn a_library_service_without_a_provider_passes_a_trace_on_as_if_it_recorded_none() {
    const SPAN: Function<(), Option<Trace>> = Function::new("own.span", "1.0.0");
    let own = async |op: Operation, ()| Ok(op.trace().cloned());
    let service = Service::builder("own").operation(SPAN, own).store(Store::memory());
    let service = service.opentelemetry(true).start().await.unwrap();
    assert_eq!(service.call(SPAN, &()).await.unwrap(), None);
    let trace = service.call(SPAN, &()).trace(Trace::new(TRACE, CALLER)).await.unwrap().unwrap();
    assert_eq!((&*trace.trace_id, trace.parent_span_id.as_deref()), (TRACE, Some(CALLER)));
    assert!(trace.span_id.is_some_and(|it| it != CALLER));
}
