//! Runs attempts, each from its claim to the write that ends it.

use std::{collections::HashMap, future::pending, pin::pin, sync::Arc, time::Duration};

use forrst_core::{ErrorCode, RawJson, Timestamp};
use futures_util::{FutureExt, future::OptionFuture};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{sleep, timeout},
};
use tokio_util::task::TaskTracker;
use tracing::{Instrument, field::Empty};

use super::{
    control::abandon,
    handler::{Held, Operation},
    holds::Stop,
    node::Node,
    policy::{Handling, Runnable},
    rules::Attempts,
};
use crate::{
    model::{End, Error, Lease, Origin, Outcome, Phase, Progress, Queue, Queues, SMALL, guarded},
    store::{
        AttemptRow, Claim, Damaged, Finish, Inputs, New, Retries, SUSPECT_LOSSES, StoreError,
        Subject, Weight, Write,
    },
};

/// How long a suspect runs with no other beside it on its node. One that has not killed the process by
/// then must not keep the others waiting, as it may run for days.
const PROBATION: Duration = Duration::from_secs(60);

/// Wraps each run of a handler.
pub(crate) type AroundAttempt = Box<dyn Fn(&Operation, Handling) -> Handling + Send + Sync>;

pub(crate) struct Workers {
    pub(crate) node: Arc<Node>,
    /// By the name of their queue.
    pub(crate) runnables: HashMap<String, Arc<Runnable>>,
    pub(crate) queues: Arc<Queues>,
    /// A permit for each free worker. It is closed when the drain begins.
    pub(crate) free: Arc<Semaphore>,
    pub(crate) running: TaskTracker,
    /// One permit, which a suspect holds.
    probation: Arc<Semaphore>,
    around: AroundAttempt,
}

/// What an attempt begins with.
#[expect(clippy::large_enum_variant, reason = "it is moved once, into the attempt's task")]
pub(crate) enum Source {
    /// The write that accepted the operation has claimed it too.
    Accepted(Arc<New>),
    Claimed(Result<(AttemptRow, Inputs), Damaged>),
}

impl Workers {
    pub(crate) fn new(
        node: Arc<Node>,
        runnables: Vec<Arc<Runnable>>,
        around: AroundAttempt,
    ) -> Arc<Self> {
        Arc::new(Self {
            queues: Arc::new(
                runnables.iter().map(|it| (it.queue.name.clone(), it.queue.clone())).collect(),
            ),
            runnables: runnables.into_iter().map(|it| (it.queue.name.clone(), it)).collect(),
            free: Arc::new(Semaphore::new(node.settings.workers)),
            running: TaskTracker::new(),
            probation: Arc::new(Semaphore::new(1)),
            around,
            node,
        })
    }

    pub(crate) fn claim(&self, thorough: bool) -> Claim {
        let (queues, workers, lease) =
            (self.queues.clone(), self.free.clone(), self.node.settings.lease);
        Claim {
            queues,
            workers,
            lease,
            thorough,
            takes_suspect: thorough && self.probation.available_permits() > 0,
        }
    }

    /// Starts an attempt on the application's runtime. Its lease is renewed from this moment, even
    /// if that runtime has no thread free.
    pub(crate) fn begin(
        self: &Arc<Self>,
        lease: Lease,
        queue: &Queue,
        source: Source,
        worker: OwnedSemaphorePermit,
    ) {
        let (node, workers) = (&self.node, self.clone());
        let Some(runnable) = self.runnables.get(&queue.name).cloned() else { return };
        let holding = node.holds.attempt(lease);
        let held = Held { node: node.clone(), hold: holding.1.clone() };
        if node.stopped.is_cancelled() {
            held.hold.kill(Stop::Shutdown);
        }
        let (attempt, waited, losses) = match &source {
            Source::Accepted(_) => (1, Some(Duration::ZERO), 0),
            Source::Claimed(row) => {
                row.as_ref().map_or((0, None, 0), |(it, _)| (it.attempt, it.waited, it.losses))
            }
        };
        if losses >= SUSPECT_LOSSES {
            self.put_on_probation(&held);
        }
        let measured = node.monitor.attempt(&queue.function, waited);
        let work = async move {
            let Queue { function, version, .. } = &*runnable.queue;
            let span = tracing::info_span!(
                parent: None,
                "attempt",
                operation_id = %lease.id,
                function = &**function,
                version,
                attempt,
                trace_id = Empty,
                span_id = Empty,
            );
            let work = async {
                let (end, op) = workers.run(&held, &runnable, source).await;
                drop(measured);
                workers.finish(&held, &runnable.queue, end, op, worker).await;
            };
            work.instrument(span).await;
            drop(holding);
        };
        self.running.spawn_on(work, &node.application);
    }

    fn put_on_probation(&self, Held { node, hold }: &Held) {
        let (permit, ended, signals) =
            (self.probation.clone().try_acquire_owned(), hold.clone(), node.signals.clone());
        node.spawn(async move {
            let _ = timeout(PROBATION, ended.signal.cancelled()).await;
            drop(permit);
            signals.wake_at(0);
        });
    }

    async fn run(
        &self,
        held: &Held,
        runnable: &Runnable,
        source: Source,
    ) -> (End, Option<Operation>) {
        let (row, origin, arguments, progress) = match load(held, source).await {
            Ok(loaded) => loaded,
            Err(end) => return (end, None),
        };
        let attempts = Attempts {
            attempt: row.attempt,
            max_attempts: row.max_attempts,
            at_most_once: row.at_most_once,
            backoff: runnable.backoff,
            jitter: fastrand::f64(),
        };
        let abandon_at = origin
            .abandon_at
            .map(Timestamp::from_unix_millis)
            .filter(|_| runnable.queue.cancellable);
        let time_left = || abandon_at.map(|at| at.saturating_duration_since(held.node.db.now()));
        if time_left() == Some(Duration::ZERO) {
            Box::pin(abandon_after(held, Duration::ZERO)).await;
        }
        if let Some(stop) = held.hold.reason() {
            return (attempts.after_stop(stop), None);
        }
        let op = Operation::new(held.clone(), row, origin, progress, runnable.steps.clone());
        let handler = async {
            let work = (self.around)(&op, (runnable.run)(op.clone(), &arguments));
            drop(arguments);
            work.await
        };
        let returned = supervise(held, handler, runnable.timeout, time_left()).await;
        let limit = held.node.settings.limits.result_bytes;
        let end = match (held.hold.reason(), returned) {
            (None, Some(Ok(result))) if result.as_str().len() <= limit => {
                End::Final(Outcome::Completed(result))
            }
            (None, Some(returned)) => {
                let error = returned.map_or_else(
                    |it| it,
                    |it| Error::too_large("the result", it.as_str().len(), limit),
                );
                let retryable = error.is_retryable();
                attempts.after_error(error.publish_bounded(), retryable)
            }
            (stop, _) => attempts.after_stop(stop.unwrap_or(Stop::LeaseLost)),
        };
        // No backoff outlasts the deadline, so that a worker is there to abandon the operation.
        match (end, time_left()) {
            (End::Retry(error, delay), Some(left)) => {
                (End::Retry(error, delay.min(left)), Some(op))
            }
            (end, _) => (end, Some(op)),
        }
    }

    /// Stores the end, however long an outage lasts: the handler must not run again for want of it.
    async fn finish(
        &self,
        held: &Held,
        queue: &Queue,
        end: End,
        op: Option<Operation>,
        worker: OwnedSemaphorePermit,
    ) {
        let (node, attempt) = (&held.node, op.as_ref().map(|op| &*op.attempt));
        let subject = || Subject {
            lease: held.hold.lease,
            phase: Phase::Running,
            function: queue.function.clone(),
            makes_room: queue.is_limited(),
            may_have_callback: attempt.is_none_or(|it| it.origin.callback_url.is_some()),
        };
        let mut finish =
            Finish(Arc::new((subject(), end, attempt.and_then(|it| it.reporter.close()))));
        let (mut worker, mut retries, mut is_fallback) = (Some(worker), Retries::default(), false);
        loop {
            if let Some(attempt) = attempt {
                attempt.log.close().await;
            }
            let written = node.db.write(finish.clone());
            // With a small end the worker is free from here, so that its next claim can share the
            // transaction. Large ones must not pile up, and nor must any while they cannot be stored.
            worker.take_if(|_| finish.weight().fits(Weight::SMALL));
            let Err(error) = written.await else { break };
            match retries.after(&error) {
                _ if node.stopped.is_cancelled() => return,
                Some(pause) => {
                    worker = worker.or_else(|| self.free.clone().try_acquire_owned().ok());
                    sleep(pause).await;
                }
                None if is_fallback => {
                    return tracing::error!(%error, "the attempt cannot be ended; its lease will run out");
                }
                None => {
                    tracing::error!(%error, "the store does not take the end of the attempt");
                    let why = "the store does not take the operation's outcome; the server's log has the cause";
                    let failure = End::Final(Outcome::failed(ErrorCode::InternalError, why));
                    (finish, retries, is_fallback) =
                        (Finish(Arc::new((subject(), failure, None))), Retries::default(), true);
                }
            }
        }
        match &finish.0.1 {
            End::Final(Outcome::Failed(errors)) => {
                let error = Vec::from_iter(errors.iter().map(ToString::to_string)).join("; ");
                tracing::warn!(error, "the operation failed");
            }
            End::Retry(error, delay) => {
                let (error, delay) = (error.to_string(), forrst_core::spoken(*delay));
                tracing::info!(error, delay, "the attempt failed, and another will follow");
            }
            End::Final(_) | End::HandBack | End::LetGo => tracing::debug!("the attempt ended"),
        }
    }
}

/// What the handler starts with, or the end of an attempt that cannot begin. What is damaged stays in
/// the row, for whoever wants to mend it.
async fn load(
    held: &Held,
    source: Source,
) -> Result<(AttemptRow, Arc<Origin>, Arc<RawJson>, Progress), End> {
    let damaged = |column| {
        tracing::error!(column, "the operation's row is damaged");
        End::Final(Outcome::damaged(column))
    };
    let (row, mut inputs) = match source {
        Source::Claimed(claimed) => claimed.map_err(damaged)?,
        Source::Accepted(new) => {
            let Queue { max_attempts, at_most_once, .. } = *new.queue;
            let (has_steps, losses, waited, log) = Default::default();
            let row = AttemptRow {
                owner: new.owner.clone(),
                attempt: 1,
                max_attempts,
                at_most_once,
                has_steps,
                losses,
                waited,
                log,
            };
            return Ok((row, new.origin.clone(), new.arguments.clone(), Progress::default()));
        }
    };
    // A claim leaves large inputs out, since a transaction of them would hold up everybody.
    if inputs.size > SMALL {
        inputs = match Box::pin(held.insist(|| held.node.db.inputs(held.hold.lease.id, usize::MAX)))
            .await
        {
            Ok(Some(whole)) => whole,
            Ok(None) | Err(StoreError::Transient(..)) => return Err(End::HandBack),
            Err(_) => return Err(damaged("inputs")),
        };
    }
    let progress = inputs.live.map_err(|_| damaged("live"))?.unwrap_or_default();
    let origin = inputs.origin.map_err(|_| damaged("origin"))?;
    Ok((
        row,
        Arc::new(origin),
        Arc::new(inputs.arguments.map_err(|_| damaged("arguments"))?),
        progress,
    ))
}

/// Runs a handler to its end. Once it is told to stop it has the grace period, and this gives `None`.
async fn supervise(
    held: &Held,
    handler: impl Future<Output = Result<RawJson, Error>>,
    timeout: Option<Duration>,
    time_left: Option<Duration>,
) -> Option<Result<RawJson, Error>> {
    let (hold, mut handler) = (&held.hold, pin!(guarded(handler)));
    let limits = async {
        let timing = timeout
            .map(|limit| Box::pin(sleep(limit)).map(move |()| hold.stop(Stop::Timeout(limit))));
        let waiting = time_left.map(|left| Box::pin(abandon_after(held, left)));
        tokio::join!(OptionFuture::from(timing), OptionFuture::from(waiting));
        pending().await
    };
    tokio::select! {
        biased;
        returned = &mut handler => return Some(returned),
        () = limits => {}
        () = hold.signal.cancelled() => {}
    }
    tokio::select! {
        biased;
        _ = handler => {}
        () = hold.killed.cancelled() => {}
        () = sleep(held.node.settings.grace) => tracing::warn!("the handler did not stop in time, and is dropped"),
    }
    None
}

/// The node that took the request abandons a late operation sooner. This is for when it has died.
async fn abandon_after(held: &Held, time_left: Duration) {
    sleep(time_left).await;
    let _ = held.insist(|| abandon(&held.node, held.hold.lease.id)).await;
}
