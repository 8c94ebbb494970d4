//! Violations of the envelope, HTTP, versions, errors and the system functions.

use http::HeaderValue;
use serde_json::{Value, json};

use super::{Mode, Passing, Violation, answering, asking, assert_caught};

/// Replaces what is at `pointer`, if anything is.
fn put(document: &mut Value, pointer: &str, value: Value) {
    if let Some(old) = document.pointer_mut(pointer) {
        *old = value;
    }
}

fn take(document: &mut Value, parent: &str, member: &str) -> Option<Value> {
    document.pointer_mut(parent)?.as_object_mut()?.remove(member)
}

fn recode(passing: &mut Passing, from: &str, to: &str) {
    if let Some(error) = passing.error(from) {
        error["code"] = to.into();
    }
}

fn restatus(passing: &mut Passing, from: u16, to: u16) {
    if passing.status == from {
        passing.status = to;
    }
}

const ENVELOPE: &[Violation] = &[
    answering("envelope/success", "ENV-020", |it| {
        put(&mut it.body, "/protocol/version", json!("0.1"))
    }),
    answering("envelope/success", "ENV-023", |it| it.body["errors"] = json!([])),
    answering("envelope/failure", "ENV-024", |it| drop(take(&mut it.body, "", "result"))),
    answering("envelope/failure", "ENV-025", |it| {
        if let Some(errors) = take(&mut it.body, "", "errors") {
            it.body["error"] = errors[0].clone();
        }
    }),
    answering("envelope/id-is-echoed", "ENV-021", |it| {
        it.body["id"] = it.body["id"].as_str().map(str::to_lowercase).into();
    }),
    answering("envelope/unreadable-id", "ENV-022", |it| {
        if it.body["id"].is_null() {
            it.body["id"] = "made-up".into();
        }
    }),
    answering("envelope/not-json", "ENV-001", |it| recode(it, "PARSE_ERROR", "INVALID_REQUEST")),
    asking("envelope/bad-id", "ENV-003", |it| {
        if it["id"].is_number() {
            it["id"] = it["id"].to_string().into();
        }
    }),
    asking("envelope/no-protocol", "ENV-004", |it| it["protocol"] = "forrst/0.1".into()),
    asking("envelope/name-case", "ENV-008", |it| {
        it["call"]["function"] = it["call"]["function"].as_str().map(str::to_lowercase).into();
    }),
    asking("envelope/values-are-kept", "ENV-011", |it| {
        drop(take(it, "/call/arguments/nested/0", "nothing"))
    }),
    asking("envelope/foreign-extension", "ENV-030", |it| {
        put(it, "/extensions/0/urn", json!("urn:forrst:ext:unheard-of"))
    }),
    answering("envelope/unsupported-extension", "ENV-031", |it| {
        recode(it, "EXTENSION_NOT_SUPPORTED", "INTERNAL_ERROR")
    }),
    asking("envelope/extension-spelling", "ENV-033", |it| {
        let urn = it.pointer("/extensions/0/urn").and_then(Value::as_str);
        let urn = urn.map(|urn| urn.replace("cline:", ""));
        put(it, "/extensions/0/urn", urn.into());
    }),
];

const HTTP: &[Violation] = &[
    answering("http/success", "HTTP-001", |it| restatus(it, 200, 201)),
    answering("http/response-type", "HTTP-002", |it| {
        it.headers.insert("content-type", HeaderValue::from_static("text/plain"));
    }),
    answering("http/error-status", "HTTP-003", |it| restatus(it, 404, 200)),
    answering("http/several-errors", "HTTP-004", |it| restatus(it, 400, 422)),
    answering("http/wrong-type", "HTTP-006", |it| restatus(it, 415, 400)),
    answering("http/wrong-method", "HTTP-007", |it| restatus(it, 405, 404)),
    asking("http/too-large", "HTTP-008", |it| drop(take(it, "/context", "padding"))),
    answering("http/response-headers", "HTTP-010", |it| {
        drop(it.headers.remove("x-forrst-request-id"))
    }),
];

const VERSIONS_AND_ERRORS: &[Violation] = &[
    asking("versions/any-minor", "VER-001", |it| {
        if it["protocol"]["version"] != "0.1.0" {
            it["protocol"]["version"] = "9.0.0".into();
        }
    }),
    asking("versions/other-major", "VER-002", |it| it["protocol"]["version"] = "0.1.0".into()),
    asking("versions/exact", "VER-010", |it| drop(take(it, "/call", "version"))),
    asking("versions/unknown", "VER-011", |it| it["call"]["version"] = "1.0.0".into()),
    asking("versions/highest-stable", "VER-013", |it| {
        if it["call"]["version"].is_null() {
            it["call"]["version"] = "3.0.0-beta.1".into();
        }
    }),
    answering("errors/form", "ERR-001", |it| recode(it, "PARSE_ERROR", "parseError")),
    answering("errors/form", "ERR-003", |it| {
        put(&mut it.body, "/errors/0/source", json!({"pointer": "", "position": 0}))
    }),
    answering("errors/position", "ERR-005", |it| {
        put(&mut it.body, "/errors/0/source/position", json!(-1))
    }),
    answering("errors/unknown-function", "ERR-007", |it| {
        recode(it, "FUNCTION_NOT_FOUND", "NOT_FOUND")
    }),
    answering("errors/wrong-arguments", "ERR-004", |it| {
        put(&mut it.body, "/errors/0/source/pointer", json!("/subtrahend"))
    }),
];

const SYSTEM: &[Violation] = &[
    answering("system/ping", "SYS-011", |it| put(&mut it.body, "/result/status", json!("ok"))),
    answering("system/ping", "SYS-012", |it| {
        put(&mut it.body, "/result/timestamp", json!("2024-01-15 10:30:00"))
    }),
    answering("system/health", "SYS-022", |it| {
        put(&mut it.body, "/result/components/self/status", json!("unhealthy"))
    }),
    answering("system/capabilities", "SYS-031", |it| {
        put(&mut it.body, "/result/protocol_versions", json!([]))
    }),
    answering("system/describe", "SYS-041", |it| {
        put(&mut it.body, "/result/versions", json!(["1.0.0"]))
    }),
    asking("system/describe-one-version", "SYS-043", |it| {
        drop(take(it, "/call/arguments", "version"))
    }),
];

#[tokio::test]
async fn violations_of_the_envelope_are_caught() {
    assert_caught(ENVELOPE, Mode::TestService).await;
}

#[tokio::test]
async fn violations_of_http_are_caught() {
    assert_caught(HTTP, Mode::TestService).await;
}

#[tokio::test]
async fn violations_of_versions_and_errors_are_caught() {
    assert_caught(VERSIONS_AND_ERRORS, Mode::TestService).await;
}

#[tokio::test]
async fn violations_of_the_system_functions_are_caught() {
    assert_caught(SYSTEM, Mode::TestService).await;
}
