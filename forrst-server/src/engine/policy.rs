//! How the operations of one function are scheduled, retried and kept.

use std::{
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::Duration,
};

use forrst_core::{ErrorObject, RawJson, Version};
use futures_util::future::BoxFuture;

use super::handler::{Operation, StepName};
use crate::model::{Backoff, Error, Owner, Queue, Settings, bounded, concurrency_key, text};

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
    at_most_once: bool,
    cancellable: bool,
    concurrency: Option<usize>,
    per_key: Option<(usize, KeyOf<Args>)>,
    steps: Vec<StepName>,
}

type KeyOf<Args> = Arc<dyn Fn(&Args, &Owner) -> String + Send + Sync>;

impl<Args> Policy<Args> {
    /// Three attempts with a backoff from one second, no timeout and no limit on concurrency.
    pub fn new() -> Self {
        Self {
            attempts: 3,
            backoff: Backoff { first: Duration::from_secs(1), cap: Duration::from_secs(300) },
            timeout: None,
            max_queue_time: None,
            retention: None,
            at_most_once: false,
            cancellable: true,
            concurrency: None,
            per_key: None,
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

    /// The longest time for one attempt, which then fails with a retryable `DEADLINE_EXCEEDED`.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(bounded(timeout));
        self
    }

    /// The longest wait for the first attempt. The operation then fails with `OPERATION_EXPIRED`.
    pub fn max_queue_time(mut self, time: Duration) -> Self {
        self.max_queue_time = Some(time);
        self
    }

    /// How long an operation is kept after its end, in place of the service's retention.
    pub fn retention(mut self, retention: Duration) -> Self {
        self.retention = Some(retention);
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

    /// Declares the steps, so that the record shows the whole plan from the start. The handler may
    /// still leave some out, or add others.
    pub fn steps(mut self, steps: impl IntoIterator<Item = impl Into<StepName>>) -> Self {
        self.steps = steps.into_iter().map(Into::into).collect();
        self
    }

    fn concurrency_key(&self, arguments: &Args, owner: &Owner) -> Option<i64> {
        self.per_key.as_ref().map(|(_, key)| concurrency_key(owner, &key(arguments, owner)))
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
            Ok(policy.concurrency_key(&check(arguments)?, owner))
        };
        let key_limit = self.per_key.as_ref().map(|(limit, _)| *limit);
        if self.attempts == 0 || self.concurrency == Some(0) || key_limit == Some(0) {
            return Err("attempts and concurrency limits must be at least 1".into());
        }
        for (name, span) in [
            ("retention", self.retention),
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
            max_queue_time: self.max_queue_time,
            plan: serde_json::to_string(&plan).ok().filter(|_| !plan.is_empty()),
            limit: self.concurrency,
            key_limit,
        };
        Ok(Runnable {
            queue: Arc::new(queue),
            backoff: self.backoff,
            timeout: self.timeout,
            steps: self.steps.as_slice().into(),
            check: Box::new(check),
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
        Self { per_key: self.per_key.clone(), steps: self.steps.clone(), ..*self }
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

type Check =
    Box<dyn Fn(&mut RawJson, &Owner) -> Result<Option<i64>, Vec<ErrorObject>> + Send + Sync>;

/// One run of a handler, with its types erased.
pub(crate) type Handling = BoxFuture<'static, Result<RawJson, Error>>;

type Run = Box<dyn Fn(Operation, &RawJson) -> Handling + Send + Sync>;

/// One version of a function that this node can run as an operation.
pub(crate) struct Runnable {
    pub(crate) queue: Arc<Queue>,
    pub(crate) backoff: Backoff,
    pub(crate) timeout: Option<Duration>,
    pub(crate) steps: Arc<[StepName]>,
    check: Check,
    pub(crate) run: Run,
}

impl Runnable {
    /// Checks arguments, leaves them in the form in which they are stored, and returns their concurrency key.
    pub(crate) fn check(
        &self,
        arguments: &mut RawJson,
        owner: &Owner,
    ) -> Result<Option<i64>, Vec<ErrorObject>> {
        // A `Deserialize` or a concurrency key is the application's code too.
        catch_unwind(AssertUnwindSafe(|| (self.check)(arguments, owner)))
            .unwrap_or_else(|panic| Err(vec![Error::panicked(panic).publish()]))
    }
}
