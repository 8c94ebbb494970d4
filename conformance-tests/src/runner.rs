//! Chooses the cases, and runs them side by side.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use serde_json::Value;
use tokio::{sync::Semaphore, time::timeout};

use crate::{
    CaseReport, Finding, Level, Outcome, Profile, Report, Subject,
    case::{Case, Check, Stop},
    cases,
    receiver::Receiver,
    session::Session,
    target::{self, Target},
};

/// A run against one server.
#[derive(Clone)]
#[must_use = "a runner does nothing until it is run"]
pub struct Runner {
    url: String,
    profile: Profile,
    filters: Vec<String>,
    exclusions: Vec<String>,
    known_failing: Vec<String>,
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
        let (profile, filters, exclusions, known_failing) = Default::default();
        let timeout = Duration::from_secs(30);
        Self {
            url: url.into(),
            profile,
            filters,
            exclusions,
            known_failing,
            timeout,
            parallel: 32,
            strict: false,
        }
    }

    /// Names one of the server's own long-running functions. The run then calls no other but the
    /// protocol's, and those of the profile.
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
        self.filters.push(pattern.into());
        self
    }

    /// Leaves out the cases that such a pattern matches.
    pub fn exclude(mut self, pattern: impl Into<String>) -> Self {
        self.exclusions.push(pattern.into());
        self
    }

    /// Names a case that is expected to fail. It still runs, and the run fails if it passes.
    pub fn known_failing(mut self, case: impl Into<String>) -> Self {
        self.known_failing.push(case.into());
        self
    }

    /// The longest time for one case; 30 s by default.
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
        let (chosen, began) = (self.choose()?, Instant::now());
        let mut target = Target::new(&self.url, self.profile.clone())?;
        if let Some(settings) = &self.profile.callbacks {
            target.receiver = Some(Arc::new(Receiver::open(settings).await?));
        }
        let contact = Session::new(Arc::new(target.clone()));
        let cases = match self.bounded(&contact, target::capabilities(&contact)).await {
            Err(Stop::Broken(finding)) => {
                // Every case would only wait and say the same.
                let skipped = chosen
                    .iter()
                    .map(|case| CaseReport::skipped(case, "the server does not answer"));
                [CaseReport::no_contact(*finding, began.elapsed())]
                    .into_iter()
                    .chain(skipped)
                    .collect()
            }
            capabilities => {
                target.learn(capabilities.unwrap_or_default());
                target.probe(self.timeout).await;
                let (target, turns) = (Arc::new(target), Semaphore::new(self.parallel));
                let runs = chosen.iter().map(|case| async {
                    let _turn = turns.acquire().await;
                    self.run_case(case, Session::new(target.clone())).await
                });
                join_all(runs).await
            }
        };
        Ok(Report::new(cases, self.strict, began.elapsed()))
    }

    fn choose(&self) -> Result<Vec<&'static Case>, SetupError> {
        let matches = |case: &Case, pattern: &String| {
            case.requirements.iter().chain([&case.name]).any(|it| it.starts_with(pattern.as_str()))
        };
        let mut patterns = self.filters.iter().chain(&self.exclusions);
        if let Some(pattern) = patterns.find(|it| !cases::all().any(|case| matches(case, it))) {
            return Err(SetupError(format!("no case or requirement begins with {pattern:?}")));
        }
        if let Some(name) =
            self.known_failing.iter().find(|it| !cases::all().any(|case| case.name == *it))
        {
            return Err(SetupError(format!(
                "{name:?} is listed as known to fail, but no case has that name"
            )));
        }
        let wanted = |case: &&Case| {
            self.filters.is_empty() || self.filters.iter().any(|it| matches(case, it))
        };
        Ok(cases::all()
            .filter(wanted)
            .filter(|case| !self.exclusions.iter().any(|it| matches(case, it)))
            .collect())
    }

    async fn run_case(&self, case: &Case, session: Session) -> CaseReport {
        let began = Instant::now();
        let ended = self.bounded(&session, (case.run)(&session)).await;
        let mut report = CaseReport::new(case, began.elapsed());
        report.checked = session.trail.lock().checked.iter().copied().collect();
        session.tidy().await;
        let known = self.known_failing.iter().any(|name| name == case.name);
        report.outcome = match ended {
            Ok(()) if known => Outcome::UnexpectedPass,
            Ok(()) => Outcome::Passed,
            Err(Stop::Skip(reason)) => {
                report.reason = Some(reason);
                Outcome::Skipped
            }
            Err(Stop::Broken(finding)) => match report.finding.insert(*finding).level {
                _ if known => Outcome::KnownFailure,
                Level::Must => Outcome::Failed,
                Level::Should | Level::May => Outcome::Warned,
            },
        };
        report
    }

    async fn bounded<T>(
        &self,
        session: &Session,
        work: impl Future<Output = Check<T>>,
    ) -> Check<T> {
        timeout(self.timeout, work).await.unwrap_or_else(|_| {
            let trail = session.trail.lock();
            let awaited =
                if trail.last_response.is_some() { "the case to end" } else { "a response" };
            let mut finding = Finding::unanswered(
                format!("{awaited} within {:?}", self.timeout),
                trail.last_request.clone(),
            );
            finding.response = trail.last_response.clone();
            Err(Stop::Broken(Box::new(finding)))
        })
    }
}

/// The URL is left out, because it may hold a password.
impl std::fmt::Debug for Runner {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Runner")
            .field("profile", &self.profile)
            .field("filters", &self.filters)
            .finish_non_exhaustive()
    }
}
