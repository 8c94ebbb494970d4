//! A call's outcome together with the data of its extensions.

use std::{collections::HashSet, fmt, marker::PhantomData};

use forrst_core::{
    JsonObject, OperationId, RawJson, Response,
    extension::{
        CacheStatus, CachingData, Deprecated, DeprecationData, DeprecationKind, DeprecationWarning,
        Extension, ExtensionData, Preview, Reply,
    },
};
use parking_lot::Mutex;
use serde::de::DeserializeOwned;

use crate::{Error, client::decode};

/// The most warnings that a client remembers having logged. It logs none after them.
const MOST_WARNINGS: usize = 256;

/// What the extensions have added to a response.
#[derive(Debug, Clone, Default)]
pub struct Replies {
    list: Vec<Reply>,
    meta: Option<JsonObject>,
}

impl Replies {
    pub(crate) fn of(response: &Response) -> Self {
        Self { list: response.extensions.clone(), meta: response.meta.clone() }
    }

    /// The data of one of the protocol's extensions, if it came and fits `Data`.
    pub fn data<Data: ExtensionData>(&self) -> Option<Data> {
        let reply = self.list.iter().find(|it| Extension::of(&it.urn) == Some(Data::EXTENSION));
        match reply {
            Some(reply) => reply.data.as_ref()?.parse().ok(),
            None => self.in_meta(Data::EXTENSION)?.parse().ok(),
        }
    }

    /// The data of any extension, such as a vendor's, as it came.
    pub fn raw(&self, urn: &str) -> Option<&RawJson> {
        self.list.iter().find(|it| it.urn == urn)?.data.as_ref()
    }

    /// Some pages of the protocol have two extensions report in `meta`.
    fn in_meta(&self, extension: Extension) -> Option<RawJson> {
        let meta = self.meta.as_ref()?;
        match extension {
            Extension::RateLimit => Some(meta.get("rate_limit")?.clone().into()),
            Extension::Deprecation => {
                let mark: Deprecated =
                    RawJson::from(meta.get("deprecated")?.clone()).parse().ok()?;
                let (mut data, mut it) =
                    (DeprecationData::default(), DeprecationWarning::default());
                (it.kind, it.message) = (DeprecationKind::Version, mark.reason);
                it.sunset_date = mark.sunset;
                data.warnings.push(it);
                RawJson::new(&data).ok()
            }
            _ => None,
        }
    }

    pub(crate) fn is_cached(&self) -> bool {
        self.data::<CachingData>().is_some_and(|it| it.cache_status == CacheStatus::Hit)
    }
}

/// How a call has ended, and what its extensions have said. See [`Call::answer`](crate::Call::answer).
#[must_use = "the call may have failed; see `result`"]
pub struct Answered<Output> {
    pub(crate) outcome: Result<(RawJson, Option<OperationId>), Error>,
    pub(crate) replies: Replies,
    /// Whether the call has asked, with typed options, for an answer that may have no result.
    pub(crate) may_be_empty: bool,
    pub(crate) output: PhantomData<fn() -> Output>,
}

impl<Output> Answered<Output> {
    /// The data of one of the protocol's extensions. A refusal has data too, and that of an operation is from
    /// the answer that accepted it.
    pub fn data<Data: ExtensionData>(&self) -> Option<Data> {
        self.replies.data()
    }

    /// The data of all extensions.
    pub fn replies(&self) -> &Replies {
        &self.replies
    }

    /// Whether the result that the caller has already still holds. The server has then sent none.
    pub fn is_cached(&self) -> bool {
        self.outcome.is_ok() && self.replies.is_cached()
    }

    /// The function's result. An answer from the cache and a dry run have none, and give [`Error::Decode`].
    pub fn result(self) -> Result<Output, Error>
    where
        Output: DeserializeOwned,
    {
        let (result, operation_id) = self.outcome?;
        // The null would otherwise pass for a result wherever the type has room for one.
        let message = match self.may_be_empty {
            true if self.replies.is_cached() => "the cached result still holds; see `is_cached`",
            true if self.replies.data::<Preview>().is_some() => "a dry run has none; use `dry_run`",
            _ => return decode(result, operation_id.as_ref()),
        };
        Err(Error::Decode { operation_id, result, message: message.into() })
    }
}

impl<Output> fmt::Debug for Answered<Output> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut it = f.debug_struct("Answered");
        it.field("outcome", &self.outcome).field("replies", &self.replies).finish()
    }
}

/// The deprecations that a client has logged, so that it logs each once.
#[derive(Debug, Default)]
pub(crate) struct Warned(Mutex<HashSet<(String, String)>>);

impl Warned {
    pub(crate) fn log_new(&self, function: &str, replies: &Replies) {
        for warning in replies.data::<DeprecationData>().unwrap_or_default().warnings {
            let DeprecationWarning { urn, target, message, sunset_date: sunset, .. } = warning;
            let (mut known, urn) = (self.0.lock(), urn.chars().take(512).collect());
            if known.len() < MOST_WARNINGS && known.insert((function.to_owned(), urn)) {
                tracing::warn!(function, ?target, reason = ?message, ?sunset, "the call uses something deprecated");
            }
        }
    }
}
