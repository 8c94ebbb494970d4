//! Which cases a run takes.

/// A case, for a server or for a client, as a report and a filter know it.
#[derive(Clone, Copy)]
pub(crate) struct Listed {
    /// Parts separated by slashes, from the general to the particular.
    pub(crate) name: &'static str,
    /// The requirements that it is there to check.
    pub(crate) requirements: &'static [&'static str],
}

impl Listed {
    /// The first part of its name, which for an extension's case is the extension's name.
    pub(crate) fn area(self) -> &'static str {
        self.name.split('/').next().unwrap_or_default()
    }

    fn matches(self, pattern: &str) -> bool {
        self.requirements.iter().chain([&self.name]).any(|it| it.starts_with(pattern))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Selection {
    pub(crate) filters: Vec<String>,
    pub(crate) exclusions: Vec<String>,
    pub(crate) known_failing: Vec<String>,
}

impl Selection {
    /// Refuses what names none of `cases`, which is likely a slip.
    pub(crate) fn check(&self, cases: &[Listed]) -> Result<(), String> {
        let mut patterns = self.filters.iter().chain(&self.exclusions);
        if let Some(pattern) = patterns.find(|it| !cases.iter().any(|case| case.matches(it))) {
            return Err(format!("no case or requirement begins with {pattern:?}"));
        }
        match self.known_failing.iter().find(|it| !cases.iter().any(|case| case.name == *it)) {
            Some(name) => {
                Err(format!("{name:?} is listed as known to fail, but no case has that name"))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn takes(&self, case: Listed) -> bool {
        let any = |patterns: &[String]| patterns.iter().any(|it| case.matches(it));
        (self.filters.is_empty() || any(&self.filters)) && !any(&self.exclusions)
    }
}
