//! Why the store did not do something, and whether to try again.

use std::time::Duration;

use forrst_core::ErrorCode;

use crate::model::{Backoff, Error};

/// The text is for the log, and holds no credentials.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum StoreError {
    /// It has nothing to do with what was asked, and passes by itself or with an operator's help.
    #[error("{1}")]
    Transient(Outage, String),
    /// The database does not take this statement or these values, and rolled the transaction back.
    #[error("{0}")]
    Rejected(String),
    /// What the store holds cannot be read.
    #[error("the store is damaged: {0}")]
    Corrupt(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outage {
    /// There was no answer. A write may have been committed all the same.
    Unreachable,
    /// Another session holds a lock that is needed, and the transaction was rolled back.
    Locked,
    /// The transaction went on from a [likely](super::driver::Need::Likely) answer that was wrong, and was rolled back.
    Misjudged,
    /// The disk is full, a grant is missing or the like, and the transaction was rolled back.
    Unwritable,
    /// The database takes no writes at all for now, and still answers reads.
    ReadOnly,
}

pub(crate) type Result<T, E = StoreError> = std::result::Result<T, E>;

/// How often a rejected request is made before it is given up, which takes about 20 seconds. A
/// trigger or a constraint of the application's may reject it for a moment only.
const REJECTIONS: u32 = 100;

impl StoreError {
    pub(crate) fn unreachable(why: impl Into<String>) -> Self {
        Self::Transient(Outage::Unreachable, why.into())
    }

    pub(crate) fn locked() -> Self {
        let why = "another session of the database holds a lock that is needed";
        Self::Transient(Outage::Locked, why.into())
    }

    pub(crate) fn is(&self, outage: Outage) -> bool {
        matches!(self, Self::Transient(it, _) if *it == outage)
    }

    /// Whether any other write would fail in the same way.
    pub(crate) fn stops_all_writes(&self) -> bool {
        self.is(Outage::Unreachable) || self.is(Outage::ReadOnly)
    }

    /// What a caller is told.
    pub(crate) fn for_caller(self) -> Error {
        let error = match self {
            Self::Transient(..) | Self::Rejected(_) => {
                let message = "the store cannot be used at the moment; try again";
                Error::new(ErrorCode::Unavailable, message).retry_after(Duration::from_secs(1))
            }
            Self::Corrupt(_) => {
                Error::new(ErrorCode::InternalError, "the store is damaged").permanent()
            }
        };
        error.with_cause(self)
    }
}

/// The failures so far of a request that the node makes on its own account.
#[derive(Default)]
pub(crate) struct Retries {
    failures: u32,
    rejections: u32,
}

impl Retries {
    /// The pause before the next try, or `None` if no further try would help.
    pub(crate) fn after(&mut self, error: &StoreError) -> Option<Duration> {
        self.failures = self.failures.saturating_add(1);
        let again = match error {
            StoreError::Transient(..) => true,
            StoreError::Rejected(_) => {
                self.rejections += 1;
                self.rejections < REJECTIONS
            }
            StoreError::Corrupt(_) => false,
        };
        again.then(|| Backoff::STORE.delay(self.failures, rand::random::<f64>()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outage_is_waited_out_a_rejection_for_a_while_and_damage_not_at_all() {
        let pauses = |error: StoreError| {
            let mut retries = Retries::default();
            std::iter::from_fn(|| retries.after(&error)).take(10_000).count()
        };
        let errors =
            [StoreError::locked(), StoreError::Rejected("".into()), StoreError::Corrupt("".into())];
        assert_eq!(errors.map(pauses), [10_000, 99, 0]);
    }
}
