//! Any bytes get a value or an error that makes sense, and never a panic.

use forrst_core::{ErrorCode, RawJson, Request, Response, Source, callback::CallbackBody};
use proptest::{collection::vec, prelude::*, sample::Index, sample::select};

use crate::{documents, properties, seeded};

const RESERVED: &str = "$serde_json::private::RawValue";

fn feed_every_parser(bytes: &[u8]) {
    properties::request(bytes);
    properties::options(bytes);
    properties::response(bytes);
    properties::scalar(&String::from_utf8_lossy(bytes));
}

/// Each edit replaces a few bytes somewhere.
pub(crate) fn mutated(sound: impl Strategy<Value = String>) -> impl Strategy<Value = Vec<u8>> {
    (sound, vec((any::<Index>(), 0..3_usize, splinter()), 0..3)).prop_map(|(sound, edits)| {
        let mut bytes = sound.into_bytes();
        for (at, removed, inserted) in edits {
            let at = at.index(bytes.len() + 1);
            bytes.splice(at..bytes.len().min(at + removed), inserted);
        }
        bytes
    })
}

fn valid_scalar() -> impl Strategy<Value = String> {
    const FORMS: &[&str] = &[
        "120",
        "Mon, 15 Jan 2024 10:00:30 GMT",
        "Monday, 15-Jan-24 10:00:30 GMT",
        "Mon Jan 15 10:00:30 2024",
        "00-0123456789abcdef0123456789abcdef-fedcba9876543210-01",
        r#"{"value":1.5,"unit":"minute"}"#,
        "1.0",
        "1.2.3-beta.1+7",
        "2024-01-15T10:31:23.5+01:00",
    ];
    select(FORMS).prop_map(str::to_owned)
}

fn valid_document() -> impl Strategy<Value = String> {
    let document = prop_oneof![
        4 => documents::request(),
        2 => documents::response(),
        1 => documents::record(),
        1 => documents::callback(),
        1 => documents::deadline_options(),
        1 => documents::page(),
        1 => documents::trace(),
    ];
    (document, any::<bool>())
        .prop_map(|(json, pretty)| if pretty { format!("{json:#}") } else { json.to_string() })
}

fn splinter() -> impl Strategy<Value = Vec<u8>> {
    let tokens =
        "|0|.| |\"|\\|{|}|[|]|,|:|\n|null|[]|-|e999|99999999999999999999|\\ud800|\u{feff}|é";
    let token = select(tokens.split('|').collect::<Vec<_>>()).prop_map(Vec::from);
    prop_oneof![4 => token, 1 => vec(any::<u8>(), 1..3)]
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn arbitrary_bytes_never_panic(bytes in vec(any::<u8>(), 0..40), soup in vec(splinter(), 0..9)) {
        feed_every_parser(&bytes);
        feed_every_parser(&soup.concat());
    }

    #[test]
    fn a_mutated_document_is_read_faithfully_or_refused(bytes in mutated(valid_document())) {
        feed_every_parser(&bytes);
    }

    #[test]
    fn a_mutated_scalar_is_read_faithfully_or_refused(bytes in mutated(valid_scalar())) {
        properties::scalar(&String::from_utf8_lossy(&bytes));
    }

    #[test]
    fn a_cut_request_is_a_parse_error_at_its_end(document in documents::request(), at: Index) {
        let text = document.to_string();
        let end = text.floor_char_boundary(at.index(text.len()));
        let rejection = Request::parse(&text.as_bytes()[..end]).unwrap_err();
        prop_assert_eq!(&rejection.error.code, &ErrorCode::ParseError);
        prop_assert_eq!(rejection.error.source, Some(Source::Position(end as u64)));
    }
}

#[test]
fn deep_nesting_in_any_member_does_not_overflow_the_stack() {
    let deep = format!("{}{}", "[".repeat(2_000), "]".repeat(2_000));
    for member in ["context", "result", "errors", "meta", "retry_after", "baggage", "steps"] {
        let head = r#""protocol":"forrst/0.1","id":"r1","status":"failed","result":1"#;
        feed_every_parser(format!(r#"{{{head},"{member}":{{"message":{deep}}}}}"#).as_bytes());
    }
}

#[test]
fn a_member_name_that_serde_json_reserves_is_read_as_any_other_wherever_it_stands() {
    let escaped = RESERVED.replace('$', r"\u0024");
    for (before, name) in [("", RESERVED), (r#""a\"":"\\","#, RESERVED), ("", &escaped)] {
        let object = format!(r#"{{"message":{{{before}"{name}" :"[1]"}}}}"#);
        let head = r#""protocol":"forrst/0.1","id":"r1","call":{"function":"f"}"#;
        let text = format!(r#"{{{head},"context":{object},"meta":{object},"errors":[{object}]}}"#);
        let request = Request::parse(text.as_bytes()).unwrap();
        assert_eq!(request.context.get("message").unwrap()[RESERVED], "[1]");
        let response = Response::parse(text.as_bytes()).unwrap();
        assert_eq!(response.meta.unwrap()["message"][RESERVED], "[1]");
        let body = format!(r#"{{"callback":{{"id":"op","status":"failed","errors":[{object}]}}}}"#);
        let callback = body.parse::<RawJson>().unwrap().parse::<CallbackBody>().unwrap().callback;
        assert!(
            callback.errors[0].message.contains(RESERVED) && callback.errors == response.errors
        );
    }
}

#[test]
fn a_reserved_name_comes_back_from_any_type() {
    use serde_json::{Value, json};
    for value in [json!([{RESERVED: "1"}]), json!([{RESERVED: {RESERVED: 1}, "a": RESERVED}])] {
        let (raw, text) = (RawJson::from(value.clone()), value.to_string());
        assert_eq!((raw.as_str(), text.parse::<RawJson>().unwrap().as_str()), (&*text, &*text));
        assert_eq!(raw.parse::<Value>().unwrap(), value);
        assert_eq!(raw.parse::<Vec<RawJson>>().unwrap()[0].as_str(), value[0].to_string());
        assert_eq!(
            RawJson::new(&raw.parse::<Vec<Value>>().unwrap()).unwrap().digest(),
            raw.digest()
        );
    }
}

#[test]
fn a_reserved_name_is_plain_text_as_a_value() {
    let context = serde_json::json!({"a": RESERVED, "b": format!("{RESERVED:?}: 1")});
    let request = crate::request(&serde_json::json!({"context": context}));
    assert_eq!(crate::written(&request.context), context);
}
