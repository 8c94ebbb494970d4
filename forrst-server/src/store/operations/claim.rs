//! Hands waiting operations to workers, in order of priority and arrival, within the limits.
//!
//! An operation whose concurrency key is saturated is *parked*: taken out of the ready index, once,
//! so that no later claim has to read past it. Each claim brings back as many as a key has room for.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use forrst_core::{RawJson, Status};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{depth::span, lease::finish};
use crate::{
    model::monitor::Event,
    store::{
        End, Finish, Lease, LogEnd, OpId, Origin, Outcome, Owner, Phase, Progress, Token,
        model::arguments,
        sql::{
            driver::{Result, Row, params, single},
            writer::{Tx, one_by_one},
        },
    },
};

/// The queue of one version of one function, and the rules that the store applies to it.
#[derive(Debug)]
pub(crate) struct Queue {
    /// `function@version`.
    pub(crate) name: String,
    pub(crate) function: String,
    pub(crate) version: String,
    pub(crate) max_attempts: u32,
    pub(crate) at_most_once: bool,
    pub(crate) cancellable: bool,
    pub(crate) retention: Duration,
    pub(crate) max_queue_time: Option<Duration>,
    /// The declared steps, as JSON.
    pub(crate) plan: Option<String>,
    /// The most that may run at once, over all versions of the function and all nodes.
    pub(crate) limit: Option<usize>,
    /// The same for each concurrency key.
    pub(crate) key_limit: Option<usize>,
}

impl Queue {
    pub(crate) fn name_of(function: &str, version: impl std::fmt::Display) -> String {
        format!("{function}@{version}")
    }

    pub(crate) fn is_limited(&self) -> bool {
        self.limit.is_some() || self.key_limit.is_some()
    }
}

/// The lanes that a node can run, by name.
pub(crate) type Queues = BTreeMap<String, Arc<Queue>>;

/// Claims an operation for each free worker.
pub(crate) struct Claim {
    pub(crate) lanes: Arc<Queues>,
    pub(crate) workers: Arc<Semaphore>,
    pub(crate) lease: Duration,
    /// Whether to look for what time or a change of the limits has set free, too.
    pub(crate) thorough: bool,
}

/// An operation that a worker now holds.
pub(crate) struct Claimed {
    pub(crate) lease: Lease,
    pub(crate) lane: Arc<Queue>,
    pub(crate) owner: Owner,
    pub(crate) attempt: u32,
    pub(crate) max_attempts: u32,
    pub(crate) at_most_once: bool,
    pub(crate) has_steps: bool,
    /// The time since it was accepted, if this is its first start.
    pub(crate) waited: Option<Duration>,
    pub(crate) log: LogEnd,
    pub(crate) live: Progress,
    pub(crate) origin: Arc<Origin>,
    pub(crate) arguments: Arc<RawJson>,
    pub(crate) slot: OwnedSemaphorePermit,
}

/// The most rows that one claim parks or sets free.
const BATCH: usize = 500;

macro_rules! claimable {
    () => {
        "phase = 'ready' AND (due_at IS NULL OR due_at > :now)"
    };
}

/// Claims the rows that `$picked` selects. One token serves them all, as it is only ever compared
/// within one operation.
macro_rules! claim {
    ($($picked:tt)*) => {
        concat!(
            "WITH picked AS MATERIALIZED (", $($picked)*, " {skip})
             UPDATE {operations} SET status = 'processing', phase = 'running', token = :token,
                 due_at = :now + :lease, attempt = failures + 1,
                 started_at = coalesce(started_at, :now), revision = revision + 1, changed_tx = :tx
             WHERE seq IN (SELECT seq FROM picked)
             RETURNING priority, seq, id, tenant, owner, attempt, max_attempts, at_most_once, has_steps,
                 CASE WHEN attempt = 1 AND started_at = :now THEN started_at - created_at END,
                 log_seq, log_bytes, live,
                 origin, ", arguments!()
        )
    };
}

const CLAIM_FIRST: &str = claim!(
    "SELECT seq FROM {operations} {using ready} WHERE lane = :lane AND ",
    claimable!(),
    " ORDER BY priority, seq LIMIT :count"
);
const CLAIM_ONE: &str = claim!("SELECT seq FROM {operations} WHERE id = :id AND ", claimable!());

const NEXT_READY_LANE: &str =
    "SELECT min(lane) FROM {operations} {using ready} WHERE phase = 'ready' AND lane > :after";
const NEXT_PARKED_LANE: &str =
    "SELECT min(lane) FROM {operations} {using parked} WHERE phase = 'parked' AND lane > :after";

const HEAD: &str = concat!(
    "SELECT priority, seq, id, concurrency_key FROM {operations} {using ready}
     WHERE lane = :lane AND ",
    claimable!(),
    " ORDER BY priority, seq LIMIT :count"
);

const RUNNING: &str = "
    SELECT concurrency_key, count(*) FROM {operations} {using by_due}
    WHERE phase IN ('running', 'stopping') AND due_at IS NOT NULL AND function = :function
    GROUP BY concurrency_key";

const PARKED_KEYS: &str = "
    WITH RECURSIVE found (k) AS (
        SELECT min(concurrency_key) FROM {operations} {using parked}
        WHERE phase = 'parked' AND lane = :lane
        UNION ALL
        SELECT (SELECT min(concurrency_key) FROM {operations} {using parked}
                WHERE phase = 'parked' AND lane = :lane AND concurrency_key > k)
        FROM found WHERE k IS NOT NULL)
    SELECT k FROM found WHERE k IS NOT NULL LIMIT 10000";

const PARK: &str =
    "UPDATE {operations} SET phase = 'parked' {from} WHERE id = :id AND phase = 'ready'";

const UNPARK: &str = "
    WITH picked AS MATERIALIZED (
        SELECT seq FROM {operations} {using parked}
        WHERE phase = 'parked' AND lane = :lane AND concurrency_key = :key
        ORDER BY priority, seq LIMIT :count {skip})
    UPDATE {operations} SET phase = 'ready' WHERE seq IN (SELECT seq FROM picked) RETURNING seq";

const PROMOTE: &str = "
    WITH picked AS MATERIALIZED (
        SELECT seq FROM {operations} {using by_due}
        WHERE phase = 'delayed' AND due_at <= :now ORDER BY due_at LIMIT :count {skip})
    UPDATE {operations} SET phase = 'ready', due_at = NULL WHERE seq IN (SELECT seq FROM picked)
    RETURNING seq";

/// What of one function is running, or about to.
#[derive(Default)]
struct Load {
    total: usize,
    by_key: HashMap<Option<i64>, usize>,
}

impl Load {
    fn key_room(&self, lane: &Queue, key: Option<i64>) -> usize {
        match (lane.key_limit, key) {
            (Some(limit), Some(_)) => limit.saturating_sub(*self.by_key.get(&key).unwrap_or(&0)),
            _ => BATCH,
        }
    }

    fn is_full(&self, lane: &Queue) -> bool {
        lane.limit.is_some_and(|limit| self.total >= limit)
    }

    fn add(&mut self, key: Option<i64>, count: usize) {
        self.total += count;
        *self.by_key.entry(key).or_default() += count;
    }
}

struct Candidate<'a> {
    place: (i64, i64),
    key: OpId,
    concurrency_key: Option<i64>,
    lane: &'a Arc<Queue>,
}

pub(crate) struct Claims {
    pub(crate) claimed: Vec<Claimed>,
    /// Whether another claim could find more.
    pub(crate) more: bool,
    /// Whether this claim was thorough and did not get through, so that the next has to be.
    pub(crate) unfinished: bool,
}

one_by_one!(Claim => Claims, Claim);

impl Claim {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Claims> {
        let (mut more, mut unfinished) = (false, false);
        if self.thorough {
            let promoted = tx.query(PROMOTE, &params![count: BATCH]).await?.len();
            tx.work |= promoted > 0;
            unfinished = promoted == BATCH;
        }
        let free = u32::try_from(self.workers.available_permits().min(BATCH)).unwrap_or(0);
        let slots = self.workers.clone().try_acquire_many_owned(free);
        let Some(mut slots) = slots.ok().filter(|_| free > 0) else {
            return Ok(Claims { claimed: Vec::new(), more: true, unfinished: self.thorough });
        };

        let parked = match self.thorough || self.lanes.values().any(|it| it.key_limit.is_some()) {
            true => self.lanes_with(NEXT_PARKED_LANE, tx).await?,
            false => Vec::new(),
        };
        let mut lanes = self.lanes_with(NEXT_READY_LANE, tx).await?;
        lanes.extend(&parked);
        lanes.sort_by_key(|lane| &lane.name);
        lanes.dedup_by_key(|lane| &lane.name);
        let mut loads = loads(&lanes, tx).await?;
        for lane in parked {
            unfinished |= unpark(lane, loads.entry(&lane.function).or_default(), tx).await?;
        }

        let token = Token::generate();
        let picks = match lanes[..] {
            [only] if !only.is_limited() => vec![Pick::First(only, slots.num_permits())],
            _ => pick(&lanes, &mut loads, slots.num_permits(), &mut more, tx).await?,
        };
        let mut claimed = Vec::new();
        for pick in picks {
            let (lane, sql, id, count) = match &pick {
                Pick::First(lane, count) => (lane, CLAIM_FIRST, None, *count),
                Pick::One(lane, key) => (lane, CLAIM_ONE, Some(key), 1),
            };
            let params =
                params![lane: &lane.name, id: id, count: count, token: token, lease: self.lease];
            let rows = tx.query(sql, &params).await?;
            // What was picked has just been cancelled, so its room is free for the next in line.
            more |= rows.is_empty() && id.is_some();
            for (mut row, slot) in rows.into_iter().zip(std::iter::from_fn(|| slots.split(1))) {
                let (place, key): ((i64, i64), _) = ((row.next()?, row.next()?), row.next()?);
                let lease = Lease { key, token };
                match read(row, lane, lease, slot) {
                    Ok(read) => claimed.push((place, read)),
                    Err(column) => fail_damaged(lease, lane, column, tx).await?,
                }
            }
        }
        claimed.sort_by_key(|(place, _)| *place);
        tx.changed.extend(claimed.iter().map(|(_, claimed)| claimed.lease.key));
        tx.claimed.extend(claimed.iter().map(|(_, claimed)| claimed.lease));
        more |= unfinished || slots.num_permits() == 0;
        let claimed = claimed.into_iter().map(|(_, claimed)| claimed).collect();
        Ok(Claims { claimed, more, unfinished })
    }

    /// The lanes of this node that `next` finds. It takes one step for each lane with any rows.
    async fn lanes_with(&self, next: &'static str, tx: &mut Tx<'_>) -> Result<Vec<&Arc<Queue>>> {
        if self.lanes.len() == 1 && next == NEXT_READY_LANE {
            return Ok(self.lanes.values().collect());
        }
        let (mut found, mut after) = (Vec::new(), String::new());
        while let Some(name) = single(tx.query(next, &params![after: &after]).await?)? {
            found.extend(self.lanes.get(&name));
            after = name;
        }
        Ok(found)
    }
}

enum Pick<'a> {
    /// The first few of a lane, whichever they are once other nodes have taken theirs.
    First(&'a Arc<Queue>, usize),
    One(&'a Arc<Queue>, OpId),
}

/// Locks each limited function against the claims of other nodes, and counts what runs of it.
async fn loads<'a>(lanes: &[&'a Arc<Queue>], tx: &mut Tx<'_>) -> Result<HashMap<&'a str, Load>> {
    let limited = lanes.iter().filter(|lane| lane.is_limited());
    let mut loads = HashMap::new();
    for function in limited.map(|lane| lane.function.as_str()).collect::<BTreeSet<_>>() {
        tx.lock(function).await?;
        let load: &mut Load = loads.entry(function).or_default();
        for mut row in tx.query(RUNNING, &params![function: function]).await? {
            load.add(row.next()?, row.next()?);
        }
    }
    Ok(loads)
}

/// Brings back what each key has room for. Says whether a lane that has lost its key limit may still
/// have some parked, for which only a thorough claim looks.
async fn unpark(lane: &Queue, load: &Load, tx: &mut Tx<'_>) -> Result<bool> {
    if lane.key_limit.is_some() && load.is_full(lane) {
        return Ok(false);
    }
    let mut unfinished = false;
    for mut row in tx.query(PARKED_KEYS, &params![lane: &lane.name]).await? {
        let key: i64 = row.next()?;
        let room = load.key_room(lane, Some(key)).min(BATCH);
        if room > 0 {
            let freed = tx.query(UNPARK, &params![lane: &lane.name, key: key, count: room]).await?;
            unfinished |= lane.key_limit.is_none() && freed.len() == BATCH;
        }
    }
    Ok(unfinished)
}

/// Merges the heads of the lanes, picks the first `free` that the limits allow, and parks those
/// that it passes over for their key.
async fn pick<'a>(
    lanes: &[&'a Arc<Queue>],
    loads: &mut HashMap<&'a str, Load>,
    mut free: usize,
    more: &mut bool,
    tx: &mut Tx<'_>,
) -> Result<Vec<Pick<'a>>> {
    let mut candidates = Vec::new();
    // Nothing behind this place may start, as a lane that was not read to its end could go first.
    let mut seen_to = (i64::MAX, i64::MAX);
    for lane in lanes {
        if loads.entry(&lane.function).or_default().is_full(lane) {
            continue;
        }
        let count = if lane.key_limit.is_some() { free.max(64) } else { free };
        let rows = tx.query(HEAD, &params![lane: &lane.name, count: count]).await?;
        let cut_short = rows.len() == count;
        for mut row in rows {
            let place = (row.next()?, row.next()?);
            candidates.push(Candidate {
                place,
                key: row.next()?,
                concurrency_key: row.next()?,
                lane,
            });
        }
        if let Some(last) = candidates.last().filter(|_| cut_short) {
            seen_to = seen_to.min(last.place);
            *more = true;
        }
    }
    candidates.sort_by_key(|candidate| candidate.place);

    let (mut picks, mut parks) = (Vec::new(), Vec::new());
    let mut counts: BTreeMap<&str, (&Arc<Queue>, usize)> = BTreeMap::new();
    for candidate in candidates.iter().take_while(|candidate| candidate.place <= seen_to) {
        let (lane, key) = (candidate.lane, candidate.concurrency_key);
        let load = loads.entry(&lane.function).or_default();
        if load.key_room(lane, key) == 0 {
            parks.push(params![id: &candidate.key]);
        } else if free > 0 && !load.is_full(lane) {
            free -= 1;
            load.add(key, 1);
            match lane.key_limit {
                Some(_) => picks.push(Pick::One(lane, candidate.key)),
                None => counts.entry(&lane.name).or_insert((lane, 0)).1 += 1,
            }
        }
    }
    tx.each(PARK, &parks).await?;
    picks.extend(counts.into_values().map(|(lane, count)| Pick::First(lane, count)));
    Ok(picks)
}

/// The error is the name of what cannot be read.
fn read(
    mut row: Row,
    lane: &Arc<Queue>,
    lease: Lease,
    slot: OwnedSemaphorePermit,
) -> Result<Claimed, &'static str> {
    Ok(Claimed {
        lease,
        lane: lane.clone(),
        owner: Owner { tenant: row.next().or(Err("tenant"))?, id: row.next().or(Err("owner"))? },
        attempt: row.next().or(Err("attempt"))?,
        max_attempts: row.next().or(Err("max_attempts"))?,
        at_most_once: row.next().or(Err("at_most_once"))?,
        has_steps: row.next().or(Err("has_steps"))?,
        waited: row.next::<Option<i64>>().or(Err("created_at"))?.map(span),
        log: LogEnd {
            seq: row.next().or(Err("log_seq"))?,
            bytes: row.next().or(Err("log_bytes"))?,
        },
        live: row.json().or(Err("live"))?.unwrap_or_default(),
        origin: Arc::new(row.json().or(Err("origin"))?.unwrap_or_default()),
        arguments: Arc::new(row.next().or(Err("arguments"))?),
        slot,
    })
}

/// Ends an operation that cannot be run, which would otherwise stay at the head of its queue. What
/// is damaged stays in the row, for whoever wants to mend it.
async fn fail_damaged(lease: Lease, lane: &Queue, column: &str, tx: &mut Tx<'_>) -> Result<()> {
    tracing::error!(operation_id = %lease.key, column, "the operation's row is damaged");
    let end = Arc::new(End::Final(Outcome::damaged(column)));
    tx.events.push((lane.function.clone(), Event::Ended(Status::Failed)));
    let failure = Finish { lease, end, live: None, frees_room: true, has_callback: true };
    finish(&[failure], Phase::Running, tx).await.map(drop)
}
