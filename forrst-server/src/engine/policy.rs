//! How the operations of one function are scheduled, retried and kept.

use std::{fmt, sync::Arc, time::Duration};

use forrst_core::{ErrorObject, RawJson, Version};
use futures_util::future::BoxFuture;

use super::{
    catalog::Startable,
    handler::{Operation, StepName},
};
use crate::model::{Backoff, Error, Keys, Owner, Queue, Settings, Throttle, bounded, hash, text};

/// How the operations of one function are scheduled, retried and kept. Give it to
/// [`Builder::operation_with`](crate::Builder::operation_with).
///
/// ```
/// # use std::time::Duration;
/// # struct Export { account: String }
/// let policy = forrst_server::Policy::new()
///     .attempts(5)
///     .timeout(Duration::from_secs(600))
///     .concurrency(20)
///     .concurrency_per_key(1, |export: &Export| export.account.clone())
///     .steps(["fetch", "convert", "upload"]);
/// ```
pub struct Policy<Args> {
    attempts: u32,
    backoff: Backoff,
    timeout: Option<Duration>,
    max_queue_time: Option<Duration>,
    retention: Option<Duration>,
    failed_retention: Option<Duration>,
    at_most_once: bool,
    cancellable: bool,
    concurrency: Option<usize>,
    per_key: Option<(usize, KeyOf<Args>)>,
    keeps_key: bool,
    /// So many starts in that period.
    rate: Option<(u32, Duration)>,
    rate_key: Option<KeyOf<Args>>,
    burst: Option<u32>,
    is_internal: bool,
    steps: Vec<StepName>,
}

type KeyOf<Args> = Arc<dyn Fn(&Args, &Owner) -> String + Send + Sync>;

impl<Args> Policy<Args> {
    /// Three attempts with a backoff from one second, no timeout and no limit on concurrency.
    pub fn new() -> Self {
        Self {
            attempts: 3,
            backoff: Backoff::DEFAULT,
            timeout: None,
            max_queue_time: None,
            retention: None,
            failed_retention: None,
            at_most_once: false,
            cancellable: true,
            concurrency: None,
            per_key: None,
            keeps_key: true,
            rate: None,
            rate_key: None,
            burst: None,
            is_internal: false,
            steps: Vec::new(),
        }
    }

    /// The most attempts. Only a retryable error, a timeout or a lost worker leads to another.
    pub fn attempts(mut self, attempts: u32) -> Self {
        self.attempts = attempts;
        self
    }

    /// The delay after the first attempt, which doubles up to `cap`. Up to a fifth of each delay is
    /// taken off at random. The default is from 1 second to 5 minutes.
    pub fn backoff(mut self, first: Duration, cap: Duration) -> Self {
        self.backoff = Backoff { first: bounded(first), cap: bounded(cap) };
        self
    }

    /// The longest time for one attempt, which then fails with a retryable `DEADLINE_EXCEEDED`. A wait
    /// does not count, and the time begins anew after it.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(bounded(timeout));
        self
    }

    /// The longest wait for the first attempt, from the start time if there is one. The operation then
    /// fails with `OPERATION_EXPIRED`.
    pub fn max_queue_time(mut self, time: Duration) -> Self {
        self.max_queue_time = Some(time);
        self
    }

    /// How long an operation is kept after its end, in place of the service's retention.
    pub fn retention(mut self, retention: Duration) -> Self {
        self.retention = Some(retention);
        self
    }

    /// How long an operation is kept after it has failed, in place of the retention of the others.
    pub fn failed_retention(mut self, retention: Duration) -> Self {
        self.failed_retention = Some(retention);
        self
    }

    /// Never starts the handler twice; off by default. If its worker is lost or shut down, the
    /// operation fails with `WORKER_LOST`.
    pub fn at_most_once(mut self, enabled: bool) -> Self {
        self.at_most_once = enabled;
        self
    }

    /// Whether an operation that has started can be cancelled, as it can by default. A pending one
    /// always can.
    pub fn cancellable(mut self, cancellable: bool) -> Self {
        self.cancellable = cancellable;
        self
    }

    /// The most operations of this function that run at once, over all its versions and all nodes.
    pub fn concurrency(mut self, limit: usize) -> Self {
        self.concurrency = Some(limit);
        self
    }

    /// The most that run at once for each caller. It replaces [`Policy::concurrency_per_key`].
    pub fn concurrency_per_caller(mut self, limit: usize) -> Self {
        self.per_key = Some((limit, Arc::new(|_, owner| owner.id.clone())));
        self
    }

    /// The most that run at once for each value of `key`, within a tenant. A saturated key holds up
    /// no other. It replaces [`Policy::concurrency_per_caller`].
    pub fn concurrency_per_key(
        mut self,
        limit: usize,
        key: impl Fn(&Args) -> String + Send + Sync + 'static,
    ) -> Self {
        self.per_key = Some((limit, Arc::new(move |arguments, _| key(arguments))));
        self
    }

    /// Whether an operation keeps its place under its concurrency key while it waits, as it does by
    /// default. Without that, others with the same key run meanwhile.
    pub fn keep_key_while_waiting(mut self, keep: bool) -> Self {
        self.keeps_key = keep;
        self
    }

    /// Starts at most so many attempts in each period, evenly spaced, over all versions and all nodes.
    /// The others wait with no worker. Waking from a wait does not count as a start.
    ///
    /// A function has one throttle: this, [`Policy::throttle_per_caller`] or [`Policy::throttle_per_key`].
    pub fn throttle(mut self, starts: u32, period: Duration) -> Self {
        (self.rate, self.rate_key) = (Some((starts, period)), None);
        self
    }

    /// As [`Policy::throttle`], for each caller.
    pub fn throttle_per_caller(mut self, starts: u32, period: Duration) -> Self {
        self.rate = Some((starts, period));
        self.rate_key = Some(Arc::new(|_, owner| owner.id.clone()));
        self
    }

    /// As [`Policy::throttle`], for each value of `key`, within a tenant.
    pub fn throttle_per_key(
        mut self,
        starts: u32,
        period: Duration,
        key: impl Fn(&Args) -> String + Send + Sync + 'static,
    ) -> Self {
        self.rate = Some((starts, period));
        self.rate_key = Some(Arc::new(move |arguments, _| key(arguments)));
        self
    }

    /// How many may start at once after the throttle has been idle; 1 by default, and at most 100,000.
    pub fn burst(mut self, starts: u32) -> Self {
        self.burst = Some(starts);
        self
    }

    /// Hides the function from remote callers and from descriptions. It can still be a child or an undo,
    /// run on a schedule, and be called by the application's own code.
    pub fn internal(mut self) -> Self {
        self.is_internal = true;
        self
    }

    /// Declares the steps, so that the record shows the whole plan from the start. The handler may
    /// still leave some out, or add others.
    pub fn steps(mut self, steps: impl IntoIterator<Item = impl Into<StepName>>) -> Self {
        self.steps = steps.into_iter().map(Into::into).collect();
        self
    }

    fn keys(&self, arguments: &Args, owner: &Owner) -> Keys {
        Keys {
            concurrency: self
                .per_key
                .as_ref()
                .map(|(_, key)| hash(&[&owner.tenant, &key(arguments, owner)])),
            // Both kinds of key name gates, so the same text must not give the same hash. No tenant has a tab.
            throttle: self
                .rate_key
                .as_ref()
                .map(|key| hash(&["\t", &owner.tenant, &key(arguments, owner)])),
        }
    }

    fn checked_throttle(&self) -> Result<Option<Throttle>, String> {
        match (self.rate, self.burst) {
            (None, None) => Ok(None),
            (None, Some(_)) => Err("a burst needs a throttle".into()),
            (Some((starts, period)), burst) => {
                Throttle::new(starts, period, burst.unwrap_or(1), self.rate_key.is_some()).map(Some)
            }
        }
    }

    pub(crate) fn runnable(
        &self,
        (function, version): (&str, &Version),
        settings: &Settings,
        check: impl Fn(&mut RawJson) -> Result<Args, Vec<ErrorObject>> + Send + Sync + 'static,
        run: Run,
    ) -> Result<Runnable, String>
    where
        Args: 'static,
    {
        let policy = self.clone();
        let check = move |arguments: &mut RawJson, owner: &Owner| {
            Ok(policy.keys(&check(arguments)?, owner))
        };
        let key_limit = self.per_key.as_ref().map(|(limit, _)| *limit);
        if self.attempts == 0 || self.concurrency == Some(0) || key_limit == Some(0) {
            return Err("attempts and concurrency limits must be at least 1".into());
        }
        for (name, span) in [
            ("retention", self.retention),
            ("retention of failures", self.failed_retention),
            ("timeout", self.timeout),
            ("longest time in the queue", self.max_queue_time),
        ] {
            if span.is_some_and(|span| span.as_millis() == 0) {
                return Err(format!("the {name} must be at least 1ms"));
            }
        }
        if self.steps.len() > settings.limits.steps {
            return Err(format!("it declares more than {} steps", settings.limits.steps));
        }
        let mut plan: Vec<(&str, String)> = Vec::new();
        for step in &self.steps {
            if !step.is_valid() || plan.iter().any(|(name, _)| *name == step.name) {
                let (name, rule) = (&step.name, text::NAME_RULE);
                return Err(format!("the step {name:?} needs a name of its own, of {rule}"));
            }
            plan.push((&step.name, step.title()));
        }
        let queue = Queue {
            name: Queue::name_of(function, version),
            function: function.into(),
            version: version.to_string(),
            max_attempts: if self.at_most_once { 1 } else { self.attempts },
            at_most_once: self.at_most_once,
            cancellable: self.cancellable,
            retention: self.retention.unwrap_or(settings.retention),
            failed_retention: self
                .failed_retention
                .or(settings.failed_retention.filter(|it| Some(*it) > self.retention)),
            max_queue_time: self.max_queue_time,
            plan: serde_json::to_string(&plan).ok().filter(|_| !plan.is_empty()),
            limit: self.concurrency,
            key_limit,
            keeps_key: self.keeps_key,
            throttle: self.checked_throttle()?,
        };
        Ok(Runnable {
            start: Arc::new(Startable {
                queue: Arc::new(queue),
                version: version.clone(),
                check: Box::new(check),
            }),
            is_internal: self.is_internal,
            backoff: self.backoff,
            timeout: self.timeout,
            steps: self.steps.as_slice().into(),
            run,
        })
    }
}

impl<Args> Default for Policy<Args> {
    fn default() -> Self {
        Self::new()
    }
}

impl<Args> Clone for Policy<Args> {
    fn clone(&self) -> Self {
        Self {
            per_key: self.per_key.clone(),
            rate_key: self.rate_key.clone(),
            steps: self.steps.clone(),
            ..*self
        }
    }
}

impl<Args> fmt::Debug for Policy<Args> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Policy")
            .field("attempts", &self.attempts)
            .field("timeout", &self.timeout)
            .field("concurrency", &self.concurrency)
            .finish_non_exhaustive()
    }
}

/// One run of an operation's handler, which gives its result.
pub type Handling = BoxFuture<'static, Result<RawJson, Error>>;

type Run = Box<dyn Fn(Operation, &RawJson) -> Handling + Send + Sync>;

/// One version of a function that this node can run as an operation.
pub(crate) struct Runnable {
    pub(crate) start: Arc<Startable>,
    pub(crate) is_internal: bool,
    pub(crate) backoff: Backoff,
    pub(crate) timeout: Option<Duration>,
    pub(crate) steps: Arc<[StepName]>,
    pub(crate) run: Run,
}
