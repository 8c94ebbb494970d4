//! What an operation's children have ended with. The parent has its own copy, so a child can expire or
//! be deleted at any time after it has settled.

use std::{collections::BTreeMap, ops::Range};

use forrst_core::Status;

use crate::{
    model::{Family, Lease, OpId, Slot},
    store::sql::{Cost, Db, Result, State, Weight, columns, numbers, params, sql},
};

columns! {
    pub(crate) struct ChildResult {
        slot: Slot,
        child: OpId,
        state: State = "status, outcome",
        size: usize = "coalesce(octet_length(outcome), 0)",
    }
}

impl Db {
    /// The first results in `slots`, as many as make a page, for the operation that a worker holds.
    pub(crate) async fn results(
        &self,
        lease: Lease,
        slots: Range<Slot>,
    ) -> Result<Vec<ChildResult>> {
        const AMONG: &str = "FROM {results} WHERE id = :id AND slot >= :first AND slot < :end ORDER BY slot LIMIT :count";
        sql!(SIZES = "SELECT coalesce(octet_length(outcome), 0) ", AMONG);
        sql!(PAGE = "SELECT", ChildResult::COLUMNS, AMONG);
        let up_to =
            |count: usize| params![id: &lease.id, first: slots.start, end: slots.end, count: count];
        if slots.end.0 - slots.start.0 == 1 {
            return self.all(&PAGE, &up_to(1), Cost::Point).await;
        }
        let sizes: Vec<usize> = self.all(&SIZES, &up_to(Weight::MOST.rows), Cost::Page).await?;
        self.all(&PAGE, &up_to(Weight::MOST.fill(sizes.into_iter().map(Weight::row)).0), Cost::Page)
            .await
    }

    /// The results in those slots, as many of the first as fit into `room`.
    pub(crate) async fn first_results(
        &self,
        lease: Lease,
        slots: &[Slot],
        room: usize,
    ) -> Result<Vec<ChildResult>> {
        sql!(
            FIRST = "SELECT", ChildResult::COLUMNS, "FROM {results} WHERE id = :id AND slot IN (SELECT slot FROM (
                SELECT slot, sum(coalesce(octet_length(outcome), 0)) OVER (ORDER BY slot) AS total FROM {results}
                WHERE id = :id AND slot IN (SELECT value FROM {numbers places})) AS sizes WHERE total <= :room)"
        );
        let places = numbers(slots.iter().map(|slot| slot.0));
        self.all(&FIRST, &params![id: &lease.id, places: &places, room: room], Cost::Page).await
    }

    /// How many children have each status. Those that have settled are counted in `family`, and those
    /// that are pending, which may be many, are the rest.
    pub(crate) async fn children(
        &self,
        parent: OpId,
        first_place: usize,
    ) -> Result<BTreeMap<Status, u64>> {
        sql!(
            COUNT = "SELECT family, status, count FROM (SELECT family FROM {ops} WHERE id = :parent) AS own LEFT JOIN (
                SELECT status, count(*) AS count FROM {ops} {using unsettled}
                WHERE parent = :parent AND phase <> 'done' AND status IN ('processing', 'completed', 'failed', 'cancelled')
                    AND slot >= :first AND tie <> 'undo' GROUP BY status) AS unsettled ON true"
        );
        let params = params![parent: &parent, first: Slot::new(first_place, 0)];
        type Count = (Option<Status>, Option<u64>);
        let rows: Vec<(Option<Family>, Count)> = self.all(&COUNT, &params, Cost::Page).await?;
        let Some((Some(family), _)) = rows.first() else { return Ok(BTreeMap::new()) };
        let mut counts = BTreeMap::from([
            (Status::Processing, 0),
            (Status::Completed, family.completed),
            (Status::Failed, family.failed),
            (Status::Cancelled, family.cancelled),
        ]);
        for (status, count) in rows.iter().filter_map(|(_, (status, count))| status.zip(*count)) {
            *counts.entry(status).or_default() += count;
        }
        counts.insert(Status::Pending, family.total.saturating_sub(counts.values().sum()));
        Ok(counts)
    }
}
