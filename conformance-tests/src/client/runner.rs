//! Chooses the cases for a client, and runs them side by side.

use std::{
    ffi::OsString,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::{FutureExt, StreamExt, stream};
use serde_json::Value;

use super::{
    adapter::Adapter,
    cases,
    script::Script,
    trial::{Case, Trial},
};
use crate::{Report, SetupError, report::Suite, selection::Selection, verdict::Ran};

/// A run against one client.
#[derive(Clone)]
#[must_use = "a runner does nothing until it is run"]
pub struct ClientRunner {
    adapter: Adapter,
    selection: Selection,
    timeout: Duration,
    parallel: usize,
    strict: bool,
}

impl ClientRunner {
    /// A run of all cases. `command` is the adapter and its arguments. It is started for each task, reads that as
    /// JSON on its standard input, and prints its report.
    pub fn new(command: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self::of(Adapter::Command(command.into_iter().map(Into::into).collect()))
    }

    /// The same for a client in this process. `adapter` takes a task and gives the report.
    pub fn in_process<Fut>(adapter: impl Fn(Value) -> Fut + Send + Sync + 'static) -> Self
    where
        Fut: Future<Output = Value> + Send + 'static,
    {
        Self::of(Adapter::Function(Arc::new(move |task| adapter(task).boxed())))
    }

    fn of(adapter: Adapter) -> Self {
        Self {
            adapter,
            selection: Selection::default(),
            timeout: Duration::from_secs(30),
            parallel: 8,
            strict: false,
        }
    }

    /// As [`Runner::filter`](crate::Runner::filter).
    pub fn filter(mut self, pattern: impl Into<String>) -> Self {
        self.selection.filters.push(pattern.into());
        self
    }

    /// As [`Runner::exclude`](crate::Runner::exclude).
    pub fn exclude(mut self, pattern: impl Into<String>) -> Self {
        self.selection.exclusions.push(pattern.into());
        self
    }

    /// As [`Runner::known_failing`](crate::Runner::known_failing).
    pub fn known_failing(mut self, case: impl Into<String>) -> Self {
        self.selection.known_failing.push(case.into());
        self
    }

    /// The longest time for one task; 30 s by default.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// The most cases that run at once; 8 by default.
    pub fn parallel(self, cases: usize) -> Self {
        Self { parallel: cases.clamp(1, 1024), ..self }
    }

    /// Makes a broken SHOULD fail the run.
    pub fn strict(self, strict: bool) -> Self {
        Self { strict, ..self }
    }

    /// Runs the cases. Whatever the client does, or fails to do, is in the report.
    pub async fn run(self) -> Result<Report, SetupError> {
        let (suite, began) = (Suite::of_clients(cases::all().map(|it| it.listed)), Instant::now());
        self.selection.check(&suite.cases).map_err(SetupError::new)?;
        // Every case would only say the same.
        let stage = Script::default()
            .play()
            .await
            .map_err(|why| SetupError::new(format!("cannot listen on loopback: {why}")))?;
        let greeting =
            self.adapter.perform(serde_json::json!({"action": "none", "url": stage.url}));
        match tokio::time::timeout(self.timeout, greeting).await {
            Ok(Ok(Ok(_))) => {}
            Ok(Ok(Err(instead))) => {
                return Err(SetupError::new(format!(
                    "the adapter printed no JSON object: {instead}"
                )));
            }
            Ok(Err(why)) => {
                return Err(SetupError::new(format!("cannot start the adapter: {why}")));
            }
            Err(_) => {
                return Err(SetupError::new(format!(
                    "the adapter has not ended within {:?}",
                    self.timeout
                )));
            }
        }
        let run = async |case: &'static Case| {
            let trial = Trial {
                adapter: self.adapter.clone(),
                timeout: self.timeout,
                trail: Default::default(),
            };
            let (began, ended) = (Instant::now(), (case.run)(&trial).await);
            Ran::after(case.listed, trial.trail.into_inner(), ended, began.elapsed())
                .into_report(&self.selection)
        };
        let chosen = cases::all().filter(|it| self.selection.takes(it.listed));
        let runs = Vec::from_iter(chosen.map(run));
        let reports = stream::iter(runs).buffered(self.parallel).collect().await;
        Ok(Report::new(&suite, reports, self.strict, began.elapsed()))
    }
}

impl std::fmt::Debug for ClientRunner {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ClientRunner")
            .field("filters", &self.selection.filters)
            .finish_non_exhaustive()
    }
}
