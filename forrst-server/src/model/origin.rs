//! What an operation is started with. [`Origin`] is part of the stored format.

use std::{collections::BTreeMap, time::Duration};

use forrst_core::{
    Context, ErrorCode, RawJson, Status,
    extension::{Locale, ReplayCallback, SignatureVersion, Trace},
};
use serde::{Deserialize, Serialize};

use super::{
    caller::Role, error::Error, family::Lineage, mask::Mask, query::Query, stakes::LockUse,
};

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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) locale: Option<Box<Locale>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) query: Option<Box<Query>>,
    /// What its request, its function and its parent have masked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) mask: Option<Box<Mask>>,
    /// The lock that it has taken, and that a retry of it has to have too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) lock: Option<Box<LockUse>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) webhook: Option<Box<Webhook>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) queued: Option<Box<Queued>>,
}

impl Origin {
    /// What a child inherits: who has asked and how, but not what was asked of this operation alone.
    pub(crate) fn for_child(&self) -> Self {
        let (callback_url, query, lock, webhook, queued) = Default::default();
        Self { callback_url, query, lock, webhook, queued, ..self.clone() }
    }

    pub(crate) fn query(&self) -> Result<&Query, Error> {
        let why = "the handler asks for a query, and has none; give its function rules with `Builder::query`";
        self.query.as_deref().ok_or_else(|| Error::new(ErrorCode::InternalError, why).permanent())
    }

    pub(crate) fn add_mask(&mut self, mask: Option<&Mask>) {
        mask.into_iter().for_each(|it| self.mask.get_or_insert_default().add(it));
    }

    /// Whether anything is posted when the operation ends.
    pub(crate) fn has_callback(&self) -> bool {
        self.callback_url.is_some() || self.webhook.is_some() || self.replay_callback().is_some()
    }

    pub(crate) fn replay_callback(&self) -> Option<&ReplayCallback> {
        self.queued.as_ref()?.callback.as_ref()
    }
}

/// Where an operation's events are posted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Webhook {
    pub(crate) url: String,
    /// The types that are wanted, each under its whole name.
    pub(crate) events: Vec<String>,
    pub(crate) signature: SignatureVersion,
}

impl Webhook {
    /// The type of the event for an operation that has ended with `status`.
    pub(crate) fn event_of(status: Status) -> String {
        format!("forrst.operation.{status}")
    }
}

/// A call that was stored during maintenance, to be replayed.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Queued {
    /// The error that it would have got.
    pub(crate) reason: ErrorCode,
    /// The longest time until it starts.
    pub(crate) ttl: Duration,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) callback: Option<ReplayCallback>,
    /// The idempotency key of an inline function's call, in hex, and its own `ttl`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) key: Option<(String, Duration)>,
}
