//! One action on many operations.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Filter;

/// The arguments of [`BULK`](super::BULK).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct BulkArguments {
    /// What to do with each operation.
    pub action: BulkAction,
    /// Which operations. It has to have at least one condition.
    pub filter: Filter,
    /// Only counts, and changes nothing.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub dry_run: bool,
}

impl BulkArguments {
    /// Does `action` with all that meet `filter`.
    pub fn new(action: BulkAction, filter: Filter) -> Self {
        Self { action, filter, dry_run: false }
    }
}

/// What [`BULK`](super::BULK) does with each operation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum BulkAction {
    /// Cancels those that have not ended.
    Cancel,
    /// Retries those that have failed or were cancelled, and have not been retried.
    Retry,
    /// Deletes those that have ended.
    Delete,
}

/// The result of [`BULK`](super::BULK).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct BulkResult {
    /// The operations that met the filter when the call was accepted.
    pub matched: u64,
    /// Those that the action was done with. A dry run has none.
    pub done: u64,
    /// Those that the action does not apply to, or that a hook has refused. A dry run asks no hook.
    pub skipped: u64,
}
