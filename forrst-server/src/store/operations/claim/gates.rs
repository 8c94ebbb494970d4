//! An operation whose concurrency key or throttle key has no room is *parked* behind a *gate*: it is
//! taken out of the ready index, once, so that no later claim has to read past it.
//!
//! A gate's row says when to look at it again, so keys that stay shut cost a claim nothing. All of this
//! happens under the lock of the function.

use std::collections::BTreeMap;

use super::load::{Load, MOST};
use crate::{
    model::{OpId, Queue},
    store::{
        operations::transitions,
        sql::{Result, Tx, params, sql},
    },
};

/// The longest that a gate is left alone, and so the longest until a limit that was raised takes effect.
const LONGEST_MS: i64 = 600_000;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Gate {
    pub(super) key: i64,
    pub(super) is_throttle: bool,
}

impl Gate {
    fn room(self, queue: &Queue, load: &Load, now: i64) -> usize {
        match self.is_throttle {
            true => load.throttle_room(queue, self.key, now),
            false => load.key_room(queue, self.key),
        }
    }

    fn due_at(self, queue: &Queue, load: &Load, now: i64) -> i64 {
        match self.is_throttle {
            true => load.open_at(queue, self.key).min(now + LONGEST_MS),
            // Only operations that wait hold the key, and they call `look_again` when they stop waiting.
            false if load.running(self.key) == 0 && load.key_room(queue, self.key) == 0 => {
                now + LONGEST_MS
            }
            // An attempt can end at any moment, so every claim looks. Workers bound the number of these.
            false => 0,
        }
    }
}

/// The gates of one queue that a claim has dealt with.
#[derive(Default)]
pub(super) struct Gates {
    /// With when each was due, unless it is new.
    touched: BTreeMap<Gate, Option<i64>>,
    /// Those that may have nothing behind them any more.
    emptied: Vec<i64>,
    parks: Vec<(OpId, i64)>,
}

impl Gates {
    /// Brings back what the gates that are due have room for, up to `most`, and says how many.
    pub(super) async fn open(
        &mut self,
        tx: &mut Tx<'_>,
        queue: &Queue,
        load: &mut Load,
        most: usize,
    ) -> Result<usize> {
        sql!(
            DUE = "SELECT gate, is_throttle, due_at FROM {gates} {using gates_by_due}
            WHERE lane = :queue AND due_at <= :now ORDER BY due_at LIMIT :count"
        );
        let params = params![queue: &queue.name, count: load.total() + MOST];
        let due: Vec<((i64, bool), i64)> = tx.all(&DUE, &params).await?;
        // More may be due than one claim reads.
        tx.effects.wake((due.len() == load.total() + MOST).then_some(0));
        let is_busy = |key| queue.key_limit.is_some_and(|limit| load.running(key) >= limit);
        let due = Vec::from_iter(
            due.into_iter()
                .filter(|((key, is_throttle), at)| *is_throttle || *at != 0 || !is_busy(*key)),
        );
        let keys = |of_throttle| {
            due.iter()
                .filter(move |((_, it), _)| *it == of_throttle)
                .map(|((key, _), _)| *key)
                .collect()
        };
        load.learn_keys(tx, queue, keys(false)).await?;
        load.learn_buckets(tx, queue, keys(true)).await?;
        let mut unparked = 0;
        for ((key, is_throttle), due_at) in due {
            let gate = Gate { key, is_throttle };
            let room = gate.room(queue, load, tx.now());
            if room > 0 {
                if unparked == most {
                    break;
                }
                unparked += transitions::unpark(tx, queue, key, room.min(most - unparked)).await?;
                self.emptied.push(key);
            }
            self.touched.insert(gate, Some(due_at));
        }
        Ok(unparked)
    }

    pub(super) fn shut_out(&mut self, id: OpId, gate: Gate) {
        self.parks.push((id, gate.key));
        self.touched.entry(gate).or_default();
    }

    /// Parks those that were shut out, notes when each gate is due, and says how many it has parked.
    pub(super) async fn save(&self, tx: &mut Tx<'_>, queue: &Queue, load: &Load) -> Result<usize> {
        sql!(
            SAVE = "{insert gates} (function, gate, lane, is_throttle, due_at)
            {values} :function, :gate, :queue, :is_throttle, :due_at {each}
            ON CONFLICT (function, gate, lane) DO UPDATE SET due_at = excluded.due_at"
        );
        sql!(
            REMOVE = "{delete gates} {each} WHERE function = :function AND gate = :gate AND lane = :queue
            AND NOT EXISTS (SELECT 1 FROM {ops} {using parked} WHERE phase = 'parked' AND lane = :queue AND gate = :gate)"
        );
        sql!(
            NEXT = "SELECT min(due_at) FROM {gates} {using gates_by_due} WHERE lane = :queue AND due_at > 0"
        );
        let (function, name, now) = (&*queue.function, &queue.name, tx.now());
        let parked = transitions::park(tx, &self.parks).await?;
        let rows = self.touched.iter().filter_map(|(gate, was)| {
            let due_at = Some(gate.due_at(queue, load, now)).filter(|at| Some(at) != was.as_ref())?;
            Some(params![function: function, gate: gate.key, queue: name, is_throttle: gate.is_throttle, due_at: due_at])
        });
        tx.send_each(&SAVE, rows.collect()).await?;
        let rows =
            self.emptied.iter().map(|key| params![function: function, gate: *key, queue: name]);
        tx.send_each(&REMOVE, rows.collect()).await?;
        if queue.throttle.is_some() && !load.is_full(queue) {
            let next: Option<i64> = tx.one(&NEXT, &params![queue: name]).await?.flatten();
            tx.effects.wake(next.map(|at| at.max(now + 1)));
        }
        Ok(parked)
    }
}

/// Has the next claim look at the gates of these concurrency keys, whose holders no longer wait.
pub(crate) async fn look_again(tx: &mut Tx<'_>, function: &str, mut keys: Vec<i64>) -> Result<()> {
    sql!(
        LOOK = "{update gates} SET due_at = 0 {each} WHERE function = :function AND gate = :gate AND due_at > 0"
    );
    keys.sort_unstable();
    keys.dedup();
    let found = tx
        .each(&LOOK, keys.iter().map(|key| params![function: function, gate: *key]).collect())
        .await?;
    tx.effects.work |= found.contains(&true);
    Ok(())
}
