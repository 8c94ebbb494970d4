//! Extends the leases that a node holds, on whatever they are.

use std::time::Duration;

use crate::store::sql::{Order, Param, Result, Route, Sql, Tx, Weight, Write, one_by_one};

/// A lease on a row: an operation's, a key's, or a lock's or token's.
pub(crate) trait Leased: Send + Sync + 'static {
    /// The place of its row in the order of locks.
    const ORDER: Order;

    fn renewals() -> Renewals;

    fn params(&self, length: Duration) -> [Param<'_>; 3];
}

/// The statements that extend a lease.
pub(crate) struct Renewals {
    /// Waits for the lease's row.
    pub(crate) waiting: &'static Sql,
    /// Passes over the row if it is locked.
    pub(crate) passing: &'static Sql,
}

/// Extends leases by that much, passing over any row that is locked. Its output says whether it
/// extended them all.
pub(crate) struct Heartbeat<L>(pub(crate) Vec<L>, pub(crate) Duration);

impl<L: Leased> Write for Heartbeat<L> {
    type Output = bool;
    const ORDER: Order = Order::Heartbeat;
    const ROUTE: Route = Route::Heartbeat;

    fn weight(&self) -> Weight {
        Weight { rows: self.0.len(), bytes: 0 }
    }

    one_by_one!();
}

impl<L: Leased> Heartbeat<L> {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        let rows = self.0.iter().map(|it| it.params(self.1));
        Ok(!tx.each(L::renewals().passing, rows.collect()).await?.contains(&false))
    }
}

/// Extends a lease by that much, waiting for its row. Its output says whether it was still held.
pub(crate) struct Extend<L>(pub(crate) L, pub(crate) Duration);

impl<L: Leased> Write for Extend<L> {
    type Output = bool;
    const ORDER: Order = L::ORDER;

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<bool>> {
        let rows = writes.iter().map(|Self(lease, length)| lease.params(*length));
        tx.each(L::renewals().waiting, rows.collect()).await
    }
}
