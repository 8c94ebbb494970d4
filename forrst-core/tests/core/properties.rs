//! What holds for any bytes that are given to a parser.

use std::time::{Duration, SystemTime};

use forrst_core::{
    ErrorCode, ErrorObject, RawJson, Record, Request, Response, Source, Timestamp, Version,
    WireDuration,
    callback::{CallbackBody, Secret},
    extension::{self, DeadlineOptions, Trace},
    operations, system,
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

/// Whatever `T` reads, it writes in a form that it reads again and then writes the same.
#[track_caller]
fn settles<T: Serialize + DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let value: T = serde_json::from_slice(bytes).ok()?;
    let sent = serde_json::to_string(&value).unwrap();
    let again: T = serde_json::from_str(&sent).expect(&sent);
    assert_eq!(serde_json::to_string(&again).unwrap(), sent);
    Some(value)
}

/// A position lies within the document, and a pointer at a member or where one is missing.
pub(crate) fn lies_within(error: &ErrorObject, bytes: &[u8]) {
    match error.source.as_ref().expect("the error says where") {
        Source::Position(position) => assert!(*position <= bytes.len() as u64, "{error:?}"),
        Source::Pointer(pointer) => {
            assert_ne!(error.code, ErrorCode::ParseError);
            let Ok(document) = serde_json::from_slice::<Value>(bytes) else { return };
            let parent = pointer.rsplit_once('/').map_or("", |(parent, _)| parent);
            let unset = parent.ends_with("/options");
            assert!(unset || document.pointer(parent).is_some(), "{error:?}");
        }
        other => panic!("{other:?}"),
    }
}

pub(crate) fn request(bytes: &[u8]) -> Option<Request> {
    let refused = |error: &ErrorObject| {
        assert_eq!(error.code.http_status(), 400);
        assert!(error.message.len() < 500, "the message quotes too much");
        lies_within(error, bytes);
    };
    if let Ok(text) = str::from_utf8(bytes) {
        let _ = Request::from_parts("r1".into(), text, 3).inspect_err(refused);
    }
    let request = Request::parse(bytes).inspect_err(|it| refused(&it.error)).ok()?;
    assert_eq!(Request::parse(&serde_json::to_vec(&request).unwrap()).as_ref(), Ok(&request));

    // The digest is of the value, so it shows that nothing in the context was rounded or reread.
    let members = serde_json::from_slice::<std::collections::BTreeMap<String, RawJson>>(bytes);
    let context = members.ok().and_then(|mut members| members.remove("context"));
    if let Some(sent) = context.filter(|it| it.as_str().starts_with('{')) {
        assert_eq!(RawJson::new(&request.context).unwrap().digest(), sent.digest());
    }
    request.call.arguments.digest();
    for declared in request.extensions.iter().filter_map(|it| it.options.as_ref()) {
        options(declared.as_str().as_bytes());
    }
    Some(request)
}

pub(crate) fn options(bytes: &[u8]) {
    settles::<extension::AsyncOptions>(bytes);
    settles::<extension::IdempotencyOptions>(bytes);
    settles::<extension::PriorityOptions>(bytes);
    settles::<extension::StreamOptions>(bytes);
    settles::<DeadlineOptions>(bytes).map(|deadline| deadline.budget(Timestamp::now()));
    settles::<Trace>(bytes).map(|trace| trace.traceparent());
}

pub(crate) fn response(bytes: &[u8]) {
    part(bytes);
    let response = match Response::parse(bytes) {
        Ok(response) => response,
        Err(error) => {
            assert_eq!(error.code, ErrorCode::ParseError);
            return error.source.iter().for_each(|_| lies_within(&error, bytes));
        }
    };
    assert_eq!(Response::parse(&serde_json::to_vec(&response).unwrap()).as_ref(), Ok(&response));
    response.retry_after();
    Record::from_failure(&"op".into(), &response.errors);
    let data = response.extensions.iter().filter_map(|it| it.data.as_ref());
    data.chain([&response.result]).for_each(|json| part(json.as_str().as_bytes()));
}

/// A result, an extension's data, or a callback.
fn part(bytes: &[u8]) {
    settles::<Record>(bytes).map(|record| record.to_failure());
    settles::<ErrorObject>(bytes);
    settles::<CallbackBody>(bytes);
    settles::<extension::Acceptance>(bytes);
    settles::<extension::Cancellation>(bytes);
    settles::<extension::Page>(bytes);
    settles::<extension::RetryData>(bytes);
    settles::<operations::Event>(bytes);
    settles::<operations::LogPage>(bytes);
    settles::<system::Capabilities>(bytes);
    settles::<system::Description>(bytes);
    settles::<system::Health>(bytes);
}

/// A duration, a version, a timestamp, a `traceparent` or a `Retry-After`.
pub(crate) fn scalar(text: &str) {
    if let Some(duration) = settles::<WireDuration>(text.as_bytes()).map(WireDuration::to_std) {
        let lost = duration.abs_diff(WireDuration::from(duration).to_std());
        assert!(lost <= Duration::from_millis(1).max(duration / u32::MAX), "{duration:?}");
    }
    if let Ok(version) = text.parse::<Version>() {
        assert!(version.to_string().starts_with(text));
        assert_eq!(version.to_string().parse::<Version>().unwrap(), version);
    }
    if let Ok(time) = text.parse::<Timestamp>() {
        assert_eq!(time.to_string().parse::<Timestamp>().unwrap(), time);
        let _ = SystemTime::from(time);
    }
    if let Some(trace) = Trace::from_traceparent(text) {
        assert_eq!(trace.traceparent().unwrap()[2..53], text.trim()[2..53]);
    }
    // As its own `Date`, a date is no time away.
    let delay = forrst_core::read_retry_after(|_| Some(text), SystemTime::UNIX_EPOCH);
    let seconds = text.trim().parse().unwrap_or(u64::MAX);
    assert!(delay.is_none_or(|it| it.is_zero() || it.as_secs() == seconds), "{delay:?}");
}

/// Whatever the secret and the header, at most the body that was signed verifies.
pub(crate) fn signature(secret: &str, header: &str, body: &[u8]) {
    let secret = Secret::new(secret).unwrap_or_else(|error| {
        assert!(secret.len() < 40 || !error.to_string().contains(secret));
        Secret::new("a secret").unwrap()
    });
    let changed = [body, b" "].concat();
    let (plain, timed) = (secret.sign(body), secret.sign_webhook("id", 1, body));
    let same = header.trim().eq_ignore_ascii_case(&plain) && header.contains("sha256=");
    assert_eq!(secret.verify(body, header), same);
    assert!(!secret.verify(&changed, header) && !secret.verify(&changed, &plain));
    let listed = header.split_whitespace().any(|one| one == timed);
    assert_eq!(secret.verify_webhook("id", 1, body, header), listed);
    let both = format!("{header} {timed}");
    assert!(secret.verify_webhook("id", 1, body, &both));
    assert!(!secret.verify_webhook("id", 1, &changed, &both));

    // The dots that join the signed parts must not let a piece of the body pass as the time.
    let signed = secret.sign_webhook("id", 1, &[b"2.", body].concat());
    assert!(!secret.verify_webhook("id.1", 2, body, &signed));
}
