//! One claim, from the queues that have work to the operations that it starts.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{
    gates::{Gate, Gates, look_again},
    line::{Candidate, Place, Turns},
    load::{Load, MOST},
};
use crate::{
    model::{Lease, Queue, Queues, Tenure, Token},
    store::{
        operations::{
            heads::{Heads, Mark},
            queues::{Found, Survey},
            read::{AttemptRow, Inputs, Started},
            transitions,
            transitions::Pick,
        },
        sql::{Damaged, Order, Result, Tx, Write, one_by_one, sql},
    },
};

/// Claims an operation for each free worker.
pub(crate) struct Claim {
    pub(crate) queues: Arc<Queues>,
    pub(crate) workers: Arc<Semaphore>,
    pub(crate) turns: Arc<Turns>,
    pub(crate) heads: Arc<Heads>,
    pub(crate) tenure: Tenure,
    /// Whether to look for what time or a change of the limits has set free, too.
    pub(crate) thorough: bool,
    /// Whether one of the operations may be a suspect; see [`transitions::SUSPECT_LOSSES`].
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

impl Write for Claim {
    type Output = (Vec<Claimed>, More);
    const ORDER: Order = Order::Claim;

    one_by_one!();
}

impl Claim {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<(Vec<Claimed>, More)> {
        if self.thorough {
            wake(tx).await?;
        }
        let free = self.workers.available_permits().min(MOST);
        let workers = self.workers.clone().try_acquire_many_owned(free as u32);
        let Some(mut workers) = workers.ok().filter(|_| free > 0) else {
            tx.effects.wake(self.thorough.then_some(0));
            return Ok((Vec::new(), More::Now));
        };

        let (loads, gates, closed, started, parked, unparked, is_cut_short) = Default::default();
        let (token, mark) = (Token::generate(), self.heads.mark());
        self.heads.used.notify_one();
        let mut pass = Pass {
            claim: self,
            mark: mark.as_deref(),
            token,
            loads,
            gates,
            closed,
            started,
            parked,
            unparked,
            is_cut_short,
        };
        let is_plain =
            |queue: &Queue| queue.is_free() && !self.takes_suspect && !self.turns.are_taken();
        match pass.prepare(tx).await?[..] {
            [only] if is_plain(only) && pass.gates.is_empty() && pass.closed.is_empty() => {
                pass.start(tx, only, Pick::First(free, pass.mark)).await?
            }
            ref queues => pass.pick(tx, queues, free).await?,
        }
        let has_moved = !pass.started.is_empty() || pass.parked > pass.unparked;
        let more = match (pass.is_cut_short || pass.started.len() == free, has_moved) {
            (false, _) => More::No,
            (true, true) => More::Now,
            (true, false) => More::AfterPause,
        };
        pass.started.sort_by_key(|(_, (it, _))| (it.priority, it.seq));
        let workers = std::iter::from_fn(|| workers.split(1));
        let claimed = pass.started.into_iter().zip(workers).map(|((queue, (at, row)), worker)| {
            Claimed { lease: Lease { id: at.id, token }, queue: queue.clone(), row, worker }
        });
        Ok((claimed.collect(), more))
    }
}

/// Makes ready what time has set free, and notes when there will be more.
async fn wake(tx: &mut Tx<'_>) -> Result<()> {
    sql!(
        NEXT_DUE = "SELECT min(due_at) FROM (
            SELECT min(due_at) AS due_at FROM {ops} {using by_due} WHERE phase = 'delayed' AND due_at > :now UNION ALL
            SELECT min(due_at) FROM {ops} {using by_due} WHERE phase = 'waiting' AND due_at > :now) AS timers"
    );
    let next = match transitions::wake(tx, MOST / 2).await? >= MOST / 2 {
        true => Some(0),
        false => tx.one(&NEXT_DUE, &[]).await?.flatten(),
    };
    tx.effects.wake(next);
    Ok(())
}

struct Pass<'a> {
    claim: &'a Claim,
    mark: Option<&'a Mark>,
    token: Token,
    /// By function. Only one that is locked has any.
    loads: HashMap<&'a str, Load>,
    /// By queue.
    gates: HashMap<&'a str, Gates>,
    /// The queues under maintenance, of which only those start that have waited.
    closed: HashSet<&'a str>,
    started: Vec<(&'a Arc<Queue>, Started)>,
    parked: usize,
    unparked: usize,
    /// Whether there is ready work that it did not get to.
    is_cut_short: bool,
}

impl<'a> Pass<'a> {
    /// Finds this node's queues that have work, locks those with limits, and opens their gates.
    async fn prepare(&mut self, tx: &mut Tx<'_>) -> Result<Vec<&'a Arc<Queue>>> {
        let Claim { queues, turns, thorough, .. } = self.claim;
        // Only a thorough claim looks at the gates of a queue that has lost its limits, or past a window.
        let survey = match queues.values().next() {
            Some(only) if queues.len() == 1 && only.is_free() && !thorough => {
                return Ok(vec![only]);
            }
            _ => Survey::take(tx, self.mark).await?,
        };
        let found = Vec::from_iter(survey.among(queues));
        self.closed
            .extend(found.iter().filter(|it| survey.is_closed(it.queue)).map(|it| &*it.queue.name));
        let mut locks = BTreeMap::<&str, bool>::new();
        for Found { queue, has_gates } in &found {
            if *has_gates || !queue.is_free() || turns.are_taken() {
                *locks.entry(&queue.function).or_default() |= queue.is_limited();
            }
        }
        for (function, is_limited) in locks {
            self.loads.insert(function, Load::lock(tx, function, is_limited).await?);
        }
        for Found { queue, .. } in found.iter().filter(|it| it.has_gates) {
            let (load, gates) = (
                self.loads.entry(&queue.function).or_default(),
                self.gates.entry(&queue.name).or_default(),
            );
            if !load.is_full(queue) {
                self.unparked += gates.open(tx, queue, load, MOST - self.unparked).await?;
            }
        }
        if self.unparked == MOST {
            tx.effects.wake(thorough.then_some(0));
            self.is_cut_short = true;
        }
        Ok(found.into_iter().map(|it| it.queue).collect())
    }

    /// The ready operations of all `queues` in one line, as far as nothing unread could come before them.
    async fn line(
        &mut self,
        tx: &mut Tx<'_>,
        queues: &[&'a Arc<Queue>],
        free: usize,
    ) -> Result<Vec<(Place, &'a Arc<Queue>, Candidate)>> {
        let (mut line, mut read_to) = (Vec::new(), None::<Place>);
        for &queue in queues {
            let load = self.loads.entry(&queue.function).or_default();
            if load.is_full(queue) {
                continue;
            }
            // A throttle for the whole function parks nothing. While it is shut, only those that have
            // waited are read.
            let is_shared = queue.throttle.is_some_and(|it| !it.is_keyed);
            if is_shared {
                load.learn_buckets(tx, queue, [0].into()).await?;
            }
            let only_resumed = self.closed.contains(&*queue.name)
                || (is_shared && load.throttle_room(queue, 0, tx.now()) == 0);
            let parks = queue.key_limit.is_some() || (queue.throttle.is_some() && !is_shared);
            let wanted = if parks { free.max(64) } else { free };
            let head = self.claim.turns.head(tx, queue, self.mark, only_resumed, wanted).await?;
            let candidates = || head.line.iter().map(|(_, it)| it);
            load.learn_keys(tx, queue, candidates().filter_map(|it| it.concurrency_key).collect())
                .await?;
            if !is_shared {
                load.learn_buckets(tx, queue, candidates().map(|it| it.throttle_key).collect())
                    .await?;
            }
            read_to = read_to.into_iter().chain(head.read_to).min();
            line.extend(head.line.into_iter().map(|(place, it)| (place, queue, it)));
        }
        self.is_cut_short |= read_to.is_some();
        line.retain(|(place, ..)| read_to.is_none_or(|end| *place <= end));
        line.sort_by_key(|(place, ..)| *place);
        Ok(line)
    }

    /// Starts the first `free` of the line that the limits allow, and parks those whose key has no room.
    async fn pick(
        &mut self,
        tx: &mut Tx<'_>,
        queues: &[&'a Arc<Queue>],
        mut free: usize,
    ) -> Result<()> {
        let (mut takes_suspect, mut parks, now) = (self.claim.takes_suspect, 0, tx.now());
        let mut picks: BTreeMap<&str, (&Arc<Queue>, Vec<Candidate>)> = BTreeMap::new();
        for (_, queue, it) in self.line(tx, queues, free).await? {
            let load = self.loads.entry(&queue.function).or_default();
            let is_keyed = queue.throttle.is_some_and(|throttle| throttle.is_keyed);
            let bucket = if is_keyed { it.throttle_key } else { 0 };
            let is_throttled = !it.is_resumed && load.throttle_room(queue, bucket, now) == 0;
            let shut = match it
                .concurrency_key
                .filter(|key| !it.keeps_key && load.key_room(queue, *key) == 0)
            {
                Some(key) => Some(Gate { key, is_throttle: false }),
                None => {
                    (is_throttled && is_keyed).then_some(Gate { key: bucket, is_throttle: true })
                }
            };
            if let Some(gate) = shut {
                parks += 1;
                if parks <= MOST {
                    self.gates.entry(&queue.name).or_default().shut_out(it.at.id, gate);
                }
            } else if it.is_suspect && !takes_suspect {
                // It has to wait for another suspect, and keeps its place under its key meanwhile.
                load.reserve(it.concurrency_key);
            } else if free > 0 && !load.is_full(queue) && !is_throttled {
                // If its row turns out to be locked, it still keeps its place under its key.
                load.reserve(it.concurrency_key);
                load.count();
                if !it.is_resumed {
                    load.spend(queue, bucket, now);
                }
                self.claim.turns.served(it.at.turn);
                picks.entry(&queue.name).or_insert((queue, Vec::new())).1.push(it);
                (free, takes_suspect) = (free - 1, takes_suspect && !it.is_suspect);
            }
        }
        self.is_cut_short |= parks > MOST;
        for (queue, picked) in picks.into_values() {
            self.start_picked(tx, queue, picked).await?;
        }
        self.save(tx, queues).await
    }

    async fn start_picked(
        &mut self,
        tx: &mut Tx<'_>,
        queue: &'a Arc<Queue>,
        picked: Vec<Candidate>,
    ) -> Result<()> {
        // Where no lock keeps other nodes from picking the same ones, any that they have left will do.
        if queue.is_free()
            && !self.claim.turns.are_taken()
            && !self.closed.contains(&*queue.name)
            && !picked.iter().any(|it| it.is_suspect)
        {
            return self.start(tx, queue, Pick::First(picked.len(), self.mark)).await;
        }
        let expected = self.started.len() + picked.len();
        self.start(tx, queue, Pick::These(picked.iter().map(|it| it.at.seq).collect())).await?;
        self.is_cut_short |= self.started.len() < expected;
        let kept = picked.iter().filter(|it| it.keeps_key).filter_map(|it| it.concurrency_key);
        look_again(tx, &queue.function, kept.collect()).await
    }

    async fn start(
        &mut self,
        tx: &mut Tx<'_>,
        queue: &'a Arc<Queue>,
        pick: Pick<'_>,
    ) -> Result<()> {
        let is_blind = matches!(pick, Pick::First(..));
        for started in transitions::start(tx, queue, pick, self.token, &self.claim.tenure).await? {
            if is_blind {
                self.claim.turns.served(started.0.turn);
            }
            self.started.push((queue, started));
        }
        Ok(())
    }

    async fn save(&mut self, tx: &mut Tx<'_>, queues: &[&'a Arc<Queue>]) -> Result<()> {
        for queue in queues {
            let load = self.loads.entry(&queue.function).or_default();
            if let Some(gates) = self.gates.get(&*queue.name) {
                self.parked += gates.save(tx, queue, load).await?;
            }
            if queue.throttle.is_some_and(|it| !it.is_keyed) {
                let now = tx.now();
                tx.effects.wake(Some(load.open_at(queue, 0)).filter(|at| *at > now));
            }
        }
        for (function, load) in &self.loads {
            load.save(tx, function).await?;
        }
        Ok(())
    }
}
