//! Counts calls against rate limits, and keeps what an operation has used until it ends.

use super::ledger::Ledger;
use crate::{
    model::{Counters, Draw, Drawn, Lease, Meter, OpId},
    store::{
        operations::{HELD, held},
        sql::{Cost, Db, Order, Result, Tx, Weight, Write, numbers, one_by_one, params, sql},
    },
};

/// Makes all of these draws, or none.
pub(crate) struct Count(pub(crate) Vec<Draw>);

impl Write for Count {
    type Output = Drawn;
    const ORDER: Order = Order::Count;

    fn weight(&self) -> Weight {
        Weight { rows: self.0.len(), bytes: 0 }
    }

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<Drawn>> {
        let all = Vec::from_iter(writes.iter().flat_map(|it| &it.0).copied());
        let (mut ledger, now) = (Ledger::for_draws(tx, &all).await?, tx.now());
        let drawn = writes.iter().map(|it| ledger.counters.draw(&it.0, now)).collect();
        ledger.save(tx).await.map(|()| drawn)
    }
}

/// Replaces what an operation has used of one quota. Its output says whether the lease held.
pub(crate) struct ReportUsage(pub(crate) Lease, pub(crate) Meter, pub(crate) Draw);

impl Write for ReportUsage {
    type Output = bool;
    const ORDER: Order = Order::Attempt;

    fn attempt(&self) -> Option<OpId> {
        Some(self.0.id)
    }

    one_by_one!(|it| it.0.id);
}

impl ReportUsage {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        // This locks the operation's row, so that its end counts the report.
        sql!(FENCE = "{update ops} SET news = news", HELD);
        sql!(
            REPORT =
                "{insert spent} (id, counter, period, amount) VALUES (:id, :row, :period, :amount)
            ON CONFLICT (id, counter) DO UPDATE SET amount = excluded.amount"
        );
        let Self(lease, meter, draw) = self;
        let is_held = tx.each(&FENCE, vec![held(lease)]).await? == [true];
        if is_held {
            let params = params![id: &lease.id, row: draw.counter, period: meter.word(), amount: draw.amount];
            tx.send(&REPORT, &params).await?;
        }
        Ok(is_held)
    }
}

impl Db {
    pub(crate) async fn counters(&self, draws: &[Draw]) -> Result<Counters> {
        sql!(
            READ = "SELECT counter, used, ends_at FROM {counters} WHERE counter IN (SELECT value FROM {numbers keys})"
        );
        let keys = numbers(draws.iter().map(|it| it.counter));
        Ok(Counters(
            self.all(&READ, &params![keys: &keys], Cost::Point).await?.into_iter().collect(),
        ))
    }
}
