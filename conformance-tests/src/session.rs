//! What one case has to work with, and what it has done so far.

use std::{collections::BTreeSet, sync::Arc};

use parking_lot::Mutex;
use serde_json::Value;

use crate::{
    Finding, Level, Subject,
    case::{Check, Stop, lacks},
    exchange::{Exchange, Wire},
    pace::Clock,
    target::Target,
};

pub(crate) struct Session {
    pub(crate) target: Arc<Target>,
    pub(crate) clock: Clock,
    pub(crate) trail: Mutex<Trail>,
}

#[derive(Clone, Default)]
pub(crate) struct Trail {
    pub(crate) checked: BTreeSet<&'static str>,
    /// Requirements of which the case could check only a part or nothing, and why.
    pub(crate) gaps: Vec<(&'static str, String)>,
    /// The first finding for each requirement.
    pub(crate) findings: Vec<Finding>,
    pub(crate) exchanges: Vec<Arc<Wire>>,
    /// The last request, until its answer has come.
    awaited: Option<String>,
}

impl Trail {
    pub(crate) fn note(&mut self, finding: Finding) {
        if self.findings.iter().all(|it| it.requirement != finding.requirement) {
            self.findings.push(finding);
        }
    }
}

/// Text that no other run has used.
pub(crate) fn unique(prefix: &str) -> String {
    format!("{prefix}_{:032x}", fastrand::u128(..))
}

impl Session {
    pub(crate) fn new(target: Arc<Target>) -> Self {
        Self { target, clock: Clock::start(), trail: Mutex::default() }
    }

    /// Ends the case unless the server has the extension with that name.
    pub(crate) fn needs(&self, extension: &'static str) -> Check {
        match self.target.has(extension) {
            true => Ok(()),
            false => {
                lacks(extension, format!("the server does not have the {extension} extension"))
            }
        }
    }

    /// Unless `holds`, ends the case for a MUST. It goes on after a SHOULD, which must hide no MUST.
    pub(crate) fn judge(
        &self,
        requirement: &'static str,
        holds: bool,
        finding: impl FnOnce() -> Finding,
    ) -> Check {
        self.note_check(requirement);
        match (!holds).then(finding) {
            Some(finding) if finding.level == Level::Must => return Err(finding.into()),
            Some(finding) => self.note_finding(finding),
            None => {}
        }
        Ok(())
    }

    /// The result that the profile gives for `subject`, without which `requirement` has a gap.
    pub(crate) fn expected<'a>(
        &self,
        requirement: &'static str,
        subject: &'a Subject,
    ) -> Option<&'a Value> {
        if subject.result.is_none() {
            self.note_gap(requirement, format!("the profile has no result for {}", subject.name));
        }
        subject.result.as_ref()
    }

    /// Runs a part of the case. If that cannot be checked, `requirements` have a gap and the case goes on.
    pub(crate) async fn if_possible(
        &self,
        requirements: &[&'static str],
        part: impl Future<Output = Check>,
    ) -> Check {
        match part.await {
            Err(Stop::Skip(reason) | Stop::Lacks { reason, .. }) => {
                requirements.iter().for_each(|it| self.note_gap(it, &reason));
                Ok(())
            }
            judged => judged,
        }
    }

    /// Runs `work` for the time that a case has.
    pub(crate) async fn in_time<T>(&self, work: impl Future<Output = Check<T>>) -> Check<T> {
        let timeout = self.target.pace.timeout;
        self.clock.within(timeout, work).await.unwrap_or_else(|| {
            let is_waiting = self.trail.lock().awaited.is_some();
            let awaited = if is_waiting { "a response" } else { "the case to end" };
            Err(self.unanswered(format!(
                "{awaited} within {timeout:?}; raise --timeout if the server is that slow"
            )))
        })
    }

    /// Waits for `work`, which takes as long as a function does, off the case's clock.
    pub(crate) async fn patiently<T>(&self, work: impl Future<Output = Check<T>>) -> Check<T> {
        let pace = &self.target.pace;
        self.clock.stopped_for(pace.wait_for(work)).await.unwrap_or_else(|| {
            Err(self.unanswered(format!(
                "the function to end within {:?}; raise --timeout if it takes longer",
                pace.patience()
            )))
        })
    }

    /// A failure for want of an answer, which shows the last request.
    pub(crate) fn unanswered(&self, expected: String) -> Stop {
        let trail = self.trail.lock();
        let mut finding = Finding::unanswered(expected, trail.awaited.clone().unwrap_or_default());
        if let (None, Some(last)) = (&trail.awaited, trail.exchanges.last()) {
            (finding.request, finding.response) = (last.shown.clone(), Some(last.show()));
        }
        finding.into()
    }

    /// Every exchange of the run so far, for this case to judge.
    pub(crate) fn transcript(&self) -> Vec<Exchange<'_>> {
        let all = self.target.transcript.lock();
        all.iter().map(|wire| Exchange { session: self, wire: wire.clone() }).collect()
    }

    pub(crate) fn note_check(&self, requirement: &'static str) {
        self.trail.lock().checked.insert(requirement);
    }

    pub(crate) fn note_gap(&self, requirement: &'static str, reason: impl Into<String>) {
        self.trail.lock().gaps.push((requirement, reason.into()));
    }

    pub(crate) fn note_finding(&self, finding: Finding) {
        self.trail.lock().note(finding);
    }

    pub(crate) fn note_request(&self, shown: &str) {
        self.trail.lock().awaited = Some(shown.to_owned());
    }

    pub(crate) fn note_response(&self, wire: &Arc<Wire>) {
        self.target.transcript.lock().push(wire.clone());
        let mut trail = self.trail.lock();
        trail.exchanges.push(wire.clone());
        trail.awaited = None;
    }
}
