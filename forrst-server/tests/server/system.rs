//! Ping, health, capabilities and describe.

use std::future::{pending, ready};

use axum::{body::Body, http::Request};
use forrst_server::{
    Builder, Function, Limits, Service,
    forrst_core::{
        Timestamp,
        system::{Component, HealthStatus},
    },
};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use tower::ServiceExt;

use crate::support::{Backend, Reply, on_each_store, request};

on_each_store!(
    health_covers_the_store_and_fails_at_shutdown_while_liveness_holds,
    capabilities_names_what_the_service_has,
);

const HEALTH: [&str; 2] =
    ["urn:cline:forrst:fn:health", "urn:cline:forrst:ext:diagnostics:fn:health"];

async fn system(service: &Service, name: &str, arguments: Value) -> Reply {
    request(&format!("urn:cline:forrst:{name}"), arguments).send(service).await
}

async fn http_status(service: &Service, function: &str, arguments: Value) -> u16 {
    let body = Body::from(request(function, arguments).0.to_string());
    let post = Request::post("/forrst").header("content-type", "application/json").body(body);
    service.router().oneshot(post.unwrap()).await.unwrap().status().as_u16()
}

#[derive(Deserialize, JsonSchema)]
struct Report {
    #[schemars(range(min = 2000))]
    year: u16,
}

fn reports(builder: Builder) -> Builder {
    ["2.0.0-beta.1", "1.0.0", "1.1.0"].into_iter().fold(builder, |builder, version| {
        let function = Function::new("reports.make", version).with_description("Makes a report");
        builder.function(function, |_, report: Report| ready(Ok(report.year.to_string())))
    })
}

#[tokio::test]
async fn ping_answers_under_both_names_with_the_time_in_utc() {
    let service = Service::builder("test").start().await.unwrap();
    for name in ["fn:ping", "ext:diagnostics:fn:ping"] {
        let reply = system(&service, name, json!({})).await;
        assert_eq!(reply.result()["status"], "healthy");
        let time = &reply.result()["timestamp"];
        assert!(Timestamp::deserialize(time).is_ok() && time.as_str().unwrap().ends_with('Z'));
    }
}

#[tokio::test]
async fn health_is_that_of_the_worst_component_and_unhealthy_is_503() {
    for (status, word, http) in [
        (HealthStatus::Healthy, "healthy", 200),
        (HealthStatus::Degraded, "degraded", 200),
        (HealthStatus::Unhealthy, "unhealthy", 503),
    ] {
        let check = move || ready(Component::new(status, "as it is"));
        let service = Service::builder("test").health_check("mail", check).start().await.unwrap();
        for function in HEALTH {
            let reply = request(function, json!({})).send(&service).await;
            assert_eq!(reply.result()["status"], word);
            assert_eq!(reply.result()["components"]["mail"]["message"], "as it is");
            let brief = json!({"include_details": false});
            let reply = request(function, brief.clone()).send(&service).await;
            assert_eq!(reply.result()["status"], word);
            assert_eq!(reply.result().get("components"), None);
            assert_eq!(http_status(&service, function, brief).await, http);
            assert_eq!(http_status(&service, function, json!({"component": "self"})).await, 200);
            assert_eq!(http_status(&service, function, json!({"component": "none"})).await, 404);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_check_that_hangs_or_panics_is_unhealthy() {
    let builder = Service::builder("test").health_check("hangs", pending);
    let service = builder.health_check("panics", || async { panic!("secret") }).start().await;
    let reply = system(&service.unwrap(), "fn:health", json!({})).await;
    for name in ["hangs", "panics"] {
        assert_eq!(reply.result()["components"][name]["status"], "unhealthy");
    }
    assert!(!reply.0.to_string().contains("secret"));
}

async fn health_covers_the_store_and_fails_at_shutdown_while_liveness_holds(db: Backend) {
    let service = db.node().start().await.unwrap();
    let reply = system(&service, "fn:health", json!({})).await;
    assert_eq!(reply.result()["components"]["database"]["status"], "healthy");
    assert_eq!(reply.result()["status"], "healthy");
    service.shutdown().await;
    assert_eq!(http_status(&service, HEALTH[0], json!({})).await, 503);
    assert_eq!(http_status(&service, HEALTH[0], json!({"component": "self"})).await, 200);
}

async fn capabilities_names_what_the_service_has(db: Backend) {
    let mut limits = Limits::default();
    limits.request_bytes = 5000;
    for (builder, has_store) in [(db.node(), true), (Service::builder("test"), false)] {
        let service = reports(builder).limits(limits.clone()).start().await.unwrap();
        let mut found = system(&service, "fn:capabilities", json!({})).await.result().clone();
        assert_eq!(found["service"], "test");
        assert_eq!(found["functions"], json!(["reports.make"]));
        assert_eq!(found["limits"]["max_request_bytes"], 5000);
        let extensions = found["extensions"].as_array().unwrap();
        let has = |name| extensions.contains(&json!({"urn": format!("urn:forrst:ext:{name}")}));
        assert_eq!(["async", "idempotency", "deadline"].map(has), [has_store, has_store, true]);

        let versions = found.as_object_mut().unwrap().remove("protocol_versions");
        assert_eq!(versions, Some(json!(["0.1.0"])));
        found["protocolVersions"] = json!(versions);
        for extension in found["extensions"].as_array_mut().unwrap() {
            extension["version"] = json!("1.0.0");
        }
        let alias = system(&service, "ext:discovery:fn:capabilities", json!({})).await;
        assert_eq!(alias.result(), &found);
    }
}

#[tokio::test]
async fn describe_gives_the_versions_with_their_schemas() {
    let service = reports(Service::builder("test")).start().await.unwrap();
    let describe = async |arguments| system(&service, "fn:describe", arguments).await;
    let all = describe(json!({"function": "reports.make"})).await.result().clone();
    assert_eq!(all["function"], "reports.make");
    assert_eq!(all["description"], "Makes a report");
    assert_eq!(all["recommended_version"], "1.1.0");
    let versions = all["versions"].as_array().unwrap().iter();
    let versions: Value = versions.map(|it| json!([it["version"], it["stability"]])).collect();
    let expected = json!([["1.0.0", "stable"], ["1.1.0", "stable"], ["2.0.0-beta.1", "beta"]]);
    assert_eq!(versions, expected);
    let schema = &all["versions"][0]["schema"];
    assert_eq!(schema["arguments"]["properties"]["year"]["minimum"], 2000);
    assert_eq!(schema["returns"]["type"], "string");

    let one = json!({"function": "reports.make", "version": "1", "include_schema": false});
    let supported =
        "deadline tracing retry diagnostics discovery redact rate-limit deprecation locale";
    let supported = Vec::from_iter(supported.split(' ').map(|it| format!("urn:forrst:ext:{it}")));
    let expected = json!([{"version": "1.0.0", "stability": "stable", "operation": false, "extensions": {"supported": supported}}]);
    assert_eq!(describe(one).await.result()["versions"], expected);

    for (arguments, code, member) in [
        (json!({}), "INVALID_ARGUMENTS", "function"),
        (json!({"function": "none"}), "FUNCTION_NOT_FOUND", "function"),
        (json!({"function": "reports.make", "version": "9.0.0"}), "VERSION_NOT_FOUND", "version"),
        (json!({"function": "reports.make", "version": "x"}), "INVALID_ARGUMENTS", "version"),
    ] {
        let pointer = format!("/call/arguments/{member}");
        assert_eq!(describe(arguments).await.fault(), (code, pointer.as_str()));
    }
}
