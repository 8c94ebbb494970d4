//! What a run found.

mod coverage;
mod junit;
mod text;

use std::time::Duration;

use serde::Serialize;

pub use self::coverage::NotChecked;
pub(crate) use self::coverage::Suite;
use crate::{Level, exchange::Wire, requirement, selection::Listed};

/// What a run found. `Display` gives it as text, and `Serialize` as JSON.
#[derive(Debug, Clone, Serialize)]
pub struct Report {
    succeeded: bool,
    strict: bool,
    duration_ms: u64,
    cases: Vec<CaseReport>,
    not_checked: Vec<NotChecked>,
    /// How many requirements there are to break.
    #[serde(skip)]
    binding: usize,
}

/// What one case found.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct CaseReport {
    /// The case's name.
    pub name: &'static str,
    /// The requirements that it is there to check.
    pub requirements: &'static [&'static str],
    /// The requirements that it got to check, which includes those it relies on.
    pub checked: Vec<&'static str>,
    /// How it ended.
    pub outcome: Outcome,
    /// Why it was skipped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// What was wrong.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub finding: Option<Finding>,
    /// What else was wrong, by other requirements.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub further_findings: Vec<Finding>,
    /// How long it took.
    pub duration_ms: u64,
    /// Requirements of which it could check only a part or nothing, and why.
    #[serde(skip)]
    pub(crate) gaps: Vec<(&'static str, String)>,
}

/// How a case ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    /// All that it checks holds.
    Passed,
    /// A MUST is broken, or the server did not answer or lacks an extension that is required.
    Failed,
    /// A SHOULD is broken.
    Warned,
    /// It could not be checked. That is no pass.
    Skipped,
    /// It failed, and is listed as known to.
    KnownFailure,
    /// It passed, but is listed as known to fail.
    UnexpectedPass,
}

/// A requirement that is broken, and the exchange that shows it.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The requirement's number, unless the server gave no answer to judge.
    pub requirement: Option<&'static str>,
    /// How binding it is.
    pub level: Level,
    /// What it says.
    pub text: &'static str,
    /// What the case expected.
    pub expected: String,
    /// The request, without the profile's headers.
    pub request: String,
    /// The response, if one came.
    pub response: Option<String>,
}

impl Finding {
    pub(crate) fn broken(
        id: &'static str,
        expected: String,
        request: String,
        response: String,
    ) -> Self {
        let (level, text) = requirement::all()
            .find(|it| it.id == id)
            .map_or((Level::Must, ""), |it| (it.level, it.text));
        Self { requirement: Some(id), level, text, expected, request, response: Some(response) }
    }

    pub(crate) fn unanswered(expected: String, request: String) -> Self {
        let text = "A server answers every request, and an operation ends.";
        Self { requirement: None, level: Level::Must, text, expected, request, response: None }
    }

    /// A client's adapter has given `instead` in place of its report.
    pub(crate) fn unreported(request: String, instead: String) -> Self {
        let (text, expected) =
            ("An adapter reports on its task.", "a JSON object on standard output".into());
        Self { text, response: Some(instead), ..Self::unanswered(expected, request) }
    }

    pub(crate) fn lacking(extension: &str, reason: &str, evidence: Option<&Wire>) -> Self {
        Self {
            requirement: None,
            level: Level::Must,
            text: "An extension that the run requires works.",
            expected: format!("to check {extension}, but {reason}"),
            request: evidence.map_or("none".to_owned(), |it| it.shown.clone()),
            response: evidence.map(Wire::show),
        }
    }
}

impl CaseReport {
    pub(crate) fn new(case: Listed, duration: Duration) -> Self {
        Self::named(case.name, case.requirements, duration)
    }

    fn named(
        name: &'static str,
        requirements: &'static [&'static str],
        duration: Duration,
    ) -> Self {
        let (checked, reason, finding, further_findings, gaps) = Default::default();
        let duration_ms = duration.as_millis() as u64;
        Self {
            name,
            requirements,
            checked,
            outcome: Outcome::Skipped,
            reason,
            finding,
            further_findings,
            duration_ms,
            gaps,
        }
    }

    pub(crate) fn skipped(case: Listed, reason: &str) -> Self {
        let gaps = case.requirements.iter().map(|it| (*it, reason.to_owned())).collect();
        Self { reason: Some(reason.to_owned()), gaps, ..Self::new(case, Duration::ZERO) }
    }

    pub(crate) fn no_contact(finding: Finding, duration: Duration) -> Self {
        Self {
            outcome: Outcome::Failed,
            finding: Some(finding),
            ..Self::named(CONTACT, &[], duration)
        }
    }

    fn findings(&self) -> impl Iterator<Item = &Finding> {
        self.finding.iter().chain(&self.further_findings)
    }

    fn fails_the_run(&self, strict: bool) -> bool {
        matches!(self.outcome, Outcome::Failed | Outcome::UnexpectedPass)
            || (strict && self.outcome == Outcome::Warned)
    }
}

/// The name under which a server that does not answer at all is reported.
const CONTACT: &str = "contact";

impl Report {
    pub(crate) fn new(
        suite: &Suite,
        cases: Vec<CaseReport>,
        strict: bool,
        duration: Duration,
    ) -> Self {
        let any_passed =
            cases.iter().any(|case| matches!(case.outcome, Outcome::Passed | Outcome::Warned));
        let succeeded = any_passed && !cases.iter().any(|case| case.fails_the_run(strict));
        let (not_checked, binding) = (suite.not_checked(&cases), suite.binding().count());
        Self {
            succeeded,
            strict,
            duration_ms: duration.as_millis() as u64,
            cases,
            not_checked,
            binding,
        }
    }

    /// Whether nothing failed, and something was checked.
    pub fn succeeded(&self) -> bool {
        self.succeeded
    }

    /// Whether the server answered at all.
    pub fn reached_server(&self) -> bool {
        self.cases.iter().all(|case| case.name != CONTACT)
    }

    /// The cases, in the order of the specification.
    pub fn cases(&self) -> &[CaseReport] {
        &self.cases
    }

    /// The requirements that the run did not check, or not in full.
    pub fn not_checked(&self) -> &[NotChecked] {
        &self.not_checked
    }

    /// How many cases ended that way.
    pub fn count(&self, outcome: Outcome) -> usize {
        self.cases.iter().filter(|case| case.outcome == outcome).count()
    }
}

/// `text` with every control character but the newline spelled out, as it may come from a server.
fn printable(text: &str) -> String {
    let is_unsafe = |it: char| {
        (it.is_control() && it != '\n')
            || matches!(it, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
    };
    text.chars()
        .map(|it| if is_unsafe(it) { it.escape_default().to_string() } else { it.to_string() })
        .collect()
}
