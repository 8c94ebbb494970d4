//! What an operation is started with. [`Origin`] is part of the stored format.

use std::collections::BTreeMap;

use forrst_core::{Context, RawJson, extension::Trace};
use serde::{Deserialize, Serialize};

use super::{caller::Role, family::Lineage};

/// What the request that started an operation passes on to it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Origin {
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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) lineage: Option<Box<Lineage>>,
    /// What the application's extensions have kept, by their URNs.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) kept: BTreeMap<String, RawJson>,
    /// Only a bulk action has one, since it acts for its caller later.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) role: Option<Role>,
}
