//! How much waits in the queues, and for how long.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use forrst_core::{Status, WaitReason};

use super::{
    heads::{FIRST_FROM_START, Mark, WITH_READY, WITH_STARTS},
    read::OperationRow,
};
use crate::{
    model::{Depth, Phase, Queue, Queues, Resting},
    store::sql::{Cost, Db, Result, Tx, columns, params, sql},
};

/// Past this place in the queue the position is not counted.
const MAX_POSITION: u32 = 1000;

/// Which queues have work, and which functions are paused or under maintenance.
#[derive(Default)]
pub(super) struct Survey {
    ready: BTreeSet<String>,
    gated: BTreeSet<String>,
    paused: BTreeSet<String>,
    /// The empty name stands for all.
    closed: BTreeSet<String>,
}

/// A queue that has something ready or parked, and is not paused.
pub(super) struct Found<'a> {
    pub(super) queue: &'a Arc<Queue>,
    pub(super) has_gates: bool,
}

impl Survey {
    pub(super) async fn take(tx: &mut Tx<'_>, mark: Option<&Mark>) -> Result<Self> {
        const SURVEY: &str = ", gated (name) AS (SELECT min(lane) FROM {gates} {using gates_by_due} UNION ALL
                SELECT (SELECT min(lane) FROM {gates} {using gates_by_due} WHERE lane > name) FROM gated WHERE name IS NOT NULL)
            SELECT 0, name FROM queues UNION ALL SELECT 1, name FROM gated UNION ALL SELECT 2, function FROM {pauses}
            UNION ALL SELECT 3, function FROM {windows} WHERE until_at IS NULL OR until_at > :now";
        sql!(WHOLE = WITH_READY, SURVEY);
        sql!(
            MARKED = WITH_STARTS,
            ", queues (name) AS (SELECT DISTINCT name FROM starts WHERE",
            FIRST_FROM_START,
            "IS NOT NULL ORDER BY name)",
            SURVEY
        );
        let (sql, mut survey) = (if mark.is_some() { &MARKED } else { &WHOLE }, Self::default());
        for (set, name) in
            tx.all_as_usual::<(usize, Option<String>)>(sql, &Mark::with(mark, &[])).await?
        {
            [&mut survey.ready, &mut survey.gated, &mut survey.paused, &mut survey.closed][set]
                .extend(name);
        }
        Ok(survey)
    }

    pub(super) fn is_paused(&self, queue: &Queue) -> bool {
        self.paused.contains(&*queue.function)
    }

    /// Whether a maintenance window covers it. None covers the server's own operations.
    pub(super) fn is_closed(&self, queue: &Queue) -> bool {
        (self.closed.contains("") || self.closed.contains(&*queue.function))
            && !Queue::is_chore(&queue.name)
    }

    pub(super) fn is_ready(&self, queue: &Queue) -> bool {
        self.ready.contains(&queue.name)
    }

    /// Those among `queues`, by name.
    pub(super) fn among<'a>(&self, queues: &'a Queues) -> impl Iterator<Item = Found<'a>> {
        let own = self.ready.union(&self.gated).filter_map(|name| queues.get(name));
        own.filter(|queue| !self.is_paused(queue))
            .map(|queue| Found { queue, has_gates: self.gated.contains(&queue.name) })
    }
}

impl Db {
    /// The place of a pending operation in the queue.
    pub(crate) async fn queue_position(&self, row: &OperationRow) -> Result<Option<u32>> {
        // What will start first: the ready operations, and those that are parked behind the same gate.
        sql!(
            AHEAD = WITH_READY,
            "SELECT count(*) FROM (
            SELECT 1 FROM queues CROSS JOIN {ops} {using ready}
            WHERE phase = 'ready' AND lane = name AND priority = :priority AND turn = :turn AND seq < :seq
            UNION ALL
            SELECT 1 FROM queues CROSS JOIN {ops} {using ready}
            WHERE phase = 'ready' AND lane = name AND priority < :priority
            UNION ALL
            SELECT 1 FROM {ops} {using parked} WHERE phase = 'parked' AND lane = :queue
                AND gate = :gate AND priority = :priority AND seq < :seq
            UNION ALL
            SELECT 1 FROM {ops} {using parked} WHERE phase = 'parked' AND lane = :queue
                AND gate = :gate AND priority < :priority
            LIMIT :count) AS ahead"
        );
        if !matches!((row.state.status, row.phase), (Status::Pending, Phase::Ready | Phase::Parked))
        {
            return Ok(None);
        }
        let queue = Queue::name_of(&row.function, &row.version);
        let params = params![
            queue: &queue,
            gate: row.gate,
            turn: row.turn,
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
            SELECT name, :now - min((SELECT coalesce(ready_at, created_at) FROM {ops} {using ready}
                WHERE phase = 'ready' AND lane = name AND priority = level ORDER BY turn, seq LIMIT 1))
            FROM queues CROSS JOIN levels WHERE name IS NOT NULL GROUP BY name"
        );
        self.all(&OLDEST, &[], Cost::Point).await
    }

    /// The first time at which anything is due, in a store that no other node changes.
    pub(crate) async fn next_due(&self) -> Result<Option<i64>> {
        sql!(
            NEXT = "WITH phases (name) AS (VALUES ('ready'), ('parked'), ('delayed'), ('waiting'), ('running'), ('stopping'), ('done'))
            SELECT min(due_at) FROM (
                SELECT (SELECT min(due_at) FROM {ops} {using by_due} WHERE phase = name AND due_at IS NOT NULL) AS due_at FROM phases
                UNION ALL SELECT min(callback_due) FROM {ops} {using callbacks} WHERE callback_due IS NOT NULL
                UNION ALL SELECT min(follow_up) FROM {ops} {using follow_ups} WHERE follow_up IS NOT NULL
                UNION ALL SELECT min(due_at) FROM {call_keys}
                UNION ALL SELECT min(due_at) FROM {notices} {using notices_by_due} WHERE due_at IS NOT NULL
                UNION ALL SELECT min(until_at) FROM {windows} WHERE until_at > :now
                UNION ALL SELECT min(due_at) FROM {files} {using files_by_due} WHERE due_at IS NOT NULL
                UNION ALL SELECT min(next_at) FROM {schedules} WHERE next_at IS NOT NULL) AS timers"
        );
        Ok(self.one(&NEXT, &[]).await?.flatten())
    }

    /// The operations that are delayed or waiting.
    pub(crate) async fn resting(&self) -> Result<Vec<Resting>> {
        sql!(
            RESTING = "SELECT lane, CASE phase WHEN 'waiting' THEN coalesce(wait_for, 'sleep') END, count(*) FROM {ops} {using resting}
            WHERE phase IN ('delayed', 'waiting') GROUP BY lane, phase, wait_for"
        );
        let rows: Vec<(String, (Option<WaitReason>, u64))> =
            self.all(&RESTING, &[], Cost::Scan).await?;
        let function = |queue: &str| queue.split('@').next().unwrap_or_default().to_owned();
        Ok(rows
            .into_iter()
            .map(|(queue, (reason, count))| Resting { function: function(&queue), reason, count })
            .collect())
    }

    /// The names of the queues that have operations which wait for a worker, now or later.
    pub(crate) async fn queues_with_work(&self) -> Result<BTreeSet<String>> {
        const RESTING: &str = " FROM {ops} {using resting} WHERE phase IN ('delayed', 'waiting') ";
        sql!(
            WITH_WORK = WITH_READY,
            ", later (name) AS (SELECT min(lane)", RESTING, "UNION ALL
                SELECT (SELECT min(lane)", RESTING, "AND lane > name) FROM later WHERE name IS NOT NULL),
            gated (name) AS (SELECT min(lane) FROM {ops} {using parked} WHERE phase = 'parked' UNION ALL
                SELECT (SELECT min(lane) FROM {ops} {using parked} WHERE phase = 'parked' AND lane > name) FROM gated WHERE name IS NOT NULL)
            SELECT name FROM queues UNION SELECT name FROM later UNION SELECT name FROM gated"
        );
        let mut names = BTreeSet::from_iter(
            self.all::<Option<String>>(&WITH_WORK, &[], Cost::Page).await?.into_iter().flatten(),
        );
        // Anybody who may submit in SQL can make up names.
        let (mut after, most) = (String::new(), names.len() + 1000);
        while self.takes_sql_submits()
            && names.len() < most
            && let Some(name) = self.next_unchecked_queue(&after).await?
        {
            names.insert(name.clone());
            after = name;
        }
        Ok(names)
    }

    /// The queues that are not empty. Finished operations are in none of the ranges that it reads.
    pub(crate) async fn depths(&self) -> Result<Vec<Depth>> {
        columns! {
            struct Row {
                function: String,
                phase: Phase,
                depth: u64,
                oldest: Duration = ":now - coalesce(ready_at, created_at)",
            }
        }
        sql!(
            DEPTHS = "SELECT",
            Row::COLUMNS,
            "FROM (
                SELECT count(*) AS depth, min(seq) AS first FROM {ops} {using ready}
                WHERE phase = 'ready' GROUP BY lane
                UNION ALL
                SELECT count(*), min(seq) FROM {ops} {using parked}
                WHERE phase = 'parked' GROUP BY lane
            ) AS queues CROSS JOIN {ops} WHERE seq = first"
        );
        let rows = self.all(&DEPTHS, &[], Cost::Scan).await?.into_iter();
        Ok(rows
            .map(|Row { function, phase, depth, oldest }| Depth { function, phase, depth, oldest })
            .collect())
    }
}
