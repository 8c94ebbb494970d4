//! What happens to locks and cancellation tokens once they are taken.

use std::{collections::BTreeSet, ops::Range, time::Duration};

use forrst_core::Status;
use tokio::time::Instant;

use super::ledger::{Hold, Ledger, is_at_work};
use crate::{
    model::{HoldId, HoldLease, OpId, Scope, Token},
    store::{
        operations::{CONTROL, Cancel, Cancelled, Leased, Manner, Renewals},
        sql::{
            Cost, Db, Order, Param, Result, Route, Tx, Weight, Write, numbers, one_by_one, params,
            sql,
        },
    },
};

impl Leased for HoldLease {
    const ORDER: Order = Order::SettleKey;

    fn renewals() -> Renewals {
        const EXTEND: &str =
            "{update holds} SET due_at = :now + :lease {each} WHERE hold = :row AND token = :token";
        sql!(WAITING = EXTEND);
        sql!(PASSING = EXTEND, " AND EXISTS (SELECT 1 FROM {holds} WHERE hold = :row {skip})");
        Renewals { waiting: &WAITING, passing: &PASSING }
    }

    fn params(&self, length: Duration) -> [Param<'_>; 3] {
        params![row: self.id, token: self.token, lease: length]
    }
}

/// Frees a lock, if `owner` is its token or is not given.
pub(crate) struct ReleaseLock {
    pub(crate) id: HoldId,
    pub(crate) owner: Option<String>,
    pub(crate) trusts: bool,
}

pub(crate) enum Released {
    Done,
    NotHeld,
    NotOwner,
}

impl Write for ReleaseLock {
    type Output = Released;
    const ORDER: Order = Order::SettleKey;

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<Released>> {
        let ids = writes.iter().map(|it| it.id).collect();
        let (mut ledger, now) = (Ledger::open(tx, BTreeSet::new(), ids).await?, tx.now());
        let release = |Self { id, owner, trusts }: &Self| match ledger.hold(*id) {
            hold if !hold.is_locked(now, *trusts) => Released::NotHeld,
            hold if owner.is_some() && hold.owner() != *owner => Released::NotOwner,
            hold => {
                *hold = Hold::default();
                Released::Done
            }
        };
        let outputs = writes.iter().map(release).collect();
        ledger.save(tx).await.map(|()| outputs)
    }
}

/// Cancels the request that holds a token, and with it the operation that the request waits for.
pub(crate) struct CancelToken {
    pub(crate) id: HoldId,
    pub(crate) trusts: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum TokenCancelled {
    Done(HoldLease, Option<OpId>),
    TooLate,
    Unknown,
}

impl Write for CancelToken {
    type Output = TokenCancelled;
    const ORDER: Order = Order::Control;

    fn weight(&self) -> Weight {
        CONTROL
    }

    one_by_one!(|it| it.id);
}

impl CancelToken {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<TokenCancelled> {
        let (mut ledger, now) =
            (Ledger::open(tx, BTreeSet::new(), [self.id].into()).await?, tx.now());
        let hold = ledger.hold(self.id);
        let done = TokenCancelled::Done(
            HoldLease { id: self.id, token: Token(hold.token) },
            hold.operation,
        );
        let output = if hold.token == 0 && hold.ends_at <= now {
            TokenCancelled::Unknown
        } else if hold.cancelled
            || (hold.is_leased(now, self.trusts) && stop(tx, hold.operation).await?)
        {
            hold.cancelled = true;
            done
        } else {
            TokenCancelled::TooLate
        };
        ledger.save(tx).await.map(|()| output)
    }
}

/// Says whether a request's work can be stopped. Its idempotency key may then start new work.
async fn stop(tx: &mut Tx<'_>, operation: Option<OpId>) -> Result<bool> {
    let Some(id) = operation else { return Ok(true) };
    let cancel = Cancel { id, scope: Scope::everything(), manner: Manner::Abandon };
    Ok(matches!(
        cancel.apply_one(tx).await?,
        Cancelled::At(_) | Cancelled::Refused(Status::Cancelled)
    ))
}

/// Removes the counters, locks and tokens that are over. Its output says whether more may be.
pub(crate) struct PruneStakes {
    /// When what an unfinished call holds may go.
    pub(crate) trusted: Range<Instant>,
}

impl Write for PruneStakes {
    type Output = bool;
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    fn weight(&self) -> Weight {
        Weight::MOST
    }

    one_by_one!();
}

impl PruneStakes {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        sql!(
            COUNTERS = "WITH picked AS MATERIALIZED (SELECT counter FROM {counters} WHERE ends_at <= :now - :margin
                ORDER BY ends_at LIMIT :count {skip})
            {delete counters} WHERE counter IN (SELECT counter FROM picked) RETURNING counter"
        );
        sql!(
            DUE = "SELECT hold FROM {holds} WHERE due_at <= :now - :margin AND (token = 0 OR :trusted = 1)
            ORDER BY due_at LIMIT :count {skip}"
        );
        const THESE: &str = " WHERE hold IN (SELECT value FROM {numbers keys}) ";
        sql!(
            REMOVE = "{delete holds}",
            THESE,
            "AND (token <> 0 OR NOT",
            concat!(" ", is_at_work!()),
            ")"
        );
        sql!(PUT_OFF = "{update holds} SET due_at = :now + 3600000", THESE);
        let (count, trusted) = (Weight::MOST.rows / 2, self.trusted.contains(&Instant::now()));
        let params = params![count: count, margin: Self::MARGIN, trusted: trusted];
        let counters = tx.run(&COUNTERS, &params).await?;
        let due: Vec<i64> = tx.all(&DUE, &params).await?;
        if !due.is_empty() {
            let keys = numbers(due.iter().copied());
            tx.send(&REMOVE, &params![keys: &keys]).await?;
            tx.send(&PUT_OFF, &params![keys: &keys]).await?;
        }
        Ok(counters == count || due.len() == count)
    }

    /// A row that is used again soon need not be made anew, and a lease that is only late can be renewed.
    const MARGIN: Duration = Duration::from_secs(60);
}

impl Db {
    pub(crate) async fn hold(&self, id: HoldId) -> Result<Hold> {
        sql!(READ = "SELECT", Hold::COLUMNS, "FROM {holds} WHERE hold = :row");
        Ok(self.one(&READ, &params![row: id]).await?.unwrap_or_default())
    }

    /// Those of `leases` whose requests have been cancelled.
    pub(crate) async fn cancelled_among(&self, leases: &[HoldLease]) -> Result<Vec<HoldLease>> {
        sql!(
            CANCELLED = "SELECT hold, token FROM {holds} WHERE hold IN (SELECT value FROM {numbers keys}) AND cancelled = 1"
        );
        let keys = numbers(leases.iter().map(|it| it.id.0));
        let found = self.all(&CANCELLED, &params![keys: &keys], Cost::Point).await?;
        Ok(found.into_iter().map(|(id, token)| HoldLease { id, token }).collect())
    }
}
