//! Steps with attempts and a timeout of their own.

use std::time::Duration;

use forrst_core::{
    ErrorCode, ErrorObject, RawJson, Status, WaitReason,
    operations::{LogLevel, LogSource},
    spoken,
};
use serde::{Serialize, de::DeserializeOwned};
use tokio::time::timeout;

use super::{
    attempt::{Attempt, Unfinished},
    journal::{decode, mistake},
    step_name::StepName,
    steps::Running,
    waits::{Awaited, Wait},
};
use crate::{
    model::{Backoff, Error, StepKind, bounded, guarded},
    store::{StepRow, millis},
};

/// How often and how long one step is tried. Give it to [`Operation::step_with`](crate::Operation::step_with).
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct StepPolicy {
    attempts: u32,
    backoff: Backoff,
    timeout: Option<Duration>,
}

impl StepPolicy {
    /// Three attempts with a backoff from one second, and no timeout.
    pub const fn new() -> Self {
        Self { attempts: 3, backoff: Backoff::DEFAULT, timeout: None }
    }

    /// The most attempts, at least 1. Only a retryable error or a timeout leads to another.
    pub const fn attempts(mut self, attempts: u32) -> Self {
        self.attempts = attempts;
        self
    }

    /// The delay after the first attempt, which doubles up to `cap`. The default is from 1 second to
    /// 5 minutes. The operation holds no worker meanwhile.
    pub const fn backoff(mut self, first: Duration, cap: Duration) -> Self {
        self.backoff = Backoff { first, cap };
        self
    }

    /// The longest time for one attempt, which is then dropped and fails with `DEADLINE_EXCEEDED`.
    pub const fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    async fn bound(
        self,
        name: &str,
        work: impl Future<Output = Result<RawJson, Error>>,
    ) -> Result<RawJson, Error> {
        let Some(limit) = self.timeout else { return guarded(work).await };
        timeout(bounded(limit), guarded(work)).await.unwrap_or_else(|_| {
            let why =
                format!("the step {name:?} took longer than its timeout of {}", spoken(limit));
            Err(Error::new(ErrorCode::DeadlineExceeded, why).with_detail("step", name))
        })
    }
}

impl Default for StepPolicy {
    fn default() -> Self {
        Self::new()
    }
}

pub(super) async fn run<T, Fut>(
    attempt: &Attempt,
    step: StepName,
    policy: StepPolicy,
    mut work: impl FnMut() -> Fut,
) -> Result<T, Error>
where
    T: Serialize + DeserializeOwned,
    Fut: Future<Output = Result<T, Error>>,
{
    let name = &step.name;
    match policy.attempts {
        0 => return Err(mistake(name, "needs at least 1 attempt")),
        1 => {}
        _ => attempt.check_may_wait(name)?,
    }
    let mut row = attempt.begin(&step, StepKind::Tried).await?.row;
    match (row.status, row.kind) {
        (Status::Completed, _) => return decode(name, &attempt.output(&mut row).await?),
        (Status::Failed, StepKind::Tried) => {
            return Err(last_error(decode(name, &attempt.output(&mut row).await?)?));
        }
        _ => {}
    }
    let mut step = Unfinished::new(attempt, StepRow { kind: StepKind::Tried, ..row });
    loop {
        if let until @ Some(_) = step.row.until_at {
            let wait =
                Wait { step: name.clone(), awaited: Awaited::Time(WaitReason::Retry), until };
            attempt.offer(&attempt.waits.open(wait)).await?;
            step.row.until_at = None;
        }
        let running = Running::begin(attempt, &step.row)?;
        let error = match policy.bound(name, running.work(&mut work)).await {
            Ok(output) => return running.complete(&mut step, output).await,
            Err(error) => error,
        };
        drop(running);
        // The work may have failed only because the handler is being stopped.
        attempt.check_running()?;
        step.row.failures += 1;
        let (is_retryable, error, failures) =
            (error.is_retryable(), error.publish_bounded(), step.row.failures);
        if !is_retryable || failures >= policy.attempts {
            attempt.save(step.end(Status::Failed, Some(RawJson::new(&error)?)), &[]).await?;
            return Err(last_error(error));
        }
        let backoff =
            Backoff { first: bounded(policy.backoff.first), cap: bounded(policy.backoff.cap) };
        let delay =
            error.retry_after().map_or(backoff.delay(failures, rand::random::<f64>()), bounded);
        let said = format!(
            "attempt {failures} of the step {name:?} failed, and another follows in {}: {error}",
            spoken(delay)
        );
        attempt.log.write(LogLevel::Warn, LogSource::Handler, &said, None);
        step.row.until_at = Some(attempt.now() + millis(delay));
        attempt.save(&step.row, &[]).await?;
    }
}

/// It is saved, so another attempt of the operation would only get it again.
fn last_error(error: ErrorObject) -> Error {
    Error::from_object(error).permanent()
}
