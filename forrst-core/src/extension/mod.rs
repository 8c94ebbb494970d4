//! The extensions: their URNs, the options that a request gives and the data that comes back.

mod asynchronous;
mod deadline;
mod idempotency;
mod priority;
mod retry;
mod submit;
mod tracing;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::{
    asynchronous::{
        Acceptance, AsyncOptions, CANCEL, Cancellation, LIST, ListArguments, ListItem, Page,
        STATUS, StatusFilter, Target,
    },
    deadline::{DeadlineData, DeadlineOptions},
    idempotency::{IdempotencyData, IdempotencyOptions, KeyStatus},
    priority::{Priority, PriorityData, PriorityOptions},
    retry::{RetryData, RetryStrategy},
    submit::{SUBMIT_URN, SubmitOptions},
    tracing::{Trace, TracingData},
};
use crate::RawJson;

/// Which of its two URNs names an extension.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Spelling {
    /// `urn:forrst:ext:NAME`, as in the published text.
    #[default]
    Forrst,
    /// `urn:cline:forrst:ext:NAME`, the only one that the PHP server takes.
    Cline,
}

impl Spelling {
    /// The spelling of `urn` and the name in it, if it is in one of the protocol's namespaces.
    #[doc(hidden)]
    pub fn split(urn: &str) -> Option<(Self, &str)> {
        let forrst = urn.strip_prefix("urn:forrst:ext:").map(|name| (Self::Forrst, name));
        forrst.or_else(|| Some((Self::Cline, urn.strip_prefix("urn:cline:forrst:ext:")?)))
    }
}

macro_rules! extensions {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// An extension of the published protocol that these crates know.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Extension { $($(#[$doc])* $variant,)* }

        impl Extension {
            /// The extension that `urn` names, in either spelling.
            pub fn of(urn: &str) -> Option<Self> {
                match Spelling::split(urn)?.1 { $($name => Some(Self::$variant),)* _ => None }
            }

            /// The extension's URN.
            pub const fn urn(self, spelling: Spelling) -> &'static str {
                match (self, spelling) {$(
                    (Self::$variant, Spelling::Forrst) => concat!("urn:forrst:ext:", $name),
                    (Self::$variant, Spelling::Cline) => concat!("urn:cline:forrst:ext:", $name),
                )*}
            }
        }
    };
}

extensions! {
    /// Long-running operations.
    Async = "async",
    /// Keys that make a call safe to repeat.
    Idempotency = "idempotency",
    /// A bound on the time until the answer.
    Deadline = "deadline",
    /// The place in the queue.
    Priority = "priority",
    /// Distributed tracing.
    Tracing = "tracing",
    /// Advice on trying again.
    Retry = "retry",
    /// The answer as Server-Sent Events.
    Stream = "stream",
    /// Ping and health.
    Diagnostics = "diagnostics",
    /// Capabilities and the service's description.
    Discovery = "discovery",
}

/// An extension that a request asks for.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Declaration {
    /// Names the extension.
    pub urn: String,
    /// An object whose members the extension defines.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub options: Option<RawJson>,
}

impl Declaration {
    /// Declares the extension `urn`.
    pub fn new(urn: impl Into<String>, options: &impl Serialize) -> serde_json::Result<Self> {
        let options = Some(RawJson::new(options)?).filter(|options| !options.is_null());
        Ok(Self { urn: urn.into(), options })
    }
}

/// What an extension adds to a response.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Reply {
    /// Names the extension.
    pub urn: String,
    /// An object whose members the extension defines.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub data: Option<RawJson>,
}

impl Reply {
    /// The data of the extension `urn`.
    pub fn new(urn: impl Into<String>, data: &impl Serialize) -> serde_json::Result<Self> {
        Ok(Self { urn: urn.into(), data: Some(RawJson::new(data)?) })
    }
}

/// The options of the stream extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct StreamOptions {
    /// Whether the client can read Server-Sent Events.
    #[serde(default)]
    pub accept: bool,
}
