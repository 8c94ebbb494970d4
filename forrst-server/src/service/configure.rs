//! The builder's settings.

use std::time::Duration;

use forrst_core::extension::Priority;

use super::builder::Builder;
use crate::model::{Limits, bounded};

impl<S> Builder<S> {
    /// The version of the service as a whole, which its discovery and OpenRPC documents give as
    /// `info.version`; `0.0.0` by default.
    pub fn version(mut self, version: impl Into<String>) -> Self {
        self.plan.settings.version = version.into();
        self
    }

    /// The most operations that this node runs at once; 64 by default. With 0 it only accepts.
    pub fn workers(mut self, workers: usize) -> Self {
        self.plan.settings.workers = workers;
        self
    }

    /// How long a silent worker keeps its operation; 15 s by default. It is renewed at a third of
    /// that, and work that a crash interrupted resumes after it.
    pub fn lease(mut self, lease: Duration) -> Self {
        self.plan.settings.lease = bounded(lease);
        self
    }

    /// How often the node looks for what it was not told of; every second by default.
    pub fn poll_period(mut self, period: Duration) -> Self {
        self.plan.settings.poll_period = bounded(period);
        self
    }

    /// How long a handler that was told to stop has until it is dropped; 5 s by default.
    pub fn grace(mut self, grace: Duration) -> Self {
        self.plan.settings.grace = bounded(grace);
        self
    }

    /// How long running operations may go on at shutdown; 25 s by default.
    pub fn drain(mut self, drain: Duration) -> Self {
        self.plan.settings.drain = bounded(drain);
        self
    }

    /// How long an operation is kept after its end, and a key by default; 24 hours by default.
    pub fn retention(mut self, retention: Duration) -> Self {
        self.plan.settings.retention = retention;
        self
    }

    /// How long a failed operation is kept, so that somebody can still look at it and retry it. By default
    /// it is kept as the others are. A function whose own retention is longer keeps that.
    pub fn failed_retention(mut self, retention: Duration) -> Self {
        self.plan.settings.failed_retention = Some(retention);
        self
    }

    /// Where clients reach this service, up to but without `/forrst`, such as `https://example.com/jobs`.
    /// The `url` of each artifact begins with it. Without it, that is a path from the root.
    pub fn public_url(mut self, url: impl Into<String>) -> Self {
        self.plan.settings.public_url = url.into().trim_end_matches('/').to_owned();
        self
    }

    /// How long a call that declares the async extension, but does not prefer it, waits for the
    /// outcome before it gets an acceptance; 20 s by default.
    pub fn async_wait(mut self, wait: Duration) -> Self {
        self.plan.settings.async_wait = bounded(wait);
        self
    }

    /// How long a call without the async extension waits for an operation before it gets
    /// `DEADLINE_EXCEEDED`, while the work goes on; 30 s by default.
    pub fn sync_wait(mut self, wait: Duration) -> Self {
        self.plan.settings.sync_wait = bounded(wait);
        self
    }

    /// The highest priority that a call gets, whatever it asks for.
    pub fn max_priority(mut self, level: Priority) -> Self {
        self.plan.settings.max_priority = level;
        self
    }

    /// Lets callers take turns within each priority, so that one's backlog does not hold up another. It
    /// is off by default, and operations then start in the order of their arrival.
    pub fn fair(mut self, enabled: bool) -> Self {
        self.plan.settings.fair = enabled;
        self
    }

    /// Makes `status` return a failed operation's record with HTTP 200, and not
    /// `ASYNC_OPERATION_FAILED` with 500. This suits proxies that count 500s.
    pub fn failure_as_record(mut self, enabled: bool) -> Self {
        self.plan.settings.failure_as_record = enabled;
        self
    }

    /// The key that signs callbacks: `whsec_` and base64, or any other text. Without one, a request
    /// for a callback is refused.
    pub fn callback_secret(mut self, secret: impl Into<String>) -> Self {
        self.plan.callback_secret = Some(secret.into());
        self
    }

    /// The Ed25519 key that signs the webhooks of clients who ask for the version `v1a`: `whsk_` and the base64
    /// of 32 random bytes. `capabilities` gives its public key. It needs a [callback secret](Self::callback_secret) too.
    pub fn webhook_key(mut self, key: impl Into<String>) -> Self {
        self.plan.webhook_key = Some(key.into());
        self
    }

    /// Keeps `status`, `wait`, `cancel` and `list` open while the whole server is under maintenance, so that clients
    /// can follow their operations. The protocol refuses them, and that is the default.
    pub fn polls_during_maintenance(mut self, allowed: bool) -> Self {
        self.plan.settings.polls_during_maintenance = allowed;
        self
    }

    /// Allows callbacks to `HOST` or `HOST:PORT`, even by plain http or on a private network.
    ///
    /// Once any host is listed, no other is allowed. With none, callbacks go by https to public
    /// addresses only.
    pub fn callback_allow(mut self, host: impl Into<String>) -> Self {
        self.plan.callback_hosts.push(host.into());
        self
    }

    /// How long a callback's receiver has to answer; 15 s by default.
    pub fn callback_timeout(mut self, timeout: Duration) -> Self {
        self.plan.settings.callback_timeout = bounded(timeout);
        self
    }

    /// Lets the built-in listener serve any address and any `Host` although there is no
    /// authenticator. Anyone who reaches it can then call every function.
    pub fn allow_unauthenticated(mut self, allowed: bool) -> Self {
        self.plan.settings.allow_unauthenticated = allowed;
        self
    }

    /// Lets web pages from `origin`, such as `https://app.example.com`, call with `fetch` (CORS) and
    /// open WebSockets, with the user's cookies too. By default only the service's own origin may.
    pub fn allow_origin(mut self, origin: impl Into<String>) -> Self {
        self.plan.settings.origins.push(origin.into());
        self
    }

    /// Names this node in the `meta` of each response, in the list of nodes, and in the attempts that it runs.
    pub fn node(mut self, name: impl Into<String>) -> Self {
        self.plan.settings.node = Some(name.into());
        self
    }

    /// Replaces the default limits.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.plan.settings.limits =
            Limits { client_timeout: bounded(limits.client_timeout), ..limits };
        self
    }
}
