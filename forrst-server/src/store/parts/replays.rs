//! The operations that are calls queued during maintenance.

use forrst_core::{Timestamp, extension::ReplayStatus};

use crate::{
    model::{OpId, Owners, Scope},
    store::{
        operations::{CONTROL, OperationRow, UNEXPIRED, lock, transitions},
        sql::{Cost, Db, Order, Result, Tx, Weight, Write, columns, one_by_one, params, sql},
    },
};

/// The place in [`STATUSES`] of where an operation stands.
macro_rules! standing {
    () => {
        " CASE WHEN status = 'pending' AND suspended = 0 THEN 0 WHEN finished_at IS NULL THEN 1
            WHEN status = 'completed' THEN 2 WHEN status = 'cancelled' THEN 3
            WHEN started_at IS NULL AND error_code = 'OPERATION_EXPIRED' THEN 4 ELSE 5 END "
    };
}

const STATUSES: [ReplayStatus; 6] = {
    use ReplayStatus::*;
    [Queued, Processing, Completed, Cancelled, Expired, Failed]
};

columns! {
    pub(crate) struct ReplayRow {
        reason: String,
        standing: usize = standing!(),
        expires_at: Timestamp = "coalesce(run_at, created_at) + coalesce(queue_ms, 0)",
    }
}

impl ReplayRow {
    pub(crate) fn status(&self) -> ReplayStatus {
        STATUSES.get(self.standing).copied().unwrap_or(ReplayStatus::Failed)
    }
}

/// Lets a queued call start now. Its output is the time, if it was still queued.
pub(crate) struct Trigger(pub(crate) OpId, pub(crate) Scope);

impl Write for Trigger {
    type Output = Option<Timestamp>;
    const ORDER: Order = Order::Control;

    fn weight(&self) -> Weight {
        CONTROL
    }

    one_by_one!(|it| it.0);
}

impl Trigger {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Option<Timestamp>> {
        if !lock(tx, self.0, &self.1).await?.is_some_and(|it| it.is_queued()) {
            return Ok(None);
        }
        transitions::hurry(tx, self.0).await.map(|()| Some(Timestamp::from_unix_millis(tx.now())))
    }
}

/// Which queued calls to list.
pub(crate) struct ReplaySearch<'a> {
    pub(crate) owners: Owners<'a>,
    pub(crate) status: Option<ReplayStatus>,
    pub(crate) function: Option<&'a str>,
    pub(crate) before: Option<OpId>,
    pub(crate) limit: usize,
}

const REPLAYS: &str = "FROM {replays} CROSS JOIN {ops} AS op WHERE id = operation AND";

impl Db {
    pub(crate) async fn replay(
        &self,
        id: OpId,
        scope: &Scope,
    ) -> Result<Option<(ReplayRow, OperationRow)>> {
        sql!(
            ONE = "SELECT",
            ReplayRow::COLUMNS,
            ",",
            OperationRow::COLUMNS,
            REPLAYS,
            UNEXPIRED,
            "AND operation = :id"
        );
        let found = self
            .one::<(ReplayRow, OperationRow)>(&ONE, &params![id: &id, room: crate::model::SMALL])
            .await?;
        Ok(found.filter(|(_, row)| scope.reaches(&row.owner)))
    }

    /// A page of them, newest first, and the number on all pages.
    pub(crate) async fn replays(
        &self,
        search: &ReplaySearch<'_>,
    ) -> Result<(Vec<(ReplayRow, OperationRow)>, u64)> {
        const MATCHING: &str = concat!(
            "AND (:tenant IS NULL OR tenant = :tenant) AND (:owner IS NULL OR owner = :owner)
            AND (:function IS NULL OR function = :function) AND (:standing IS NULL OR :standing =",
            standing!(),
            ")"
        );
        sql!(
            PAGE = "SELECT",
            ReplayRow::COLUMNS,
            ",",
            OperationRow::COLUMNS,
            REPLAYS,
            UNEXPIRED,
            MATCHING,
            " AND operation < :id ORDER BY operation DESC LIMIT :count"
        );
        sql!(TOTAL = "SELECT count(*) ", REPLAYS, UNEXPIRED, MATCHING);
        let standing = search
            .status
            .map(|wanted| STATUSES.iter().position(|it| *it == wanted).unwrap_or(STATUSES.len()));
        let before = search.before.unwrap_or(OpId([0xff; 16]));
        let params = params![
            tenant: search.owners.tenant, owner: search.owners.caller, function: search.function, standing: standing,
            id: &before, count: search.limit, room: 0_usize,
        ];
        let page = self.all(&PAGE, &params, Cost::Scan).await?;
        Ok((page, self.all(&TOTAL, &params, Cost::Scan).await?.pop().unwrap_or(0)))
    }
}
