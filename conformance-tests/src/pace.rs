//! How long the runner waits: for a case, for a slow function, and for a server that limits it.

use std::{collections::HashMap, pin::pin, time::Duration};

use forrst_core::WireDuration;
use parking_lot::Mutex;
use serde::Deserialize;
use tokio::time::{Instant, timeout, timeout_at};

use crate::exchange::Wire;

/// What all cases of a run know about the server's speed.
pub(crate) struct Pace {
    /// The longest time for one case, not counting its waits.
    pub(crate) timeout: Duration,
    state: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    /// When a wait for a function last ended. A server with few workers is slow, but not stuck.
    last_end: Option<Instant>,
    /// Since when every call of a function has been limited.
    limited_since: HashMap<String, Instant>,
    was_limited: bool,
}

impl Pace {
    pub(crate) fn new(timeout: Duration) -> Self {
        // Far beyond any run, and safe to add to an instant.
        let timeout = timeout.min(Duration::from_secs(365 * 86_400));
        Self { timeout, state: Mutex::default() }
    }

    /// How long the run waits while the server gets nothing done.
    pub(crate) fn patience(&self) -> Duration {
        self.timeout * 4
    }

    /// Waits for `work`, unless the patience runs out.
    pub(crate) async fn wait_for<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let (mut since, mut work) = (Instant::now(), pin!(work));
        loop {
            if let Ok(output) = timeout_at(since + self.patience(), &mut work).await {
                self.state.lock().last_end = Some(Instant::now());
                return Some(output);
            }
            since = self.state.lock().last_end.filter(|end| *end > since)?;
        }
    }

    pub(crate) fn note_served(&self, function: &str) {
        self.state.lock().limited_since.remove(function);
    }

    /// Notes a limited call, and says whether waiting for `delay` is within the patience.
    pub(crate) fn note_limited(&self, function: &str, delay: Duration) -> bool {
        let mut state = self.state.lock();
        state.was_limited = true;
        let since = state.limited_since.entry(function.to_owned()).or_insert_with(Instant::now);
        since.elapsed().saturating_add(delay) <= self.patience()
    }

    pub(crate) fn was_limited(&self) -> bool {
        self.state.lock().was_limited
    }
}

/// How long the server asks the runner to wait, if it has limited this request.
pub(crate) fn delay_asked(answer: &Wire) -> Option<Duration> {
    let error = answer.errors().iter().find(|error| error["code"] == "RATE_LIMITED");
    if error.is_none() && (answer.status != 429 || !answer.errors().is_empty()) {
        return None;
    }
    let read = |value| WireDuration::deserialize(value).ok().map(Duration::from);
    let asked = error
        .and_then(|error| read(&error["details"]["retry_after"]))
        .or_else(|| answer.header("retry-after")?.trim().parse().ok().map(Duration::from_secs))
        .or_else(|| read(&answer.data("retry")["after"]));
    Some(asked.unwrap_or(Duration::from_secs(1)).max(Duration::from_millis(100)))
}

/// The time that one case has used. It stands still while the case waits as it was told to.
pub(crate) struct Clock(Mutex<Reading>);

struct Reading {
    used: Duration,
    at: Instant,
    waits: usize,
}

impl Clock {
    pub(crate) fn start() -> Self {
        Self(Mutex::new(Reading { used: Duration::ZERO, at: Instant::now(), waits: 0 }))
    }

    /// Brings the reading up to now, and adds to the number of waits.
    fn read(&self, more_waits: isize) -> Duration {
        let mut reading = self.0.lock();
        let before = std::mem::replace(&mut reading.at, Instant::now());
        if reading.waits == 0 {
            reading.used += before.elapsed();
        }
        reading.waits = reading.waits.saturating_add_signed(more_waits);
        reading.used
    }

    pub(crate) async fn stopped_for<T>(&self, wait: impl Future<Output = T>) -> T {
        struct Restart<'a>(&'a Clock);
        impl Drop for Restart<'_> {
            fn drop(&mut self) {
                self.0.read(-1);
            }
        }
        self.read(1);
        let _restart = Restart(self);
        wait.await
    }

    /// Runs `work` until the clock has gone on by `limit`.
    pub(crate) async fn within<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = T>,
    ) -> Option<T> {
        let (end, mut work) = (self.read(0) + limit, pin!(work));
        loop {
            // The least step keeps a clock that stands just before the end from being polled hard.
            let left = end.checked_sub(self.read(0))?.max(Duration::from_millis(20));
            if let Ok(output) = timeout(left, &mut work).await {
                return Some(output);
            }
        }
    }
}
