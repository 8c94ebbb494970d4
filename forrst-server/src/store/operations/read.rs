//! Reads. Those on a caller's behalf take its [`Scope`].

use std::collections::BTreeMap;

use forrst_core::{RawJson, Status};

use crate::store::{
    Db, IdempotencyKey, Lease, OpId, OperationRow, Origin, Phase, Queue, Scope,
    model::{arguments, rank, stored_columns, unexpired},
    sql::driver::{Cost, Result, params, single},
};

/// Past this place in the queue the position is not counted.
const MAX_POSITION: u32 = 1000;

#[derive(Debug, Clone)]
pub(crate) struct StepRow {
    pub(crate) name: String,
    /// Its place among the steps, in the order in which they first began.
    pub(crate) place: usize,
    pub(crate) title: String,
    pub(crate) status: Status,
    pub(crate) attempt: u32,
    pub(crate) output: Option<RawJson>,
}

/// Which operations to list.
pub(crate) struct Listing<'a> {
    /// Empty for all.
    pub(crate) statuses: &'a [Status],
    pub(crate) function: Option<&'a str>,
    /// Only those whose `seq` is lower.
    pub(crate) before: i64,
    pub(crate) limit: usize,
}

/// The newest rows of one status. Each is a range of an index, so no page reads past what it skips.
macro_rules! newest {
    ($status:literal, $rows:literal) => {
        concat!(
            "SELECT seq FROM (SELECT seq FROM {operations} ",
            $rows,
            " AND status = '",
            $status,
            "' AND seq < :",
            $status,
            " AND (:function IS NULL OR function = :function) AND ",
            unexpired!(),
            " ORDER BY seq DESC LIMIT :count) AS newest"
        )
    };
}

macro_rules! list {
    ($rows:literal, $completed:literal) => {
        concat!(
            "SELECT ",
            stored_columns!(),
            ", NULL FROM {operations} WHERE seq IN (",
            newest!("pending", $rows),
            " UNION ALL ",
            newest!("processing", $rows),
            " UNION ALL ",
            newest!("failed", $rows),
            " UNION ALL ",
            newest!("cancelled", $rows),
            " UNION ALL ",
            newest!("completed", $completed),
            " ORDER BY seq DESC LIMIT :count) ORDER BY seq DESC"
        )
    };
}

const LIST_OWN: &str = list!(
    "{using by_owner} WHERE tenant = :tenant AND owner = :owner",
    "{using by_owner} WHERE tenant = :tenant AND owner = :owner"
);
// Most rows are completed, so walking the table finds those, and the index can leave them out.
const LIST_TENANT: &str = list!(
    "{using by_tenant} WHERE tenant = :tenant AND status <> 'completed'",
    "{using none} WHERE tenant = :tenant"
);

/// What will start first: the ready operations, and the parked ones of the same concurrency key.
const AHEAD: &str = "
    WITH RECURSIVE lanes (name) AS (
        SELECT min(lane) FROM {operations} {using ready} WHERE phase = 'ready'
        UNION ALL
        SELECT (SELECT min(lane) FROM {operations} {using ready}
                WHERE phase = 'ready' AND lane > name)
        FROM lanes WHERE name IS NOT NULL)
    SELECT count(*) FROM (
        SELECT 1 FROM lanes CROSS JOIN {operations} {using ready}
        WHERE phase = 'ready' AND lane = name AND priority = :priority AND seq < :seq
        UNION ALL
        SELECT 1 FROM lanes CROSS JOIN {operations} {using ready}
        WHERE phase = 'ready' AND lane = name AND priority < :priority
        UNION ALL
        SELECT 1 FROM {operations} {using parked} WHERE phase = 'parked' AND lane = :lane
            AND concurrency_key = :key AND priority = :priority AND seq < :seq
        UNION ALL
        SELECT 1 FROM {operations} {using parked} WHERE phase = 'parked' AND lane = :lane
            AND concurrency_key = :key AND priority < :priority
        LIMIT :most) AS ahead";

impl Db {
    pub(crate) async fn get(&self, key: OpId, scope: &Scope) -> Result<Option<OperationRow>> {
        const GET: &str = concat!(
            "SELECT ",
            stored_columns!(),
            ", outcome FROM {operations} WHERE id = :id AND ",
            unexpired!()
        );
        let row = self.read(GET, &params![id: &key], Cost::Point).await?.pop();
        let stored = row.map(|mut row| OperationRow::read(&mut row)).transpose()?;
        Ok(stored.filter(|stored| scope.reaches(&stored.owner)))
    }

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
            pending: before(Status::Pending),
            processing: before(Status::Processing),
            completed: before(Status::Completed),
            failed: before(Status::Failed),
            cancelled: before(Status::Cancelled),
        ];
        let sql = if matches!(scope, Scope::Admin(_)) { LIST_TENANT } else { LIST_OWN };
        self.read(sql, &params, Cost::Scan).await?.iter_mut().map(OperationRow::read).collect()
    }

    /// The steps of `stored`, with as many of their outputs as fit into `budget` bytes.
    pub(crate) async fn steps(&self, stored: &OperationRow, budget: usize) -> Result<Vec<StepRow>> {
        self.steps_of(stored.key, budget).await
    }

    /// The steps of the operation that a worker holds, with the first outputs.
    pub(crate) async fn held_steps(&self, lease: Lease, budget: usize) -> Result<Vec<StepRow>> {
        self.steps_of(lease.key, budget).await
    }

    async fn steps_of(&self, key: OpId, budget: usize) -> Result<Vec<StepRow>> {
        const STEPS: &str = "
            SELECT steps.name, place, title, status, attempt,
                CASE WHEN sizes.total <= :budget THEN output END
            FROM {steps} AS steps JOIN (
                SELECT name, sum(octet_length(output)) OVER (ORDER BY place, name) AS total
                FROM {steps} WHERE id = :id) AS sizes ON sizes.name = steps.name
            WHERE id = :id ORDER BY place, steps.name";
        let rows = self.read(STEPS, &params![id: &key, budget: budget], Cost::Scan).await?;
        let read = |mut row: crate::store::sql::driver::Row| {
            let (name, place, title) = (row.next()?, row.next()?, row.next()?);
            let (status, attempt, output) = (row.word()?, row.next()?, row.next()?);
            Ok(StepRow { name, place, title, status, attempt, output })
        };
        rows.into_iter().map(read).collect()
    }

    /// The output of one step of the operation that a worker holds.
    pub(crate) async fn step_output(&self, lease: Lease, name: &str) -> Result<Option<RawJson>> {
        const OUTPUT: &str = "SELECT output FROM {steps} WHERE id = :id AND name = :name";
        single(self.read(OUTPUT, &params![id: &lease.key, name: name], Cost::Point).await?)
    }

    /// The place of a pending operation in the queue.
    pub(crate) async fn queue_position(&self, stored: &OperationRow) -> Result<Option<u32>> {
        if !matches!((stored.status, stored.phase), (Status::Pending, Phase::Ready | Phase::Parked))
        {
            return Ok(None);
        }
        let lane = Queue::name_of(&stored.function, &stored.version);
        let params = params![
            lane: &lane,
            key: stored.concurrency_key,
            priority: rank(stored.priority),
            seq: stored.seq,
            most: MAX_POSITION,
        ];
        let ahead: Option<u32> = single(self.read(AHEAD, &params, Cost::Point).await?)?;
        Ok(ahead.filter(|ahead| *ahead < MAX_POSITION).map(|ahead| ahead + 1))
    }

    /// What `stored` was started with, unless it has just been removed.
    pub(crate) async fn inputs(&self, stored: &OperationRow) -> Result<Option<(Origin, RawJson)>> {
        const INPUTS: &str =
            concat!("SELECT origin, ", arguments!(), " FROM {operations} WHERE id = :id");
        let row = self.read(INPUTS, &params![id: &stored.key], Cost::Point).await?.pop();
        row.map(|mut row| Ok((row.json()?.unwrap_or_default(), row.next()?))).transpose()
    }

    /// The operation `key` and its inputs, unless it has just lost the idempotency key `held`.
    pub(crate) async fn holder(
        &self,
        key: OpId,
        held: &IdempotencyKey,
    ) -> Result<Option<(OperationRow, Origin, RawJson)>> {
        const HOLDER: &str = concat!(
            "SELECT ",
            stored_columns!(),
            ", outcome, origin, ",
            arguments!(),
            " FROM {operations} WHERE id = :id AND idempotency_key = :held"
        );
        let row = self.read(HOLDER, &params![id: &key, held: held], Cost::Point).await?.pop();
        row.map(|mut row| Ok((OperationRow::read(&mut row)?, row.json_or_default(), row.next()?)))
            .transpose()
    }

    /// How many operations `scope` would list, by function and status.
    pub(crate) async fn count(&self, scope: &Scope) -> Result<BTreeMap<(String, Status), u64>> {
        macro_rules! count {
            ($rows:literal) => {
                concat!(
                    "SELECT function, status, count(*) FROM {operations} WHERE ",
                    $rows,
                    " AND ",
                    unexpired!(),
                    " GROUP BY function, status"
                )
            };
        }
        let sql = match scope {
            Scope::Admin(_) => count!("tenant = :tenant"),
            _ => count!("tenant = :tenant AND owner = :owner"),
        };
        let params = params![tenant: &scope.owner().tenant, owner: &scope.owner().id];
        let rows = self.read(sql, &params, Cost::Scan).await?;
        rows.into_iter().map(|mut row| Ok(((row.next()?, row.word()?), row.next()?))).collect()
    }

    /// Whether anybody can still see the operation, or a worker still holds it.
    #[cfg(feature = "commands")]
    pub(crate) async fn keeps(&self, key: OpId) -> Result<bool> {
        const KEEPS: &str = concat!(
            "SELECT seq FROM {operations} WHERE id = :id AND (phase <> 'done' OR ",
            unexpired!(),
            ")"
        );
        Ok(!self.read(KEEPS, &params![id: &key], Cost::Point).await?.is_empty())
    }

    /// Whether the store answers.
    pub(crate) async fn probe(&self) -> Result<()> {
        self.read("SELECT format FROM {meta}", &[], Cost::Point).await.map(drop)
    }
}
