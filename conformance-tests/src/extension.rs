//! The extensions that the runner has cases for.

use forrst_core::{Timestamp, extension::Spelling};
use serde_json::{Value, json};

use crate::{SetupError, session::unique};

pub(crate) const SPELLINGS: [&str; 2] = ["urn:forrst:ext:", "urn:cline:forrst:ext:"];

/// What a run can require. Callbacks have no URN, but a server may do without them too.
const REQUIRABLE: [&str; 21] = [
    "async",
    "atomic-lock",
    "caching",
    "callbacks",
    "cancellation",
    "deadline",
    "deprecation",
    "dry-run",
    "idempotency",
    "locale",
    "maintenance",
    "priority",
    "query",
    "quota",
    "rate-limit",
    "redact",
    "replay",
    "retry",
    "simulation",
    "tracing",
    "webhook",
];

/// The name in an extension's URN of either spelling.
pub(crate) fn name_of(urn: &str) -> Option<&str> {
    Spelling::split(urn).map(|(_, name)| if name == "atomicLock" { "atomic-lock" } else { name })
}

/// The extension that a user means by its name or its URN.
pub(crate) fn named(text: &str) -> Result<&'static str, SetupError> {
    let name = name_of(text.trim()).unwrap_or(text.trim());
    REQUIRABLE.into_iter().find(|it| it.eq_ignore_ascii_case(name)).ok_or_else(|| {
        let known = REQUIRABLE.join(", ");
        SetupError::new(format!("cannot require {text:?}; the runner has cases for {known}"))
    })
}

/// Valid options that leave a call's outcome as it is.
pub(crate) fn harmless_options(extension: &str) -> Value {
    match extension {
        "async" => json!({"preferred": true}),
        "deadline" => json!({"value": 30, "unit": "minute"}),
        "idempotency" => json!({"key": unique("key")}),
        "priority" => json!({"level": "normal"}),
        "tracing" => json!({"trace_id": unique("tr"), "span_id": unique("sp")}),
        _ => json!({}),
    }
}

/// The options of a deadline that is far enough from now that the two clocks need not agree.
pub(crate) fn days_from_now(days: i64) -> Value {
    let seconds = Timestamp::now().unix_millis() / 1000 + days * 86_400;
    json!({"value": Timestamp::from_unix_millis(seconds * 1000), "unit": "iso8601"})
}

pub(crate) fn seconds(count: u32) -> Value {
    json!({"value": count, "unit": "second"})
}
