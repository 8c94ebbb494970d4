//! The report for people.

use std::fmt;

use super::{Finding, NotChecked, Outcome, Report, printable};

const WORDS: [(Outcome, &str, &str); 6] = [
    (Outcome::Passed, "pass", "passed"),
    (Outcome::Failed, "FAIL", "failed"),
    (Outcome::Warned, "WARN", "warned"),
    (Outcome::Skipped, "skip", "skipped"),
    (Outcome::KnownFailure, "known", "known to fail"),
    (Outcome::UnexpectedPass, "FIXED", "passed though known to fail"),
];

pub(super) const UNEXPECTED_PASS: &str = "it passes now; take it off the list of known failures";

fn label(outcome: Outcome) -> &'static str {
    WORDS.iter().find(|words| words.0 == outcome).map_or("", |words| words.1)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for case in self.cases.iter().filter(|case| self.reached_server() || case.finding.is_some())
        {
            let unexpected = (case.outcome == Outcome::UnexpectedPass).then_some(UNEXPECTED_PASS);
            let note =
                case.reason.as_deref().or(unexpected).map(|it| format!(": {}", printable(it)));
            writeln!(f, "{:<5} {}{}", label(case.outcome), case.name, note.unwrap_or_default())?;
        }
        for case in self.cases.iter().filter(|case| case.outcome != Outcome::KnownFailure) {
            for finding in case.findings() {
                write!(f, "\n{} {}\n{finding}", label(case.outcome), case.name)?;
            }
        }
        if self.reached_server() {
            self.write_not_checked(f)?;
        }
        let counts =
            WORDS.iter().enumerate().filter(|(place, words)| *place < 4 || self.count(words.0) > 0);
        let counts: Vec<_> =
            counts.map(|(_, words)| format!("{} {}", self.count(words.0), words.2)).collect();
        writeln!(f, "\n{}, in {:.1} s", counts.join(", "), self.duration_ms as f64 / 1e3)?;
        match self.succeeded {
            true => writeln!(f, "The run succeeded."),
            false if self.cases.iter().any(|case| case.fails_the_run(self.strict)) => {
                writeln!(f, "The run failed.")
            }
            false => writeln!(f, "The run failed: it could check nothing."),
        }
    }
}

impl Report {
    /// Lists the requirements under each reason, since one reason often holds for dozens.
    fn write_not_checked(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all = self.binding;
        for partly in [false, true] {
            let mut gaps: Vec<&NotChecked> =
                self.not_checked.iter().filter(|it| it.partly == partly).collect();
            let Some(first) = gaps.first() else { continue };
            writeln!(f, "\nRequirements {} ({} of {all}):", first.extent(), gaps.len())?;
            gaps.sort_by_key(|it| &it.reason);
            for group in gaps.chunk_by(|one, other| one.reason == other.reason) {
                let ids: Vec<_> = group.iter().map(|it| it.requirement).collect();
                writeln!(f, "  {}: {}", ids.join(", "), printable(&group[0].reason))?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let requirement = self.requirement.map(|id| format!("{id} ({}) ", self.level));
        writeln!(f, "  {}{}", requirement.unwrap_or_default(), self.text)?;
        writeln!(f, "  expected {}", printable(&self.expected))?;
        for (title, text) in
            [("request", &*self.request), ("response", self.response.as_deref().unwrap_or("none"))]
        {
            writeln!(f, "  {title}:")?;
            printable(text)
                .lines()
                .filter(|line| !line.is_empty())
                .try_for_each(|line| writeln!(f, "    {line}"))?;
        }
        Ok(())
    }
}
