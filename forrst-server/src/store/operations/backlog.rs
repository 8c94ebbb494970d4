//! Bounds each caller's unfinished operations without counting them for every submit.

use std::collections::HashMap;

use parking_lot::Mutex;

use crate::{
    model::Owner,
    store::sql::{Result, Tx, params, sql},
};

/// A backlog larger than this takes long enough to count that "full" is remembered for a while.
const CHEAP_TO_COUNT: usize = 2_000;
const REMEMBER_FULL_MS: i64 = 250;
/// More `seq`s than all nodes take while one of them has a transaction open. A retry whose steps take
/// longer than that to copy is not counted, which lets its caller pass the limit by one.
const UNDER_WAY: i64 = 10_000;
const MAX_OWNERS: usize = 10_000;

pub(crate) struct Backlog {
    limit: usize,
    /// With the `seq` at which the next count can begin.
    rooms: Mutex<HashMap<Owner, (Room, i64)>>,
}

enum Room {
    /// This many can be added before the next count. It is half of what was free, which leaves the
    /// other half to other nodes.
    For(usize),
    NoneUntil(i64),
}

impl Backlog {
    pub(crate) fn new(limit: usize) -> Self {
        Self { limit, rooms: Mutex::default() }
    }

    /// How many of `wanted` new operations `owner` may add.
    pub(in crate::store) async fn take_room(
        &self,
        tx: &mut Tx<'_>,
        owner: &Owner,
        wanted: usize,
    ) -> Result<usize> {
        sql!(
            COUNT = "SELECT count(*), min(seq), (SELECT max(seq) FROM {ops}) FROM (
            SELECT seq FROM {ops} {using by_owner}
            WHERE tenant = :tenant AND owner = :owner AND nested = 0 AND status IN ('pending', 'processing')
                AND seq >= :first LIMIT :count) AS unfinished"
        );
        let first = match self.rooms.lock().get_mut(owner) {
            Some((Room::For(room), _)) if *room >= wanted => {
                *room -= wanted;
                return Ok(wanted);
            }
            Some((Room::NoneUntil(until), _))
                if (1..=REMEMBER_FULL_MS).contains(&(*until - tx.now())) =>
            {
                return Ok(0);
            }
            known => known.map_or(0, |(_, first)| *first),
        };
        let params =
            params![tenant: &owner.tenant, owner: &owner.id, first: first, count: self.limit];
        let (count, (oldest, newest)): (usize, (Option<i64>, Option<i64>)) =
            tx.one(&COUNT, &params).await?.unwrap_or_default();
        let free = self.limit.saturating_sub(count);
        // What has ended stays so. On PostgreSQL it may stay in the index too, for as long as anybody has
        // a transaction open. A count that was cut short may have missed the oldest.
        let settled = oldest.into_iter().fold(newest.unwrap_or(0) - UNDER_WAY, i64::min);
        let first = if free > 0 { settled } else { first };
        let granted = wanted.min(free);
        let room = match free {
            0 if self.limit > CHEAP_TO_COUNT => Room::NoneUntil(tx.now() + REMEMBER_FULL_MS),
            _ => Room::For((free - granted) / 2),
        };
        let mut rooms = self.rooms.lock();
        if rooms.len() >= MAX_OWNERS {
            rooms.clear();
        }
        rooms.insert(owner.clone(), (room, first));
        Ok(granted)
    }
}
