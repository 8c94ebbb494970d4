//! Bounds each caller's unfinished operations without counting them for every submit.

use std::collections::HashMap;

use parking_lot::Mutex;

use crate::store::{
    Owner,
    sql::{
        driver::{Result, params, single},
        writer::Tx,
    },
};

const COUNT: &str = "
    SELECT count(*) FROM (
        SELECT 1 FROM {operations} {using by_owner}
        WHERE tenant = :tenant AND owner = :owner AND status IN ('pending', 'processing')
        LIMIT :most) AS unfinished";

/// A backlog larger than this takes long enough to count that "full" is remembered for a while.
const CHEAP_TO_COUNT: usize = 2_000;
const REMEMBER_FULL_MS: i64 = 250;
const MAX_OWNERS: usize = 10_000;

#[derive(Default)]
pub(crate) struct Backlog(Mutex<HashMap<Owner, Room>>);

enum Room {
    /// This many can be added before the next count. It is half of what was free, which leaves the
    /// other half to other nodes.
    For(usize),
    NoneUntil(i64),
}

/// How many of `wanted` new operations `owner` may add.
pub(crate) async fn admit(
    tx: &mut Tx<'_>,
    owner: &Owner,
    wanted: usize,
    limit: usize,
) -> Result<usize> {
    match tx.backlog.0.lock().get_mut(owner) {
        Some(Room::For(room)) if *room >= wanted => {
            *room -= wanted;
            return Ok(wanted);
        }
        Some(Room::NoneUntil(until)) if (1..=REMEMBER_FULL_MS).contains(&(*until - tx.now())) => {
            return Ok(0);
        }
        _ => {}
    }
    let rows =
        tx.query(COUNT, &params![tenant: &owner.tenant, owner: &owner.id, most: limit]).await;
    let free = limit.saturating_sub(single(rows?)?.unwrap_or(0));
    let granted = wanted.min(free);
    let room = match free {
        0 if limit > CHEAP_TO_COUNT => Room::NoneUntil(tx.now() + REMEMBER_FULL_MS),
        _ => Room::For((free - granted) / 2),
    };
    let mut rooms = tx.backlog.0.lock();
    if rooms.len() >= MAX_OWNERS {
        rooms.clear();
    }
    rooms.insert(owner.clone(), room);
    Ok(granted)
}
