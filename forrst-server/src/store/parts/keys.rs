//! The idempotency keys of inline calls. A running call holds its key under a lease, so that a crash
//! frees it.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    sync::Arc,
    time::Duration,
};

use forrst_core::{RawJson, Timestamp};
use tokio::time::Instant;

use crate::{
    model::{IdempotencyKey, KeyLease, Outcome},
    store::operations::{Leased, Renewals},
    store::sql::{
        Db, Order, Param, Result, Route, State, Tx, Weight, Write, columns, one_by_one,
        outcome_text, params, sql, to_json, within_room,
    },
};

/// Takes a key. Its output says whether that was free.
#[derive(Clone)]
pub(crate) struct TakeKey {
    pub(crate) lease: KeyLease,
    pub(crate) length: Duration,
    /// When another call's lease may be ended, as for [`Reap`](crate::store::Reap).
    pub(crate) trusted: Range<Instant>,
    pub(crate) digest: String,
    pub(crate) request_id: String,
}

impl Write for TakeKey {
    type Output = bool;
    const ORDER: Order = Order::Accept;

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<bool>> {
        sql!(
            FREE = "{delete call_keys} {each} WHERE id = :id AND due_at <= :now AND (token = 0 OR :trusted = 1)"
        );
        sql!(
            TAKE = "{insert call_keys} (id, token, due_at, status, digest, request_id)
            {values} :id, :token, :now + :lease, 'processing', :digest, :request_id {each}
            ON CONFLICT DO NOTHING"
        );
        // The first that asks for a key gets it. Its request's id is JSON, since it may hold a NUL.
        let mut firsts = BTreeMap::new();
        for write in writes.iter().rev() {
            firsts.insert(&write.lease.key, (write, to_json(&write.request_id)?));
        }
        let now = Instant::now();
        let expired = firsts
            .iter()
            .map(|(key, (it, _))| params![id: *key, trusted: it.trusted.contains(&now)]);
        tx.send_each(&FREE, expired.collect()).await?;
        let rows = firsts.iter().map(|(key, (it, request_id))| {
            params![id: *key, token: it.lease.token, lease: it.length, digest: &it.digest, request_id: request_id]
        });
        let taken = tx.each(&TAKE, rows.collect()).await?;
        tx.is_dispensable |= taken.contains(&true);
        let winners =
            firsts.values().zip(taken).filter_map(|((it, _), won)| won.then_some(&it.lease));
        let winners = BTreeSet::from_iter(winners);
        Ok(writes.iter().map(|write| winners.contains(&write.lease)).collect())
    }
}

impl Leased for KeyLease {
    const ORDER: Order = Order::SettleKey;

    fn renewals() -> Renewals {
        const EXTEND: &str = "{update call_keys} SET due_at = :now + :lease {each} WHERE id = :id AND token = :token";
        sql!(WAITING = EXTEND);
        sql!(PASSING = EXTEND, " AND EXISTS (SELECT 1 FROM {call_keys} WHERE id = :id {skip})");
        Renewals { waiting: &WAITING, passing: &PASSING }
    }

    fn params(&self, length: Duration) -> [Param<'_>; 3] {
        params![id: &self.key, token: self.token, lease: length]
    }
}

/// Stores the outcome under a key for `ttl`, or frees the key if there is none.
#[derive(Clone)]
pub(crate) struct SettleKey {
    pub(crate) lease: KeyLease,
    pub(crate) ttl: Duration,
    pub(crate) outcome: Option<Arc<Outcome>>,
}

impl Write for SettleKey {
    type Output = ();
    const ORDER: Order = Order::SettleKey;

    fn weight(&self) -> Weight {
        Weight::row(self.outcome.as_deref().map_or(0, Outcome::size))
    }

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<()>> {
        sql!(FREE = "{delete call_keys} {each} WHERE id = :id AND token = :token");
        sql!(
            SETTLE = "{update call_keys} SET token = 0, due_at = :now + :ttl, finished_at = :now,
            status = :status, outcome = :outcome {each} WHERE id = :id AND token = :token"
        );
        let (mut freed, mut settled) = (Vec::new(), Vec::new());
        for (lease, Self { ttl, outcome, .. }) in
            BTreeMap::from_iter(writes.iter().map(|it| (&it.lease, it)))
        {
            match outcome {
                Some(outcome) => {
                    settled.push((lease, *ttl, outcome.status(), outcome_text(outcome)?))
                }
                None => freed.push(params![id: &lease.key, token: lease.token]),
            }
        }
        let settled = settled.iter().map(|(it, ttl, status, text)| {
            params![id: &it.key, token: it.token, ttl: *ttl, status: *status, outcome: text.as_deref()]
        });
        tx.send_each(&SETTLE, settled.collect()).await?;
        tx.each(&FREE, freed).await.map(|_| vec![(); writes.len()])
    }
}

/// Removes expired keys. Its output says whether more have expired.
pub(crate) struct PruneKeys {
    /// When the key of an unfinished call may go.
    pub(crate) trusted: Range<Instant>,
}

impl Write for PruneKeys {
    type Output = bool;
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    fn weight(&self) -> Weight {
        Weight::MOST
    }

    one_by_one!();
}

impl PruneKeys {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        sql!(
            EXPIRED = "SELECT id, coalesce(octet_length(outcome), 0) FROM {call_keys}
            WHERE due_at <= :now - :margin AND (token = 0 OR :trusted = 1)
            ORDER BY due_at LIMIT :count {skip}"
        );
        sql!(REMOVE = "{delete call_keys} {each} WHERE id = :id");
        // A key whose renewal is only late can still be settled, as long as its row is there.
        let (margin, trusted) = (Duration::from_secs(60), self.trusted.contains(&Instant::now()));
        let params = params![count: Weight::MOST.rows, margin: margin, trusted: trusted];
        let expired: Vec<(IdempotencyKey, usize)> = tx.all(&EXPIRED, &params).await?;
        let (count, _) = Weight::MOST.fill(expired.iter().map(|(_, bytes)| Weight::row(*bytes)));
        tx.each(&REMOVE, expired[..count].iter().map(|(key, _)| params![id: key]).collect())
            .await?;
        Ok(count < expired.len() || count == Weight::MOST.rows)
    }
}

columns! {
    /// The call that holds a key.
    pub(crate) struct InlineKey {
        digest: String,
        request_id: RawJson,
        /// Until the call ends, that of its lease.
        expires_at: Timestamp = "due_at",
        finished_at: Option<Timestamp>,
        state: State = concat!("status, ", within_room!("outcome")),
        size: usize = "coalesce(octet_length(outcome), 0)",
    }
}

impl Db {
    /// The call that holds a key, unless it has just freed it. This is no part of [`TakeKey`], since a
    /// batch of outcomes could be huge.
    pub(crate) async fn inline_key(
        &self,
        key: &IdempotencyKey,
        room: usize,
    ) -> Result<Option<InlineKey>> {
        sql!(HOLDER = "SELECT", InlineKey::COLUMNS, "FROM {call_keys} WHERE id = :id");
        self.one(&HOLDER, &params![id: key, room: room]).await
    }
}
