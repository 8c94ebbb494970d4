//! The error table, and the errors of a failed operation.

use std::time::Duration;

use forrst_core::{ErrorCode, ErrorObject, Record, Response, Status, WireDuration};
use serde_json::json;

use crate::{read, response, written};

/// A star marks a retryable code.
const TABLE: &[(u16, &str)] = &[
    (400, "PARSE_ERROR INVALID_REQUEST INVALID_PROTOCOL_VERSION INVALID_ARGUMENTS"),
    (400, "EXTENSION_NOT_SUPPORTED EXTENSION_NOT_APPLICABLE ASYNC_CANNOT_CANCEL"),
    (401, "UNAUTHORIZED"),
    (403, "FORBIDDEN"),
    (404, "FUNCTION_NOT_FOUND VERSION_NOT_FOUND NOT_FOUND ASYNC_OPERATION_NOT_FOUND"),
    (408, "DEADLINE_EXCEEDED*"),
    (409, "CONFLICT IDEMPOTENCY_CONFLICT IDEMPOTENCY_PROCESSING*"),
    (410, "GONE"),
    (422, "SCHEMA_VALIDATION_FAILED"),
    (429, "RATE_LIMITED*"),
    (499, "CANCELLED"),
    (500, "INTERNAL_ERROR* ASYNC_OPERATION_FAILED"),
    (502, "DEPENDENCY_ERROR*"),
    (503, "UNAVAILABLE* FUNCTION_DISABLED* SERVER_MAINTENANCE* FUNCTION_MAINTENANCE*"),
];

fn failure(codes: &[&str]) -> Response {
    Response::failure(None, codes.iter().map(|code| ErrorObject::new(*code, "why")).collect())
}

#[test]
fn each_code_has_its_http_status_and_retryability() {
    for (status, entries) in TABLE {
        for entry in entries.split(' ') {
            let text = entry.trim_end_matches('*');
            let code = ErrorCode::from(text);
            assert!(!matches!(code, ErrorCode::Other { .. }), "{text} has no variant");
            assert_eq!(written(&code), text);
            assert_eq!(failure(&[text]).http_status(), *status, "{text}");
            assert_eq!(code.is_retryable(), entry.ends_with('*'), "{text}");
        }
    }
}

#[test]
fn success_is_200_and_several_errors_or_an_own_code_are_400() {
    assert_eq!(response(&json!({"result": 1})).http_status(), 200);
    assert_eq!(failure(&["UNAVAILABLE", "UNAVAILABLE"]).http_status(), 400);
    for own in ["OUT_OF_STOCK", "unavailable"] {
        assert_eq!(failure(&[own]).http_status(), 400);
        assert!(!ErrorCode::from(own).is_retryable());
    }
}

#[test]
fn a_response_asks_for_the_longest_delay_of_its_errors() {
    let mut response = failure(&["UNAVAILABLE"]);
    assert_eq!(response.retry_after(), None);
    response.errors.extend([2, 9, 4].map(|seconds| {
        ErrorObject::new("RATE_LIMITED", "")
            .with_detail("retry_after", WireDuration::seconds(seconds))
    }));
    assert_eq!(response.retry_after(), Some(Duration::from_secs(9)));
}

#[test]
fn a_failed_operation_is_reported_with_its_cause() {
    let record = json!({
        "operation_id": "op", "status": "failed", "completed_at": "2030-01-02T03:04:05Z",
        "errors": [{"code": "OUT_OF_STOCK", "message": "none left"}],
    });
    let expected = json!({"code": "ASYNC_OPERATION_FAILED", "message": "none left", "details": {
        "operation_id": "op", "failed_at": "2030-01-02T03:04:05Z", "reason": "out_of_stock",
        "operation": record,
    }});
    assert_eq!(written(&read::<Record>(&record).to_failure()), expected);
}

#[test]
fn a_failure_without_our_record_still_reads_as_a_failed_operation() {
    let errors = [ErrorObject::new(ErrorCode::AsyncOperationFailed, "none left")
        .with_detail("failed_at", "2030-01-02T03:04:05Z")];
    let record = Record::from_failure(&"op".into(), &errors).unwrap();
    assert_eq!((record.operation_id.as_str(), record.status), ("op", Status::Failed));
    assert_eq!(written(&record.completed_at), "2030-01-02T03:04:05Z");
    assert_eq!(record.errors, errors);
    assert_eq!(Record::from_failure(&"op".into(), &failure(&["UNAVAILABLE"]).errors), None);
}
