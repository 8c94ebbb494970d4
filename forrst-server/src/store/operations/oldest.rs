//! The unfinished operations that have been there longest.

use forrst_core::Status;

use super::read::{OperationRow, UNEXPIRED};
use crate::{
    model::Owners,
    store::sql::{Cost, Damaged, Db, Result, params, sql},
};

/// How many it looks through for some that wait: the oldest of each status, and the front of each queue,
/// since the oldest may all be delayed.
const LOOKED_AT: usize = 200;

macro_rules! oldest {
    ($name:ident, $rows:literal) => {
        sql!($name = "SELECT", OperationRow::COLUMNS, "FROM {ops} AS op WHERE seq IN (",
            oldest!(@of "pending", $rows, "coalesce(run_at, 0) <= :now"), " UNION ALL ",
            oldest!(@front "ready", "priority, turn"), " UNION ALL ", oldest!(@front "parked", "gate, priority"), " UNION ALL ",
            oldest!(@of "processing", $rows, "phase <> 'running'"), ") AND", UNEXPIRED, "ORDER BY seq");
    };
    (@of $status:literal, $rows:literal, $waits:literal) => {
        concat!("SELECT seq FROM (SELECT seq FROM (SELECT seq, phase, run_at FROM {ops} ", $rows, " AND nested = 0 AND status = '",
            $status, "' ORDER BY seq LIMIT :looked_at) AS first WHERE ", $waits, " ORDER BY seq LIMIT :count) AS idle")
    };
    (@front $phase:literal, $order:literal) => {
        concat!("SELECT seq FROM (SELECT seq FROM (SELECT seq, tenant, owner, nested, status FROM {ops} {using ", $phase,
            "} WHERE phase = '", $phase, "' ORDER BY lane, ", $order, ", seq LIMIT :looked_at) AS front \
            WHERE nested = 0 AND status = 'pending' AND (:tenant IS NULL OR tenant = :tenant) \
            AND (:owner IS NULL OR owner = :owner) ORDER BY seq LIMIT :count) AS due")
    };
}

oldest!(OF_OWNER, "{using by_owner} WHERE owner = :owner AND tenant = :tenant");
oldest!(OF_TENANT, "{using by_tenant} WHERE tenant <> '' AND tenant = :tenant");
oldest!(
    OF_ALL,
    "{using by_status} WHERE status <> 'completed' AND (:tenant IS NULL OR tenant = :tenant)"
);

impl Db {
    /// Up to `count` that are due and have not started, and as many that have started and have no worker.
    /// A child shows in its parent, which waits for it.
    pub(crate) async fn oldest_waiting(
        &self,
        owners: Owners<'_>,
        count: usize,
    ) -> Result<Vec<OperationRow>> {
        let sql = match owners {
            Owners { caller: Some(_), .. } => &OF_OWNER,
            Owners { tenant: Some(tenant), .. } if !tenant.is_empty() => &OF_TENANT,
            _ => &OF_ALL,
        };
        let params = params![
            tenant: owners.tenant, owner: owners.caller, looked_at: LOOKED_AT, count: count, room: 0_usize,
        ];
        let rows: Vec<Result<OperationRow, Damaged>> = self.all(sql, &params, Cost::Page).await?;
        let mut pending = 0;
        let rows = rows.into_iter().flatten().filter(|row| {
            let is_pending = row.state.status == Status::Pending;
            pending += usize::from(is_pending);
            !is_pending || pending <= count
        });
        Ok(rows.collect())
    }
}
