//! Lists and counts of a caller's operations.

use forrst_core::Status;

use super::read::{OperationRow, UNEXPIRED};
use crate::{
    model::Scope,
    store::sql::{Cost, Damaged, Db, Result, params, sql},
};

/// Which operations to list.
pub(crate) struct Listing<'a> {
    /// Empty for all.
    pub(crate) statuses: &'a [Status],
    pub(crate) function: Option<&'a str>,
    /// Only those whose `seq` is lower.
    pub(crate) before: i64,
    pub(crate) limit: usize,
}

impl<'a> Listing<'a> {
    pub(crate) fn newest(statuses: &'a [Status], limit: usize) -> Self {
        Self { statuses, function: None, before: i64::MAX, limit }
    }
}

/// Declares the list that finds each status among its own rows. Each is a range of an index, so no page
/// reads past what it skips.
macro_rules! list {
    ($name:ident: $($status:literal among $rows:expr),+) => {
        sql!($name = "SELECT", OperationRow::COLUMNS, "FROM {operations} WHERE seq IN (SELECT CAST(NULL AS bigint) AS seq WHERE false",
            $(concat!(" UNION ALL SELECT seq FROM (SELECT seq FROM {operations} ", $rows, " AND status = '", $status,
                "' AND seq < :", $status, " AND (:function IS NULL OR function = :function) AND"),
                UNEXPIRED, "ORDER BY seq DESC LIMIT :count) AS newest",)+
            " ORDER BY seq DESC LIMIT :count) ORDER BY seq DESC");
    };
    ($name:ident, $rows:literal, $completed:literal) => {
        list!($name: "pending" among $rows, "processing" among $rows, "failed" among $rows,
            "cancelled" among $rows, "completed" among $completed);
    };
}

list!(
    OWN,
    "{using by_owner} WHERE tenant = :tenant AND owner = :owner",
    "{using by_owner} WHERE tenant = :tenant AND owner = :owner"
);
// Most rows are completed, so walking the table finds those, and the index can leave them out.
list!(
    OF_TENANT,
    "{using by_tenant} WHERE tenant = :tenant AND status <> 'completed'",
    "{using none} WHERE tenant = :tenant"
);

impl Db {
    /// The operations of `scope`, newest first and without their outcomes.
    pub(crate) async fn list(
        &self,
        scope: &Scope,
        listing: Listing<'_>,
    ) -> Result<Vec<OperationRow>> {
        let wanted = |status| listing.statuses.is_empty() || listing.statuses.contains(&status);
        let before = |status| if wanted(status) { listing.before } else { 0 };
        let params = params![
            tenant: &scope.owner().tenant,
            owner: &scope.owner().id,
            function: listing.function,
            count: listing.limit,
            room: 0_usize,
            pending: before(Status::Pending),
            processing: before(Status::Processing),
            completed: before(Status::Completed),
            failed: before(Status::Failed),
            cancelled: before(Status::Cancelled),
        ];
        let is_admin = matches!(scope, Scope::Admin(_));
        let may_scan = listing.function.is_some() || (is_admin && wanted(Status::Completed));
        let (sql, cost) = (
            if is_admin { &OF_TENANT } else { &OWN },
            if may_scan { Cost::Scan } else { Cost::Page },
        );
        // One damaged row must not hide the others.
        let rows: Vec<Result<OperationRow, Damaged>> = self.all(sql, &params, cost).await?;
        let skip = |column: &Damaged| tracing::error!(column, "a list leaves out a damaged row");
        Ok(rows.into_iter().filter_map(|row| row.inspect_err(skip).ok()).collect())
    }

    /// How many operations `scope` would list, by function and status.
    pub(crate) async fn count(&self, scope: &Scope) -> Result<Vec<((String, Status), u64)>> {
        const COUNT: &str =
            "SELECT function, status, count(*) FROM {operations} WHERE tenant = :tenant AND";
        sql!(OWN = COUNT, " owner = :owner AND", UNEXPIRED, "GROUP BY function, status");
        sql!(OF_TENANT = COUNT, UNEXPIRED, "GROUP BY function, status");
        let sql = if matches!(scope, Scope::Admin(_)) { &OF_TENANT } else { &OWN };
        self.all(sql, &params![tenant: &scope.owner().tenant, owner: &scope.owner().id], Cost::Scan)
            .await
    }
}
