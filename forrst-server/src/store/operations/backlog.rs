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
const MAX_OWNERS: usize = 10_000;

pub(crate) struct Backlog {
    limit: usize,
    rooms: Mutex<HashMap<Owner, Room>>,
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
            COUNT = "SELECT count(*) FROM (
            SELECT 1 FROM {ops} {using by_owner}
            WHERE tenant = :tenant AND owner = :owner AND nested = 0 AND status IN ('pending', 'processing')
            LIMIT :count) AS unfinished"
        );
        match self.rooms.lock().get_mut(owner) {
            Some(Room::For(room)) if *room >= wanted => {
                *room -= wanted;
                return Ok(wanted);
            }
            Some(Room::NoneUntil(until))
                if (1..=REMEMBER_FULL_MS).contains(&(*until - tx.now())) =>
            {
                return Ok(0);
            }
            _ => {}
        }
        let params = params![tenant: &owner.tenant, owner: &owner.id, count: self.limit];
        let free = self.limit.saturating_sub(tx.one(&COUNT, &params).await?.unwrap_or(0));
        let granted = wanted.min(free);
        let room = match free {
            0 if self.limit > CHEAP_TO_COUNT => Room::NoneUntil(tx.now() + REMEMBER_FULL_MS),
            _ => Room::For((free - granted) / 2),
        };
        let mut rooms = self.rooms.lock();
        if rooms.len() >= MAX_OWNERS {
            rooms.clear();
        }
        rooms.insert(owner.clone(), room);
        Ok(granted)
    }
}
