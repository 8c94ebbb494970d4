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
}

deserialize_from_members!(Trace, |members| Ok(Self {
    trace_id: members.optional("trace_id")?.unwrap_or_default(),
    span_id: members.optional("span_id")?,
    parent_span_id: members.optional("parent_span_id")?,
    baggage: match members.lenient::<[(); 0]>("baggage") {
        Some(_empty_list) => JsonObject::new(),
        None => members.optional("baggage")?.unwrap_or_default(),
    },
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
        (known && is_id(trace_id, 32) && is_id(span_id, 16) && is_hex(flags, 2))
            .then(|| Self::new(trace_id, span_id))
    }

    /// The W3C `traceparent` header, if the ids have that standard's form.
    pub fn traceparent(&self) -> Option<String> {
        let span_id = self.span_id.as_deref()?;
        (is_id(&self.trace_id, 32) && is_id(span_id, 16))
            .then(|| format!("00-{}-{span_id}-01", self.trace_id))
    }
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
