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

/// The level and the text of the requirement whose line is `- **ID** (LEVEL) text`.
pub(crate) fn find(id: &str) -> Option<(Level, &'static str)> {
    include_str!("requirements.md").lines().find_map(|line| {
        let (level, text) =
            line.strip_prefix("- **")?.strip_prefix(id)?.strip_prefix("** (")?.split_once(") ")?;
        let known =
            [Level::Must, Level::Should, Level::May].into_iter().find(|it| it.to_string() == level);
        Some((known?, text))
    })
}
