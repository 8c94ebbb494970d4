//! Any bytes get a value or an error that makes sense, and never a panic.

use forrst_core::{
    ErrorCode, ErrorObject, RawJson, Record, Request, Response, Source, Timestamp, Version,
    WireDuration,
    callback::{CallbackBody, Secret},
    extension::{self, DeadlineOptions, Trace},
    system,
};
use proptest::{collection::vec, prelude::*, sample::Index, sample::select};
use serde::{Serialize, de::DeserializeOwned};

use crate::{documents, seeded};

/// Whatever `T` reads, it writes in a form that it reads again and then writes the same.
fn settles<T: Serialize + DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let value: T = serde_json::from_slice(bytes).ok()?;
    let sent = serde_json::to_string(&value).unwrap();
    let again: T = serde_json::from_str(&sent).unwrap();
    assert_eq!(serde_json::to_string(&again).unwrap(), sent);
    Some(value)
}

fn feed_every_parser(bytes: &[u8]) {
    match Request::parse(bytes) {
        Ok(request) => {
            assert_eq!(Request::parse(&serde_json::to_vec(&request).unwrap()), Ok(request));
        }
        Err(rejection) => {
            assert_eq!(rejection.error.code.http_status(), 400);
            match rejection.error.source.expect("a rejection says where") {
                Source::Position(position) => assert!(position <= bytes.len() as u64),
                other => assert_ne!(rejection.error.code, ErrorCode::ParseError, "{other:?}"),
            }
        }
    }
    match Response::parse(bytes) {
        Ok(response) => {
            let again = Response::parse(&serde_json::to_vec(&response).unwrap()).unwrap();
            assert_eq!(again.retry_after(), response.retry_after());
            assert_eq!((again.result, again.errors), (response.result, response.errors));
        }
        Err(error) => assert_eq!(error.code, ErrorCode::ParseError),
    }
    settles::<RawJson>(bytes).map(|json| json.digest());
    settles::<Record>(bytes).map(|record| record.to_failure());
    settles::<WireDuration>(bytes).map(WireDuration::to_std);
    settles::<DeadlineOptions>(bytes).map(|deadline| deadline.budget(Timestamp::now()));
    settles::<Trace>(bytes).map(|trace| trace.traceparent());
    settles::<ErrorObject>(bytes);
    settles::<CallbackBody>(bytes);
    settles::<extension::Acceptance>(bytes);
    settles::<extension::Page>(bytes);
    settles::<system::Health>(bytes);

    let text = String::from_utf8_lossy(bytes);
    let _ = Request::from_parts("r1".into(), &text, 3);
    let _ = (text.parse::<Version>(), text.parse::<Timestamp>());
    let _ = (Trace::from_traceparent(&text), Secret::new(&text));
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
    let tokens = "|\"|\\|{|}|[|]|,|:|\n|null|[]|-|e999|99999999999999999999|\\ud800|\u{feff}|é";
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
    fn mutated_documents_never_panic(
        document in valid_document(),
        edits in vec((any::<Index>(), 0..3_usize, splinter()), 1..3),
    ) {
        let mut bytes = document.into_bytes();
        for (at, removed, inserted) in edits {
            let at = at.index(bytes.len() + 1);
            bytes.splice(at..bytes.len().min(at + removed), inserted);
        }
        feed_every_parser(&bytes);
    }

    #[test]
    fn a_damaged_retry_after_never_panics_and_is_no_later_than_itself(
        form in select(&["120", "Mon, 15 Jan 2024 10:00:30 GMT", "Mon Jan 15 10:00:30 2024"][..]),
        at: Index,
        inserted in "[-0-9:, é]{0,4}",
    ) {
        let (mut text, at) = (form.to_owned(), at.index(form.len()));
        text.replace_range(at..form.len().min(at + inserted.len()), &inserted);
        let delay = forrst_core::read_retry_after(|_| Some(&text), std::time::UNIX_EPOCH);
        prop_assert!(delay.is_none_or(|it| it.is_zero() || text.trim().parse() == Ok(it.as_secs())));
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
