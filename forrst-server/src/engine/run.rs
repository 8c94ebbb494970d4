//! One run of a handler: what it starts with, what stops it, and what follows from its end.

use std::{future::pending, pin::pin, sync::Arc, time::Duration};

use forrst_core::{RawJson, Timestamp};
use futures_util::{FutureExt, future::OptionFuture};
use tokio::time::sleep;

use super::{
    control::abandon,
    handler::{Attempt, Halt, Held, Operation, Setting, drive},
    holds::Stop,
    policy::{Handling, Runnable},
    rules::Attempts,
};
use crate::{
    model::{End, Error, Origin, Outcome, Progress, SMALL, Suspension, guarded},
    store::{AttemptRow, Damaged, Inputs, New, Restart, StoreError},
};

/// Wraps each run of a handler.
pub(crate) type AroundAttempt = Arc<dyn Fn(&Operation, Handling) -> Handling + Send + Sync>;

/// What an attempt begins with.
#[expect(clippy::large_enum_variant, reason = "it is moved once, into the attempt's task")]
pub(crate) enum Source {
    /// The write that accepted the operation has claimed it too.
    Accepted(Arc<New>),
    Claimed(Result<(AttemptRow, Inputs), Damaged>),
}

/// Runs the handler of one version of a function.
pub(super) struct Runner {
    pub(super) runnable: Arc<Runnable>,
    pub(super) setting: Arc<Setting>,
    pub(super) around: AroundAttempt,
}

enum Ran {
    Returned(Result<RawJson, Error>),
    Halted(Halt),
    Stopped,
}

impl Runner {
    pub(super) async fn run(&self, held: &Held, source: Source) -> (End, Option<Arc<Attempt>>) {
        let Self { runnable, setting, around } = self;
        let (row, origin, arguments, progress) = match load(held, source).await {
            Ok(loaded) => loaded,
            Err(end) => return (end, None),
        };
        let attempts = Attempts {
            attempt: row.attempt,
            max_attempts: row.max_attempts,
            at_most_once: row.at_most_once,
            backoff: runnable.backoff,
            jitter: rand::random::<f64>(),
        };
        let abandon_at = row.abandon_at.filter(|_| runnable.start.queue.cancellable);
        let time_left = || {
            abandon_at.map(|at| {
                Timestamp::from_unix_millis(at).saturating_duration_since(held.node.db.now())
            })
        };
        if time_left() == Some(Duration::ZERO) {
            Box::pin(abandon_after(held, Duration::ZERO)).await;
        }
        if let Some(stop) = held.hold.reason() {
            return (attempts.after_stop(stop), None);
        }
        let attempt = Attempt::new(held.clone(), setting.clone(), row, origin, progress);
        let handler = async {
            if let Some(observer) = held.node.observer.get() {
                Box::pin(observer.curtain().cancelled()).await;
            }
            let op = Operation::new(attempt.clone());
            let mut work = around(&op, (runnable.run)(op.clone(), &arguments));
            if let Some(span) = &attempt.span {
                work = Box::pin(span.around(work));
            }
            drop(arguments);
            work.await
        };
        let ran = supervise(&attempt, handler, runnable.timeout, time_left()).await;
        let limit = held.node.settings.limits.result_bytes;
        let failed = |error: Error| {
            let retryable = error.is_retryable();
            attempt.reporter.note_cause(error.cause_text().map(|cause| (attempts.attempt, cause)));
            attempts.after_error(error.publish_bounded(), retryable)
        };
        let mut end = match (held.hold.reason(), ran) {
            (None, Ran::Returned(Ok(result))) => match result.as_str().len() {
                size if size > limit => failed(Error::too_large("the result", size, limit)),
                _ => End::Final(Outcome::Completed(result)),
            },
            (None, Ran::Returned(Err(error))) => failed(error),
            (Some(Stop::Suspended), Ran::Halted(Halt::Wait(suspension))) => {
                End::Suspend(Box::new(suspension))
            }
            (Some(Stop::Suspended), Ran::Halted(Halt::Restart(write))) => {
                Box::pin(restart(&attempt, write)).await.unwrap_or_else(failed)
            }
            (stop, _) => attempts.after_stop(stop.unwrap_or(Stop::LeaseLost)),
        };
        // No backoff or wait outlasts the deadline, so that a worker is there to abandon the operation.
        match &mut end {
            End::Retry(_, delay) => *delay = time_left().map_or(*delay, |left| left.min(*delay)),
            End::Suspend(wait) => wait.until = wait.until.into_iter().chain(abandon_at).min(),
            _ => {}
        }
        attempt.span.iter().for_each(|span| span.end_attempt(&end));
        (end, Some(attempt))
    }
}

/// Stores the new arguments, and sends the operation to the back of its queue.
async fn restart(attempt: &Attempt, write: Restart) -> Result<End, Error> {
    attempt.reporter.discard();
    match attempt.held.node.db.write(write).await {
        Ok(()) => {
            let keeps_key = attempt.keeps_key();
            Ok(End::Suspend(Box::new(Suspension {
                waiting: None,
                until: Some(0),
                seen: None,
                keeps_key,
            })))
        }
        // Whether or not the write has gone through, the next run does the right thing.
        Err(StoreError::Transient(..)) => Ok(End::HandBack),
        Err(error) => Err(error.for_caller()),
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
            let row = AttemptRow::first_of(&new);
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
    let mut arguments = inputs.arguments.map_err(|_| damaged("arguments"))?;
    if row.first_place > 0 {
        arguments = match Box::pin(
            held.insist(|| held.node.db.after_restart(held.hold.lease, row.first_place)),
        )
        .await
        {
            Ok(Some(newer)) => newer,
            Err(StoreError::Transient(..)) => return Err(End::HandBack),
            Ok(None) | Err(_) => return Err(damaged("arguments")),
        };
    }
    Ok((row, Arc::new(origin), Arc::new(arguments), progress))
}

/// Runs a handler until it returns or only waits. Once it is told to stop it has the grace period.
async fn supervise(
    attempt: &Attempt,
    handler: impl Future<Output = Result<RawJson, Error>>,
    timeout: Option<Duration>,
    time_left: Option<Duration>,
) -> Ran {
    let held = &attempt.held;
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
        returned = &mut handler => return Ran::Returned(returned),
        () = limits => {}
        () = hold.signal.cancelled() => {}
        halt = drive(attempt) => return halt.map_or_else(|error| Ran::Returned(Err(error)), Ran::Halted),
    }
    tokio::select! {
        biased;
        _ = handler => {}
        () = hold.killed.cancelled() => {}
        () = sleep(held.node.settings.grace) => tracing::warn!("the handler did not stop in time, and is dropped"),
    }
    Ran::Stopped
}

/// The node that took the request abandons a late operation sooner. This is for when it has died.
async fn abandon_after(held: &Held, time_left: Duration) {
    sleep(time_left).await;
    let _ = held.insist(|| abandon(&held.node, held.hold.lease.id)).await;
}
