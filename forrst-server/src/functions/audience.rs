//! Who may start a function and who may send to its operations, where its author has named them.

use std::collections::{BTreeMap, BTreeSet};

use forrst_core::ErrorCode;

use crate::model::{Error, Scope};

/// The lists hold callers' ids, and apply in every tenant. The application's own code passes them.
#[derive(Debug, Clone, Default)]
pub(crate) struct Audience {
    /// Without a list, anybody may start it.
    pub(crate) callers: Option<BTreeSet<String>>,
    /// By the type of message.
    pub(crate) senders: BTreeMap<String, BTreeSet<String>>,
}

impl Audience {
    pub(crate) fn names_anybody(&self) -> bool {
        self.callers.is_some() || !self.senders.is_empty()
    }

    pub(crate) fn admits(&self, scope: &Scope) -> bool {
        self.callers.as_ref().is_none_or(|it| !scope.is_checked() || it.contains(&scope.owner().id))
    }

    /// The error for a caller whom it does not admit to `function`.
    pub(crate) fn refusal(function: &str) -> Error {
        let why = format!("only the callers that are named for it may start {function}");
        Error::new(ErrorCode::Forbidden, why)
    }

    /// Whether the caller is named for that type of message. It fails if only others are.
    pub(crate) fn names_sender(&self, scope: &Scope, kind: &str) -> Result<bool, Error> {
        match self.senders.get(kind) {
            Some(named) if !named.contains(&scope.owner().id) => Err(Error::new(
                ErrorCode::Forbidden,
                format!(
                    "only the callers that are named for it may send {kind:?} to this operation"
                ),
            )),
            named => Ok(named.is_some()),
        }
    }
}
