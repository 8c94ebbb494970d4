//! Each malformed request gets its code, its place and, where it can be read, its id.

use forrst_core::{ErrorCode, Rejection, Request, Response, Source};
use serde_json::{Value, json};

use crate::{protocol, request, request_with, written};

#[track_caller]
fn rejected(document: &Value) -> Rejection {
    *Request::parse(document.to_string().as_bytes()).unwrap_err()
}

#[track_caller]
fn assert_invalid(document: &Value, pointer: &str, id: Option<&str>) {
    let Rejection { id: echoed, error, .. } = rejected(document);
    assert_eq!(error.code, ErrorCode::InvalidRequest, "{document}");
    assert_eq!(error.source, Some(Source::Pointer(pointer.into())), "{document}");
    assert_eq!(echoed.as_deref(), id, "{document}");
    assert!(!error.message.contains("at line"), "a fragment's line misleads: {error}");
}

#[test]
fn a_wrong_member_is_pointed_at_and_the_id_is_echoed() {
    let call = |name: &str, value: Value| json!({"call": {"function": "a.b", name: value}});
    let second = |extension: Value| json!({"extensions": [{"urn": "u"}, extension]});
    for (members, pointer) in [
        (json!({"protocol": null}), "/protocol"),
        (json!({"protocol": 1}), "/protocol"),
        (json!({"protocol": "forrst"}), "/protocol"),
        (json!({"protocol": "mesh/0.1"}), "/protocol"),
        (json!({"protocol": ["forrst", "0.1.0"]}), "/protocol"),
        (json!({"protocol": {"version": "0.1.0"}}), "/protocol/name"),
        (json!({"protocol": {"name": "Forrst", "version": "0.1.0"}}), "/protocol/name"),
        (json!({"protocol": {"name": "forrst"}}), "/protocol/version"),
        (json!({"protocol": {"name": "forrst", "version": 0.1}}), "/protocol/version"),
        (json!({"call": null}), "/call"),
        (json!({"call": "a.b"}), "/call"),
        (json!({"call": ["a.b"]}), "/call"),
        (json!({"call": {}}), "/call/function"),
        (json!({"call": {"function": ""}}), "/call/function"),
        (json!({"call": {"function": 1}}), "/call/function"),
        (call("version", json!(1)), "/call/version"),
        (call("version", json!("")), "/call/version"),
        (call("version", json!("^1.0")), "/call/version"),
        (call("arguments", json!("null")), "/call/arguments"),
        (call("arguments", json!(1)), "/call/arguments"),
        (call("arguments", json!(false)), "/call/arguments"),
        (json!({"context": "billing"}), "/context"),
        (json!({"context": [1]}), "/context"),
        (json!({"extensions": {"urn": "u"}}), "/extensions"),
        (json!({"extensions": "u"}), "/extensions"),
        (second(json!("u")), "/extensions/1"),
        (second(json!({})), "/extensions/1/urn"),
        (second(json!({"urn": ""})), "/extensions/1/urn"),
        (second(json!({"urn": 1})), "/extensions/1/urn"),
        (second(json!({"urn": "u", "options": true})), "/extensions/1/options"),
        (second(json!({"urn": "u", "options": ["key"]})), "/extensions/1/options"),
    ] {
        assert_invalid(&request_with(&members), pointer, Some("r1"));
    }
}

#[test]
fn a_missing_member_is_pointed_at() {
    for (member, id) in [("protocol", Some("r1")), ("call", Some("r1")), ("id", None)] {
        let mut document = request_with(&json!({}));
        document.as_object_mut().unwrap().remove(member);
        assert_invalid(&document, &format!("/{member}"), id);
    }
}

#[test]
fn an_id_that_is_no_non_empty_string_is_not_echoed() {
    for id in [json!(null), json!(""), json!(7), json!(true), json!(["r1"]), json!({})] {
        assert_invalid(&request_with(&json!({"id": id})), "/id", None);
    }
}

#[test]
fn json_that_is_no_object_is_an_invalid_request() {
    let batch = json!([request_with(&json!({}))]);
    for document in [batch, json!([]), json!(null), json!(1), json!("{}"), json!(true)] {
        assert_invalid(&document, "", None);
    }
}

#[test]
fn any_version_of_major_zero_is_served() {
    for version in ["0.0.1", "0.1.7", "0.99.0", "0.2.0-beta"] {
        let request = request(&json!({"protocol": {"name": "forrst", "version": version}}));
        assert_eq!(request.id, "r1");
    }
}

#[test]
fn another_major_is_refused_with_the_supported_versions() {
    for (protocol, requested, pointer) in [
        (json!({"name": "forrst", "version": "1.0.0"}), "1.0.0", "/protocol/version"),
        (json!({"name": "forrst", "version": "next"}), "next", "/protocol/version"),
        (json!("forrst/2.0"), "2.0", "/protocol"),
    ] {
        // Another major may shape its call differently, so the version is judged first.
        let rejection = rejected(&request_with(&json!({"protocol": protocol, "call": 1})));
        let error = written(&rejection.error);
        assert_eq!(rejection.id.as_deref(), Some("r1"));
        assert_eq!(error["code"], "INVALID_PROTOCOL_VERSION");
        assert_eq!(error["source"], json!({"pointer": pointer}));
        assert_eq!(error["details"], json!({"requested": requested, "supported": ["0.1.0"]}));
    }
}

#[test]
fn broken_json_is_a_parse_error_at_the_offending_byte() {
    // The offending byte is the first of the second half.
    let table: &[(&str, &[u8])] = &[
        ("", b""),
        (" \n", b""),
        ("", b"<html>"),
        ("{", b"id: 1}"),
        (r#"{"id": "r1""#, b""),
        (r#"{"id": "r1","#, b"}"),
        (r#"{"id" "#, b"1}"),
        (r#"{"id": "r1"} "#, b"{}"),
        ("{\r\n\"é\": \"ü\",\n \"call\": ", b"?}"),
        (r#"{"call": {"a": [1, "#, b"]}}"),
        (r#"{"call": {"a": 1 "#, b"2}}"),
        (r#"{"id": "a\"#, b"x\"}"),
        (r#"{"id": "a"#, b"\tb\"}"),
        (r#"{"id": "a"#, b"\nb\"}"),
        (r#"{"i"#, b"\nd\": 1}"),
        (r#"{"i"#, b"\t\td\": 1}"),
        (r#"{"id": "é"#, b"\xFF\"}"),
        (r#"{"a": -"#, b""),
        (r#"{"a": 1."#, b""),
        (r#"{"a": 1."#, b".2}"),
        (r#"{"a": 0"#, b"1}"),
        (r#"{"a": nul"#, b"}"),
        ("[1, 2", b""),
        ("[1 ", b"2]"),
    ];
    for mark in ["", "\u{feff}"] {
        for (good, bad) in table {
            let bytes = [mark.as_bytes(), good.as_bytes(), bad].concat();
            let Rejection { id, error, .. } = *Request::parse(&bytes).unwrap_err();
            let position = Source::Position((mark.len() + good.len()) as u64);
            let expected = (None, ErrorCode::ParseError, Some(position));
            assert_eq!((id, error.code, error.source), expected, "{}", bytes.escape_ascii());
        }
    }
}

#[test]
fn nesting_is_refused_at_the_first_bracket_past_the_limit() {
    for mark in ["", "\u{feff}"] {
        let head = format!(
            r#"{mark}{{"protocol":"forrst/0.1","id":"\"{}","call":{{"function":"f","arguments":"#,
            "[".repeat(200)
        );
        let nested = |depth| format!("{head}{}{}}}}}", "[".repeat(depth), "]".repeat(depth));
        let room = Request::MAX_NESTING - 2;
        let accepted = Request::parse(nested(room).as_bytes()).unwrap();
        for depth in [room + 1, 100_000] {
            let Rejection { id, error, .. } =
                *Request::parse(nested(depth).as_bytes()).unwrap_err();
            assert_eq!(id.as_ref(), Some(&accepted.id));
            assert_eq!(error.code, ErrorCode::InvalidRequest);
            assert_eq!(error.source, Some(Source::Position((head.len() + room) as u64)));
            assert_eq!(error.detail("max_nesting"), Some(Request::MAX_NESTING));
        }
    }
}

#[test]
fn unknown_members_are_ignored() {
    let extended = json!({"new": [1], "call": {"function": "a.b", "new": 1}});
    assert_eq!(request(&extended), request(&json!({})));
}

#[test]
fn the_parts_of_a_request_are_read_by_the_same_rules() {
    let parts = json!({"call": {"function": "a.b"}, "context": {"caller": "billing"}});
    let read = |parts: &Value, limit| Request::from_parts("r1".into(), &parts.to_string(), limit);
    assert_eq!(read(&parts, 2), Ok(request(&parts)));
    assert_eq!(read(&parts, 2).unwrap().context.caller(), Some("billing"));
    assert_eq!(read(&parts, 1).unwrap_err().detail("max_nesting"), Some(1));
    assert_eq!(read(&json!({}), 2).unwrap_err().source, Some(Source::Pointer("/call".into())));
}

#[test]
fn the_answer_to_an_unreadable_request_has_a_null_id_and_a_null_result() {
    let Rejection { id, error, .. } = *Request::parse(b"{").unwrap_err();
    let expected = json!({"protocol": protocol(), "id": null, "result": null, "errors": [
        {"code": "PARSE_ERROR", "message": error.message, "source": {"position": 1}},
    ]});
    assert_eq!(written(&Response::failure(id, vec![error])), expected);
}
