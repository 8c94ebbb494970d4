//! What an operation is started with. [`Origin`] is part of the stored format.

use forrst_core::{Context, extension::Trace};
use serde::{Deserialize, Serialize};

/// What the request that started an operation passes on to it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Origin {
    /// When the operation is to be abandoned, in the store's milliseconds, because its caller's
    /// deadline has passed. It comes first, so that [`Origin::abandon_at_in`] finds it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) abandon_at: Option<i64>,
    #[serde(default)]
    pub(crate) request_id: String,
    #[serde(default, skip_serializing_if = "Context::is_empty")]
    pub(crate) context: Context,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) trace: Option<Trace>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) callback_url: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) admin: bool,
}

impl Origin {
    /// `abandon_at`, from the start of an origin's JSON. A context can make the whole of it large.
    pub(crate) fn abandon_at_in(start: &str) -> Option<i64> {
        start.strip_prefix(r#"{"abandon_at":"#)?.split_once(',')?.0.parse().ok()
    }
}
