//! The idempotency keys of inline calls. A running call holds its key under a lease, so that a crash
//! frees it.

use std::{sync::Arc, time::Duration};

use forrst_core::Timestamp;

use super::{
    KeyId, Outcome, StoreError, Token,
    driver::{Result, params},
    writer::{Tx, one_by_one},
};

/// Takes a key, or finds who holds it.
pub(crate) struct TakeKey {
    pub(crate) id: KeyId,
    pub(crate) token: Token,
    pub(crate) lease: Duration,
    pub(crate) digest: String,
    pub(crate) request_id: String,
}

/// The call that holds a key.
pub(crate) struct InlineKey {
    pub(crate) digest: String,
    pub(crate) request_id: String,
    pub(crate) expires_at: Timestamp,
    pub(crate) finished_at: Option<Timestamp>,
    pub(crate) outcome: Option<Outcome>,
}

one_by_one!(TakeKey => Option<InlineKey>, Alone);

impl TakeKey {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Option<InlineKey>> {
        const TAKE: &str = "
            INSERT INTO {inline_keys} AS existing (id, token, due_at, status, digest, request_id)
            VALUES (:id, :token, :now + :lease, 'processing', :digest, :request_id)
            ON CONFLICT (id) DO UPDATE SET token = excluded.token, due_at = excluded.due_at,
                status = excluded.status, digest = excluded.digest,
                request_id = excluded.request_id, finished_at = NULL, outcome = NULL
            WHERE existing.due_at <= :now
            RETURNING token";
        const HOLDER: &str = "
            SELECT digest, request_id, due_at, finished_at, status, outcome
            FROM {inline_keys} WHERE id = :id";
        // As JSON, because an id may hold a NUL, and PostgreSQL's text cannot.
        let request_id = super::driver::to_json(&self.request_id)?;
        let params = params![
            id: &self.id,
            token: self.token,
            lease: self.lease,
            digest: &self.digest,
            request_id: &request_id,
        ];
        if !tx.query(TAKE, &params).await?.is_empty() {
            return Ok(None);
        }
        let row = tx.query(HOLDER, &params).await?.pop();
        let mut row = row.ok_or_else(|| StoreError::damaged("a key is neither free nor held"))?;
        Ok(Some(InlineKey {
            digest: row.next()?,
            request_id: row.json()?.unwrap_or_default(),
            expires_at: row.next()?,
            finished_at: row.next()?,
            outcome: Outcome::read(row.word()?, &mut row),
        }))
    }
}

/// Extends the lease on a key.
pub(crate) struct RenewKey(pub(crate) KeyId, pub(crate) Token, pub(crate) Duration);

one_by_one!(RenewKey => (), Alone);

impl RenewKey {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<()> {
        const RENEW: &str =
            "UPDATE {inline_keys} SET due_at = :now + :lease WHERE id = :id AND token = :token";
        tx.query(RENEW, &params![id: &self.0, token: self.1, lease: self.2]).await.map(drop)
    }
}

/// Stores the outcome under a key for `ttl`, or frees the key if there is none.
#[derive(Clone)]
pub(crate) struct SettleKey {
    pub(crate) id: KeyId,
    pub(crate) token: Token,
    pub(crate) ttl: Duration,
    pub(crate) outcome: Option<Arc<Outcome>>,
}

one_by_one!(SettleKey => (), Alone);

impl SettleKey {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<()> {
        const FREE: &str = "DELETE FROM {inline_keys} WHERE id = :id AND token = :token";
        const SETTLE: &str = "
            UPDATE {inline_keys} SET token = 0, due_at = :now + :ttl, finished_at = :now,
                status = :status, outcome = :outcome
            WHERE id = :id AND token = :token";
        let outcome = self.outcome.as_deref();
        let text = outcome.map(Outcome::text).transpose()?.flatten();
        let params = params![
            id: &self.id,
            token: self.token,
            ttl: self.ttl,
            status: outcome.map(|outcome| outcome.status().as_str()),
            outcome: text.as_deref(),
        ];
        tx.query(if outcome.is_some() { SETTLE } else { FREE }, &params).await.map(drop)
    }
}
