//! What a node tells the others of itself. It is part of the stored format.

use forrst_core::Version;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Profile {
    pub(crate) name: String,
    /// That of the service, and that of this library.
    pub(crate) version: String,
    pub(crate) release: String,
    pub(crate) workers: usize,
    /// The operations that it knows.
    pub(crate) functions: Vec<(String, Version)>,
    /// The names of the schedules that it declares.
    pub(crate) schedules: Vec<String>,
}

impl Profile {
    /// Whether it knows that version of a function, or without one, any that is no prerelease.
    pub(crate) fn has(&self, function: &str, version: Option<&Version>) -> bool {
        let fits = |known: &Version| version.map_or(known.prerelease().is_none(), |it| it == known);
        self.functions.iter().any(|(name, known)| name == function && fits(known))
    }
}
