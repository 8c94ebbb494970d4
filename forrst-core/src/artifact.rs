//! A file that an operation has made.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A file that an operation has made. It is kept in the store for as long as the operation is.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Artifact {
    /// Names it within its operation, and is its file's name in a download.
    pub name: String,
    /// Its size in bytes.
    pub size: u64,
    /// What kind of file it is, such as `text/csv`.
    pub media_type: String,
    /// The SHA-256 of its content, in hexadecimal.
    pub sha256: String,
    /// Where to get it: a whole URL if the server knows its own address, and otherwise a path.
    pub url: String,
}
