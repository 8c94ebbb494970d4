//! Runs one attempt, from its claim to the write that ends it.

use std::{
    panic::AssertUnwindSafe,
    pin::pin,
    sync::{Arc, OnceLock, atomic::Ordering},
    time::Duration,
};

use forrst_core::RawJson;
use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::{sync::OwnedSemaphorePermit, time::sleep};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::{
    Engine, Operation,
    handler::{
        attempt::{Attempt, Reported, Stop},
        log::Log,
        mailbox::Mailbox,
        steps::Steps,
    },
    lifecycle::{Attempts, Backoff},
};
use crate::{
    Error,
    store::{Claimed, End, Finish, Outcome},
};

/// A retry that is due sooner than this gets a timer; polling finds the others.
const TIMED_RETRIES: Duration = Duration::from_secs(60);

/// Keeps the lease renewed. However the task ends, dropping this lets the lease run out.
struct Held(Arc<Attempt>);

impl Drop for Held {
    fn drop(&mut self) {
        self.0.engine.attempts.lock().remove(&self.0.lease);
        self.0.signal.cancel();
    }
}

impl Engine {
    /// Starts an attempt on the application's runtime. Its lease is renewed from this moment, even
    /// if that runtime has no thread free.
    pub(crate) fn begin(self: &Arc<Self>, claimed: Claimed) {
        let Some(runnable) = self.runnables.get(&claimed.lane.name) else { return };
        let attempt = Arc::new(Attempt {
            engine: self.clone(),
            runnable: runnable.clone(),
            lease: claimed.lease,
            id: OnceLock::new(),
            number: claimed.attempt,
            max_attempts: claimed.max_attempts,
            at_most_once: claimed.at_most_once,
            owner: claimed.owner,
            origin: claimed.origin,
            steps: Steps::new(claimed.has_steps),
            progress: Mutex::new(Reported { live: claimed.live, touched: false, unsent: false }),
            log: Mutex::new(Log::new(claimed.log)),
            mailbox: Mailbox::default(),
            reason: OnceLock::new(),
            signal: CancellationToken::new(),
            killed: CancellationToken::new(),
        });
        self.attempts.lock().insert(attempt.lease, attempt.clone());
        if self.stopped.is_cancelled() {
            attempt.kill(Stop::Shutdown);
        }
        let held = Held(attempt);
        let running = self.monitor.attempt(&claimed.lane.function, claimed.waited);
        let work = async move {
            let span = span(&held.0);
            let work = async {
                let end = run(&held.0, claimed.arguments).await;
                drop(running);
                finish(&held.0, end, claimed.slot).await;
            };
            work.instrument(span).await;
            drop(held);
        };
        self.running.spawn_on(work, &self.application);
    }
}

fn span(attempt: &Attempt) -> tracing::Span {
    let trace = attempt.origin.trace.as_ref();
    tracing::info_span!(
        parent: None,
        "attempt",
        operation_id = %attempt.lease.key,
        function = attempt.runnable.lane.function,
        version = attempt.runnable.lane.version,
        attempt = attempt.number,
        trace_id = trace.map(|trace| trace.trace_id.as_str()),
        span_id = trace.and_then(|trace| trace.span_id.as_deref()),
    )
}

async fn run(attempt: &Arc<Attempt>, arguments: Arc<RawJson>) -> End {
    let (runnable, settings) = (&attempt.runnable, &attempt.engine.settings);
    let turn = Attempts {
        attempt: attempt.number,
        max_attempts: attempt.max_attempts,
        at_most_once: attempt.at_most_once,
        backoff: runnable.backoff,
        jitter: fastrand::f64(),
    };
    if let Some(stop) = attempt.reason.get() {
        return turn.after_stop(*stop);
    }
    let handler = async move {
        let work = (runnable.run)(Operation::new(attempt.clone()), &arguments);
        drop(arguments);
        work.await
    };
    let mut handler = pin!(AssertUnwindSafe(handler).catch_unwind());
    let stopped = async {
        match runnable.timeout {
            Some(limit) => tokio::select! {
                () = attempt.signal.cancelled() => {}
                () = sleep(limit) => attempt.stop(Stop::Timeout(limit)),
            },
            None => attempt.signal.cancelled().await,
        }
    };
    let returned = tokio::select! {
        biased;
        returned = &mut handler => Some(returned.unwrap_or_else(|panic| Err(Error::panicked(panic)))),
        () = stopped => {
            tokio::select! {
                biased;
                _ = &mut handler => {}
                () = attempt.killed.cancelled() => {}
                () = sleep(settings.grace) => tracing::warn!("the handler did not stop in time, and is dropped"),
            }
            None
        }
    };
    let limit = settings.limits.result_bytes;
    let error = match (attempt.reason.get(), returned) {
        (None, Some(Ok(result))) if result.as_str().len() <= limit => {
            return End::Final(Outcome::Completed(result));
        }
        (None, Some(Ok(result))) => Error::too_large("the result", result.as_str().len(), limit),
        (None, Some(Err(error))) => error,
        (stop, _) => return turn.after_stop(stop.copied().unwrap_or(Stop::LeaseLost)),
    };
    let retryable = error.is_retryable();
    turn.after_error(error.publish_bounded(), retryable)
}

/// Stores the end, however many tries that takes: the handler must not run again for want of it.
async fn finish(attempt: &Arc<Attempt>, end: End, slot: OwnedSemaphorePermit) {
    let (engine, end, mut slot) = (&attempt.engine, Arc::new(end), Some(slot));
    let live = Some(attempt.progress.lock()).filter(|it| it.touched).map(|it| it.live.clone());
    for failures in 1u32.. {
        drop(attempt.flush_log());
        let write = engine.db.write(Finish {
            lease: attempt.lease,
            end: end.clone(),
            live: live.clone(),
            frees_room: attempt.runnable.lane.is_limited(),
            has_callback: attempt.origin.callback_url.is_some(),
        });
        // The worker is free from here, so that its next claim can share the transaction.
        drop(slot.take());
        match write.await {
            Ok(held) => {
                if let Some(event) = end.event().filter(|_| held) {
                    engine.monitor.count(&attempt.runnable.lane.function, event);
                }
                break;
            }
            Err(_) if engine.stopped.is_cancelled() => return,
            Err(_) => {}
        }
        // While ends cannot be stored, they must not pile up.
        slot = engine.workers.clone().try_acquire_owned().ok();
        sleep(Backoff::STORE.delay(failures, fastrand::f64())).await;
    }
    match &*end {
        End::Final(Outcome::Failed(errors)) => tracing::warn!(?errors, "the operation failed"),
        End::Retry(error, delay) => {
            tracing::info!(?error, ?delay, "the attempt failed, and another will follow");
            if *delay < TIMED_RETRIES {
                engine.keep(wake_after(engine.clone(), *delay));
            }
        }
        End::Final(_) | End::HandBack | End::LetGo => tracing::debug!("the attempt ended"),
    }
}

async fn wake_after(engine: Arc<Engine>, delay: Duration) {
    // The store counts whole milliseconds.
    sleep(delay + Duration::from_millis(1)).await;
    engine.thorough.store(true, Ordering::Relaxed);
    engine.db.signals().work.notify_one();
}
