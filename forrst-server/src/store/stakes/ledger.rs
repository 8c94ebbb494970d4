//! The rows that a batch of writes decides on. They are locked and read together, judged in memory, and
//! written together, so a batch takes a few statements however many calls it has.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    sync::Arc,
    time::Duration,
};

use forrst_core::RawJson;
use tokio::time::Instant;

use crate::{
    model::{Counters, Draw, HoldId, OpId, Owner, Reading, Refusal, Stakes, Token},
    store::sql::{Result, Sql, StoreError, Tx, columns, millis, numbers, params, sql},
};

/// Whether a row of `holds` has an operation that has not ended, or whose handler has not stopped. A draft
/// counts until it expires.
macro_rules! is_at_work {
    () => {
        "EXISTS (SELECT 1 FROM {ops} AS op WHERE op.id = operation
            AND (op.phase NOT IN ('done', 'settling') OR (op.finished_at IS NULL AND op.due_at > :now)))"
    };
}
pub(super) use is_at_work;

columns! {
    /// A lock or a cancellation token. The default is one that nobody has taken.
    #[derive(Debug, Clone, Default, PartialEq)]
    pub(crate) struct Hold {
        /// That of the running call which holds it, under a lease.
        token: i64,
        /// The end of that lease, or else when the row is next looked at.
        due_at: i64,
        taken_at: i64,
        /// When a lock's `ttl` is up, or a token is forgotten.
        ends_at: i64,
        /// A hash of the caller that has taken it.
        taker: i64,
        cancelled: bool,
        /// The operation that a lock belongs to, or that a token would cancel.
        operation: Option<OpId>,
        /// The token that frees a lock, as JSON, since it may hold a NUL.
        owner: Option<RawJson>,
        is_at_work: bool = is_at_work!(),
    }
}

impl Hold {
    /// Whether a call holds it. Only a node that `trusts` the store takes an overdue lease for a lost one.
    pub(crate) fn is_leased(&self, now: i64, trusts: bool) -> bool {
        self.token != 0 && (self.due_at > now || !trusts)
    }

    /// A lock that belongs to work is held for as long as that lasts, or the work would run unprotected.
    pub(crate) fn is_locked(&self, now: i64, trusts: bool) -> bool {
        match (self.token, self.operation) {
            (0, None) => self.ends_at > now,
            (0, Some(_)) => self.is_at_work,
            _ => self.is_leased(now, trusts),
        }
    }

    pub(crate) fn owner(&self) -> Option<String> {
        self.owner.as_ref()?.parse().ok()
    }
}

/// One try of a call at its stakes.
#[derive(Clone)]
pub(crate) struct Bid {
    pub(crate) stakes: Arc<Stakes>,
    pub(crate) owner: Owner,
    pub(crate) token: Token,
    pub(crate) lease: Duration,
    /// When another call's lease may be ended, as for [`Reap`](crate::store::Reap).
    pub(crate) trusted: Range<Instant>,
    /// The time from which its lock's `ttl` counts.
    pub(crate) at: i64,
}

impl Bid {
    pub(crate) fn lock(&self) -> Option<HoldId> {
        self.stakes.lock.as_ref().map(|it| HoldId::of_lock(&it.full_key, &self.owner))
    }

    pub(crate) fn holds(&self) -> impl Iterator<Item = HoldId> + use<> {
        self.stakes.token.into_iter().chain(self.lock())
    }

    pub(crate) fn rows(&self) -> usize {
        self.stakes.quotas.len() + self.holds().count()
    }
}

#[derive(Clone, Default, PartialEq)]
pub(in crate::store) struct Ledger {
    pub(in crate::store) counters: Counters,
    pub(super) holds: BTreeMap<HoldId, Hold>,
    /// The rows as they were read.
    before: Option<Arc<Self>>,
    now: i64,
    opened: Option<Instant>,
}

sql!(
    READ_HOLDS = "SELECT hold,",
    Hold::COLUMNS,
    "FROM {holds} WHERE hold IN (SELECT value FROM {numbers keys})"
);

impl Ledger {
    pub(in crate::store) async fn for_bids<'a>(
        tx: &mut Tx<'_>,
        bids: impl Iterator<Item = &'a Bid>,
    ) -> Result<Self> {
        let (mut counters, mut holds, mut locks) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
        for bid in bids {
            counters.extend(bid.stakes.quotas.iter().map(|it| it.counter));
            holds.extend(bid.holds());
            locks.extend(bid.lock().map(|it| it.0));
        }
        // A lock that is held will only be refused. If its row were locked for that, every node's
        // writes would queue behind the callers who want it.
        let mut taken: Vec<(HoldId, Hold)> = Vec::new();
        if !locks.is_empty() {
            taken = tx.all(&READ_HOLDS, &params![keys: &numbers(locks)]).await?;
            taken.retain(|(id, hold)| hold.is_locked(tx.now(), true) && holds.remove(id));
        }
        Self::open_beside(tx, counters, holds, taken.into_iter().collect()).await
    }

    pub(in crate::store) async fn for_draws(tx: &mut Tx<'_>, draws: &[Draw]) -> Result<Self> {
        Self::open(tx, draws.iter().map(|it| it.counter).collect(), BTreeSet::new()).await
    }

    pub(super) async fn open(
        tx: &mut Tx<'_>,
        counters: BTreeSet<i64>,
        holds: BTreeSet<HoldId>,
    ) -> Result<Self> {
        Self::open_beside(tx, counters, holds, BTreeMap::new()).await
    }

    /// The rows of those that are `taken` are not locked, and must not be changed.
    async fn open_beside(
        tx: &mut Tx<'_>,
        counters: BTreeSet<i64>,
        holds: BTreeSet<HoldId>,
        taken: BTreeMap<HoldId, Hold>,
    ) -> Result<Self> {
        sql!(
            LOCK_COUNTERS = "SELECT counter, used, ends_at FROM {counters}
            WHERE counter IN (SELECT value FROM {numbers keys}) ORDER BY counter {lock}"
        );
        sql!(
            ADD_COUNTERS =
                "{insert counters} (counter) {values} :row {each} ON CONFLICT DO NOTHING"
        );
        sql!(
            LOCK_HOLDS = "SELECT hold FROM {holds} WHERE hold IN (SELECT value FROM {numbers keys}) ORDER BY hold {lock}"
        );
        sql!(ADD_HOLDS = "{insert holds} (hold) {values} :row {each} ON CONFLICT DO NOTHING");
        let mut ledger = Self { now: tx.now(), holds: taken, ..Self::default() };
        if counters.is_empty() && holds.is_empty() {
            return Ok(ledger);
        }
        ledger.counters.0 =
            lock_all::<Reading>(tx, &LOCK_COUNTERS, &ADD_COUNTERS, counters).await?;
        if !holds.is_empty() {
            let ids = BTreeSet::from_iter(holds.iter().map(|it| it.0));
            let keys = numbers(ids.iter().copied());
            lock_all::<()>(tx, &LOCK_HOLDS, &ADD_HOLDS, ids).await?;
            // On PostgreSQL the statement that has waited for a lock would not see the holder's operation.
            ledger
                .holds
                .extend(tx.all::<(HoldId, Hold)>(&READ_HOLDS, &params![keys: &keys]).await?);
        }
        ledger.opened = Some(Instant::now());
        ledger.before = Some(Arc::new(ledger.clone()));
        Ok(ledger)
    }

    pub(super) fn hold(&mut self, id: HoldId) -> &mut Hold {
        self.holds.entry(id).or_default()
    }

    /// Grants all of a bid or nothing, to an inline call or to the new `operation`.
    pub(in crate::store) fn grant(
        &mut self,
        bid: &Bid,
        operation: Option<OpId>,
    ) -> Result<(), Refusal> {
        let (Stakes { quotas, token, lock }, now) = (&*bid.stakes, self.now);
        let trusts = self.opened.is_some_and(|it| bid.trusted.contains(&it));
        if let Some(place) = self.counters.refusal(quotas, now) {
            return Err(Refusal::Quota(place, self.counters.reading(&quotas[place], now)));
        }
        match token.map(|id| &*self.hold(id)) {
            Some(own) if own.token == bid.token.0 && own.cancelled => {
                return Err(Refusal::Cancelled);
            }
            Some(other) if other.token != bid.token.0 && other.is_leased(now, trusts) => {
                return Err(Refusal::TokenInUse);
            }
            _ => {}
        }
        if bid.lock().is_some_and(|id| self.hold(id).is_locked(now, trusts)) {
            return Err(Refusal::Lock(None));
        }
        self.counters.add(quotas, now);
        let due_at = now + millis(bid.lease);
        let leased = Hold {
            token: bid.token.0,
            due_at,
            taken_at: bid.at,
            taker: bid.owner.turn(),
            operation,
            ..Hold::default()
        };
        if let Some(id) = token {
            *self.hold(*id) = leased.clone();
        }
        if let Some((id, lock)) = bid.lock().zip(lock.as_ref()) {
            let (ends_at, owner) = (bid.at + millis(lock.ttl), RawJson::new(&lock.owner).ok());
            let taken = Hold { ends_at, owner, ..leased };
            *self.hold(id) = match (lock.auto_release, operation) {
                (true, None) => taken,
                (true, Some(_)) => Hold { token: 0, is_at_work: true, ..taken },
                (false, _) => Hold { token: 0, operation: None, due_at: ends_at, ..taken },
            };
        }
        Ok(())
    }

    /// Writes what has changed, and removes the rows that say nothing.
    pub(in crate::store) async fn save(self, tx: &mut Tx<'_>) -> Result<()> {
        sql!(
            COUNT = "{update counters} SET used = :used, ends_at = :ends_at {each} WHERE counter = :row"
        );
        sql!(FORGET = "{delete counters} {each} WHERE counter = :row");
        sql!(
            HOLD = "{update holds} SET token = :token, due_at = :due_at, taken_at = :taken_at, ends_at = :ends_at,
            taker = :taker, cancelled = :cancelled, operation = :operation, owner = :owner {each} WHERE hold = :row"
        );
        sql!(FREE = "{delete holds} {each} WHERE hold = :row");
        let Some(before) = &self.before else { return Ok(()) };
        let (changed, blank) = differences(&self.counters.0, &before.counters.0);
        let rows = changed
            .into_iter()
            .map(|(id, it)| params![row: id, used: it.used, ends_at: it.ends_at]);
        tx.send_each(&COUNT, rows.collect()).await?;
        tx.send_each(&FORGET, blank.into_iter().map(|id| params![row: id]).collect()).await?;
        let (changed, blank) = differences(&self.holds, &before.holds);
        let rows = changed.into_iter().map(|(id, it)| {
            params![
                row: id, token: it.token, due_at: it.due_at, taken_at: it.taken_at, ends_at: it.ends_at, taker: it.taker,
                cancelled: it.cancelled, operation: it.operation.as_ref(), owner: it.owner.as_ref(),
            ]
        });
        tx.send_each(&HOLD, rows.collect()).await?;
        tx.send_each(&FREE, blank.into_iter().map(|id| params![row: id]).collect()).await
    }
}

/// The rows that have changed, and the keys of those that are blank.
fn differences<'a, K: Ord + Copy, V: Default + PartialEq>(
    rows: &'a BTreeMap<K, V>,
    before: &BTreeMap<K, V>,
) -> (Vec<(K, &'a V)>, Vec<K>) {
    let (blank, filled): (Vec<_>, Vec<_>) =
        rows.iter().map(|(id, it)| (*id, it)).partition(|(_, it)| **it == V::default());
    let changed = filled.into_iter().filter(|(id, it)| before.get(id) != Some(*it));
    (changed.collect(), blank.into_iter().map(|(id, _)| id).collect())
}

/// Locks the rows `wanted`. Only a row that exists can be locked, so it adds a blank one for each that is missing.
async fn lock_all<T: crate::store::sql::Decode + Send>(
    tx: &mut Tx<'_>,
    lock: &'static Sql,
    add: &'static Sql,
    mut wanted: BTreeSet<i64>,
) -> Result<BTreeMap<i64, T>> {
    let mut found = BTreeMap::new();
    // Another node may add a row first, and remove it before it is locked here.
    for _ in 0..64 {
        if wanted.is_empty() {
            return Ok(found);
        }
        let keys = numbers(wanted.iter().copied());
        found.extend(tx.all::<(i64, T)>(lock, &params![keys: &keys]).await?);
        wanted.retain(|id| !found.contains_key(id));
        tx.send_each(add, wanted.iter().map(|id| params![row: *id]).collect()).await?;
    }
    Err(StoreError::locked())
}
