//! Mutated cookies, forms, and JSON to be shown.

use std::collections::BTreeMap;

use forrst_core::{RawJson, Timestamp};
use forrst_testkit::fuzz::{self, Parser};
use http::{HeaderMap, HeaderValue, StatusCode, header};
use serde_json::{Value, json};

use super::cookies::{self, SESSION};
use crate::{
    forms::{arguments, filter},
    view::{Fields, Problem, json::block, words},
};

#[test]
fn fuzz_cookies_forms_and_shown_json() {
    let cookies = [&b"forrst_session=a.1.b"[..], b"x=\xff; forrst_session=a+/=; forrst_session=c"];
    let filters = [
        "status=failed&status=pending&function=a.b&label=a%5C%3Db%3Dc&label=d%3D&since=1h30m",
        "created_after=2030-01-31T09:00&created_before=2031-01-01T00:00:00.5Z&caller=%C3%A9&cursor=c",
    ];
    let forms = [
        r#"argument.to=a","x":"&argument.n=+9007199254740993&argument.level="low""#,
        r#"argument.n=-0.5e3&argument.any={"a":[0.10,null]}&argument.to=%0D%0A"#,
    ];
    let schemas = [
        r##"{"required":["a"],"properties":{"a":{"type":["string","null"],"description":"<b>","default":"x"},
            "b":{"anyOf":[{"$ref":"#/$defs/B"},{"type":"null"}]},"c":{"$ref":"#/properties/c"}},
            "$defs":{"B":{"oneOf":[{"const":"<script>"},{"enum":[1,{}]}]}}}"##,
    ];
    let documents = [
        r#" {"z" : [9007199254740993,0.30000000000000004,1E+400],"a\\":"\",<b>{&amp;","e":[ ]} "#,
        "[[{}],\"報\u{202e}😀\\ud83d\\ude00\",null,true]",
    ];
    fuzz::run([
        Parser::of_bytes("cookies", &cookies, cookie).cases(1000),
        Parser::of_bytes("search filters", &filters, search_filter).cases(600),
        Parser::of_bytes("argument forms", &forms, argument_form).cases(600),
        Parser::of_text("schemas of forms", &schemas, form_schema).cases(600),
        Parser::of_text("shown JSON", &documents, shown_json).cases(600),
    ]);
}

fn cookie(bytes: &[u8]) -> bool {
    let read = |bytes: &[u8]| {
        let headers =
            HeaderMap::from_iter([(header::COOKIE, HeaderValue::from_bytes(bytes).ok()?)]);
        cookies::read(&headers, SESSION).map(str::to_owned)
    };
    let found = read(bytes);
    assert!(found.as_ref().is_none_or(|it| !it.contains(';')));
    // No value adds an attribute, and each comes back as it was.
    for value in [&*String::from_utf8_lossy(bytes), found.as_deref().unwrap_or("a")] {
        if let Some(set) = cookies::write(SESSION, value, false).filter(|_| !value.is_empty()) {
            assert_eq!(set.to_str().unwrap().split(';').count(), 3);
            assert_eq!(read(set.as_bytes()).as_deref(), Some(value));
        }
    }
    found.is_some()
}

fn accepted<T>(outcome: Result<T, Problem>) -> Option<T> {
    let judge = |it: Problem| {
        assert_eq!(it.status, StatusCode::BAD_REQUEST);
        assert!(it.text.contains(": \"") && it.text.len() < 1000, "{}", it.text);
    };
    outcome.map_err(judge).ok()
}

/// Each tag is one of `known`, so none comes from the input.
fn has_only_tags(html: &str, known: &str) {
    for tag in html.split('<').skip(1) {
        let name = tag.trim_start_matches('/').split([' ', '>']).next().unwrap();
        assert!(known.split(' ').any(|it| it == name), "{name} in {html}");
    }
}

fn search_filter(query: &[u8]) -> bool {
    let (fields, now) = (Fields::parse(query), Timestamp::from_unix_millis(1_800_000_000_000));
    let known = "form fieldset legend label input span div select option datalist details summary \
                 p button a small i";
    has_only_tags(&filter::form(&fields, &[]).0, known);
    let Some(read) = accepted(filter::read(&fields, now)) else { return false };
    // A condition that was dropped would let an action reach more than was meant.
    let has = |name| fields.trimmed(name).is_some();
    assert_eq!(read.created_after.is_some(), has("created_after") || has("since"));
    assert_eq!(read.created_before.is_some(), has("created_before"));
    assert_eq!(read.function.is_some(), has("function"));
    assert_eq!(read.labels.is_empty(), fields.get("label").is_none());
    assert_eq!(read.status.statuses().is_empty(), fields.get("status").is_none());
    let link = Fields::parse(fields.without(&filter::OTHERS).encoded().as_bytes());
    assert_eq!(accepted(filter::read(&link, now)), Some(read));
    true
}

fn argument_form(body: &[u8]) -> bool {
    let schema = json!({"required": ["to"], "properties": {
        "to": {"type": "string"}, "n": {"type": "number"}, "level": {"enum": ["low"]}, "any": true,
    }});
    let (members, fields) = (arguments::members(&schema).unwrap(), Fields::parse(body));
    let Some(made) = accepted(arguments::read(&members, &fields)) else { return false };
    let mut made: BTreeMap<String, RawJson> = made.parse().unwrap();
    assert_eq!(made.remove("to").unwrap().parse::<String>().unwrap(), fields.text("argument.to"));
    for name in ["n", "level", "any"] {
        let typed = fields.trimmed(&format!("argument.{name}"));
        assert_eq!(made.remove(name), typed.map(|it| it.parse().unwrap()));
    }
    assert!(made.is_empty(), "{made:?}");
    true
}

fn form_schema(text: &str) -> bool {
    let Ok(schema) = serde_json::from_str::<Value>(text) else { return false };
    let Some(members) = arguments::members(&schema) else { return false };
    assert!((1..=100).contains(&members.len()));
    for member in &members {
        let known = "label span em small input select option textarea bdi";
        has_only_tags(&member.field(&Fields::default()).0, known);
    }
    assert!(accepted(arguments::read(&members, &Fields::default())).is_some());
    true
}

fn shown_json(text: &str) -> bool {
    let Ok(json) = text.parse::<RawJson>() else { return false };
    let shown = |most| {
        let html = block(json.as_str(), most, None).0;
        has_only_tags(&html, "pre span p");
        let pieces = html.split("</pre>").next().unwrap().split('<');
        let text = String::from_iter(pieces.map(|it| it.split_once('>').map_or(it, |it| it.1)));
        let entities = [("&quot;", "\""), ("&lt;", "<"), ("&gt;", ">"), ("&amp;", "&")];
        entities.iter().fold(text, |text, (entity, plain)| text.replace(entity, plain))
    };
    let (whole, start) = (shown(usize::MAX), shown(30));
    assert_eq!(compact(&whole), words::shown(&compact(json.as_str()), usize::MAX));
    assert!(start == whole || whole.starts_with(start.strip_suffix('…').unwrap()), "{start}");
    assert!(start.len() < 1000, "{start}");
    true
}

/// Without the spaces between its tokens.
fn compact(json: &str) -> String {
    let (mut in_string, mut is_escaped) = (false, false);
    let is_kept = |it: &char| {
        in_string ^= *it == '"' && !is_escaped;
        is_escaped = *it == '\\' && !is_escaped;
        in_string || !it.is_ascii_whitespace()
    };
    json.chars().filter(is_kept).collect()
}
