//! The requirements that a run did not check, or not in full.

use serde::Serialize;

use super::CaseReport;
use crate::{
    Level,
    requirement::{self, Requirement},
    selection::Listed,
};

/// A requirement that the server may break although the run did not say so.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct NotChecked {
    /// The requirement's number.
    pub requirement: &'static str,
    /// How binding it is.
    pub level: Level,
    /// What it says.
    pub text: &'static str,
    /// Whether a part of it was checked.
    pub partly: bool,
    /// Why, or what to add to the profile.
    pub reason: String,
}

impl NotChecked {
    pub(super) fn extent(&self) -> &'static str {
        if self.partly { "not checked in full" } else { "not checked" }
    }
}

/// All cases for servers, or all for clients.
pub(crate) struct Suite {
    pub(crate) cases: Vec<Listed>,
    is_of_clients: bool,
}

impl Suite {
    pub(crate) fn of_servers(cases: impl Iterator<Item = Listed>) -> Self {
        Self { cases: cases.collect(), is_of_clients: false }
    }

    pub(crate) fn of_clients(cases: impl Iterator<Item = Listed>) -> Self {
        Self { cases: cases.collect(), is_of_clients: true }
    }

    /// The requirements that such a program can break.
    pub(super) fn binding(&self) -> impl Iterator<Item = Requirement> {
        requirement::all().filter(|it| {
            it.level != Level::May && it.id.starts_with("CLIENT-") == self.is_of_clients
        })
    }

    pub(super) fn not_checked(&self, reports: &[CaseReport]) -> Vec<NotChecked> {
        let is_broken =
            |id| reports.iter().flat_map(CaseReport::findings).any(|it| it.requirement == Some(id));
        let judge = |Requirement { id, level, text, excuse }| {
            let (mut reasons, mut partly) = (Vec::from_iter(excuse), false);
            for case in self.cases.iter().filter(|case| case.requirements.contains(&id)) {
                let Some(report) = reports.iter().find(|it| it.name == case.name) else {
                    reasons.push("the run left out a case");
                    continue;
                };
                partly |= report.checked.contains(&id);
                reasons.extend(report.gaps.iter().filter(|it| it.0 == id).map(|it| it.1.as_str()));
            }
            if reasons.is_empty() && !partly {
                reasons.push("the server sent nothing that it applies to");
            }
            reasons.sort_unstable();
            reasons.dedup();
            let reason = reasons.join("; ");
            (!reason.is_empty()).then_some(NotChecked {
                requirement: id,
                level,
                text,
                partly,
                reason,
            })
        };
        self.binding().filter(|it| !is_broken(it.id)).filter_map(judge).collect()
    }
}
