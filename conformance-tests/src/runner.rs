//! Chooses the cases, and runs them side by side.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use serde_json::Value;
use tokio::sync::Semaphore;

use crate::{
    CaseReport, Profile, Report, Subject,
    case::{Case, Stop, Turn},
    cases, extension, probe,
    receiver::Receiver,
    report::Suite,
    selection::Selection,
    session::Session,
    target::Target,
    verdict::{self, Ran},
};

/// The most cases that begin side by side once the server has limited a request.
const PARALLEL_WHEN_LIMITED: usize = 4;

/// A run against one server.
#[derive(Clone)]
#[must_use = "a runner does nothing until it is run"]
pub struct Runner {
    url: String,
    profile: Profile,
    selection: Selection,
    required: Vec<String>,
    timeout: Duration,
    parallel: usize,
    strict: bool,
}

/// The run could not begin, because of what it was given.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct SetupError(String);

impl SetupError {
    pub(crate) fn new(why: impl std::fmt::Display) -> Self {
        Self(why.to_string())
    }
}

impl Runner {
    /// A run of all cases against the Forrst endpoint at `url`.
    pub fn new(url: impl Into<String>) -> Self {
        let (profile, selection, required) = Default::default();
        let timeout = Duration::from_secs(30);
        Self { url: url.into(), profile, selection, required, timeout, parallel: 32, strict: false }
    }

    /// Names one of the server's own long-running functions. The run then calls no other but the
    /// protocol's and those of the profile, and it requires the async extension.
    pub fn function(mut self, name: impl Into<String>, arguments: Value) -> Self {
        self.profile.function = Some(Subject::new(name, arguments));
        self
    }

    /// Replaces the profile. A function that was named before is kept, unless it names one.
    pub fn profile(mut self, profile: Profile) -> Self {
        self.profile = Profile { function: profile.function.or(self.profile.function), ..profile };
        self
    }

    /// Runs only the cases whose name or one of whose requirements begins with one of these patterns.
    pub fn filter(mut self, pattern: impl Into<String>) -> Self {
        self.selection.filters.push(pattern.into());
        self
    }

    /// Leaves out the cases that such a pattern matches.
    pub fn exclude(mut self, pattern: impl Into<String>) -> Self {
        self.selection.exclusions.push(pattern.into());
        self
    }

    /// Names a case that is expected to fail. It still runs, and the run fails if it passes.
    pub fn known_failing(mut self, case: impl Into<String>) -> Self {
        self.selection.known_failing.push(case.into());
        self
    }

    /// Makes the cases of an extension fail if the server does without it. `extension` is a name
    /// such as `idempotency`, or a URN in either spelling.
    pub fn require(mut self, extension: impl Into<String>) -> Self {
        self.required.push(extension.into());
        self
    }

    /// The longest time for one case; 30 s by default. Waits for a function or after `RATE_LIMITED`
    /// do not count, and end once the server has got nothing done for four times as long.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// The most cases that run at once; 32 by default.
    pub fn parallel(mut self, cases: usize) -> Self {
        self.parallel = cases.clamp(1, 1024);
        self
    }

    /// Makes a broken SHOULD fail the run.
    pub fn strict(mut self, strict: bool) -> Self {
        self.strict = strict;
        self
    }

    /// Runs the cases. Whatever the server does, or fails to do, is in the report.
    pub async fn run(self) -> Result<Report, SetupError> {
        let (suite, began) = (Suite::of_servers(cases::all().map(|it| it.listed)), Instant::now());
        self.selection.check(&suite.cases).map_err(SetupError)?;
        let chosen = Vec::from_iter(cases::all().filter(|it| self.selection.takes(it.listed)));
        let named = self.required.iter().map(|it| extension::named(it));
        let named = named.collect::<Result<BTreeSet<_>, _>>()?;
        let mut target = Target::new(&self.url, self.profile.clone().settled()?, self.timeout)?;
        if let Some(settings) = &self.profile.callbacks {
            target.receiver = Some(Arc::new(Receiver::open(settings).await?));
        }
        if let Err(Stop::Broken(finding)) = probe::survey(&mut target).await {
            // Every case would only wait and say the same.
            let skipped = chosen
                .iter()
                .map(|it| CaseReport::skipped(it.listed, "the server does not answer"));
            let contact = CaseReport::no_contact(*finding, began.elapsed());
            let cases = [contact].into_iter().chain(skipped).collect();
            return Ok(Report::new(&suite, cases, self.strict, began.elapsed()));
        }

        // A long-running function that is never accepted shows nothing of a server's operations.
        let mut required = named.clone();
        if self.profile.function.is_some() || target.has("async") {
            required.insert("async");
        }
        let target = Arc::new(target);
        let mut ran = self.run_cases(&chosen, &target, &required).await;
        verdict::withdraw_what_shared_ids_caused(&mut ran, &target.profile);
        named.iter().for_each(|extension| verdict::insist_on(extension, &mut ran));
        let cases = ran.into_iter().map(|it| it.into_report(&self.selection));
        Ok(Report::new(&suite, cases.collect(), self.strict, began.elapsed()))
    }

    /// Runs each case in its turn, and returns them in the order given.
    async fn run_cases(
        &self,
        chosen: &[&'static Case],
        target: &Arc<Target>,
        required: &BTreeSet<&str>,
    ) -> Vec<Ran> {
        let (turns, few) = (Semaphore::new(self.parallel), Semaphore::new(PARALLEL_WHEN_LIMITED));
        let run = |(place, case): (usize, &'static Case)| {
            let (turns, few) = (&turns, &few);
            async move {
                let _turn = turns.acquire().await;
                let _one_of_few = match target.pace.was_limited() {
                    true => Some(few.acquire().await),
                    false => None,
                };
                let (session, began) = (Session::new(target.clone()), Instant::now());
                let ended = session.in_time((case.run)(&session)).await;
                let ran = Ran::new(case.listed, &session, ended, required, began.elapsed());
                session.tidy().await;
                (place, ran)
            }
        };
        let (together, alone): (Vec<_>, Vec<_>) =
            chosen.iter().copied().enumerate().partition(|it| it.1.turn == Turn::Together);
        let mut ran = join_all(together.into_iter().map(&run).collect::<Vec<_>>()).await;
        for case in alone {
            ran.push(run(case).await);
        }
        ran.sort_by_key(|it| it.0);
        ran.into_iter().map(|it| it.1).collect()
    }
}

/// The URL is left out, because it may hold a password.
impl std::fmt::Debug for Runner {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Runner")
            .field("profile", &self.profile)
            .field("filters", &self.selection.filters)
            .finish_non_exhaustive()
    }
}
