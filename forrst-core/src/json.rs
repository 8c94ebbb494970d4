//! JSON kept as text, and the checks that a document passes before it is parsed.

use std::{borrow::Cow, fmt, io::Read, str::FromStr, sync::Arc};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::IgnoredAny};
use serde_json::value::RawValue;

use crate::{ErrorCode, ErrorObject, reserved};

/// A JSON object whose members have no fixed shape.
pub type JsonObject = serde_json::Map<String, serde_json::Value>;

/// One valid JSON value, kept as the text it came in.
///
/// Arguments and results travel in this form, so large integers, member order and escapes reach
/// the other side unchanged. Equality compares the text; [`RawJson::digest`] compares the value.
#[derive(Clone, Default)]
pub struct RawJson {
    masked: Box<RawValue>,
    /// The true text, where it has a name that serde_json reserves.
    unmasked: Option<Arc<String>>,
}

impl Serialize for RawJson {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        self.masked.serialize(output)
    }
}

impl<'de> Deserialize<'de> for RawJson {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Box::deserialize(input).map(Self::of)
    }
}

impl RawJson {
    fn of(masked: Box<RawValue>) -> Self {
        let unmasked = match reserved::edited(masked.get(), reserved::unmask) {
            Cow::Owned(text) => Some(text.into()),
            Cow::Borrowed(_) => None,
        };
        Self { masked, unmasked }
    }

    /// The text as serde_json may be given it.
    pub(crate) fn masked(&self) -> &str {
        self.masked.get()
    }

    /// `null`.
    pub fn null() -> Self {
        Self::default()
    }

    /// `{}`.
    pub fn empty_object() -> Self {
        Self::from(serde_json::Value::Object(JsonObject::new()))
    }

    /// Serializes `value`.
    pub fn new<T: Serialize + ?Sized>(value: &T) -> serde_json::Result<Self> {
        serde_json::value::to_raw_value(value)
            .map(Self::of)
            .or_else(|_| Self::from_string(serde_json::to_string(value)?))
    }

    /// Checks that `text` is one JSON value and takes it over.
    pub fn from_string(text: String) -> serde_json::Result<Self> {
        RawValue::from_string(reserved::edited(text, reserved::mask).into()).map(Self::of)
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        self.unmasked.as_deref().map_or(self.masked(), String::as_str)
    }

    /// Deserializes the value.
    pub fn parse<'a, T: Deserialize<'a>>(&'a self) -> serde_json::Result<T> {
        serde_json::from_str(self.masked())
            .map(|read| if self.unmasked.is_some() { reserved::restored(read) } else { read })
    }

    /// Whether the value is `null`.
    pub fn is_null(&self) -> bool {
        self.as_str() == "null"
    }

    /// `sha256:` and a hash of the value, which ignores spacing, member order, string escapes and
    /// the way a number is written.
    pub fn digest(&self) -> String {
        crate::canonical::digest(&self.masked)
    }
}

impl PartialEq for RawJson {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

impl Eq for RawJson {}

impl fmt::Debug for RawJson {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Display for RawJson {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl FromStr for RawJson {
    type Err = serde_json::Error;

    fn from_str(text: &str) -> serde_json::Result<Self> {
        Self::from_string(text.to_owned())
    }
}

impl From<serde_json::Value> for RawJson {
    fn from(value: serde_json::Value) -> Self {
        // A `Value` has string keys and finite numbers only, so it always serializes.
        Self::new(&value).unwrap_or_default()
    }
}

impl From<&RawValue> for RawJson {
    fn from(value: &RawValue) -> Self {
        Self::of(value.to_owned())
    }
}

impl From<RawJson> for Box<RawValue> {
    fn from(value: RawJson) -> Self {
        value.masked
    }
}

impl From<RawJson> for String {
    fn from(value: RawJson) -> Self {
        value.unmasked.map_or_else(|| Box::<str>::from(value.masked).into(), Arc::unwrap_or_clone)
    }
}

impl JsonSchema for RawJson {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Json".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({})
    }
}

const BOM: &[u8] = b"\xEF\xBB\xBF";

/// The text of a document, without its byte-order mark.
pub(crate) fn decode(bytes: &[u8]) -> Result<&str, ErrorObject> {
    if let [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] | [1..=0x7F, 0, ..] = bytes {
        return Err(parse_error("the document is UTF-16; send it as UTF-8", 0));
    }
    let body = bytes.strip_prefix(BOM).unwrap_or(bytes);
    std::str::from_utf8(body).map_err(|error| {
        let position = bytes.len() - body.len() + error.valid_up_to();
        parse_error("the document is not valid UTF-8", position)
    })
}

/// Describes `error` in `text`, which is the end of a document of `total` bytes.
pub(crate) fn syntax_error(error: &serde_json::Error, text: &str, total: usize) -> ErrorObject {
    // Over a slice serde_json stops a byte short of some faults; over a reader it stops on them.
    // The added space gives a number that is cut off a byte to fail at.
    let again = serde_json::from_reader::<_, IgnoredAny>(text.as_bytes().chain(&b" "[..])).err();
    let place = again.as_ref().unwrap_or(error);
    let lines = text.split_inclusive('\n').take(place.line().saturating_sub(1));
    let consumed = lines.map(str::len).sum::<usize>() + place.column();
    let offset = consumed.saturating_sub(1).min(text.len());
    parse_error(format!("invalid JSON: {error}"), total - text.len() + offset)
}

fn parse_error(message: impl Into<String>, position: usize) -> ErrorObject {
    ErrorObject::new(ErrorCode::ParseError, message).with_position(position as u64)
}

/// The offset of the first bracket that nests deeper than `limit`.
pub(crate) fn too_deep(text: &str, limit: usize) -> Option<usize> {
    // Most documents have too few brackets to matter, and counting them vectorizes.
    if text.bytes().filter(|byte| matches!(byte, b'{' | b'[')).count() <= limit {
        return None;
    }
    let (mut depth, mut in_string, mut escaped) = (0usize, false, false);
    for (offset, byte) in text.bytes().enumerate() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if in_string => escaped = true,
            b'"' => in_string = !in_string,
            _ if in_string => {}
            b'{' | b'[' if depth == limit => return Some(offset),
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    None
}
