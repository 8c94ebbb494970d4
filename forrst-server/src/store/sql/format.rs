//! Which stores this release can use.

use super::error::{Result, StoreError};

/// The format that this release writes.
pub(crate) const FORMAT: usize = 2;

/// A store of a later format names the oldest that may still use it, and the first release with that.
pub(crate) fn check_oldest(format: i64, release: &str) -> Result<()> {
    if format <= FORMAT as i64 {
        return Ok(());
    }
    Err(StoreError::Rejected(format!(
        "it needs format {format}, from a newer release, and this one reads formats up to {FORMAT}; \
         upgrade this program to {} or later",
        release.escape_debug()
    )))
}
