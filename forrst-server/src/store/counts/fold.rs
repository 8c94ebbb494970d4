//! Adds notes to the sums, and removes the notes and the sums that are too old.

use std::collections::BTreeMap;

use forrst_core::Status;

use crate::{
    model::{Activity, Grain, Noted, Owners, entries},
    store::sql::{
        Cost, Db, OrDefault, Order, Result, Route, Tx, Weight, Write, numbers, one_by_one, params,
        sql,
    },
};

/// The most notes that are read, or old sums that are removed, at once.
const PAGE: usize = 500;

/// Some notes, and what they add up to. Its output says whether no other node has taken any of them.
#[derive(Default)]
struct Fold {
    notes: Vec<i64>,
    /// By audience and function, in the order of [`Status::ALL`].
    totals: BTreeMap<(String, String), [i64; 5]>,
    /// By audience, span and start.
    activity: BTreeMap<(String, i64, i64), Activity>,
}

impl Fold {
    fn add(&mut self, at: i64, (tenant, owner, function, counts, figures): Noted<String>) {
        let happened = Some(Activity::of(figures)).filter(|it| *it != Activity::default());
        for audience in Owners::around(&tenant, &owner).map(Owners::audience) {
            for (grain, happened) in Grain::ALL.into_iter().filter_map(|it| Some(it).zip(happened))
            {
                let key = (audience.clone(), grain.span_ms, grain.start_of(at));
                *self.activity.entry(key).or_default() += happened;
            }
            let totals = self.totals.entry((audience, function.clone())).or_default();
            totals.iter_mut().zip(counts).for_each(|(total, change)| *total += change);
        }
    }

    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        const THESE: &str = " WHERE seq IN (SELECT value FROM {numbers seqs}) ";
        sql!(LOCK = "SELECT 1 FROM {notes}", THESE, "{skip}");
        sql!(TAKE = "{delete notes}", THESE);
        let seqs = numbers(self.notes.iter().copied());
        if tx.run(&LOCK, &params![seqs: &seqs]).await? < self.notes.len() {
            return Ok(false);
        }
        tx.send(&TAKE, &params![seqs: &seqs]).await?;
        self.save_totals(tx).await?;
        self.save_activity(tx).await.map(|()| true)
    }

    async fn save_totals(&self, tx: &mut Tx<'_>) -> Result<()> {
        sql!(
            ADD = "{insert totals} AS known (audience, function, status, amount)
            {values} :audience, :function, :status, :amount {each}
            ON CONFLICT (audience, function, status) DO UPDATE SET amount = known.amount + excluded.amount"
        );
        sql!(
            DROP = "{delete totals} {each}
            WHERE audience = :audience AND function = :function AND status = :status AND amount = 0"
        );
        let mut rows = Vec::new();
        for ((audience, function), changes) in &self.totals {
            let changed = Status::ALL.into_iter().zip(*changes).filter(|(_, change)| *change != 0);
            rows.extend(changed.map(|(status, change)| {
                params![audience: audience, function: function, status: status, amount: change]
            }));
        }
        tx.send_each(&ADD, rows.clone()).await?;
        tx.send_each(&DROP, rows).await
    }

    async fn save_activity(&self, tx: &mut Tx<'_>) -> Result<()> {
        sql!(
            ADD = "{insert activity} AS known (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled)
            {values} :audience, :span, :at, :started, :waited, :longest, :completed, :failed, :cancelled {each}
            ON CONFLICT (audience, span, at) DO UPDATE SET started = known.started + excluded.started,
                waited_ms = known.waited_ms + excluded.waited_ms,
                longest_ms = CASE WHEN excluded.longest_ms > known.longest_ms THEN excluded.longest_ms ELSE known.longest_ms END,
                completed = known.completed + excluded.completed, failed = known.failed + excluded.failed,
                cancelled = known.cancelled + excluded.cancelled"
        );
        let rows = self.activity.iter().map(|((audience, span, at), it)| {
            let [started, waited, longest, completed, failed, cancelled] =
                it.figures().map(|it| it as i64);
            params![
                audience: audience, span: *span, at: *at, started: started, waited: waited, longest: longest,
                completed: completed, failed: failed, cancelled: cancelled,
            ]
        });
        tx.send_each(&ADD, rows.collect()).await
    }
}

impl Write for Fold {
    type Output = bool;
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    fn weight(&self) -> Weight {
        Weight { rows: self.notes.len() + self.totals.len() + self.activity.len(), bytes: 0 }
    }

    one_by_one!();
}

/// Removes some stretches that no chart shows any more.
struct Forget(Grain);

const OLD: &str = " FROM {activity} {using activity_by_age} WHERE span = :span AND at < :now - :keep ORDER BY at LIMIT ";

impl Write for Forget {
    type Output = usize;
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    fn weight(&self) -> Weight {
        Weight { rows: PAGE, bytes: 0 }
    }

    one_by_one!();
}

impl Forget {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<usize> {
        sql!(
            FORGET = "{delete activity} WHERE (audience, span, at) IN (SELECT audience, span, at",
            OLD,
            ":count {skip}) RETURNING 1"
        );
        tx.run(&FORGET, &params![span: self.0.span_ms, keep: self.0.kept_ms, count: PAGE]).await
    }
}

impl Db {
    /// Removes some old activity, and says whether to go on at once.
    pub(crate) async fn forget_activity(&self) -> Result<bool> {
        sql!(ANY = "SELECT 1", OLD, "1");
        let mut is_more = false;
        for grain in Grain::ALL {
            if self
                .one::<()>(&ANY, &params![span: grain.span_ms, keep: grain.kept_ms])
                .await?
                .is_some()
            {
                is_more |= self.write(Forget(grain)).await? == PAGE;
            }
        }
        Ok(is_more)
    }

    /// Folds the oldest notes, as many as fit into a transaction, and says whether to go on at once.
    pub(crate) async fn fold_counts(&self) -> Result<bool> {
        sql!(
            OLDEST = "SELECT seq, at, body FROM (
                SELECT seq, at, body, sum(octet_length(body)) OVER (ORDER BY seq) - octet_length(body) AS before
                FROM (SELECT seq, at, body FROM {notes} ORDER BY seq LIMIT :count) AS page) AS sized
            WHERE before < :room ORDER BY seq"
        );
        let params = params![count: PAGE, room: Weight::MOST.bytes];
        let notes: Vec<((i64, i64), OrDefault<String>)> =
            self.all(&OLDEST, &params, Cost::Page).await?;
        let (mut fold, mut bytes) = (Fold::default(), 0);
        for ((seq, at), OrDefault(body)) in &notes {
            if !fold.weight().fits(Weight::MOST) {
                break;
            }
            fold.notes.push(*seq);
            bytes += body.len();
            entries(body).into_iter().for_each(|entry| fold.add(*at, entry));
            // The other loops share this thread.
            tokio::task::coop::consume_budget().await;
        }
        let taken = fold.notes.len();
        let is_cut_short = taken < notes.len() || taken == PAGE || bytes >= Weight::MOST.bytes;
        Ok(taken > 0 && self.write(fold).await? && is_cut_short)
    }
}
