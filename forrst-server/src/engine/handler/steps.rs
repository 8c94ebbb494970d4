//! Steps with work: parts of an operation whose values are saved by name.

use forrst_core::{RawJson, Status};
use serde::{Serialize, de::DeserializeOwned};
use tracing::Instrument;

use super::{
    attempt::{Attempt, Unfinished},
    journal::{Source, decode, decode_from, encode},
    mailbox::InStep,
    step_name::StepName,
    waits::Busy,
};
use crate::{
    model::{Error, StepKind},
    store::StepRow,
};

pub(super) async fn run<T, Fut>(
    attempt: &Attempt,
    name: StepName,
    work: impl FnOnce() -> Fut,
) -> Result<T, Error>
where
    T: Serialize + DeserializeOwned,
    Fut: Future<Output = Result<T, Error>>,
{
    let mut row = attempt.begin(&name, StepKind::Work).await?.row;
    if row.status == Status::Completed {
        return decode(&name.name, &attempt.output(&mut row).await?);
    }
    let mut step =
        Unfinished::new(attempt, StepRow { kind: StepKind::Work, started_at: None, ..row });
    let running = Running::begin(attempt, &step.row)?;
    match running.work(work).await {
        Ok(output) => running.complete(&mut step, output).await,
        Err(error) => {
            step.give_up(Status::Failed);
            Err(error)
        }
    }
}

/// One try at a step's work. Unless it is saved, the messages that it has received go back.
pub(super) struct Running<'a> {
    attempt: &'a Attempt,
    within: InStep,
    _busy: Busy<'a>,
}

impl<'a> Running<'a> {
    pub(super) fn begin(attempt: &'a Attempt, row: &StepRow) -> Result<Self, Error> {
        let _busy = attempt.waits.work();
        // The operation may have been suspended a moment ago, if this is on another task.
        attempt.check_running()?;
        attempt.journal.caught_up();
        attempt.note(row.clone());
        Ok(Self { attempt, within: InStep::new(attempt.held.hold.lease, &row.name), _busy })
    }

    pub(super) async fn work<T, Fut>(&self, work: impl FnOnce() -> Fut) -> Result<RawJson, Error>
    where
        T: Serialize + DeserializeOwned,
        Fut: Future<Output = Result<T, Error>>,
    {
        let (name, limit) =
            (self.within.name(), self.attempt.held.node.settings.limits.step_output_bytes);
        let span = self.attempt.span.as_ref().and_then(|attempt| attempt.step(name));
        let value = self.within.enter(work()).instrument(tracing::info_span!("step", name)).await;
        let output = value.and_then(|value| encode(name, &value, limit));
        // A value that cannot be read back must not be saved, or no retry could get past it.
        let output = output
            .and_then(|output| decode_from::<T>(Source::JustMade, name, &output).map(|_| output));
        output.inspect_err(|error| span.iter().for_each(|span| span.fail(error.object())))
    }

    pub(super) async fn complete<T: DeserializeOwned>(
        &self,
        step: &mut Unfinished<'_>,
        output: RawJson,
    ) -> Result<T, Error> {
        self.attempt
            .save(step.end(Status::Completed, Some(output.clone())), &self.within.use_up())
            .await?;
        decode(self.within.name(), &output)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.within.put_back(&self.attempt.mailbox);
        self.attempt.reporter.forget_step(self.within.name());
    }
}
