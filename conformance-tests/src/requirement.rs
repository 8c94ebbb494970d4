//! The numbered requirements. `requirements.md` is a copy of their lines in `spec/`, which a test
//! keeps current.

use serde::Serialize;

/// How binding a requirement is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Level {
    /// Breaking it fails the run.
    Must,
    /// Breaking it gives a warning, and fails a strict run.
    Should,
    /// A server is free to do without it.
    May,
}

impl std::fmt::Display for Level {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Must => "MUST",
            Self::Should => "SHOULD",
            Self::May => "MAY",
        })
    }
}

/// A line `- **ID** (LEVEL) text`.
pub(crate) struct Requirement {
    pub(crate) id: &'static str,
    pub(crate) level: Level,
    pub(crate) text: &'static str,
    /// Why no run can check it, from the line that follows.
    pub(crate) excuse: Option<&'static str>,
}

pub(crate) fn all() -> impl Iterator<Item = Requirement> {
    include_str!("requirements.md").split("- **").filter_map(|entry| {
        let mut lines = entry.lines();
        let (id, rest) = lines.next()?.split_once("** (")?;
        let (level, text) = rest.split_once(") ")?;
        let level = [Level::Must, Level::Should, Level::May]
            .into_iter()
            .find(|it| it.to_string() == level)?;
        let excuse = lines.next().and_then(|it| it.strip_prefix("  - Not checked: "));
        Some(Requirement { id, level, text, excuse: excuse.map(|it| it.trim_end_matches('.')) })
    })
}
