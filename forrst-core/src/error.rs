//! Errors as they travel in a response.

use std::{borrow::Cow, fmt, time::Duration};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use crate::{
    JsonObject, RawJson, WireDuration,
    members::{Members, deserialize_from_members},
};

macro_rules! error_codes {
    ($($(#[$doc:meta])* $variant:ident = $text:literal, $status:literal, $retryable:literal;)*) => {
        /// The kind of an error. Each has an HTTP status, and is retryable or not.
        #[derive(Debug, Clone, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum ErrorCode {
            $($(#[$doc])* $variant,)*
            /// An application's own code. Make one with `ErrorCode::from("OUT_OF_STOCK")`, and
            /// compare it with `code == "OUT_OF_STOCK"`.
            #[non_exhaustive]
            Other(String),
        }

        impl ErrorCode {
            /// The code on the wire.
            pub fn as_str(&self) -> &str {
                match self { $(Self::$variant => $text,)* Self::Other(code) => code }
            }

            /// The HTTP status of a response whose one error has this code.
            pub fn http_status(&self) -> u16 {
                match self { $(Self::$variant => $status,)* Self::Other(_) => 400 }
            }

            /// Whether the same request may succeed later.
            pub fn is_retryable(&self) -> bool {
                match self { $(Self::$variant => $retryable,)* Self::Other(_) => false }
            }
        }

        impl From<&str> for ErrorCode {
            fn from(code: &str) -> Self {
                match code { $($text => Self::$variant,)* _ => Self::Other(code.to_owned()) }
            }
        }
    };
}

error_codes! {
    /// The body is not JSON.
    ParseError = "PARSE_ERROR", 400, false;
    /// The body is JSON, but no valid request.
    InvalidRequest = "INVALID_REQUEST", 400, false;
    /// The protocol's major version is not served.
    InvalidProtocolVersion = "INVALID_PROTOCOL_VERSION", 400, false;
    /// An argument or an extension's option is wrong.
    InvalidArguments = "INVALID_ARGUMENTS", 400, false;
    /// The server does not have an extension that the request declares.
    ExtensionNotSupported = "EXTENSION_NOT_SUPPORTED", 400, false;
    /// The extension does not apply to this function.
    ExtensionNotApplicable = "EXTENSION_NOT_APPLICABLE", 400, false;
    /// The operation has ended, or runs and cannot be cancelled.
    AsyncCannotCancel = "ASYNC_CANNOT_CANCEL", 400, false;
    /// Credentials are missing or wrong.
    Unauthorized = "UNAUTHORIZED", 401, false;
    /// The caller may not do this.
    Forbidden = "FORBIDDEN", 403, false;
    /// No function has this name.
    FunctionNotFound = "FUNCTION_NOT_FOUND", 404, false;
    /// The function does not have this version.
    VersionNotFound = "VERSION_NOT_FOUND", 404, false;
    /// Something that the arguments name does not exist.
    NotFound = "NOT_FOUND", 404, false;
    /// The operation is unknown, expired or another caller's.
    AsyncOperationNotFound = "ASYNC_OPERATION_NOT_FOUND", 404, false;
    /// The time allowed ran out.
    DeadlineExceeded = "DEADLINE_EXCEEDED", 408, true;
    /// The request conflicts with the current state.
    Conflict = "CONFLICT", 409, false;
    /// The idempotency key was used with other arguments.
    IdempotencyConflict = "IDEMPOTENCY_CONFLICT", 409, false;
    /// The idempotency key is held by unfinished work.
    IdempotencyProcessing = "IDEMPOTENCY_PROCESSING", 409, true;
    /// Something that the arguments name has been removed.
    Gone = "GONE", 410, false;
    /// A document does not fit its schema.
    SchemaValidationFailed = "SCHEMA_VALIDATION_FAILED", 422, false;
    /// The caller has asked for too much.
    RateLimited = "RATE_LIMITED", 429, true;
    /// The work was cancelled.
    Cancelled = "CANCELLED", 499, false;
    /// The server failed in a way that it does not disclose.
    InternalError = "INTERNAL_ERROR", 500, true;
    /// The answer of `status` for a failed operation.
    AsyncOperationFailed = "ASYNC_OPERATION_FAILED", 500, false;
    /// A service that this one depends on failed.
    DependencyError = "DEPENDENCY_ERROR", 502, true;
    /// The service cannot answer now.
    Unavailable = "UNAVAILABLE", 503, true;
    /// The function is switched off.
    FunctionDisabled = "FUNCTION_DISABLED", 503, true;
    /// The server is under maintenance.
    ServerMaintenance = "SERVER_MAINTENANCE", 503, true;
    /// The function is under maintenance.
    FunctionMaintenance = "FUNCTION_MAINTENANCE", 503, true;
    /// Ours: the operation's worker went away, and no attempt is left.
    WorkerLost = "WORKER_LOST", 400, false;
    /// Ours: the operation waited in the queue for longer than its function allows.
    OperationExpired = "OPERATION_EXPIRED", 400, false;
    /// Ours: a result or a step's output is over the limit.
    ResultTooLarge = "RESULT_TOO_LARGE", 400, false;
    /// Ours: a command could not start, or did not exit with 0.
    CommandFailed = "COMMAND_FAILED", 400, false;
}

impl PartialEq<str> for ErrorCode {
    fn eq(&self, other: &str) -> bool {
        self.as_str() == other
    }
}

impl PartialEq<&str> for ErrorCode {
    fn eq(&self, other: &&str) -> bool {
        self.as_str() == *other
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl Serialize for ErrorCode {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(self.as_str())
    }
}

impl<'de> Deserialize<'de> for ErrorCode {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Ok(String::deserialize(input)?.as_str().into())
    }
}

impl JsonSchema for ErrorCode {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "ErrorCode".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "string", "minLength": 1})
    }
}

/// The place in the request that caused an error.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Source {
    /// An RFC 6901 pointer from the request's root.
    Pointer(String),
    /// A byte offset, counted from zero.
    Position(u64),
}

/// One error of a response or of a failed operation.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "Error")]
#[non_exhaustive]
pub struct ErrorObject {
    /// The kind of error.
    pub code: ErrorCode,
    /// An explanation for people.
    pub message: String,
    /// The place in the request that caused it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<Source>,
    /// Facts for programs, usually an object.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub details: Option<RawJson>,
}

impl ErrorObject {
    /// An error without source or details.
    pub fn new(code: impl Into<ErrorCode>, message: impl Into<String>) -> Self {
        Self { code: code.into(), message: message.into(), source: None, details: None }
    }

    /// Points at a member of the request, such as `/call/arguments/year`.
    pub fn with_pointer(mut self, pointer: impl Into<String>) -> Self {
        self.source = Some(Source::Pointer(pointer.into()));
        self
    }

    /// Points at a byte of the request.
    pub fn with_position(mut self, position: u64) -> Self {
        self.source = Some(Source::Position(position));
        self
    }

    /// Sets one member of the details. A value that cannot be serialized becomes null.
    pub fn with_detail(mut self, name: &str, value: impl Serialize) -> Self {
        type Details = std::collections::BTreeMap<String, RawJson>;
        let mut details: Details =
            self.details.and_then(|details| details.parse().ok()).unwrap_or_default();
        details.insert(name.to_owned(), RawJson::new(&value).unwrap_or_default());
        self.details = RawJson::new(&details).ok();
        self
    }

    /// One member of the details, if it is there and fits `T`.
    pub fn detail<T: serde::de::DeserializeOwned>(&self, name: &str) -> Option<T> {
        Members::parse(self.details.as_ref()?.masked()).ok()?.lenient(name)
    }

    /// The delay that the details ask for before a retry.
    pub fn retry_after(&self) -> Option<Duration> {
        self.detail::<WireDuration>("retry_after").map(WireDuration::to_std)
    }

    /// The `errors` of an object, or its `error`. Whatever stands there is kept as an error.
    pub(crate) fn list_in(members: &Members<'_>) -> Vec<Self> {
        let found = ["errors", "error"].into_iter().filter_map(|name| members.get(name));
        let items = found.flat_map(|value| {
            serde_json::from_str::<Vec<RawJson>>(value.get()).unwrap_or_else(|_| vec![value.into()])
        });
        let read = |item: RawJson| {
            // An object with none of an error's members would read as an error that says nothing.
            let error = item.parse().ok().filter(|error| *error != Self::new(UNKNOWN, ""));
            error.unwrap_or_else(|| {
                Self::new(UNKNOWN, item.parse().unwrap_or_else(|_| item.to_string()))
            })
        };
        items.map(read).collect()
    }
}

/// The code given to an error that came without one.
const UNKNOWN: &str = "UNKNOWN";

deserialize_from_members!(ErrorObject, |members| {
    let text = |name| {
        members.lenient::<Value>(name).map(|value| match value {
            Value::String(text) => text,
            other => other.to_string(),
        })
    };
    let source = members.lenient::<JsonObject>("source").and_then(|source| {
        let pointer = source.get("pointer").and_then(Value::as_str);
        let position = source.get("position").and_then(Value::as_u64);
        pointer.map(|to| Source::Pointer(to.to_owned())).or(position.map(Source::Position))
    });
    Ok(Self {
        code: text("code").as_deref().filter(|code| !code.is_empty()).unwrap_or(UNKNOWN).into(),
        message: text("message").unwrap_or_default(),
        source,
        details: members.get("details").map(RawJson::from),
    })
});

impl fmt::Display for ErrorObject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.message.as_str() {
            "" => write!(f, "{}", self.code),
            message => write!(f, "{}: {message}", self.code),
        }
    }
}

impl std::error::Error for ErrorObject {}
