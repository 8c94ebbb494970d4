//! The report as JUnit XML.

use super::{CaseReport, NotChecked, Outcome, Report, printable, text::UNEXPECTED_PASS};

impl Report {
    /// The report as JUnit XML. A known failure counts as skipped, and a warning as a failure only in
    /// a strict run. Each requirement that was not checked is a skipped test of a second suite.
    pub fn to_junit(&self) -> String {
        let mut cases: Vec<String> = self.cases.iter().map(|case| self.test_case(case)).collect();
        let mut failures = self.cases.iter().filter(|case| case.fails_the_run(self.strict)).count();
        if failures == 0 && !self.succeeded {
            let failure = r#"<failure message="the run could check nothing"/>"#;
            cases.push(format!(
                "    <testcase classname=\"run\" name=\"run\">{failure}</testcase>\n"
            ));
            failures = 1;
        }
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n  <testsuite name=\"forrst-conformance\" \
             tests=\"{}\" failures=\"{failures}\" errors=\"0\" skipped=\"{}\" time=\"{}\">\n{}  </testsuite>\n\
             {}</testsuites>\n",
            cases.len(),
            self.count(Outcome::Skipped) + self.count(Outcome::KnownFailure),
            self.duration_ms as f64 / 1e3,
            cases.concat(),
            self.not_checked_suite(),
        )
    }

    fn not_checked_suite(&self) -> String {
        let test_case = |gap: &NotChecked| {
            let message = escape(&format!("{}: {}", gap.extent(), gap.reason));
            format!(
                "    <testcase classname=\"not-checked\" name=\"{}\"><skipped message=\"{message}\"/></testcase>\n",
                gap.requirement
            )
        };
        format!(
            "  <testsuite name=\"not-checked\" tests=\"{count}\" skipped=\"{count}\">\n{}  </testsuite>\n",
            self.not_checked.iter().map(test_case).collect::<String>(),
            count = self.not_checked.len(),
        )
    }

    fn test_case(&self, case: &CaseReport) -> String {
        let finding = case.finding.as_ref();
        let details = escape(&case.findings().map(ToString::to_string).collect::<String>());
        let message = finding
            .map_or(UNEXPECTED_PASS.to_owned(), |it| escape(&format!("expected {}", it.expected)));
        let body = match case.outcome {
            _ if case.fails_the_run(self.strict) => {
                format!("<failure message=\"{message}\">{details}</failure>")
            }
            Outcome::Skipped | Outcome::KnownFailure => {
                format!(
                    "<skipped message=\"{}\"/>",
                    escape(case.reason.as_deref().unwrap_or("known to fail"))
                )
            }
            Outcome::Warned => format!("<system-out>{details}</system-out>"),
            _ => String::new(),
        };
        let (area, time) =
            (case.name.split('/').next().unwrap_or_default(), case.duration_ms as f64 / 1e3);
        format!(
            "    <testcase classname=\"{area}\" name=\"{}\" time=\"{time}\">{body}</testcase>\n",
            case.name
        )
    }
}

fn escape(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
