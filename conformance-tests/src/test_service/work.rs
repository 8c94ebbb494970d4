//! The operation whose arguments say how long it takes and how it ends.

use std::time::Duration;

use forrst_core::{ErrorCode, Function, RawJson};
use forrst_server::{Error, Operation};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep_until};

pub(super) const WORK: Function<Work, RawJson> = Function::new("conformance.work", "1.0.0")
    .with_description("Takes a while, reporting progress, then fails or returns the output");

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub(super) struct Work {
    /// How long each attempt takes, less the steps that are saved.
    pub(super) duration_ms: u32,
    /// The result.
    pub(super) output: RawJson,
    /// How many steps share the time. Each returns the number of the attempt that ran it.
    #[schemars(range(max = 1000))]
    pub(super) steps: u32,
    /// The error to end with, in place of the result.
    pub(super) fail: Option<Fail>,
    /// How many attempts end in `UNAVAILABLE` first.
    pub(super) fail_attempts: u32,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(super) struct Fail {
    #[schemars(length(min = 1, max = 255))]
    code: String,
    message: String,
}

impl Fail {
    pub(super) fn into_error(self) -> Error {
        Error::new(self.code.as_str(), self.message).permanent()
    }
}

pub(super) async fn work<S>(op: Operation<S>, work: Work) -> Result<RawJson, Error> {
    let duration = Duration::from_millis(work.duration_ms.into());
    if work.steps == 0 {
        spend(&op, duration, 0, 1).await?;
    }
    for step in 0..work.steps {
        let part = || async {
            spend(&op, duration / work.steps, step, work.steps).await.map(|()| op.attempt())
        };
        op.step(format!("step-{}", step + 1), part).await?;
    }
    if op.attempt() <= work.fail_attempts {
        return Err(Error::new(
            ErrorCode::Unavailable,
            format!("attempt {} was told to fail", op.attempt()),
        ));
    }
    match work.fail {
        Some(fail) => Err(fail.into_error()),
        None => Ok(work.output),
    }
}

/// Takes `time` for one of `parts` equal parts of the work, and reports its progress.
async fn spend<S>(op: &Operation<S>, time: Duration, part: u32, parts: u32) -> Result<(), Error> {
    const TICK: Duration = Duration::from_millis(100);
    let began = Instant::now();
    while began.elapsed() < time {
        let done = f64::from(part) + began.elapsed().div_duration_f64(time);
        op.progress(done / f64::from(parts), "Working");
        tokio::select! {
            () = sleep_until((began + time).min(Instant::now() + TICK)) => {}
            () = op.cancelled() => return Err(Error::new(ErrorCode::Cancelled, "told to stop")),
        }
    }
    Ok(())
}
