//! Function versions.

use std::{borrow::Cow, fmt, str::FromStr};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::ParseError;

/// A semantic version. `"1"` and `"1.0"` are read as `1.0.0`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Version(semver::Version);

impl Version {
    /// The release `major.minor.patch`.
    pub const fn new(major: u64, minor: u64, patch: u64) -> Self {
        Self(semver::Version::new(major, minor, patch))
    }

    /// The first number.
    pub fn major(&self) -> u64 {
        self.0.major
    }

    /// What follows the hyphen (`beta.1`), if this is a prerelease.
    pub fn prerelease(&self) -> Option<&str> {
        Some(self.0.pre.as_str()).filter(|label| !label.is_empty())
    }
}

impl FromStr for Version {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parsed = text.parse::<semver::Version>().or_else(|error| {
            let short = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
            match text.split('.').count() {
                1 if short => format!("{text}.0.0").parse(),
                2 if short => format!("{text}.0").parse(),
                _ => Err(error),
            }
        });
        parsed.map(Self).map_err(|error| {
            ParseError::new(format_args!("expected a semantic version such as 1.0.0: {error}"))
        })
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Serialize for Version {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Version {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input)?.parse().map_err(serde::de::Error::custom)
    }
}

impl JsonSchema for Version {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Version".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "string", "pattern": r"^\d+(\.\d+){0,2}([-+][0-9A-Za-z.+-]+)?$"})
    }
}
