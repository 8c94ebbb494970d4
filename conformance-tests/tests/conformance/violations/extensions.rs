//! Violations of the idempotency, deadline, priority, tracing and retry extensions.

use serde_json::{Value, json};

use super::{Mode, Passing, Violation, answering, asking, assert_caught};

const KEYS_ON_OPERATIONS: &[Violation] = &[
    asking("idempotency/new-key", "IDEM-001", |it| {
        set_option(it, "idempotency", "key", json!("one for all"))
    }),
    answering("idempotency/new-key", "IDEM-002", |it| {
        set(it, "idempotency", "status", json!("cached"))
    }),
    answering("idempotency/new-key", "IDEM-003", |it| {
        set(it, "idempotency", "expires_at", json!(86_400))
    }),
    asking("idempotency/bad-key", "IDEM-004", forget_keys),
    asking("idempotency/finished", "IDEM-005", forget_keys),
    answering("idempotency/finished", "IDEM-006", |it| {
        replay(it, |it| it.body["result"] = Value::Null)
    }),
    answering("idempotency/finished", "IDEM-007", |it| {
        set(it, "idempotency", "status", json!("processed"))
    }),
    answering("idempotency/finished", "IDEM-008", |it| {
        set(it, "idempotency", "original_request_id", it.request["id"].clone());
    }),
    answering("idempotency/finished", "IDEM-009", |it| {
        replay(it, |it| it.body["id"] = json!("the first"))
    }),
    answering("idempotency/finished", "IDEM-010", |it| {
        set(it, "idempotency", "cached_at", Value::Null)
    }),
    asking("idempotency/failed", "IDEM-011", forget_keys),
    asking("idempotency/unfinished", "IDEM-012", forget_keys),
    asking("idempotency/simultaneous", "IDEM-012", forget_keys),
    answering("idempotency/busy", "IDEM-013", |it| {
        set_in_error(it, "IDEMPOTENCY_PROCESSING", "code", json!("CONFLICT"))
    }),
    answering("idempotency/busy", "IDEM-014", |it| {
        set_in_error(it, "IDEMPOTENCY_PROCESSING", "details", json!({}))
    }),
    answering("idempotency/conflict", "IDEM-015", |it| {
        set_in_error(it, "IDEMPOTENCY_CONFLICT", "code", json!("CONFLICT"))
    }),
    asking("idempotency/conflict", "IDEM-016", |it| extend_key(it, "/call/arguments")),
    answering("idempotency/conflict", "IDEM-017", |it| {
        set_in_error(it, "IDEMPOTENCY_CONFLICT", "details", json!({}))
    }),
];

const KEYS_ON_INLINE_FUNCTIONS: &[Violation] = &[
    asking("idempotency/inline/new-key", "IDEM-001", |it| {
        set_option(it, "idempotency", "key", json!("one for all"))
    }),
    asking("idempotency/inline/finished", "IDEM-005", forget_keys),
    asking("idempotency/inline/simultaneous", "IDEM-012", forget_keys),
    asking("idempotency/inline/conflict", "IDEM-015", |it| extend_key(it, "/call/arguments")),
    answering("idempotency/scope/function", "IDEM-018", replay_by_key_alone),
    answering("idempotency/scope/version", "IDEM-019", replay_by_key_alone),
];

const OTHER_EXTENSIONS: &[Violation] = &[
    asking("deadline/units", "DEADLINE-001", |it| {
        set_option(it, "deadline", "unit", json!("second"))
    }),
    answering("deadline/data", "DEADLINE-002", |it| set(it, "deadline", "remaining", json!(45))),
    answering("deadline/data", "DEADLINE-003", |it| {
        set(it, "deadline", "utilization", json!(12.5))
    }),
    asking("deadline/passed", "DEADLINE-004", ignore_deadlines),
    asking("deadline/exceeded", "DEADLINE-005", ignore_deadlines),
    Violation {
        case: "deadline/prompt",
        requirement: "DEADLINE-006",
        fault: DEADLINE_CHECKED_AFTERWARDS,
    },
    Violation {
        case: "deadline/abandoned",
        requirement: "DEADLINE-007",
        fault: DEADLINE_CHECKED_AFTERWARDS,
    },
    answering("priority/levels", "PRIORITY-001", |it| set(it, "priority", "honored", json!("yes"))),
    answering("priority/levels", "PRIORITY-002", |it| set(it, "priority", "honored", json!(true))),
    answering("priority/operation", "PRIORITY-003", |it| {
        set(it, "priority", "wait_time", json!(5))
    }),
    answering("tracing/operation", "TRACE-001", |it| set(it, "tracing", "span_id", Value::Null)),
    answering("tracing/span", "TRACE-002", |it| {
        set(it, "tracing", "span_id", json!("always the same"))
    }),
    asking("tracing/span", "TRACE-003", |it| {
        set_option(it, "tracing", "trace_id", json!("another"))
    }),
    answering("tracing/span", "TRACE-004", |it| set(it, "tracing", "duration", json!("3ms"))),
    answering("retry/retryable", "RETRY-001", |it| set(it, "retry", "allowed", json!(false))),
    answering("retry/retryable", "RETRY-002", |it| set(it, "retry", "strategy", json!("linear"))),
    answering("retry/not-retryable", "RETRY-003", always_advise_a_retry),
    answering("retry/success", "RETRY-004", always_advise_a_retry),
];

/// A server that lets the function run to its end, and only then looks at the clock.
const DEADLINE_CHECKED_AFTERWARDS: super::Fault = super::Fault {
    request: ignore_deadlines,
    response: |it| {
        if it.calls("count") && it.data("deadline").is_some() {
            it.body["result"] = Value::Null;
            it.body["errors"] = json!([{"code": "DEADLINE_EXCEEDED", "message": "too late"}]);
        }
    },
};

fn options<'a>(request: &'a mut Value, extension: &str) -> Option<&'a mut Value> {
    let mut declared = request.get_mut("extensions")?.as_array_mut()?.iter_mut();
    declared.find(|it| it["urn"] == format!("urn:forrst:ext:{extension}"))?.get_mut("options")
}

fn set_option(request: &mut Value, extension: &str, name: &str, value: Value) {
    if let Some(options) = options(request, extension) {
        options[name] = value;
    }
}

fn set(passing: &mut Passing, extension: &str, name: &str, value: Value) {
    if let Some(data) = passing.data(extension) {
        data[name] = value;
    }
}

fn set_in_error(passing: &mut Passing, code: &str, name: &str, value: Value) {
    if let Some(error) = passing.error(code) {
        error[name] = value;
    }
}

/// Changes only the replay of a stored outcome.
fn replay(passing: &mut Passing, change: fn(&mut Passing)) {
    if passing.data("idempotency").is_some_and(|data| data["status"] == "cached") {
        change(passing);
    }
}

/// Makes the part of the request at `pointer` a part of its key.
fn extend_key(request: &mut Value, pointer: &str) {
    let part = request.pointer(pointer).cloned().unwrap_or_default();
    if let Some(options) = options(request, "idempotency") {
        options["key"] = format!("{}{part}", options["key"]).into();
    }
}

fn forget_keys(request: &mut Value) {
    extend_key(request, "/id");
}

fn replay_by_key_alone(passing: &mut Passing) {
    let Some(key) = passing.data("idempotency").map(|data| data["key"].to_string()) else { return };
    match passing.memory.get(&key) {
        Some(stored) => passing.body["result"] = stored.clone(),
        None => passing.memory[key] = passing.body["result"].clone(),
    }
}

fn ignore_deadlines(request: &mut Value) {
    if let Some(options) = options(request, "deadline") {
        *options = json!({"value": 1, "unit": "hour"});
    }
}

fn always_advise_a_retry(passing: &mut Passing) {
    if passing.calls("echo") {
        passing.body["extensions"] =
            json!([{"urn": "urn:forrst:ext:retry", "data": {"allowed": true}}]);
    }
}

#[tokio::test]
async fn violations_of_keys_on_operations_are_caught_with_the_test_service() {
    assert_caught(KEYS_ON_OPERATIONS, Mode::TestService).await;
}

#[tokio::test]
async fn violations_of_keys_on_operations_are_caught_with_a_given_function() {
    assert_caught(KEYS_ON_OPERATIONS, Mode::Function).await;
}

#[tokio::test]
async fn violations_of_keys_on_inline_functions_are_caught() {
    assert_caught(KEYS_ON_INLINE_FUNCTIONS, Mode::TestService).await;
}

#[tokio::test]
async fn violations_of_deadline_priority_tracing_and_retry_are_caught() {
    assert_caught(OTHER_EXTENSIONS, Mode::TestService).await;
}
