//! Where each queue begins in the index of ready operations, on PostgreSQL.
//!
//! Until a vacuum, that index keeps an entry for every operation that has left a queue, and all of those
//! lie before the queue's head. So a node notes from time to time where the heads are. An operation that
//! is ready later is either at or behind such a head, or was changed by a transaction that had not ended
//! then. The index `entered` finds the second kind, so the order of a queue stays exact.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{sync::Notify, time::Instant};

use super::floor::DUTY;
use crate::store::sql::{Cost, Db, Horizon, Param, Result, numbers, params, sql, to_json};

/// The names of the queues that have anything ready, each found by one step in the index.
pub(super) const WITH_READY: &str = "WITH RECURSIVE queues (name) AS (
    SELECT min(lane) FROM {ops} {using ready} WHERE phase = 'ready'
    UNION ALL
    SELECT (SELECT min(lane) FROM {ops} {using ready} WHERE phase = 'ready' AND lane > name)
    FROM queues WHERE name IS NOT NULL) ";

/// Places in the queues. Each ready operation is at or behind one of its own queue. It takes [`Mark::with`].
// The odd test of the phase is that of `entered`, and keeps the planner from reading `ready` for it.
pub(super) const WITH_STARTS: &str = "WITH RECURSIVE starts (name, level, place, number) AS MATERIALIZED (
    SELECT value ->> 0, CAST(value ->> 1 AS bigint), CAST(value ->> 2 AS bigint), CAST(value ->> 3 AS bigint) FROM {items heads}
    UNION ALL
    SELECT lane, priority, min(turn), min(seq) FROM (
        SELECT lane, priority, turn, seq FROM {ops} {using by_change} WHERE changed_tx >= :next_tx AND phase || '' = 'ready'
        UNION ALL
        SELECT lane, priority, turn, seq FROM {numbers open_txs} CROSS JOIN {ops} {using by_change}
        WHERE changed_tx = value AND phase || '' = 'ready') AS entered
    GROUP BY lane, priority) ";

/// The `seq` of the first ready operation from a row of `starts` on.
pub(super) const FIRST_FROM_START: &str =
    " (SELECT seq FROM {ops} {using ready} WHERE phase = 'ready' AND lane = name
    AND (priority, turn, seq) >= (level, place, number) ORDER BY priority, turn, seq LIMIT 1) ";

/// Lets a scan of the queue `:queue` begin at the first of its `starts`.
pub(super) const FROM_START: &str = " AND (priority, turn, seq) >=
    (SELECT level, place, number FROM starts WHERE name = :queue ORDER BY level, place, number LIMIT 1) ";

/// The least time between two looks from the start of the index. They find only what a person has
/// made ready in SQL.
const WHOLE_PERIOD: Duration = Duration::from_secs(1);

/// Priority, turn and `seq`.
type Place = (i64, (i64, i64));

/// A node's latest mark. It has none on SQLite.
#[derive(Default)]
pub(crate) struct Heads {
    mark: Mutex<Option<Arc<Mark>>>,
    /// When to look from the start of the index again.
    whole_at: Mutex<Option<Instant>>,
    /// A claim has used the mark.
    pub(crate) used: Notify,
}

/// The heads of the queues, as read after a horizon.
pub(crate) struct Mark {
    heads: String,
    open_txs: String,
    horizon: Horizon,
}

impl Heads {
    pub(super) fn mark(&self) -> Option<Arc<Mark>> {
        self.mark.lock().clone()
    }
}

impl Mark {
    fn new(horizon: Horizon, heads: &BTreeMap<String, Place>) -> Result<Self> {
        let heads = heads.iter().map(|(name, (priority, (turn, seq)))| (name, priority, turn, seq));
        let (heads, open_txs) = (to_json(&Vec::from_iter(heads))?, numbers(horizon.open.clone()));
        Ok(Self { heads, open_txs, horizon })
    }

    /// Those parameters, and the ones of [`WITH_STARTS`] if there is a mark.
    pub(super) fn with<'a>(mark: Option<&'a Self>, params: &[Param<'a>]) -> Vec<Param<'a>> {
        let own = mark
            .map(|it| params![heads: &it.heads, next_tx: it.horizon.next, open_txs: &it.open_txs]);
        params.iter().copied().chain(own.into_iter().flatten()).collect()
    }
}

impl Db {
    /// Moves the mark up to where the heads are now.
    pub(crate) async fn mark_heads(&self, heads: &Heads) -> Result<()> {
        let (horizon, began) = (self.driver().horizon().await?, Instant::now());
        // After a failover, the numbers of transactions may be given out again.
        heads.mark.lock().take_if(|it| it.horizon.epoch != horizon.epoch);
        let last = heads.mark().filter(|_| *heads.whole_at.lock() > Some(began));
        let found = match last {
            Some(last) => self.heads_behind(&last).await,
            None => {
                let found = self.all_heads(&horizon).await;
                // One that has taken too long is put off as well.
                *heads.whole_at.lock() = Some(began + WHOLE_PERIOD.max(began.elapsed() * DUTY));
                found
            }
        };
        *heads.mark.lock() = Some(Arc::new(Mark::new(horizon, &found?)?));
        Ok(())
    }

    async fn all_heads(&self, horizon: &Horizon) -> Result<BTreeMap<String, Place>> {
        sql!(QUEUES = WITH_READY, "SELECT name FROM queues WHERE name IS NOT NULL");
        let names = self.all::<String>(&QUEUES, &[], Cost::Page).await?.into_iter();
        let starts = names.map(|name| (name, Place::default())).collect();
        self.heads_behind(&Mark::new(horizon.clone(), &starts)?).await
    }

    async fn heads_behind(&self, mark: &Mark) -> Result<BTreeMap<String, Place>> {
        sql!(
            HEADS = WITH_STARTS,
            "SELECT lane, priority, turn, seq FROM starts CROSS JOIN {ops} WHERE seq =",
            FIRST_FROM_START
        );
        let (params, mut found) = (Mark::with(Some(mark), &[]), BTreeMap::<_, Place>::new());
        for (name, place) in self.all::<(String, Place)>(&HEADS, &params, Cost::Point).await? {
            found.entry(name).and_modify(|first| *first = place.min(*first)).or_insert(place);
        }
        Ok(found)
    }
}
