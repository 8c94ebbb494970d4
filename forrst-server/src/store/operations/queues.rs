//! How much waits in the queues, and for how long.

use std::time::Duration;

use forrst_core::Status;

use super::read::OperationRow;
use crate::{
    model::{Depth, Phase, Queue},
    store::sql::{Cost, Db, Result, columns, params, sql},
};

/// Past this place in the queue the position is not counted.
const MAX_POSITION: u32 = 1000;

/// The names of the queues that have anything ready, each found by one step in the index.
const WITH_READY: &str = "WITH RECURSIVE queues (name) AS (
    SELECT min(lane) FROM {operations} {using ready} WHERE phase = 'ready'
    UNION ALL
    SELECT (SELECT min(lane) FROM {operations} {using ready} WHERE phase = 'ready' AND lane > name)
    FROM queues WHERE name IS NOT NULL) ";

impl Db {
    /// The place of a pending operation in the queue.
    pub(crate) async fn queue_position(&self, row: &OperationRow) -> Result<Option<u32>> {
        // What will start first: the ready operations, and the parked ones of the same concurrency key.
        sql!(
            AHEAD = WITH_READY,
            "SELECT count(*) FROM (
            SELECT 1 FROM queues CROSS JOIN {operations} {using ready}
            WHERE phase = 'ready' AND lane = name AND priority = :priority AND seq < :seq
            UNION ALL
            SELECT 1 FROM queues CROSS JOIN {operations} {using ready}
            WHERE phase = 'ready' AND lane = name AND priority < :priority
            UNION ALL
            SELECT 1 FROM {operations} {using parked} WHERE phase = 'parked' AND lane = :queue
                AND concurrency_key = :concurrency_key AND priority = :priority AND seq < :seq
            UNION ALL
            SELECT 1 FROM {operations} {using parked} WHERE phase = 'parked' AND lane = :queue
                AND concurrency_key = :concurrency_key AND priority < :priority
            LIMIT :count) AS ahead"
        );
        if !matches!((row.state.status, row.phase), (Status::Pending, Phase::Ready | Phase::Parked))
        {
            return Ok(None);
        }
        let queue = Queue::name_of(&row.function, &row.version);
        let params = params![
            queue: &queue,
            concurrency_key: row.concurrency_key,
            priority: row.priority,
            seq: row.seq,
            count: MAX_POSITION,
        ];
        let ahead: Option<u32> = self.one(&AHEAD, &params).await?;
        Ok(ahead.filter(|ahead| *ahead < MAX_POSITION).map(|ahead| ahead + 1))
    }

    /// The name of each queue that has anything ready, with the age of the oldest.
    pub(crate) async fn oldest_ready(&self) -> Result<Vec<(String, Option<Duration>)>> {
        sql!(
            OLDEST = WITH_READY,
            ", levels (level) AS (VALUES (0), (1), (2), (3), (4))
            SELECT name, :now - min((SELECT created_at FROM {operations} {using ready}
                WHERE phase = 'ready' AND lane = name AND priority = level ORDER BY seq LIMIT 1))
            FROM queues CROSS JOIN levels WHERE name IS NOT NULL GROUP BY name"
        );
        self.all(&OLDEST, &[], Cost::Point).await
    }

    /// The queues that are not empty. Finished operations are in none of the ranges that it reads.
    pub(crate) async fn depths(&self) -> Result<Vec<Depth>> {
        columns! {
            struct Row {
                function: String,
                phase: Phase,
                depth: u64,
                oldest: Duration = ":now - created_at",
            }
        }
        sql!(
            DEPTHS = "SELECT",
            Row::COLUMNS,
            "FROM (
                SELECT count(*) AS depth, min(seq) AS first FROM {operations} {using ready}
                WHERE phase = 'ready' GROUP BY lane
                UNION ALL
                SELECT count(*), min(seq) FROM {operations} {using parked}
                WHERE phase = 'parked' GROUP BY lane
                UNION ALL
                SELECT count(*), min(seq) FROM {operations} {using by_due}
                WHERE phase = 'delayed' AND due_at IS NOT NULL GROUP BY lane
            ) AS queues CROSS JOIN {operations} WHERE seq = first"
        );
        let rows = self.all(&DEPTHS, &[], Cost::Scan).await?.into_iter();
        Ok(rows
            .map(|Row { function, phase, depth, oldest }| Depth { function, phase, depth, oldest })
            .collect())
    }
}
