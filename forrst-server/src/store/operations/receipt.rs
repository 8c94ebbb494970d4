//! The answer to a call under an idempotency key, stored by the same write as the call's effect.

use forrst_core::RawJson;

use crate::{
    model::KeyHold,
    store::sql::{Result, StoreError, Tx, params, sql},
};

#[derive(Clone)]
pub(crate) struct Receipt {
    pub(crate) key: KeyHold,
    pub(crate) result: RawJson,
}

impl Receipt {
    /// Says whether the call still holds its key. If it does not, it must have no effect: a repeat of
    /// it may have had one.
    pub(crate) async fn store(&self, tx: &mut Tx<'_>) -> Result<bool> {
        sql!(
            SETTLE = "{update call_keys} SET token = 0, due_at = :now + :ttl, finished_at = :now,
            status = 'completed', outcome = :outcome WHERE id = :id AND token = :token RETURNING token"
        );
        let KeyHold { lease, ttl } = &self.key;
        Ok(tx
            .run(
                &SETTLE,
                &params![id: &lease.key, token: lease.token, ttl: *ttl, outcome: &self.result],
            )
            .await?
            > 0)
    }

    pub(crate) fn lost() -> StoreError {
        StoreError::unreachable("the call lost its idempotency key before it had any effect")
    }
}
