//! Violations of the system functions.

use serde_json::{Value, json};

use super::{
    Seeds,
    edits::{ignore, put, remove, take},
};

pub(super) fn sow(seeds: &mut Seeds) {
    seeds
        .of("SYS-002", "system/direct")
        .answering(|it| {
            if it.calls(":health") {
                it.fail(404, "VERSION_NOT_FOUND")
            }
        })
        .putting(
            ":health",
            "/extensions",
            json!([{"urn": "urn:forrst:ext:async", "data": {"status": "pending"}}]),
        );
    seeds.of("SYS-010", "system/ping").lacking(":ping");
    seeds
        .of("SYS-011", "system/ping")
        .answering(|it| put(&mut it.body, "/result/status", json!("ok")));
    seeds
        .of("SYS-012", "system/ping")
        .answering(|it| put(&mut it.body, "/result/timestamp", json!("2024-01-15 10:30:00")));
    seeds.of("SYS-020", "system/health").lacking(":health");
    seeds
        .of("SYS-021", "system/health")
        .removing(":health", "/result/timestamp")
        .putting(":health", "/result/status", json!("ok"))
        .putting(":health", "/result/components/self/status", json!("up"));
    seeds
        .of("SYS-022", "system/health")
        .answering(|it| put(&mut it.body, "/result/components/self/status", json!("unhealthy")))
        .putting(":health", "/result/functions", json!({"a.b": {"status": "disabled"}}))
        .putting(":health", "/result/status", json!("degraded"));
    seeds.of("SYS-023", "system/health").restating(":health", 503).putting(
        ":health",
        "/result",
        json!({"status": "unhealthy", "timestamp": "2024-01-15T10:30:00Z"}),
    );
    seeds
        .of("SYS-024", "system/liveness")
        .refusing(|it| it.calls(":health"))
        .asking(|it| ignore(it, "component"));
    seeds.of("SYS-025", "system/health").putting(":health", "/result/components", json!(["self"])).putting(":health", "/result/components/self/message", json!(7)).putting(":health", "/result/components/self/latency", json!(7)).putting(":health", "/result", json!({"status": "degraded", "timestamp": "2024-01-15T10:30:00Z", "functions": {"a.b": {"status": "off"}}}));
    seeds
        .of("SYS-026", "system/health-arguments")
        .asking(|it| ignore(it, "component"))
        .refusing(|it| it.request["call"]["arguments"]["component"].is_string());
    seeds
        .of("SYS-027", "system/health-arguments")
        .refusing(|it| it.request["call"]["arguments"]["include_details"] == false);
    seeds.of("SYS-030", "system/capabilities").lacking(":capabilities");
    seeds
        .of("SYS-031", "system/capabilities")
        .answering(|it| put(&mut it.body, "/result/protocol_versions", json!([])))
        .putting(":capabilities", "/result/protocol_versions", json!(["0.1"]));
    seeds
        .of("SYS-032", "system/capabilities")
        .putting(":capabilities", "/result/service", json!(7))
        .putting(":capabilities", "/result/extensions", json!(["urn:forrst:ext:async"]))
        .putting(":capabilities", "/result/functions", json!([{"name": "a.b"}]));
    seeds
        .of("SYS-034", "system/capabilities")
        .removing("", "/result/service")
        .removing("", "/result/extensions")
        .removing("", "/result/functions")
        .putting("", "/result/limits/max_request_bytes", json!(0));
    seeds
        .of("SYS-035", "system/capabilities-are-true")
        .answering(|it| {
            if let Some(Value::Array(listed)) = it.body.pointer_mut("/result/extensions") {
                listed.retain(|it| !it.to_string().contains("ext:retry"))
            }
        })
        .putting(":capabilities", "/result/extensions", json!([]));
    seeds
        .of("SYS-036", "system/capabilities-are-true")
        .answering(|it| {
            if it.data("tracing").is_some() {
                it.fail(400, "EXTENSION_NOT_SUPPORTED")
            }
        })
        .asking(|it| {
            if it["extensions"][0]["urn"] == "urn:forrst:ext:tracing" {
                remove(it, "extensions")
            }
        });
    seeds.of("SYS-037", "system/capabilities-are-true").putting(
        ":capabilities",
        "/result/functions",
        json!(["conformance.echo"]),
    );
    seeds.of("SYS-040", "system/describe").lacking(":describe");
    seeds
        .of("SYS-041", "system/describe")
        .answering(|it| put(&mut it.body, "/result/versions", json!(["1.0.0"])))
        .putting(":describe", "/result/function", json!("another"))
        .putting(":describe", "/result/versions", json!([]));
    seeds.of("SYS-042", "system/describe").removing("", "/result/versions/0/stability").putting(
        ":describe",
        "/result/recommended_version",
        json!("9.0.0"),
    );
    seeds
        .of("SYS-043", "system/describe-one-version")
        .asking(|it| drop(take(it, "/call/arguments", "version")));
    seeds.of("SYS-044", "system/describe-without-schema").asking(|it| ignore(it, "include_schema"));
    seeds.of("SYS-045", "system/describe-unknown").serving(|it| it.is("FUNCTION_NOT_FOUND"));
    seeds
        .of("SYS-046", "system/describe")
        .putting(":describe", "/result/versions/0/stability", json!("final"))
        .putting(
            ":describe",
            "/result/versions",
            json!([{"version": "3.0.0-beta.1", "stability": "stable"}]),
        );
    seeds
        .of("SYS-047", "system/describe")
        .putting(":describe", "/result/description", json!(7))
        .putting(":describe", "/result/versions/0/schema", json!("a"))
        .putting(":describe", "/result/versions/0/schema/returns", json!("object"));
}
