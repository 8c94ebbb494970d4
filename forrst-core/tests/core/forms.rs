//! The forms that are read but never sent.

use forrst_core::{
    ErrorCode, Record, Request, Response, Version,
    callback::Callback,
    extension::{
        Acceptance, AsyncOptions, Cancellation, DeadlineOptions, Extension, Page, RetryData,
        Spelling, Trace,
    },
    system::{Capabilities, Health},
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{merged, protocol, read, request, request_with, response, written};

#[track_caller]
fn reads_as<T: Serialize + DeserializeOwned>(form: Value, sent: Value) {
    assert_eq!(written(&read::<T>(&form)), sent, "{form}");
}

#[test]
fn the_short_protocol_is_the_object_form() {
    assert_eq!(written(&request(&json!({"protocol": "forrst/0.1"})))["protocol"], protocol());
    assert_eq!(response(&json!({"protocol": "forrst/0.1", "result": 1})).result.as_str(), "1");
}

#[test]
fn an_empty_list_or_null_is_an_empty_object() {
    let plain = request(&json!({"extensions": [{"urn": "u"}]}));
    assert_eq!(plain.call.arguments.as_str(), "{}");
    for empty in [json!([]), json!(null)] {
        let form = json!({
            "call": {"function": "a.b", "arguments": empty}, "context": empty,
            "extensions": [{"urn": "u", "options": empty}],
        });
        assert_eq!(request(&form), plain);
        let form = json!({"result": 1, "meta": empty, "errors": empty, "extensions": empty});
        assert_eq!(response(&form), response(&json!({"result": 1})));
        reads_as::<AsyncOptions>(empty.clone(), json!({}));
        reads_as::<Trace>(json!({"trace_id": "t", "baggage": empty}), json!({"trace_id": "t"}));
        reads_as::<Health>(
            json!({"status": "healthy", "components": empty}),
            json!({"status": "healthy"}),
        );
        let form = json!({"service": "s", "protocolVersions": ["0.1.0"], "limits": empty});
        assert!(read::<Capabilities>(&form).limits.is_empty());
        let form = json!({"id": "op", "poll": {"function": "f", "arguments": empty}});
        assert_eq!(read::<Acceptance>(&form).poll.unwrap().arguments.as_str(), "{}");
    }
}

#[test]
fn a_non_empty_list_is_positional_arguments() {
    for arguments in [json!([42, 23]), json!([null]), json!([[]])] {
        let call = request(&json!({"call": {"function": "a.b", "arguments": arguments}})).call;
        assert_eq!(written(&call.arguments), arguments);
    }
}

#[test]
fn a_short_version_is_filled_with_zeros() {
    for (short, full) in [("1", "1.0.0"), ("1.0", "1.0.0"), ("12.3", "12.3.0")] {
        let call = request(&json!({"call": {"function": "a.b", "version": short}})).call;
        assert_eq!(written(&call.version), full);
        let record: Record = read(&json!({"id": "op", "status": "pending", "version": short}));
        assert_eq!(written(&record.version), full);
    }
    for bad in ["", ".", "1.", ".1", "01", "v1", "1.x", "1.0.0.0", "1-beta", " 1", "-1"] {
        assert!(bad.parse::<Version>().is_err(), "{bad}");
    }
}

#[test]
fn a_deadline_may_be_a_timeout_or_a_timestamp() {
    let (after, at) = (json!({"value": 5, "unit": "second"}), "2030-01-02T03:04:05Z");
    reads_as::<DeadlineOptions>(json!({"timeout": after}), after);
    reads_as::<DeadlineOptions>(json!({"deadline": at}), json!({"value": at, "unit": "iso8601"}));
}

#[test]
fn accept_is_preferred_unless_both_are_given() {
    reads_as::<AsyncOptions>(json!({"accept": true}), json!({"preferred": true}));
    reads_as::<AsyncOptions>(json!({"accept": true, "preferred": false}), json!({}));
}

#[test]
fn a_byte_order_mark_is_skipped() {
    let marked = format!("\u{feff}{}", request_with(&json!({"result": 1})));
    assert_eq!(Request::parse(marked.as_bytes()), Ok(request(&json!({}))));
    assert_eq!(Response::parse(marked.as_bytes()), Ok(response(&json!({"result": 1}))));
}

#[test]
fn utf_16_is_a_parse_error_that_names_the_encoding() {
    for mark in ["", "\u{feff}"] {
        for encode in [u16::to_le_bytes, u16::to_be_bytes] {
            let text = format!("{mark}{}", request_with(&json!({"result": 1})));
            let bytes: Vec<u8> = text.encode_utf16().flat_map(encode).collect();
            let rejection = Request::parse(&bytes).unwrap_err();
            for error in [rejection.error, Response::parse(&bytes).unwrap_err()] {
                assert_eq!(error.code, ErrorCode::ParseError);
                assert!(error.message.contains("UTF-16"), "{error}");
            }
        }
    }
}

#[test]
fn id_output_and_current_status_are_the_same_members() {
    let form = json!({"id": "op", "current_status": "completed", "output": 7});
    let sent = json!({"operation_id": "op", "status": "completed"});
    reads_as::<Record>(form.clone(), merged(sent.clone(), &json!({"result": 7, "output": 7})));
    reads_as::<Callback>(form.clone(), merged(sent.clone(), &json!({"result": 7})));
    reads_as::<Acceptance>(form.clone(), sent.clone());
    reads_as::<Cancellation>(form, sent.clone());
    let page: Page = read(&json!({"operations": [sent]}));
    assert_eq!(written(&page.operations), json!([{"id": "op", "status": "completed"}]));
}

#[test]
fn a_failed_record_in_a_successful_response_keeps_its_errors() {
    let errors = json!([{"code": "GONE", "message": "why"}]);
    let record = json!({"operation_id": "op", "status": "failed", "errors": errors});
    let response = response(&json!({"result": record}));
    assert_eq!(response.http_status(), 200);
    assert_eq!(written(&response.result.parse::<Record>().unwrap()), record);
}

#[test]
fn a_completed_record_without_a_result_has_null() {
    let form = json!({"operation_id": "op", "status": "completed"});
    reads_as::<Record>(form.clone(), merged(form, &json!({"result": null})));
}

#[test]
fn a_page_without_a_cursor_is_the_last() {
    let last = json!({"operations": [], "next_cursor": null});
    reads_as::<Page>(json!({"operations": []}), last.clone());
    reads_as::<Page>(json!({"operations": [], "next_cursor": ""}), last);
}

#[test]
fn an_error_of_any_shape_is_kept() {
    let error = |code: &str, message: &str| json!({"code": code, "message": message});
    let mut table = vec![
        (error("GONE", "why"), error("GONE", "why")),
        (error("OUT_OF_STOCK", "why"), error("OUT_OF_STOCK", "why")),
        (json!({"code": "GONE"}), error("GONE", "")),
        (json!({"code": -32601, "message": "why"}), error("-32601", "why")),
        (json!({"message": "why"}), error("UNKNOWN", "why")),
        (json!({"code": "", "message": "why"}), error("UNKNOWN", "why")),
        (json!("why"), error("UNKNOWN", "why")),
        (json!(503), error("UNKNOWN", "503")),
        (json!({"year": ["too early"]}), error("UNKNOWN", r#"{"year":["too early"]}"#)),
    ];
    for details in [json!("text"), json!([1]), json!([]), json!(2), json!(false)] {
        let detailed = merged(error("GONE", "why"), &json!({"details": details}));
        table.push((detailed.clone(), detailed));
    }
    for (form, sent) in table {
        for members in [json!({"error": form}), json!({"errors": form}), json!({"errors": [form]})]
        {
            assert_eq!(written(&response(&members).errors), json!([sent]), "{members}");
            let record: Record = read(&merged(json!({"id": "op", "status": "failed"}), &members));
            assert_eq!(written(&record.errors), json!([sent]), "{members}");
        }
    }
}

#[test]
fn an_error_under_another_id_is_kept() {
    for id in [json!("other"), json!(null), json!(7)] {
        let response = response(&json!({"id": id, "errors": [{"code": "GONE"}]}));
        assert_eq!(response.id.as_deref(), id.as_str());
        assert_eq!(response.errors[0].code, ErrorCode::Gone);
    }
}

#[test]
fn retry_after_may_be_bare_seconds_or_have_a_plural_unit() {
    let plurals = [("millisecond", 3), ("second", 3_000), ("minute", 180_000)]
        .into_iter()
        .chain([("hour", 10_800_000), ("day", 259_200_000)])
        .map(|(unit, millis)| (json!({"value": 3, "unit": format!("{unit}s")}), millis));
    for (form, millis) in plurals.chain([(json!(3), 3_000), (json!(0.25), 250)]) {
        let members = json!({"id": "op", "status": "pending", "retry_after": form});
        let delays = [
            read::<Acceptance>(&members).retry_after.map(Into::into),
            read::<Record>(&members).retry_after.map(Into::into),
            response(&json!({"errors": [{"code": "GONE", "details": members}]})).retry_after(),
        ];
        assert_eq!(delays, [Some(std::time::Duration::from_millis(millis)); 3], "{form}");
    }
}

#[test]
fn a_body_that_is_not_forrst_is_no_response() {
    for body in [
        "",
        "Unauthorized",
        "<html><h1>502 Bad Gateway</h1></html>",
        "null",
        "[]",
        r#"{"error": "invalid_token"}"#,
        r#"{"jsonrpc": "2.0", "id": "r1", "result": 1}"#,
        r#"{"protocol": "forrst/0.1", "id": "r1"}"#,
        r#"{"protocol": "HTTP/1.1", "error": "no upstream"}"#,
        r#"{"protocol": {"name": "other", "version": "0.1.0"}, "id": "r1", "result": 1}"#,
    ] {
        let error = Response::parse(body.as_bytes()).expect_err(body);
        assert_eq!(error.code, ErrorCode::ParseError);
    }
}

#[test]
fn an_unreadable_hint_does_not_hide_what_it_stands_beside() {
    reads_as::<RetryData>(
        json!({"allowed": true, "strategy": "linear", "after": 2, "max_attempts": -1}),
        json!({"allowed": true, "after": {"value": 2, "unit": "second"}}),
    );
    let sent = json!({"operation_id": "op", "status": "processing"});
    let hints = json!({"progress": "half", "started_at": "today", "retry_after": -1, "wait": 1});
    reads_as::<Record>(merged(sent.clone(), &hints), sent.clone());
    reads_as::<Acceptance>(merged(sent.clone(), &hints), sent);
}

#[test]
fn an_extension_is_known_by_both_spellings_and_no_other() {
    for (spelling, urn) in [
        (Spelling::Forrst, "urn:forrst:ext:async"),
        (Spelling::Cline, "urn:cline:forrst:ext:async"),
    ] {
        assert_eq!(Extension::Async.urn(spelling), urn);
        assert_eq!(Spelling::split(urn), Some((spelling, "async")));
        let response = response(&json!({"extensions": [{"urn": urn, "data": {"a": 1}}]}));
        assert_eq!(written(&response.data(Extension::Async)), json!({"a": 1}));
        assert_eq!(response.data(Extension::Retry), None);
    }
    for other in ["urn:acme:forrst:ext:async", "urn:forrst:ext:unheard-of", "async"] {
        assert_eq!(Extension::of(other), None);
    }
}

#[test]
fn words_that_a_later_release_adds_do_not_make_a_document_unreadable() {
    use forrst_core::{
        extension::{IdempotencyData, KeyStatus},
        operations::{Event, EventKind, LogEntry, LogLevel, LogSource},
    };
    let entry =
        r#"{"seq": 1, "at": "2026-01-01T00:00:00Z", "level": "new", "source": "new", "text": "a"}"#;
    let entry: LogEntry = serde_json::from_str(entry).unwrap();
    assert_eq!((entry.level, entry.source), (LogLevel::Info, LogSource::Unknown));
    let event = r#"{"type": "new", "operation": {"operation_id": "a", "status": "pending",
                    "callback": {"status": "new", "attempts": 1}}}"#;
    assert_eq!(serde_json::from_str::<Event>(event).unwrap().kind, EventKind::Unknown);
    let data: IdempotencyData = serde_json::from_str(r#"{"key": "k", "status": "new"}"#).unwrap();
    assert_eq!(data.status, KeyStatus::Unknown);
}
