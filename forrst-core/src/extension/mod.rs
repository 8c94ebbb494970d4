//! The extensions: their URNs, the options that a request gives and the data that comes back.

mod asynchronous;
mod atomic_lock;
mod caching;
mod cancellation;
mod deadline;
mod deprecation;
mod dry_run;
mod idempotency;
mod locale;
mod maintenance;
mod priority;
mod quota;
mod rate_limit;
mod redact;
mod replay;
mod retry;
mod simulation;
mod submit;
mod tracing;
mod webhook;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub use self::{
    asynchronous::{
        Acceptance, AsyncOptions, CANCEL, Cancellation, LIST, ListArguments, ListItem, Page,
        STATUS, StatusFilter, Target,
    },
    atomic_lock::{
        FORCE_RELEASE_LOCK, LOCK_STATUS, LockData, LockOptions, LockRelease, LockScope, LockStatus,
        LockTarget, RELEASE_LOCK, ReleasedLock,
    },
    caching::{CacheStatus, CachingData, CachingOptions},
    cancellation::{CANCEL_REQUEST, CancellationOptions, CancelledRequest},
    deadline::{DeadlineData, DeadlineOptions},
    deprecation::{
        Deprecated, DeprecationData, DeprecationKind, DeprecationOptions, DeprecationWarning,
        Replacement,
    },
    dry_run::{Affected, DryRunOptions, Preview, SideEffect, ValidationError},
    idempotency::{IdempotencyData, IdempotencyOptions, KeyStatus},
    locale::{Locale, LocaleOptions},
    maintenance::{FunctionHealth, Maintenance, MaintenanceData, MaintenanceScope},
    priority::{Priority, PriorityData, PriorityOptions},
    quota::{QuotaData, QuotaKind, QuotaOptions, QuotaPeriod, QuotaUsage},
    rate_limit::{RateLimitData, RateLimitOptions, RatePolicy, RateScope, RateUsage},
    redact::{RedactData, RedactMode, RedactOptions},
    replay::{
        CANCEL_REPLAY, LIST_REPLAYS, REPLAY_STATUS, Replay, ReplayCallback, ReplayEvent,
        ReplayList, ReplayListArguments, ReplayOptions, ReplayPriority, ReplayStatus, ReplayTarget,
        TRIGGER_REPLAY,
    },
    retry::{RetryData, RetryStrategy},
    simulation::{ListedScenario, SimulationData, SimulationOptions},
    submit::{SUBMIT_URN, SubmitOptions},
    tracing::{Trace, TracingData},
    webhook::{SignatureVersion, WebhookData, WebhookEvent, WebhookOptions, WebhookSubject},
};
use crate::{
    RawJson,
    query::{QueryData, QueryOptions},
};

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
                match Spelling::split(urn)?.1 {
                    $($name => Some(Self::$variant),)*
                    // Its own page spells it so, against the rules for names.
                    "atomicLock" => Some(Self::AtomicLock),
                    _ => None,
                }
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
    /// A lock that a call holds.
    AtomicLock = "atomic-lock",
    /// Tags, and calls that are answered only if the result has changed.
    Caching = "caching",
    /// A token by which a request can be cancelled.
    Cancellation = "cancellation",
    /// Warnings of what is to go away.
    Deprecation = "deprecation",
    /// What a call would do.
    DryRun = "dry-run",
    /// The language, time zone and currency of the answer.
    Locale = "locale",
    /// Planned times in which calls are refused.
    Maintenance = "maintenance",
    /// Filters, sorts and pages.
    Query = "query",
    /// How much a caller may use in a period.
    Quota = "quota",
    /// How often calls may come.
    RateLimit = "rate-limit",
    /// The masking of sensitive fields.
    Redact = "redact",
    /// Calls that are queued during maintenance.
    Replay = "replay",
    /// Made-up answers.
    Simulation = "simulation",
    /// Signed events, posted to the client.
    Webhook = "webhook",
}

/// The options of one of the protocol's extensions.
pub trait ExtensionOptions: Serialize {
    /// The extension that they declare.
    const EXTENSION: Extension;
}

/// What one of the protocol's extensions adds to a response.
pub trait ExtensionData: DeserializeOwned {
    /// The extension that sends it.
    const EXTENSION: Extension;
}

macro_rules! belonging {
    ($trait:ident: $($type:ty => $variant:ident),* $(,)?) => {
        $(impl $trait for $type { const EXTENSION: Extension = Extension::$variant; })*
    };
}

belonging! {
    ExtensionOptions:
    CachingOptions => Caching, CancellationOptions => Cancellation, DeprecationOptions => Deprecation,
    DryRunOptions => DryRun, LocaleOptions => Locale, LockOptions => AtomicLock, QueryOptions => Query,
    QuotaOptions => Quota, RateLimitOptions => RateLimit, RedactOptions => Redact, ReplayOptions => Replay,
    SimulationOptions => Simulation, WebhookOptions => Webhook,
}

belonging! {
    ExtensionData:
    Acceptance => Async, CachingData => Caching, DeadlineData => Deadline, DeprecationData => Deprecation,
    IdempotencyData => Idempotency, Locale => Locale, LockData => AtomicLock, MaintenanceData => Maintenance,
    Preview => DryRun, PriorityData => Priority, QueryData => Query, QuotaData => Quota,
    RateLimitData => RateLimit, RedactData => Redact, Replay => Replay, RetryData => Retry,
    SimulationData => Simulation, TracingData => Tracing, WebhookData => Webhook,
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
