//! Violations of HTTP.

use http::HeaderValue;
use serde_json::json;

use super::{
    Seeds,
    edits::{prefer_header, restatus, take},
};

pub(super) fn sow(seeds: &mut Seeds) {
    seeds.of("HTTP-001", "async/list/empty").answering(|it| {
        if it.calls(":list") {
            it.status = 202
        }
    });
    seeds.of("HTTP-001", "http/success").answering(|it| restatus(it, 200, 201));
    seeds.of("HTTP-002", "async/unknown-id").answering(|it| {
        if it.calls(":status") {
            it.headers.remove("content-type");
        }
    });
    seeds.of("HTTP-002", "http/response-type").answering(|it| {
        it.headers.insert("content-type", HeaderValue::from_static("text/plain"));
    });
    seeds.of("HTTP-003", "async/cancel/twice").restating("ASYNC_CANNOT_CANCEL", 409);
    seeds.of("HTTP-003", "async/failure").restating("ASYNC_OPERATION_FAILED", 200);
    seeds.of("HTTP-003", "async/unknown-id").restating("ASYNC_OPERATION_NOT_FOUND", 400);
    seeds.of("HTTP-003", "deadline/passed").restating("DEADLINE_EXCEEDED", 500);
    seeds.of("HTTP-003", "errors/wrong-options").restating("INVALID_ARGUMENTS", 422);
    seeds.of("HTTP-003", "http/error-status").answering(|it| restatus(it, 404, 200));
    seeds.of("HTTP-003", "idempotency/busy").restating("IDEMPOTENCY_PROCESSING", 429);
    seeds.of("HTTP-003", "idempotency/conflict").restating("IDEMPOTENCY_CONFLICT", 400);
    seeds.of("HTTP-004", "http/several-errors").answering(|it| restatus(it, 400, 422));
    seeds
        .of("HTTP-005", "http/type-parameters")
        .refusing(|it| it.sent("content-type").contains(';'))
        .refusing(|it| it.sent("content-type").contains("JSON"));
    seeds
        .of("HTTP-006", "http/wrong-type")
        .answering(|it| restatus(it, 415, 400))
        .serving(|it| it.sent("content-type").starts_with("application/json"));
    seeds
        .of("HTTP-007", "http/wrong-method")
        .answering(|it| restatus(it, 405, 404))
        .serving(|it| it.method == "GET");
    seeds.of("HTTP-008", "http/too-large").asking(|it| drop(take(it, "/context", "padding")));
    seeds.of("HTTP-009", "http/largest").answering(|it| {
        if it.raw.len() >= 1 << 16 {
            it.status = 413
        }
    });
    seeds.of("HTTP-010", "async/poll-object").answering(|it| {
        if it.calls(":status") {
            it.headers.remove("x-forrst-request-id");
        }
    });
    seeds
        .of("HTTP-010", "http/response-headers")
        .answering(|it| drop(it.headers.remove("x-forrst-request-id")));
    seeds
        .of("HTTP-011", "http/response-headers")
        .heading("x-forrst-duration-ms", "-1")
        .heading("x-forrst-duration-ms", "3ms")
        .answering(|it| drop(it.headers.remove("x-forrst-duration-ms")));
    seeds
        .of("HTTP-012", "http/body-counts")
        .asking(|it| prefer_header(it, "x-forrst-request-id", "/id"))
        .asking(|it| prefer_header(it, "x-forrst-trace-id", "/extensions/0/options/trace_id"))
        .asking(|it| prefer_header(it, "x-forrst-caller", "/context/caller"));
    seeds.of("HTTP-015", "http/too-large").removing("INVALID_REQUEST", "/errors");
    seeds.of("HTTP-015", "http/wrong-method").removing("INVALID_REQUEST", "/errors");
    seeds.of("HTTP-015", "http/wrong-type").removing("INVALID_REQUEST", "/id");
    seeds.of("HTTP-016", "http/application-error").restating("NO_PAPER", 200);
    seeds.of("HTTP-017", "http/too-large").answering(|it| it.is_cut_off = it.status == 413);
    seeds.of("HTTP-018", "http/success").answering(|it| {
        it.body["meta"] = json!({"node": "a"});
        it.headers.insert("x-forrst-node", HeaderValue::from_static("b"));
    });
    seeds
        .of("HTTP-019", "idempotency/busy")
        .heading("retry-after", "1000")
        .heading("retry-after", "0.5");
}
