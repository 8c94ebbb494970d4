//! Hands waiting operations to workers, in order of priority and arrival, within the limits.
//!
//! An operation whose concurrency key is saturated is *parked*: taken out of the ready index, once,
//! so that no later claim has to read past it. Each claim brings back as many as a key has room for.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{
    read::{AttemptRow, Inputs, Started},
    transitions,
    transitions::{Pick, STARTABLE, SUSPECT_LOSSES},
};
use crate::{
    model::{Lease, OpId, Queue, Queues, Token},
    store::sql::{
        Damaged, Order, Result, Sql, Tx, Weight, Write, columns, one_by_one, params, sql,
    },
};

/// The most rows that one claim starts, and the most that it wakes, parks or brings back.
const MOST: usize = Weight::MOST.rows / 4;

/// Claims an operation for each free worker.
pub(crate) struct Claim {
    pub(crate) queues: Arc<Queues>,
    pub(crate) workers: Arc<Semaphore>,
    pub(crate) lease: Duration,
    /// Whether to look for what time or a change of the limits has set free, too.
    pub(crate) thorough: bool,
    /// Whether one of the operations may be a suspect; see [`SUSPECT_LOSSES`].
    pub(crate) takes_suspect: bool,
}

/// An operation that a worker now holds.
pub(crate) struct Claimed {
    pub(crate) lease: Lease,
    pub(crate) queue: Arc<Queue>,
    pub(crate) row: Result<(AttemptRow, Inputs), Damaged>,
    pub(crate) worker: OwnedSemaphorePermit,
}

/// When another claim could find more.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum More {
    Now,
    /// Another session has locked what is next in line, and nothing will tell when it lets go.
    AfterPause,
    /// Not before a signal.
    No,
}

#[derive(Default)]
struct Pass<'a> {
    /// What runs of each function that has a limit, or is about to.
    loads: HashMap<&'a str, Load>,
    started: Vec<(&'a Arc<Queue>, Started)>,
    parked: usize,
    unparked: usize,
    /// Whether there is ready work that it did not get to.
    is_cut_short: bool,
}

#[derive(Default)]
struct Load {
    total: usize,
    by_key: HashMap<Option<i64>, usize>,
}

impl Load {
    fn key_room(&self, queue: &Queue, key: Option<i64>) -> usize {
        match (queue.key_limit, key) {
            (Some(limit), Some(_)) => limit.saturating_sub(*self.by_key.get(&key).unwrap_or(&0)),
            _ => MOST,
        }
    }

    fn is_full(&self, queue: &Queue) -> bool {
        queue.limit.is_some_and(|limit| self.total >= limit)
    }

    fn add(&mut self, key: Option<i64>, count: usize) {
        self.total += count;
        *self.by_key.entry(key).or_default() += count;
    }
}

columns! {
    struct Candidate {
        place: (i64, i64) = "priority, seq",
        id: OpId,
        concurrency_key: Option<i64>,
        is_suspect: bool = "killed >= :losses",
    }
}

impl Write for Claim {
    type Output = (Vec<Claimed>, More);
    const ORDER: Order = Order::Claim;

    one_by_one!();
}

impl Claim {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<(Vec<Claimed>, More)> {
        sql!(
            NEXT_DUE = "SELECT min(due_at) FROM {operations} {using by_due} WHERE phase = 'delayed' AND due_at > :now"
        );
        if self.thorough {
            let next = match transitions::wake(tx, MOST).await? {
                MOST => Some(0),
                _ => tx.one(&NEXT_DUE, &[]).await?.flatten(),
            };
            tx.effects.wake_at = tx.effects.wake_at.into_iter().chain(next).min();
        }
        let free = self.workers.available_permits().min(MOST);
        let workers = self.workers.clone().try_acquire_many_owned(free as u32);
        let Some(mut workers) = workers.ok().filter(|_| free > 0) else {
            self.repeat_if_thorough(tx);
            return Ok((Vec::new(), More::Now));
        };

        let (mut pass, token) = (Pass::default(), Token::generate());
        match self.prepare(&mut pass, tx).await?[..] {
            [only] if !only.is_limited() && !self.takes_suspect => {
                self.start(only, Pick::First(free), token, &mut pass, tx).await.map(drop)?;
            }
            ref queues => self.pick(queues, free, token, &mut pass, tx).await?,
        }
        let has_moved = !pass.started.is_empty() || pass.parked > pass.unparked;
        let more = match (pass.is_cut_short || pass.started.len() == free, has_moved) {
            (false, _) => More::No,
            (true, true) => More::Now,
            (true, false) => More::AfterPause,
        };
        pass.started.sort_by_key(|(_, ((place, _), _))| *place);
        let workers = std::iter::from_fn(|| workers.split(1));
        let claimed =
            pass.started.into_iter().zip(workers).map(|((queue, ((_, id), row)), worker)| {
                Claimed { lease: Lease { id, token }, queue: queue.clone(), row, worker }
            });
        Ok((claimed.collect(), more))
    }

    fn repeat_if_thorough(&self, tx: &mut Tx<'_>) {
        tx.effects.wake_at = if self.thorough { Some(0) } else { tx.effects.wake_at };
    }

    /// Finds this node's queues that have work, counts what runs under their limits, and brings back
    /// what each concurrency key has room for.
    async fn prepare<'a>(
        &'a self,
        pass: &mut Pass<'a>,
        tx: &mut Tx<'_>,
    ) -> Result<Vec<&'a Arc<Queue>>> {
        sql!(
            NEXT_READY = "SELECT min(lane) FROM {operations} {using ready} WHERE phase = 'ready' AND lane > :after"
        );
        sql!(
            NEXT_PARKED = "SELECT min(lane) FROM {operations} {using parked} WHERE phase = 'parked' AND lane > :after"
        );
        sql!(
            RUNNING = "SELECT concurrency_key, count(*) FROM {operations} {using by_due}
            WHERE phase IN ('running', 'stopping') AND due_at IS NOT NULL AND function = :function
            GROUP BY concurrency_key"
        );
        let parked = match self.thorough || self.queues.values().any(|it| it.key_limit.is_some()) {
            true => self.queues_with(&NEXT_PARKED, tx).await?,
            false => Vec::new(),
        };
        let mut queues = match self.queues.len() {
            1 => self.queues.values().collect(),
            _ => self.queues_with(&NEXT_READY, tx).await?,
        };
        queues.extend(&parked);
        queues.sort_by_key(|queue| &queue.name);
        queues.dedup_by_key(|queue| &queue.name);
        let limited = queues.iter().filter(|queue| queue.is_limited());
        for function in BTreeSet::from_iter(limited.map(|queue| &*queue.function)) {
            // Other nodes' claims of it wait from here on.
            tx.lock(function).await?;
            let load = pass.loads.entry(function).or_default();
            for (key, count) in tx.all(&RUNNING, &params![function: function]).await? {
                load.add(key, count);
            }
        }
        for queue in parked {
            self.unpark(queue, pass, tx).await?;
        }
        Ok(queues)
    }

    /// The queues of this node that `next` finds. It takes one step for each queue with any rows.
    async fn queues_with(&self, next: &'static Sql, tx: &mut Tx<'_>) -> Result<Vec<&Arc<Queue>>> {
        let (mut found, mut after) = (Vec::new(), String::new());
        while let Some(Some(name)) = tx.one(next, &params![after: &after]).await? {
            found.extend(self.queues.get(&name));
            after = name;
        }
        Ok(found)
    }

    async fn unpark<'a>(
        &self,
        queue: &'a Queue,
        pass: &mut Pass<'a>,
        tx: &mut Tx<'_>,
    ) -> Result<()> {
        sql!(
            PARKED_KEYS = "WITH RECURSIVE found (k) AS (
                SELECT min(concurrency_key) FROM {operations} {using parked}
                WHERE phase = 'parked' AND lane = :queue
                UNION ALL
                SELECT (SELECT min(concurrency_key) FROM {operations} {using parked}
                        WHERE phase = 'parked' AND lane = :queue AND concurrency_key > k)
                FROM found WHERE k IS NOT NULL)
            SELECT k FROM found WHERE k IS NOT NULL LIMIT 10000"
        );
        let load = pass.loads.entry(&queue.function).or_default();
        if queue.key_limit.is_some() && load.is_full(queue) {
            return Ok(());
        }
        for key in tx.all(&PARKED_KEYS, &params![queue: &queue.name]).await? {
            let room = load.key_room(queue, Some(key)).min(MOST - pass.unparked);
            if room > 0 {
                pass.unparked += transitions::unpark(tx, queue, key, room).await?;
            }
        }
        if pass.unparked == MOST {
            // Only a thorough claim looks at a queue that has lost its key limit.
            self.repeat_if_thorough(tx);
            pass.is_cut_short = true;
        }
        Ok(())
    }

    /// Merges the heads of the queues, starts the first `free` that the limits allow, and parks those
    /// that it passes over for their key.
    async fn pick<'a>(
        &self,
        queues: &[&'a Arc<Queue>],
        mut free: usize,
        token: Token,
        pass: &mut Pass<'a>,
        tx: &mut Tx<'_>,
    ) -> Result<()> {
        let (mut parks, mut takes_suspect) = (Vec::new(), self.takes_suspect);
        let mut firsts: BTreeMap<&str, (&Arc<Queue>, usize)> = BTreeMap::new();
        for (queue, it) in self.heads(queues, free, pass, tx).await? {
            let load = pass.loads.entry(&queue.function).or_default();
            if load.key_room(queue, it.concurrency_key) == 0 {
                parks.push(it.id);
            } else if it.is_suspect && !takes_suspect {
                // It has to wait for another suspect, and keeps its place under its key meanwhile.
                *load.by_key.entry(it.concurrency_key).or_default() += 1;
            } else if free > 0 && !load.is_full(queue) {
                // If its row turns out to be locked, it still keeps its place under its key.
                load.add(it.concurrency_key, 1);
                if queue.key_limit.is_none() && !it.is_suspect {
                    firsts.entry(&queue.name).or_insert((queue, 0)).1 += 1;
                } else if !self.start(queue, Pick::One(it.id), token, pass, tx).await? {
                    pass.is_cut_short = true;
                    continue;
                }
                (free, takes_suspect) = (free - 1, takes_suspect && !it.is_suspect);
            }
        }
        pass.is_cut_short |= parks.len() > MOST;
        pass.parked = transitions::park(tx, &parks[..parks.len().min(MOST)]).await?;
        for (queue, count) in firsts.into_values() {
            self.start(queue, Pick::First(count), token, pass, tx).await?;
        }
        Ok(())
    }

    /// The ready operations of all `queues` in one line, as far as nothing unread could come before them.
    async fn heads<'a>(
        &self,
        queues: &[&'a Arc<Queue>],
        free: usize,
        pass: &mut Pass<'a>,
        tx: &mut Tx<'_>,
    ) -> Result<Vec<(&'a Arc<Queue>, Candidate)>> {
        sql!(
            HEAD = "SELECT",
            Candidate::COLUMNS,
            "FROM {operations} {using ready}
            WHERE lane = :queue AND",
            STARTABLE,
            "ORDER BY priority, seq LIMIT :count"
        );
        let (mut line, mut seen_to) = (Vec::new(), (i64::MAX, i64::MAX));
        for &queue in queues {
            if pass.loads.entry(&queue.function).or_default().is_full(queue) {
                continue;
            }
            let wanted = if queue.key_limit.is_some() { free.max(64) } else { free };
            let mut count = wanted;
            // Suspects that have to wait must not hide what is behind them.
            let head = loop {
                let params = params![queue: &queue.name, losses: SUSPECT_LOSSES, count: count];
                let head: Vec<Candidate> = tx.all(&HEAD, &params).await?;
                if head.len() < count || head.iter().filter(|it| !it.is_suspect).count() >= wanted {
                    break head;
                }
                count *= 2;
            };
            if let Some(last) = head.get(count - 1) {
                (seen_to, pass.is_cut_short) = (seen_to.min(last.place), true);
            }
            line.extend(head.into_iter().map(|candidate| (queue, candidate)));
        }
        line.retain(|(_, candidate)| candidate.place <= seen_to);
        line.sort_by_key(|(_, candidate)| candidate.place);
        Ok(line)
    }

    /// Says whether it has started any.
    async fn start<'a>(
        &self,
        queue: &'a Arc<Queue>,
        pick: Pick,
        token: Token,
        pass: &mut Pass<'a>,
        tx: &mut Tx<'_>,
    ) -> Result<bool> {
        let (started, before) =
            (transitions::start(tx, queue, pick, token, self.lease).await?, pass.started.len());
        pass.started.extend(started.into_iter().map(|started| (queue, started)));
        Ok(pass.started.len() > before)
    }
}
