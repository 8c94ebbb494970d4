//! The frame of a JSON-RPC message at `/jsonrpc`.
//!
//! jsonrpsee's request has no place for an id that is negative, a fraction or over 64 bits, and
//! takes it for a notification. Here an id stays the text that it came as.

use jsonrpsee::types::{
    ErrorCode, ErrorObjectOwned, TwoPointZero, error::reject_too_big_batch_request,
};
use serde::{Deserialize, Deserializer, Serialize, de::IgnoredAny};
use serde_json::value::RawValue;

use super::error::Outcome;

/// The most requests in one batch.
const BATCH: usize = 100;

pub(super) enum Message<'a> {
    Single(Entry<'a>),
    Batch(Vec<Entry<'a>>),
}

pub(super) enum Entry<'a> {
    Call(Id<'a>, Invocation<'a>),
    Notification(Invocation<'a>),
    Refused(Id<'a>, ErrorObjectOwned),
}

pub(super) struct Invocation<'a> {
    pub(super) method: String,
    pub(super) params: Option<&'a RawValue>,
}

/// A string, a number or null.
#[derive(Clone, Copy, Serialize)]
pub(super) struct Id<'a>(&'a RawValue);

impl<'a> Id<'a> {
    pub(super) const NULL: Self = Self(RawValue::NULL);

    fn new(raw: &'a RawValue) -> Option<Self> {
        let is_id = |first| matches!(first, '"' | '-' | '0'..='9' | 'n');
        raw.get().starts_with(is_id).then_some(Self(raw))
    }

    /// What it says; nothing for null.
    pub(super) fn text(self) -> String {
        match self.0.get() {
            "null" => String::new(),
            quoted if quoted.starts_with('"') => serde_json::from_str(quoted).unwrap_or_default(),
            number => number.to_owned(),
        }
    }
}

#[derive(Deserialize)]
struct Members<'a> {
    #[serde(borrow)]
    jsonrpc: Option<&'a RawValue>,
    #[serde(borrow, default, deserialize_with = "even_if_null")]
    id: Option<&'a RawValue>,
    #[serde(borrow)]
    method: Option<&'a RawValue>,
    #[serde(borrow)]
    params: Option<&'a RawValue>,
}

fn even_if_null<'a, D: Deserializer<'a>>(from: D) -> Result<Option<&'a RawValue>, D::Error> {
    Deserialize::deserialize(from).map(Some)
}

impl<'a> Message<'a> {
    pub(super) fn read(bytes: &'a [u8]) -> Self {
        let refused = |error| Self::Single(Entry::Refused(Id::NULL, error));
        let text =
            str::from_utf8(bytes).unwrap_or_default().trim_start_matches([' ', '\t', '\n', '\r']);
        if !text.starts_with('[') {
            return Self::Single(Entry::read(text));
        }
        match serde_json::from_str::<Vec<&RawValue>>(text) {
            Err(_) => refused(ErrorCode::ParseError.into()),
            Ok(entries) if entries.is_empty() => refused(ErrorCode::InvalidRequest.into()),
            Ok(entries) if entries.len() > BATCH => refused(reject_too_big_batch_request(BATCH)),
            Ok(entries) => Self::Batch(entries.iter().map(|it| Entry::read(it.get())).collect()),
        }
    }
}

impl<'a> Entry<'a> {
    pub(super) fn is_notification(&self) -> bool {
        matches!(self, Self::Notification(_))
    }

    fn read(text: &'a str) -> Self {
        let invalid = |id: Option<_>, why: &str| {
            let code = ErrorCode::InvalidRequest;
            let error = ErrorObjectOwned::owned(code.code(), code.message(), Some(why));
            Self::Refused(id.unwrap_or(Id::NULL), error)
        };
        let members = serde_json::from_str(text).ok().filter(|_| text.starts_with('{'));
        let Some(Members { jsonrpc, id, method, params }) = members else {
            return match serde_json::from_str::<IgnoredAny>(text) {
                Ok(_) => invalid(None, "expected an object that has each member once"),
                Err(_) => Self::Refused(Id::NULL, ErrorCode::ParseError.into()),
            };
        };
        let id = match id.map(Id::new) {
            Some(None) => return invalid(None, "id: expected a string, a number or null"),
            id => id.flatten(),
        };
        if jsonrpc.is_none_or(|version| TwoPointZero::deserialize(version).is_err()) {
            return invalid(id, r#"jsonrpc: expected "2.0""#);
        }
        let Some(Ok(method)) = method.map(String::deserialize) else {
            return invalid(id, "method: expected a string");
        };
        let invocation = Invocation { method, params };
        match id {
            Some(id) => Self::Call(id, invocation),
            None => Self::Notification(invocation),
        }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Payload<T> {
    Result(T),
    Error(ErrorObjectOwned),
}

impl<T> From<Outcome<T>> for Payload<T> {
    fn from(outcome: Outcome<T>) -> Self {
        outcome.map_or_else(Self::Error, Self::Result)
    }
}

pub(super) fn answer(id: Id<'_>, outcome: Outcome<impl Serialize>) -> String {
    #[derive(Serialize)]
    struct Answer<'a, T> {
        jsonrpc: TwoPointZero,
        id: Id<'a>,
        #[serde(flatten)]
        payload: Payload<T>,
    }
    text(&Answer { jsonrpc: TwoPointZero, id, payload: outcome.into() })
}

pub(super) fn refusal(id: Id<'_>, error: ErrorObjectOwned) -> String {
    answer(id, Err::<(), _>(error))
}

/// The notification `method` of a subscription.
pub(super) fn event(method: &str, subscription: u64, outcome: Outcome<impl Serialize>) -> String {
    #[derive(Serialize)]
    struct Params<T> {
        subscription: u64,
        #[serde(flatten)]
        payload: Payload<T>,
    }
    let params = Params { subscription, payload: outcome.into() };
    text(&jsonrpsee::types::Notification::new(method.into(), params))
}

fn text(message: &impl Serialize) -> String {
    // Every part is JSON text, or a type with string keys, so this cannot fail.
    serde_json::to_string(message).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use proptest::{
        prelude::*,
        sample::{Index, select},
        test_runner::RngSeed,
    };

    use super::*;

    const SOUND: [&str; 2] = [
        r#"{"jsonrpc":"2.0","id":-1.5,"method":"a","params":[1]}"#,
        r#"[{"jsonrpc":"2.0","method":"a"},1,{"id":"b"}]"#,
    ];

    fn is_unreadable(text: &str) -> bool {
        let code = ErrorCode::ParseError.code();
        matches!(Message::read(text.as_bytes()), Message::Single(Entry::Refused(_, it)) if it.code() == code)
    }

    #[test]
    fn only_the_spacing_of_json_may_come_first() {
        assert_eq!(
            [" \t\r\n", "\x0c"].map(|it| is_unreadable(&[it, SOUND[0]].concat())),
            [false, true]
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 1000,
            rng_seed: RngSeed::Fixed(9),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_damaged_message_is_a_parse_error_exactly_if_it_is_no_json(
            sound in select(&SOUND[..]),
            at: Index,
            removed in 0..3_usize,
            inserted in r#"[\[\]{}",: \x0c\\0-9é]{0,2}"#,
        ) {
            let (mut text, at) = (sound.to_owned(), at.index(sound.len()));
            text.replace_range(at..text.len().min(at + removed), &inserted);
            prop_assert_eq!(is_unreadable(&text), serde_json::from_str::<IgnoredAny>(&text).is_err());
        }
    }
}
