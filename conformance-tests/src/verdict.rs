//! From what the cases saw to how each has ended.

use std::{collections::BTreeSet, time::Duration};

use crate::{
    CaseReport, Finding, Level, Outcome, Profile,
    case::{Check, Stop},
    operation::{CANCEL, LIST, STATUS},
    selection::{Listed, Selection},
    session::{Session, Trail},
};

const DISTINCT_IDS: &str = "ASYNC-008";

/// A case that has run.
pub(crate) struct Ran {
    case: Listed,
    trail: Trail,
    /// Why it did not reach its end.
    stopped: Option<String>,
    duration: Duration,
}

impl Ran {
    /// `required` has the extensions that the server must not do without.
    pub(crate) fn new(
        case: Listed,
        session: &Session,
        ended: Check,
        required: &BTreeSet<&str>,
        duration: Duration,
    ) -> Self {
        if let Err(Stop::Lacks { extension, reason }) = &ended
            && *extension == case.area()
            && required.contains(extension)
        {
            let probed = session.target.probes.get(extension).and_then(|it| it.first.clone());
            let evidence = session.trail.lock().exchanges.last().cloned().or(probed);
            session.note_finding(Finding::lacking(extension, reason, evidence.as_deref()));
        }
        Self::after(case, session.trail.lock().clone(), ended, duration)
    }

    pub(crate) fn after(case: Listed, mut trail: Trail, ended: Check, duration: Duration) -> Self {
        let stopped = match ended {
            Ok(()) => None,
            Err(Stop::Skip(reason) | Stop::Lacks { reason, .. }) => Some(reason),
            Err(Stop::Broken(finding)) => {
                let cause =
                    finding.requirement.map_or("failed".into(), |it| format!("found {it} broken"));
                trail.note(*finding);
                Some(format!("{} ended early, as it {cause}", case.name))
            }
        };
        trail.gaps.extend(stopped.iter().flat_map(|reason| gaps_in(case, reason)));
        let stopped = stopped.or_else(|| {
            let gap = trail.gaps.first().map_or("it found nothing to judge", |it| &it.1);
            trail.checked.is_empty().then(|| gap.to_owned())
        });
        Self { case, trail, stopped, duration }
    }

    fn is_skipped(&self) -> bool {
        self.stopped.is_some() && self.trail.findings.is_empty()
    }

    pub(crate) fn into_report(self, selection: &Selection) -> CaseReport {
        let is_known_to_fail = selection.known_failing.iter().any(|it| it == self.case.name);
        let mut report = CaseReport::new(self.case, self.duration);
        let Trail { checked, gaps, mut findings, .. } = self.trail;
        findings.sort_by_key(|it| it.level != Level::Must);
        report.outcome = match (findings.first().map(|it| it.level), &self.stopped) {
            (Some(_), _) if is_known_to_fail => Outcome::KnownFailure,
            (Some(Level::Must), _) => Outcome::Failed,
            (Some(_), _) => Outcome::Warned,
            (None, Some(_)) => Outcome::Skipped,
            (None, None) if is_known_to_fail => Outcome::UnexpectedPass,
            (None, None) => Outcome::Passed,
        };
        let mut findings = findings.into_iter();
        report.finding = findings.next();
        report.further_findings = findings.collect();
        report.reason = self.stopped.filter(|_| report.finding.is_none());
        (report.checked, report.gaps) = (checked.into_iter().collect(), gaps);
        report
    }
}

fn gaps_in(case: Listed, reason: &str) -> Vec<(&'static str, String)> {
    case.requirements.iter().map(|it| (*it, reason.to_owned())).collect()
}

/// Where the server gives one id to two operations, any case may have met another's work, even one
/// that saw no id. What such cases found is withdrawn, so that only the true cause is blamed.
pub(crate) fn withdraw_what_shared_ids_caused(all: &mut [Ran], profile: &Profile) {
    let names_it =
        |ran: &Ran| ran.trail.findings.iter().any(|it| it.requirement == Some(DISTINCT_IDS));
    if !all.iter().any(names_it) {
        return;
    }
    let own = profile.function.iter().chain(&profile.failing).map(|it| it.name.as_str());
    let on_operations: Vec<_> = own.chain([STATUS, CANCEL, LIST]).collect();
    for ran in all.iter_mut().filter(|ran| !names_it(ran) && !ran.trail.findings.is_empty()) {
        if ran.trail.exchanges.iter().any(|it| on_operations.contains(&it.function())) {
            let reason =
                format!("it cannot be judged while operations share ids; see {DISTINCT_IDS}");
            ran.trail = Trail::default();
            (ran.trail.gaps, ran.stopped) = (gaps_in(ran.case, &reason), Some(reason));
        }
    }
}

/// Fails the cases of an extension that the user requires, if not one of them could be checked.
pub(crate) fn insist_on(extension: &str, all: &mut [Ran]) {
    let mut own: Vec<_> = all.iter_mut().filter(|ran| ran.case.area() == extension).collect();
    if own.iter().all(|ran| ran.is_skipped()) {
        for ran in &mut own {
            let reason = ran.stopped.as_deref().unwrap_or_default();
            let evidence = ran.trail.exchanges.last().map(|it| &**it);
            ran.trail.findings.push(Finding::lacking(extension, reason, evidence));
        }
    }
}
