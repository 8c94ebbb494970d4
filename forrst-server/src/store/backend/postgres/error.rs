//! What PostgreSQL's errors mean for the store.

use std::time::Duration;

use tokio::time::timeout;
use tokio_postgres::error::{Severity, SqlState};

use crate::{
    model::text::with_causes,
    store::sql::{Outage, Result, StoreError},
};

/// The longest wait for a connection or an answer. A network that drops packets gives no error.
pub(super) const PATIENCE: Duration = Duration::from_secs(15);

pub(super) async fn patiently<T>(
    request: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T> {
    Ok(timeout(PATIENCE, request).await.map_err(|_| unreachable("no answer in time"))??)
}

pub(super) fn unreachable(why: impl std::fmt::Display) -> StoreError {
    StoreError::unreachable(format!("PostgreSQL: {why}"))
}

impl From<tokio_postgres::Error> for StoreError {
    fn from(error: tokio_postgres::Error) -> Self {
        let Some(refusal) = error.as_db_error() else { return unreachable(with_causes(&error)) };
        // The detail is left out: it quotes rows, and so users' arguments.
        let text = format!("PostgreSQL: {} ({})", refusal.message(), refusal.code().code());
        let ends_session = refusal.parsed_severity() != Some(Severity::Error);
        match *refusal.code() {
            SqlState::LOCK_NOT_AVAILABLE | SqlState::T_R_DEADLOCK_DETECTED => Self::locked(),
            SqlState::READ_ONLY_SQL_TRANSACTION => Self::Transient(Outage::ReadOnly, text),
            _ if ends_session => Self::unreachable(text),
            SqlState::DATA_CORRUPTED | SqlState::INDEX_CORRUPTED => Self::Corrupt(text),
            // These two are for an operator to mend, unlike the rest of their class.
            SqlState::INSUFFICIENT_PRIVILEGE | SqlState::UNDEFINED_TABLE => {
                Self::Transient(Outage::Unwritable, text)
            }
            // Bad cardinality, data, constraints, syntax, a program's limits, and a trigger's own errors.
            ref code
                if ["21", "22", "23", "42", "54", "P0"]
                    .iter()
                    .any(|class| code.code().starts_with(class)) =>
            {
                Self::Rejected(text)
            }
            _ => Self::Transient(Outage::Unwritable, text),
        }
    }
}

/// For a setting that cannot be used.
pub(super) fn wrong(why: impl std::fmt::Display) -> StoreError {
    StoreError::Rejected(format!("PostgreSQL: {why}"))
}
