//! Mutated input for the readers of trace states, reserved names and the workflow channel's lines.

use forrst_testkit::fuzz::{self, Parser};
use serde::de::IgnoredAny;
use serde_json::Value;

use crate::{RawJson, channel::Request, extension::Trace, reserved};

#[test]
fn fuzz_tracestate() {
    let long = format!("a={},b={},c={},d=1", "x".repeat(250), "y".repeat(128), "z".repeat(120));
    let examples = ["rojo=00f067aa0ba902b7,congo=t61rcWkgMzE", "a@b=c d ,\t, 1/*-_=~", &long];
    fuzz::run([Parser::of_text("tracestate", &examples, |header| {
        let read = |header: &str| Trace::default().with_tracestate(header).tracestate;
        let Some(kept) = read(header) else { return false };
        assert!(kept.len() <= 512 && kept.split(',').count() <= 32);
        assert!(kept.bytes().all(|it| matches!(it, b' '..=b'~')));
        let mut given = header.split(',').map(str::trim);
        assert!(kept.split(',').all(|entry| given.any(|it| it == entry)), "{kept}");
        assert_eq!(read(&kept), Some(kept));
        true
    })]);
}

#[test]
fn fuzz_reserved_names_and_channel_lines() {
    let documents = [
        r#"{"$serde_json::private::RawValue":"[1]","a":["$serde_json::private::Number"]}"#,
        r#"[{"b":"\":","$serde_json::private::Number" : {"$serde_json::private::RawValue":1.5}}]"#,
        r#"{"\u0024serde_json::private::RawValue":null}"#,
    ];
    let lines = [
        r#"{"step":{"name":"a","attempts":3,"backoff_ms":100}}"#,
        r#"{"sleep":{"name":"a","until":"2030-01-31T09:00:00.5+01:00"}}"#,
        r#"{"wait":{"name":"a","types":["b"],"timeout_ms":5,"question":"c","schema":{"type":"null"}}}"#,
        r#"{"call":{"name":"a","function":"f","version":"1.2.3","arguments":{"n":1e3}}}"#,
        r#"{"map":{"name":"a","function":"f","items":[1,{}],"concurrency":2,"progress":[0,0.5]}}"#,
        r#"{"fetch":{"operation_id":"op_1","name":"a.csv"}}"#,
        r#"{"result":{"$serde_json::private::RawValue":"x"}}"#,
        r#"{"fail":{"code":"A","message":"b","details":{"$serde_json::private::Number":1},"permanent":true}}"#,
    ];
    fuzz::run([
        Parser::of_text("reserved names", &documents, reserved_names),
        Parser::of_bytes("channel lines", &lines, channel_line),
    ]);
}

fn reserved_names(text: &str) -> bool {
    let masked = reserved::mask(text.as_bytes());
    assert_eq!(reserved::mask(&masked), masked);
    let raw = text.parse::<RawJson>();
    assert_eq!(raw.is_ok(), serde_json::from_str::<IgnoredAny>(text).is_ok());
    let Ok(raw) = raw else { return false };
    let value = raw.parse::<Value>().ok();
    assert_eq!(value, reserved::from_str(text).ok());
    // Escapes and the mask's own character are spellings that the oracle does not know.
    if !text.contains("\\u") && !text.contains('\x7f') {
        assert_eq!(raw.as_str(), text.trim());
        let renamed = |it: &str| serde_json::from_str::<Value>(&it.replace("private", "p_r")).ok();
        assert_eq!(value.and_then(|it| renamed(&it.to_string())), renamed(text));
    }
    true
}

fn channel_line(line: &[u8]) -> bool {
    let read = |line: &[u8]| serde_json::from_slice::<Request>(&reserved::mask(line));
    let write = |request: &Request| reserved::unmasked(serde_json::to_vec(request).unwrap());
    let Ok(request) = read(line) else { return false };
    let written = write(&request);
    assert_eq!(write(&read(&written).unwrap()), written);
    true
}
