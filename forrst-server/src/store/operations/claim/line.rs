//! The order in which the ready operations of a queue start.
//!
//! Where callers take turns, each operation has its caller's `turn`, and a claim steps through those in
//! the index, from the one that it served last. Otherwise all have the turn 0, and arrival decides.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};

use super::load::MOST;
use crate::{
    model::{OpId, Owner, Queue},
    store::{
        operations::{
            heads::{FROM_START, Mark, WITH_STARTS},
            read::InLine,
            transitions::{STARTABLE, SUSPECT_LOSSES},
        },
        sql::{Result, Tx, columns, numbers, params, sql},
    },
};

/// What a node remembers from one claim to the next.
#[derive(Default)]
pub(crate) struct Turns {
    is_fair: bool,
    /// Whether it has met operations with turns, from a node that is fair.
    has_met_turns: AtomicBool,
    last: AtomicI64,
}

/// Priority, how many of its caller's come before it, how soon it is its caller's turn, and arrival.
pub(super) type Place = (i64, usize, i64, i64);

impl Turns {
    pub(crate) fn new(is_fair: bool) -> Self {
        Self { is_fair, ..Self::default() }
    }

    pub(super) fn are_taken(&self) -> bool {
        self.is_fair || self.has_met_turns.load(Relaxed)
    }

    pub(super) fn served(&self, turn: i64) {
        self.last.store(turn, Relaxed);
        self.has_met_turns.fetch_or(turn != 0, Relaxed);
    }

    fn place(&self, it: InLine, rank: usize) -> Place {
        let distance = it.turn.wrapping_sub(self.last.load(Relaxed)).wrapping_sub(1) & i64::MAX;
        (it.priority, rank, distance, it.seq)
    }

    /// The head of a queue, with at least `wanted` that are no suspects if it has that many.
    pub(super) async fn head(
        &self,
        tx: &mut Tx<'_>,
        queue: &Queue,
        mark: Option<&Mark>,
        only_resumed: bool,
        wanted: usize,
    ) -> Result<Head> {
        if self.is_fair {
            give_turns(tx, queue).await?;
        }
        let mut count = wanted;
        loop {
            let head = match self.are_taken() && !only_resumed {
                true => self.in_turns(tx, queue, count).await?,
                false => self.by_arrival(tx, queue, mark, only_resumed, count).await?,
            };
            // Suspects that have to wait must not hide what is behind them.
            let suspects = head.line.iter().filter(|(_, it)| it.is_suspect).count();
            if head.read_to.is_none() || suspects == 0 || head.line.len() - suspects >= wanted {
                return Ok(head);
            }
            count *= 2;
        }
    }

    async fn by_arrival(
        &self,
        tx: &mut Tx<'_>,
        queue: &Queue,
        mark: Option<&Mark>,
        only_resumed: bool,
        count: usize,
    ) -> Result<Head> {
        const READY: &str = "FROM {ops} {using ready} WHERE lane = :queue AND";
        const IN_ORDER: &str = "ORDER BY priority, turn, seq LIMIT :count";
        sql!(HEAD = "SELECT", Candidate::COLUMNS, READY, STARTABLE, IN_ORDER);
        sql!(
            MARKED = WITH_STARTS,
            "SELECT",
            Candidate::COLUMNS,
            READY,
            STARTABLE,
            FROM_START,
            IN_ORDER
        );
        sql!(
            RESUMED = "SELECT",
            Candidate::COLUMNS,
            "FROM {ops} {using resumed} WHERE lane = :queue AND suspended = 1 AND",
            STARTABLE,
            "ORDER BY priority, seq LIMIT :count"
        );
        let params = params![queue: &queue.name, losses: SUSPECT_LOSSES, count: count];
        let sql = match (only_resumed, mark) {
            (true, _) => &RESUMED,
            (false, Some(_)) => &MARKED,
            (false, None) => &HEAD,
        };
        let rows: Vec<Candidate> = tx.all(sql, &Mark::with(mark, &params)).await?;
        let line =
            Vec::from_iter(rows.into_iter().map(|it| ((it.at.priority, 0, 0, it.at.seq), it)));
        Ok(Head { read_to: line.get(count - 1).map(|(place, _)| *place), line })
    }

    async fn in_turns(&self, tx: &mut Tx<'_>, queue: &Queue, count: usize) -> Result<Head> {
        const READY: &str = " FROM {ops} {using ready} WHERE phase = 'ready' AND lane = :queue AND priority = :priority ";
        sql!(
            NEXT_PRIORITY = "SELECT min(priority) FROM {ops} {using ready}
            WHERE phase = 'ready' AND lane = :queue AND priority > :priority"
        );
        sql!(
            TURNS = "WITH RECURSIVE found (t, n) AS (SELECT min(turn), 1",
            READY,
            "AND turn > :turn
                UNION ALL SELECT (SELECT min(turn)",
            READY,
            "AND turn > t), n + 1 FROM found WHERE t IS NOT NULL AND n < :count)
            SELECT t FROM found WHERE t IS NOT NULL"
        );
        sql!(
            HEADS = "WITH ends AS MATERIALIZED (SELECT value, coalesce((SELECT seq", READY, "AND turn = value AND", STARTABLE,
                "ORDER BY seq LIMIT 1 OFFSET :count - 1), 9223372036854775807) AS last FROM {numbers turns})
            SELECT", Candidate::COLUMNS, "FROM ends CROSS JOIN {ops} {using ready}
            WHERE lane = :queue AND priority = :priority AND turn = value AND seq <= last AND", STARTABLE
        );
        let (mut head, mut priority, last) = (Head::default(), -1_i64, self.last.load(Relaxed));
        let name = &queue.name;
        while head.read_to.is_none()
            && let Some(Some(next)) =
                tx.one(&NEXT_PRIORITY, &params![queue: name, priority: priority]).await?
        {
            priority = next;
            let after = |turn: i64, count: usize| params![queue: name, priority: priority, turn: turn, count: count];
            let mut turns: Vec<i64> = tx.all(&TURNS, &after(last, count)).await?;
            if turns.len() < count {
                let from_the_start: Vec<i64> =
                    tx.all(&TURNS, &after(-1, count - turns.len())).await?;
                turns.extend(from_the_start.into_iter().filter(|turn| *turn <= last));
            }
            let (each, list) = (count.div_ceil(turns.len().max(1)), numbers(turns.iter().copied()));
            let params = params![queue: name, priority: priority, turns: &list, count: each, losses: SUSPECT_LOSSES];
            let mut rows: Vec<Candidate> = tx.all(&HEADS, &params).await?;
            rows.sort_by_key(|it| (it.at.turn, it.at.seq));
            let (mut ends, mut last_first) = (Vec::new(), None);
            for own in rows.chunk_by(|a, b| a.at.turn == b.at.turn) {
                ends.extend(own.get(each - 1).map(|it| self.place(it.at, each - 1)));
                last_first = last_first.max(Some(self.place(own[0].at, 0)));
                head.line.extend(
                    own.iter().enumerate().map(|(rank, it)| (self.place(it.at, rank), *it)),
                );
            }
            // With one of each caller, nothing unread comes before the last of them.
            head.read_to = if each == 1 { last_first } else { ends.into_iter().min() };
        }
        Ok(head)
    }
}

columns! {
    #[derive(Clone, Copy)]
    pub(super) struct Candidate {
        at: InLine = "priority, turn, seq, id",
        concurrency_key: Option<i64>,
        throttle_key: i64 = "coalesce(throttle_key, 0)",
        keeps_key: bool,
        is_resumed: bool = "suspended",
        is_suspect: bool = "losses >= :losses",
    }
}

#[derive(Default)]
pub(super) struct Head {
    pub(super) line: Vec<(Place, Candidate)>,
    /// Past this place there may be operations that were not read.
    pub(super) read_to: Option<Place>,
}

/// Gives their callers' turns to some of those that came in SQL, or through a node that is not fair.
async fn give_turns(tx: &mut Tx<'_>, queue: &Queue) -> Result<()> {
    sql!(
        WITHOUT = "SELECT id, tenant, owner FROM {ops} {using ready}
        WHERE phase = 'ready' AND lane = :queue AND priority IN (0, 1, 2, 3, 4) AND turn = 0 LIMIT :count {skip}"
    );
    sql!(GIVE = "{update ops} SET turn = :turn, changed_tx = :tx {each} WHERE id = :id");
    let rows: Vec<(OpId, Owner)> =
        tx.all(&WITHOUT, &params![queue: &queue.name, count: MOST]).await?;
    tx.each(&GIVE, rows.iter().map(|(id, owner)| params![id: id, turn: owner.turn()]).collect())
        .await
        .map(drop)
}
