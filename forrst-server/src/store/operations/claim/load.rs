//! What counts against the limits of one function during a claim, which has its lock.

use std::collections::{BTreeSet, HashMap};

use crate::{
    model::{Bucket, Queue, Throttle},
    store::sql::{Result, Tx, Weight, numbers, params, sql},
};

/// The most rows that one claim starts, and the most that it wakes, parks or brings back.
pub(super) const MOST: usize = Weight::MOST.rows / 4;

#[derive(Default)]
pub(super) struct Load {
    /// The attempts that run or are about to, in all and by concurrency key.
    total: usize,
    running: HashMap<Option<i64>, usize>,
    /// The operations that keep their keys while they wait, for the keys that have been asked about.
    holders: HashMap<i64, usize>,
    /// The same for the throttle's keys, with the rule under which a bucket has changed.
    buckets: HashMap<i64, (Bucket, Option<Throttle>)>,
}

impl Load {
    /// Other nodes' claims of the function wait from here on.
    pub(super) async fn lock(tx: &mut Tx<'_>, function: &str, is_limited: bool) -> Result<Self> {
        sql!(
            RUNNING = "SELECT concurrency_key, count(*) FROM {ops} {using by_due}
            WHERE phase IN ('running', 'stopping') AND due_at IS NOT NULL AND function = :function
            GROUP BY concurrency_key"
        );
        tx.lock(function).await?;
        let mut load = Self::default();
        if is_limited {
            load.running.extend(
                tx.all::<(Option<i64>, usize)>(&RUNNING, &params![function: function]).await?,
            );
            load.total = load.running.values().sum();
        }
        Ok(load)
    }

    /// Reads who holds these concurrency keys. This comes after the count of attempts, so one that
    /// begins to wait in between is counted twice, and never missed.
    pub(super) async fn learn_keys(
        &mut self,
        tx: &mut Tx<'_>,
        queue: &Queue,
        keys: BTreeSet<i64>,
    ) -> Result<()> {
        sql!(
            HOLDERS = "SELECT value, (SELECT count(*) FROM {ops} {using holders}
                WHERE keeps_key = 1 AND function = :function AND concurrency_key = value) FROM {numbers keys}"
        );
        let keys = Vec::from_iter(keys.into_iter().filter(|key| !self.holders.contains_key(key)));
        if queue.key_limit.is_some() && !keys.is_empty() {
            let keys = numbers(keys);
            self.holders.extend(
                tx.all::<(i64, usize)>(&HOLDERS, &params![function: &*queue.function, keys: &keys])
                    .await?,
            );
        }
        Ok(())
    }

    pub(super) async fn learn_buckets(
        &mut self,
        tx: &mut Tx<'_>,
        queue: &Queue,
        keys: BTreeSet<i64>,
    ) -> Result<()> {
        sql!(
            BUCKETS = "SELECT value, coalesce((SELECT full_us FROM {buckets}
                WHERE function = :function AND throttle_key = value), 0) FROM {numbers keys}"
        );
        let keys = Vec::from_iter(keys.into_iter().filter(|key| !self.buckets.contains_key(key)));
        let Some(throttle) = queue.throttle.filter(|_| !keys.is_empty()) else { return Ok(()) };
        let keys = numbers(keys);
        for (key, stored) in
            tx.all(&BUCKETS, &params![function: &*queue.function, keys: &keys]).await?
        {
            let bucket = throttle.adopt(Bucket(stored), tx.now());
            self.buckets.insert(key, (bucket, (bucket.0 != stored).then_some(throttle)));
        }
        Ok(())
    }

    pub(super) fn total(&self) -> usize {
        self.total
    }

    pub(super) fn is_full(&self, queue: &Queue) -> bool {
        queue.limit.is_some_and(|limit| self.total >= limit)
    }

    pub(super) fn running(&self, key: i64) -> usize {
        self.running.get(&Some(key)).copied().unwrap_or(0)
    }

    pub(super) fn key_room(&self, queue: &Queue, key: i64) -> usize {
        let taken = self.running(key) + self.holders.get(&key).copied().unwrap_or(0);
        queue.key_limit.map_or(MOST, |limit| limit.saturating_sub(taken))
    }

    fn bucket(&self, key: i64) -> Bucket {
        self.buckets.get(&key).map(|(bucket, _)| *bucket).unwrap_or_default()
    }

    pub(super) fn throttle_room(&self, queue: &Queue, key: i64, now: i64) -> usize {
        queue.throttle.map_or(MOST, |throttle| throttle.room(self.bucket(key), now))
    }

    /// When the throttle next lets one with that key start.
    pub(super) fn open_at(&self, queue: &Queue, key: i64) -> i64 {
        queue.throttle.map_or(0, |throttle| throttle.open_at(self.bucket(key)))
    }

    /// Takes a place under a concurrency key.
    pub(super) fn reserve(&mut self, key: Option<i64>) {
        *self.running.entry(key).or_default() += 1;
    }

    /// Takes a place under the function's limit.
    pub(super) fn count(&mut self) {
        self.total += 1;
    }

    pub(super) fn spend(&mut self, queue: &Queue, key: i64, now: i64) {
        if let Some(throttle) = queue.throttle {
            self.buckets.insert(key, (throttle.take(self.bucket(key), now), Some(throttle)));
        }
    }

    /// Stores the buckets that have changed, and removes some that are full, which is as good as none.
    pub(super) async fn save(&self, tx: &mut Tx<'_>, function: &str) -> Result<()> {
        sql!(
            SAVE = "{insert buckets} (function, throttle_key, full_us, open_at)
            {values} :function, :throttle_key, :full_us, :open_at {each}
            ON CONFLICT (function, throttle_key) DO UPDATE SET full_us = excluded.full_us, open_at = excluded.open_at"
        );
        sql!(
            FORGET = "{delete buckets} WHERE function = :function AND throttle_key IN (
                SELECT throttle_key FROM {buckets} {using buckets_by_time}
                WHERE function = :function AND full_us < (:now - 60000) * 1000 LIMIT :count)"
        );
        let rows = Vec::from_iter(self.buckets.iter().filter_map(|(key, (bucket, rule))| {
            let open_at = rule.as_ref()?.open_at(*bucket);
            Some(params![function: function, throttle_key: *key, full_us: bucket.0, open_at: open_at])
        }));
        if !rows.is_empty() {
            tx.send(&FORGET, &params![function: function, count: 2 * rows.len()]).await?;
        }
        tx.send_each(&SAVE, rows).await
    }
}
