//! Finds and counts operations.
//!
//! A search walks the index that narrows it most, from the newest entry, and tests the rest of its
//! conditions on each row.

use std::ops::Range;

use forrst_core::{Status, Timestamp};

use super::read::{OperationRow, UNEXPIRED};
use crate::{
    model::{OpId, Owners},
    store::sql::{Cost, Damaged, Db, Result, Sql, numbers, params, sql},
};

/// Which operations to find.
#[derive(Clone, Default)]
pub(crate) struct Search<'a> {
    pub(crate) owners: Owners<'a>,
    /// Empty for all.
    pub(crate) statuses: &'a [Status],
    pub(crate) function: Option<&'a str>,
    /// Whether children and undos count.
    pub(crate) with_nested: bool,
    pub(crate) parent: Option<OpId>,
    pub(crate) label_terms: &'a [i64],
    pub(crate) key: Option<&'a str>,
    pub(crate) error_code: Option<&'a str>,
    pub(crate) created_from: Option<Timestamp>,
    pub(crate) created_before: Option<Timestamp>,
    /// Only those whose `seq` is lower.
    pub(crate) before: Option<i64>,
    /// Only those whose `seq` is at least this.
    pub(crate) from: i64,
    pub(crate) limit: usize,
}

const CONDITIONS: &str = " AND (:tenant IS NULL OR tenant = :tenant) AND (:owner IS NULL OR owner = :owner)
    AND (:function IS NULL OR function = :function) AND (:parent IS NULL OR parent = :parent)
    AND (:code IS NULL OR error_code = :code) AND created_at >= :created_from AND created_at < :created_before
    AND (:terms IS NULL OR NOT EXISTS (SELECT 1 FROM {numbers terms}
        WHERE NOT EXISTS (SELECT 1 FROM {labels} AS other WHERE other.id = op.id AND other.term = value))) AND ";

const ROWS: &str = "FROM {ops} AS op WHERE seq IN (";

/// Declares a search that walks one range of an index. `$seq` is the column that it is ordered by.
macro_rules! walk {
    ($name:ident: $rows:literal by $seq:literal) => {
        sql!($name = "SELECT", OperationRow::COLUMNS, ROWS,
            concat!("SELECT ", $seq, " FROM ", $rows, " AND ", $seq, " >= :first AND ", $seq, " < :end AND nested <= :nested
                AND CASE status WHEN 'pending' THEN :pending WHEN 'processing' THEN :processing WHEN 'failed' THEN :failed
                    WHEN 'cancelled' THEN :cancelled ELSE :completed END > 0"),
            CONDITIONS, UNEXPIRED, concat!("ORDER BY ", $seq, " DESC LIMIT :count)"));
    };
}

/// Declares a search that finds each status in a range of its own, so no page reads past what it skips.
macro_rules! merge {
    ($name:ident: $($status:literal among $rows:expr),+) => {
        sql!($name = "SELECT", OperationRow::COLUMNS, ROWS, "SELECT CAST(NULL AS bigint) AS seq WHERE false",
            $(concat!(" UNION ALL SELECT seq FROM (SELECT seq FROM {ops} AS op ", $rows, " AND nested = :nested AND status = '",
                $status, "' AND seq >= :first AND seq < :", $status),
                CONDITIONS, UNEXPIRED, "ORDER BY seq DESC LIMIT :count) AS newest",)+
            " ORDER BY seq DESC LIMIT :count)");
    };
    ($name:ident, $rows:literal) => {
        merge!($name: "pending" among $rows, "processing" among $rows, "failed" among $rows,
            "cancelled" among $rows, "completed" among $rows);
    };
}

// A stored key is the caller's text and then 16 bytes of a hash.
walk!(BY_KEY: "{ops} AS op {using by_key} WHERE idempotency_key >= :key AND idempotency_key <= :last_key
    AND length(idempotency_key) = length(:last_key)" by "seq + 0");
walk!(BY_PARENT: "{ops} AS op {using by_parent} WHERE parent = :parent" by "seq");
walk!(BY_LABEL: "{labels} AS label {using by_term} CROSS JOIN {ops} AS op WHERE term = :term AND op.seq = label.seq" by "label.seq");
walk!(BY_ERROR: "{ops} AS op {using by_error} WHERE error_code = :code" by "seq");
walk!(BY_FUNCTION: "{ops} AS op {using by_function} WHERE function = :function" by "seq");
// Most rows are completed, so walking the table finds those, and an index can leave them out.
walk!(BY_AGE: "{ops} AS op {using none} WHERE true" by "seq");
merge!(BY_OWNER, "{using by_owner} WHERE owner = :owner AND tenant = :tenant");
merge!(BY_TENANT, "{using by_tenant} WHERE tenant <> '' AND tenant = :tenant");
merge!(BY_STATUS: "pending" among "{using by_status} WHERE status <> 'completed'",
    "processing" among "{using by_status} WHERE status <> 'completed'",
    "failed" among "{using by_status} WHERE status <> 'completed'",
    "cancelled" among "{using by_status} WHERE status <> 'completed'");

/// A caller that is in more tenants than this is found by walking the table.
const TENANTS: usize = 16;

impl Search<'_> {
    fn wants(&self, status: Status) -> bool {
        self.statuses.is_empty() || self.statuses.contains(&status)
    }

    /// The statement, whether its index has children apart, and how long it may take.
    fn plan(&self, has_owner: bool) -> (&'static Sql, bool, Cost) {
        let tenant = self.owners.tenant;
        let narrow = [
            (self.key.is_some(), &BY_KEY),
            (self.parent.is_some(), &BY_PARENT),
            (!self.label_terms.is_empty(), &BY_LABEL),
            (self.error_code.is_some(), &BY_ERROR),
        ];
        let cost = |is_covered: bool| if is_covered { Cost::Page } else { Cost::Scan };
        let (any_function, is_of_all) = (self.function.is_none(), self.owners == Owners::default());
        match narrow.into_iter().find(|(applies, _)| *applies) {
            Some((_, sql)) => (sql, false, Cost::Page),
            None if has_owner => (&BY_OWNER, true, cost(any_function)),
            None if !any_function && self.wants(Status::Completed) => {
                (&BY_FUNCTION, false, cost(is_of_all))
            }
            None if tenant.is_some_and(|it| !it.is_empty()) => {
                (&BY_TENANT, true, cost(any_function))
            }
            None if !self.wants(Status::Completed) => {
                (&BY_STATUS, true, cost(any_function && is_of_all))
            }
            None => (&BY_AGE, false, cost(is_of_all && self.with_nested)),
        }
    }
}

impl Db {
    /// The operations that meet `search`, newest first and without their outcomes.
    pub(crate) async fn search(&self, search: &Search<'_>) -> Result<Vec<OperationRow>> {
        let Range { start: first, end } = self.span(search).await?;
        let tenants = match search.owners {
            Owners { tenant: None, caller: Some(caller) } => self.tenants_of(caller).await?,
            _ => None,
        };
        let has_owner =
            search.owners.caller.is_some() && (search.owners.tenant.is_some() || tenants.is_some());
        let (sql, is_split, cost) = search.plan(has_owner);
        let tenants = match &tenants {
            Some(names) if is_split => names.iter().map(|it| Some(&**it)).collect(),
            _ => vec![search.owners.tenant],
        };
        let levels = match (search.with_nested, is_split) {
            (false, _) => &[false][..],
            (true, false) => &[true],
            (true, true) => &[false, true],
        };
        let below = |status| if search.wants(status) { end } else { 0 };
        let terms = Some(search.label_terms)
            .filter(|it| !it.is_empty())
            .map(|it| numbers(it.iter().copied()));
        let key = search.key.map(str::as_bytes);
        let (last_key, mut found) = (key.map(|key| [key, &[0xff; 16]].concat()), Vec::new());
        let ranges = Vec::from_iter(
            tenants.into_iter().flat_map(|it| levels.iter().map(move |nested| (it, *nested))),
        );
        for (tenant, nested) in ranges {
            let params = params![
                tenant: tenant, owner: search.owners.caller, function: search.function, nested: nested,
                parent: search.parent.as_ref(), code: search.error_code, key: key, last_key: last_key.as_deref(),
                terms: terms.as_ref(), term: search.label_terms.first().copied(),
                created_from: search.created_from.map_or(i64::MIN, Timestamp::unix_millis),
                created_before: search.created_before.map_or(i64::MAX, Timestamp::unix_millis),
                first: first, end: end, count: search.limit, room: 0_usize,
                pending: below(Status::Pending), processing: below(Status::Processing),
                completed: below(Status::Completed), failed: below(Status::Failed), cancelled: below(Status::Cancelled),
            ];
            // One damaged row must not hide the others.
            let rows: Vec<Result<OperationRow, Damaged>> = self.all(sql, &params, cost).await?;
            let skip =
                |column: &Damaged| tracing::error!(column, "a list leaves out a damaged row");
            found.extend(rows.into_iter().filter_map(|row| row.inspect_err(skip).ok()));
        }
        found.sort_by_key(|row| -row.seq);
        found.truncate(search.limit);
        Ok(found)
    }

    /// The `seq`s among which to look. Ids begin with their time, so those around a time tell where it
    /// lies. Only an insert that hundreds of later ones have overtaken could be outside.
    async fn span(&self, search: &Search<'_>) -> Result<Range<i64>> {
        sql!(
            AROUND = "SELECT min(seq), max(seq) FROM (
                SELECT seq FROM (SELECT seq FROM {ops} WHERE id >= :id ORDER BY id LIMIT 128) AS later UNION ALL
                SELECT seq FROM (SELECT seq FROM {ops} WHERE id < :id ORDER BY id DESC LIMIT 128) AS earlier) AS around"
        );
        let mut span = search.from..search.before.unwrap_or(i64::MAX);
        for (time, is_start) in [(search.created_from, true), (search.created_before, false)] {
            let Some(id) = time.map(OpId::first_at) else { continue };
            match self.one::<(Option<i64>, Option<i64>)>(&AROUND, &params![id: &id]).await? {
                Some((Some(lowest), _)) if is_start => span.start = span.start.max(lowest),
                Some((_, Some(highest))) => span.end = span.end.min(highest + 1),
                _ => {}
            }
        }
        Ok(span)
    }

    /// The tenants in which that caller has operations, unless they are many.
    async fn tenants_of(&self, caller: &str) -> Result<Option<Vec<String>>> {
        sql!(
            OF = "WITH RECURSIVE found (name) AS (SELECT min(tenant) FROM {ops} {using by_owner} WHERE owner = :owner UNION ALL
                SELECT (SELECT min(tenant) FROM {ops} {using by_owner} WHERE owner = :owner AND tenant > name)
                FROM found WHERE name IS NOT NULL)
            SELECT name FROM found WHERE name IS NOT NULL LIMIT :count"
        );
        let tenants: Vec<String> =
            self.all(&OF, &params![owner: caller, count: TENANTS + 1], Cost::Point).await?;
        Ok(Some(tenants).filter(|it| it.len() <= TENANTS))
    }
}
