//! The tracing extension.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{JsonObject, WireDuration, members::deserialize_from_members};

/// A place in a distributed trace: the options of the tracing extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Trace {
    /// Names the whole trace.
    pub trace_id: String,
    /// Names the sender's span.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub span_id: Option<String>,
    /// Names that span's parent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parent_span_id: Option<String>,
    /// Values that travel with the trace.
    #[serde(default, skip_serializing_if = "JsonObject::is_empty")]
    pub baggage: JsonObject,
    /// The W3C trace flags, unless they say only that the trace is sampled. Not in the published text.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace_flags: Option<u8>,
    /// The W3C `tracestate`, which tracing vendors pass along. Not in the published text.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tracestate: Option<String>,
}

const SAMPLED: u8 = 1;
/// Sampled and random. The standard has a sender clear the flags that it does not know.
const KNOWN_FLAGS: u8 = 3;

/// What the standard asks everyone to pass on, in entries and in bytes.
const STATE_ENTRIES: usize = 32;
const STATE_BYTES: usize = 512;

deserialize_from_members!(Trace, |members| Ok(Self {
    trace_id: members.optional("trace_id")?.unwrap_or_default(),
    span_id: members.optional("span_id")?,
    parent_span_id: members.optional("parent_span_id")?,
    baggage: match members.lenient::<[(); 0]>("baggage") {
        Some(_empty_list) => JsonObject::new(),
        None => members.optional("baggage")?.unwrap_or_default(),
    },
    trace_flags: members.lenient("trace_flags"),
    tracestate: members.lenient::<String>("tracestate").and_then(|it| clean_state(&it)),
}));

impl Trace {
    /// The span `span_id` of the trace `trace_id`.
    pub fn new(trace_id: impl Into<String>, span_id: impl Into<String>) -> Self {
        Self { trace_id: trace_id.into(), span_id: Some(span_id.into()), ..Self::default() }
    }

    /// The span `span_id` under this one.
    pub fn child(&self, span_id: impl Into<String>) -> Self {
        Self { span_id: Some(span_id.into()), parent_span_id: self.span_id.clone(), ..self.clone() }
    }

    /// Reads a W3C `traceparent` header.
    pub fn from_traceparent(header: &str) -> Option<Self> {
        let parts: Vec<&str> = header.trim().split('-').collect();
        let [version, trace_id, span_id, flags, ref rest @ ..] = parts[..] else { return None };
        let known = is_hex(version, 2) && version != "ff" && (version != "00" || rest.is_empty());
        let is_sound = known && is_id(trace_id, 32) && is_id(span_id, 16) && is_hex(flags, 2);
        let flags = u8::from_str_radix(flags, 16).ok().filter(|_| is_sound)? & KNOWN_FLAGS;
        Some(Self {
            trace_flags: (flags != SAMPLED).then_some(flags),
            ..Self::new(trace_id, span_id)
        })
    }

    /// Adds a W3C `tracestate` header, unless it is malformed. One over 512 bytes loses whole entries.
    pub fn with_tracestate(self, header: &str) -> Self {
        Self { tracestate: clean_state(header), ..self }
    }

    /// Whether the trace's origin records it, as is assumed unless its flags say otherwise.
    pub fn is_sampled(&self) -> bool {
        self.trace_flags.is_none_or(|flags| flags & SAMPLED != 0)
    }

    /// The W3C headers for a request within this span. There are none if the ids have another form.
    pub fn headers(&self) -> impl Iterator<Item = (&'static str, String)> + use<> {
        let parent = self.traceparent();
        let state = parent.as_ref().and(self.tracestate.as_deref()).and_then(clean_state);
        let headers = [("traceparent", parent), ("tracestate", state)];
        headers.into_iter().filter_map(|(name, value)| Some((name, value?)))
    }

    /// The W3C `traceparent` header, if the ids have that standard's form.
    pub fn traceparent(&self) -> Option<String> {
        let span_id = self.span_id.as_deref()?;
        let flags = self.trace_flags.unwrap_or(SAMPLED) & KNOWN_FLAGS;
        (is_id(&self.trace_id, 32) && is_id(span_id, 16))
            .then(|| format!("00-{}-{span_id}-{flags:02x}", self.trace_id))
    }
}

fn clean_state(header: &str) -> Option<String> {
    let entries =
        header.split(',').map(|it| it.trim_matches([' ', '\t'])).filter(|it| !it.is_empty());
    let mut entries = Vec::from_iter(entries.take(STATE_ENTRIES + 1));
    let is_sound = |entry: &&str| {
        let (key, value) = entry.split_once('=').unwrap_or_default();
        let is_plain = |it: u8| it.is_ascii_lowercase() || it.is_ascii_digit();
        key.bytes().next().is_some_and(is_plain)
            && key.bytes().all(|it| is_plain(it) || b"_-*/@".contains(&it))
            && value.bytes().all(|it| (b' '..=b'~').contains(&it) && it != b'=')
            && [key, value].iter().all(|it| (1..=256).contains(&it.len()))
    };
    if entries.len() > STATE_ENTRIES || !entries.iter().all(is_sound) {
        return None;
    }
    // The long entries go first, and then those from the end.
    while entries.join(",").len() > STATE_BYTES {
        entries.remove(entries.iter().rposition(|it| it.len() > 128).unwrap_or(entries.len() - 1));
    }
    Some(entries.join(",")).filter(|it| !it.is_empty())
}

fn is_hex(text: &str, length: usize) -> bool {
    text.len() == length && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

fn is_id(text: &str, length: usize) -> bool {
    is_hex(text, length) && text.bytes().any(|byte| byte != b'0')
}

/// The data of the tracing extension.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct TracingData {
    /// The request's trace.
    pub trace_id: String,
    /// The server's span.
    pub span_id: String,
    /// How long that span took.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub duration: Option<WireDuration>,
}

impl TracingData {
    /// The data for the server's span `trace`.
    pub fn new(trace: &Trace, duration: std::time::Duration) -> Self {
        Self {
            trace_id: trace.trace_id.clone(),
            span_id: trace.span_id.clone().unwrap_or_default(),
            duration: Some(WireDuration::millis(duration)),
        }
    }
}
