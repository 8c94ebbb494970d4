//! The idempotency keys of inline calls. A running call holds its key under a lease, so that a crash
//! frees it.

use std::{ops::Range, sync::Arc, time::Duration};

use forrst_core::Timestamp;
use tokio::time::Instant;

use crate::store::{
    Db, IdempotencyKey, Outcome, Token,
    sql::{
        driver::{Cost, Param, Result, params},
        writer::{Tx, one_by_one},
    },
};

/// One call's hold on a key.
#[derive(Clone)]
pub(crate) struct KeyLease {
    pub(crate) id: IdempotencyKey,
    pub(crate) token: Token,
    pub(crate) length: Duration,
}

/// Takes a key. Its output says whether that was free.
pub(crate) struct TakeKey {
    pub(crate) lease: KeyLease,
    /// When another call's lease may be ended, as for [`Reap`](super::Reap).
    pub(crate) leases: Range<Instant>,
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

one_by_one!(TakeKey => bool, Alone);

impl TakeKey {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        const TAKE: &str = "
            INSERT INTO {inline_keys} AS existing (id, token, due_at, status, digest, request_id)
            VALUES (:id, :token, :now + :lease, 'processing', :digest, :request_id)
            ON CONFLICT (id) DO UPDATE SET token = excluded.token, due_at = excluded.due_at,
                status = excluded.status, digest = excluded.digest,
                request_id = excluded.request_id, finished_at = NULL, outcome = NULL
            WHERE existing.due_at <= :now AND (existing.token = 0 OR :trusted = 1)
            RETURNING token";
        // As JSON, because an id may hold a NUL, and PostgreSQL's text cannot.
        let request_id = crate::store::sql::driver::to_json(&self.request_id)?;
        let params = params![
            id: &self.lease.id,
            token: self.lease.token,
            lease: self.lease.length,
            trusted: self.leases.contains(&Instant::now()),
            digest: &self.digest,
            request_id: &request_id,
        ];
        Ok(!tx.query(TAKE, &params).await?.is_empty())
    }
}

impl Db {
    /// The call that holds a key, unless it has just freed it. This is no part of [`TakeKey`], since a
    /// batch of outcomes could be huge.
    pub(crate) async fn inline_key(&self, id: &IdempotencyKey) -> Result<Option<InlineKey>> {
        const HOLDER: &str = "
            SELECT digest, request_id, due_at, finished_at, status, outcome
            FROM {inline_keys} WHERE id = :id";
        let row = self.read(HOLDER, &params![id: id], Cost::Point).await?.pop();
        let Some(mut row) = row else { return Ok(None) };
        Ok(Some(InlineKey {
            digest: row.next()?,
            request_id: row.json()?.unwrap_or_default(),
            expires_at: row.next()?,
            finished_at: row.next()?,
            outcome: Outcome::read(row.word()?, &mut row),
        }))
    }
}

impl KeyLease {
    fn params(&self) -> [Param<'_>; 3] {
        params![id: &self.id, token: self.token, lease: self.length]
    }
}

/// Extends the leases on keys, passing over any row that is locked. Its output says whether it
/// extended them all.
pub(crate) struct ExtendKeys(pub(crate) Vec<KeyLease>);

one_by_one!(ExtendKeys => bool, Renewal);

impl ExtendKeys {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        const EXTEND: &str = "
            UPDATE {inline_keys} SET due_at = :now + :lease {from} WHERE id = :id AND token = :token
                AND EXISTS (SELECT 1 FROM {inline_keys} WHERE id = :id {skip})";
        let rows = Vec::from_iter(self.0.iter().map(KeyLease::params));
        Ok(!tx.each(EXTEND, &rows).await?.contains(&false))
    }
}

/// Extends the lease on a key, waiting for its row.
pub(crate) struct RenewKey(pub(crate) KeyLease);

one_by_one!(RenewKey => (), Alone);

impl RenewKey {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<()> {
        const RENEW: &str =
            "UPDATE {inline_keys} SET due_at = :now + :lease WHERE id = :id AND token = :token";
        tx.query(RENEW, &self.0.params()).await.map(drop)
    }
}

/// Stores the outcome under a key for `ttl`, or frees the key if there is none.
#[derive(Clone)]
pub(crate) struct SettleKey {
    pub(crate) lease: KeyLease,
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
            id: &self.lease.id,
            token: self.lease.token,
            ttl: self.ttl,
            status: outcome.map(|outcome| outcome.status().as_str()),
            outcome: text.as_deref(),
        ];
        tx.query(if outcome.is_some() { SETTLE } else { FREE }, &params).await.map(drop)
    }
}
