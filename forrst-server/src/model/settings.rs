//! A service's settings and limits, with their defaults.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use forrst_core::{Request, extension::Priority};

use super::{mask::Mask, meter::Meters, spans::Tracer};

/// The bounds on what a service takes and keeps. Past one, the refusal is quick and names it.
///
/// ```
/// let mut limits = forrst_server::Limits::default();
/// limits.request_bytes = 8 << 20;
/// let builder = forrst_server::Service::builder("uploads").limits(limits);
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The size of a request. 1 MiB by default.
    pub request_bytes: usize,
    /// How deep a request nests. 100 levels by default, and at most 125.
    pub nesting: usize,
    /// The size of a request's id. 255 bytes by default.
    pub request_id_bytes: usize,
    /// The size of a result. 4 MiB by default.
    pub result_bytes: usize,
    /// The size of a step's output. 1 MiB by default.
    pub step_output_bytes: usize,
    /// The steps of one operation. 1,000 by default.
    pub steps: usize,
    /// The size past which a record leaves out step outputs. 10 MB by default.
    pub record_bytes: usize,
    /// The size of an operation's partial result. 32 KiB by default.
    pub partial_bytes: usize,
    /// The size that a progress message is cut to. 1 KiB by default.
    pub progress_message_bytes: usize,
    /// How much of an operation's log is kept, the newest part. 1 MiB by default.
    pub log_bytes: usize,
    /// The size of a message's body. 64 KiB by default.
    pub message_bytes: usize,
    /// The unread messages of one operation. 1,000 by default.
    pub unread_messages: usize,
    /// The unfinished operations of one caller. 100,000 by default.
    pub unfinished_per_caller: usize,
    /// The children, grandchildren and so on under one operation. 100,000 by default, and at most 16,000,000.
    pub descendants: usize,
    /// The levels of children under one operation. 32 by default.
    pub depth: usize,
    /// The size of all results of one `map` together. 64 MiB by default.
    pub map_result_bytes: usize,
    /// The schedules that calls can create. 1,000 by default.
    pub schedules: usize,
    /// The size of all artifacts of one operation. 256 MiB by default.
    pub artifact_bytes: usize,
    /// The artifacts of one operation. 100 by default, and at most 500.
    pub artifacts: usize,
    /// The shared tokens of one operation. 100 by default, and at most 500.
    pub shares: usize,
    /// The longest `ttl` of an idempotency key. 30 days by default.
    pub key_ttl: Duration,
    /// The subscriptions and streams of a node. One to all of a caller's operations counts as 20.
    /// 20,000 by default.
    pub subscriptions: usize,
    /// The open connections of the built-in listener. 20,000 by default.
    pub connections: usize,
    /// The requests, unread answers and callbacks of all clients together. Past it the node refuses requests,
    /// and answers that can be asked for again. 512 MiB by default, and at least 1 MiB and four
    /// times `request_bytes`.
    pub buffer_bytes: usize,
    /// How long a client may take to send a request, or to read. 60 s by default.
    pub client_timeout: Duration,
    /// How long the built-in listener keeps a connection between two requests. It should outlast a load
    /// balancer's own, or that may send a request as the connection closes, and answer 502. By default
    /// it is 16 minutes, or `client_timeout` if that has been changed.
    pub idle_timeout: Option<Duration>,
}

const CLIENT_TIMEOUT: Duration = Duration::from_secs(60);

/// Cloudflare keeps a connection for 15 minutes, Google's balancer for 10, and AWS's and nginx for 1.
const IDLE_TIMEOUT: Duration = Duration::from_secs(16 * 60);

impl Limits {
    pub(crate) fn idle_time(&self) -> Duration {
        let usual =
            if self.client_timeout == CLIENT_TIMEOUT { IDLE_TIMEOUT } else { self.client_timeout };
        self.idle_timeout.unwrap_or(usual)
    }

    /// The longest silence. Proxies, and our own listener, close a connection that seems idle.
    pub(crate) fn keep_alive(&self) -> Duration {
        Duration::from_secs(15).min(self.client_timeout / 3)
    }

    /// The size of an answer: room for the largest record, its result twice, and an echoed id.
    pub(crate) fn answer_bytes(&self) -> usize {
        let parts = [self.record_bytes, self.result_bytes, self.result_bytes, self.request_bytes];
        parts.into_iter().fold(1 << 20, usize::saturating_add)
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            request_bytes: 1 << 20,
            nesting: Request::MAX_NESTING,
            request_id_bytes: 255,
            result_bytes: 4 << 20,
            step_output_bytes: 1 << 20,
            steps: 1000,
            record_bytes: 10_000_000,
            partial_bytes: 32 << 10,
            progress_message_bytes: 1 << 10,
            log_bytes: 1 << 20,
            message_bytes: 64 << 10,
            unread_messages: 1000,
            unfinished_per_caller: 100_000,
            descendants: 100_000,
            depth: 32,
            map_result_bytes: 64 << 20,
            schedules: 1000,
            artifact_bytes: 256 << 20,
            artifacts: 100,
            shares: 100,
            key_ttl: Duration::from_secs(30 * 86_400),
            subscriptions: 20_000,
            connections: 20_000,
            buffer_bytes: 512 << 20,
            client_timeout: CLIENT_TIMEOUT,
            idle_timeout: None,
        }
    }
}

/// See the method of the same name on [`Builder`](crate::Builder).
#[derive(Debug, Clone)]
pub(crate) struct Settings {
    pub(crate) name: String,
    pub(crate) version: String,
    pub(crate) node: Option<String>,
    pub(crate) workers: usize,
    pub(crate) lease: Duration,
    pub(crate) poll_period: Duration,
    pub(crate) grace: Duration,
    pub(crate) drain: Duration,
    pub(crate) retention: Duration,
    pub(crate) failed_retention: Option<Duration>,
    /// Where the service is reached, with no slash at its end. It may be empty.
    pub(crate) public_url: String,
    pub(crate) async_wait: Duration,
    pub(crate) sync_wait: Duration,
    pub(crate) callback_timeout: Duration,
    pub(crate) max_priority: Priority,
    pub(crate) fair: bool,
    pub(crate) failure_as_record: bool,
    pub(crate) allow_unauthenticated: bool,
    pub(crate) origins: Vec<String>,
    pub(crate) limits: Limits,
    pub(crate) tracer: Option<Tracer>,
    pub(crate) polls_during_maintenance: bool,
    /// The fields that the author has marked, by function.
    pub(crate) marks: BTreeMap<String, Mask>,
    /// The quotas that handlers report to, by function.
    pub(crate) meters: BTreeMap<String, Meters>,
    /// The types of webhook that handlers emit, by function.
    pub(crate) events: BTreeMap<String, BTreeSet<String>>,
}

impl Settings {
    pub(crate) fn new(name: String) -> Self {
        Self {
            name,
            version: "0.0.0".to_owned(),
            node: None,
            workers: 64,
            lease: Duration::from_secs(15),
            poll_period: Duration::from_secs(1),
            grace: Duration::from_secs(5),
            drain: Duration::from_secs(25),
            retention: Duration::from_secs(86_400),
            failed_retention: None,
            public_url: String::new(),
            async_wait: Duration::from_secs(20),
            sync_wait: Duration::from_secs(30),
            callback_timeout: Duration::from_secs(15),
            max_priority: Priority::Critical,
            fair: false,
            failure_as_record: false,
            allow_unauthenticated: false,
            origins: Vec::new(),
            limits: Limits::default(),
            tracer: None,
            polls_during_maintenance: false,
            marks: BTreeMap::new(),
            meters: BTreeMap::new(),
            events: BTreeMap::new(),
        }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        let least = Duration::from_millis;
        let spans = [
            ("lease", self.lease, least(100)),
            ("poll period", self.poll_period, least(1)),
            ("retention", self.retention, least(1)),
            ("retention of failures", self.failed_retention.unwrap_or(self.retention), least(1)),
            ("callback timeout", self.callback_timeout, least(1)),
            ("client timeout", self.limits.client_timeout, least(1)),
        ];
        if let Some((name, _, least)) = spans.iter().find(|(_, given, least)| given < least) {
            return Err(format!("the {name} must be at least {}", forrst_core::spoken(*least)));
        }
        let is_origin = |text: &String| {
            url::Url::parse(text).is_ok_and(|url| url.origin().ascii_serialization() == *text)
        };
        if let Some(origin) = self.origins.iter().find(|origin| !is_origin(origin)) {
            return Err(format!(
                "the origin {origin:?} is not written as a browser sends it, like https://app.example.com"
            ));
        }
        if self.workers > 1_000_000 {
            return Err("a node can have at most 1,000,000 workers".into());
        }
        // With less, one request could leave no room for itself or for its answer.
        if self.limits.buffer_bytes < self.limits.request_bytes.saturating_mul(4).max(1 << 20) {
            return Err(
                "the limit buffer_bytes must be at least 1 MiB, and four times request_bytes"
                    .into(),
            );
        }
        if self.limits.descendants > 16_000_000 {
            return Err("the limit on descendants must be at most 16,000,000".into());
        }
        // They are copied and removed in one transaction.
        if self.limits.artifacts.max(self.limits.shares) > 500 {
            return Err("the limits on artifacts and on shares must be at most 500".into());
        }
        let is_base = |url: url::Url| {
            matches!(url.scheme(), "http" | "https")
                && url.query().is_none()
                && url.fragment().is_none()
        };
        if !self.public_url.is_empty()
            && (!url::Url::parse(&self.public_url).is_ok_and(is_base)
                || self.public_url.contains(char::is_whitespace))
        {
            return Err(format!(
                "the public URL {:?} is not like https://example.com or https://example.com/jobs",
                self.public_url
            ));
        }
        if self.node.as_deref().is_some_and(|name| name.contains('\0')) {
            return Err("a node's name cannot have a NUL in it".into());
        }
        // The JSON parser stops at 128 levels.
        if !(4..=125).contains(&self.limits.nesting) {
            return Err("the limit on nesting must be from 4 to 125".into());
        }
        Ok(())
    }
}

/// `duration`, cut to what any clock can add to the present.
pub(crate) fn bounded(duration: Duration) -> Duration {
    duration.min(Duration::from_secs(30 * 365 * 86_400))
}
