//! The ways to a worker.

use super::subject::{REVISE, done};
use crate::{
    model::{Lease, OpId, Owner, Queue, SMALL, Tenure, Token},
    store::{
        operations::{
            heads::{FROM_START, Mark, WITH_STARTS},
            read::{AttemptRow, InLine, Inputs, Started, UNLOCKED},
        },
        sql::{OrDefault, Result, Tx, numbers, params, sql},
    },
};

/// An operation that has lost this many workers in a row may be what kills them.
pub(crate) const SUSPECT_LOSSES: u32 = 2;

/// Takes ready operations out of the way, each behind its gate, and says how many.
pub(crate) async fn park(tx: &mut Tx<'_>, each: &[(OpId, i64)]) -> Result<usize> {
    sql!(
        PARK = "{update ops} SET phase = 'parked', gate = :gate {each} WHERE id = :id AND phase = 'ready'",
        UNLOCKED
    );
    let rows = each.iter().map(|(id, gate)| params![id: id, gate: *gate]);
    Ok(done(each, &tx.each(&PARK, rows.collect()).await?).count())
}

/// Brings back the first `count` that are parked behind a gate, and says how many.
pub(crate) async fn unpark(
    tx: &mut Tx<'_>,
    queue: &Queue,
    gate: i64,
    count: usize,
) -> Result<usize> {
    sql!(UNPARK = "WITH picked AS MATERIALIZED (
            SELECT seq FROM {ops} {using parked} WHERE phase = 'parked' AND lane = :queue AND gate = :gate
            ORDER BY priority, seq LIMIT :count {skip})
        {update ops} SET phase = 'ready', changed_tx = :tx WHERE seq IN (SELECT seq FROM picked) RETURNING seq");
    tx.run(&UNPARK, &params![queue: &queue.name, gate: gate, count: count]).await
}

/// Makes up to `count` operations ready whose start time, backoff or deadline has come, and says how many.
pub(crate) async fn wake(tx: &mut Tx<'_>, count: usize) -> Result<usize> {
    sql!(
        WAKE = "WITH delayed AS MATERIALIZED (
            SELECT seq FROM {ops} {using by_due}
            WHERE phase = 'delayed' AND due_at <= :now ORDER BY due_at LIMIT :count {skip}
        ), waiters AS MATERIALIZED (
            SELECT seq FROM {ops} {using by_due}
            WHERE phase = 'waiting' AND due_at <= :now ORDER BY due_at LIMIT :count {skip})
        {update ops} SET phase = 'ready', ready_at = due_at, changed_tx = :tx,
            due_at = CASE status WHEN 'pending' THEN due_at + queue_ms END
        WHERE seq IN (SELECT seq FROM delayed UNION ALL SELECT seq FROM waiters) RETURNING seq"
    );
    let woken = tx.run(&WAKE, &params![count: count]).await?;
    tx.effects.work |= woken > 0;
    Ok(woken)
}

/// Tells operations that a message or the end of children has come. One that waits becomes ready, and
/// one that is about to wait sees by the count that it must not. Their rows have to be locked.
/// Each comes with the number of its latest message, if that is new.
pub(crate) async fn notify(tx: &mut Tx<'_>, told: &[(OpId, Option<i64>)]) -> Result<()> {
    sql!(
        NOTIFY = "{update ops} SET news = news + 1, changed_tx = :tx, message_seq = coalesce(:seq, message_seq),
            phase = CASE phase WHEN 'waiting' THEN 'ready' ELSE phase END,
            due_at = CASE phase WHEN 'waiting' THEN NULL ELSE due_at END,
            ready_at = CASE phase WHEN 'waiting' THEN :now ELSE ready_at END
        {each} WHERE id = :id"
    );
    tx.effects.changed.extend(told.iter().map(|(id, _)| id));
    tx.effects.work |= !told.is_empty();
    tx.send_each(&NOTIFY, told.iter().map(|(id, seq)| params![id: id, seq: *seq]).collect()).await
}

/// Lets a pending operation start as one that has waited does: whatever window or throttle there is.
/// Its row has to be locked.
pub(crate) async fn hurry(tx: &mut Tx<'_>, id: OpId) -> Result<()> {
    sql!(
        HURRY =
            "{update ops} SET suspended = 1, due_at = CASE phase WHEN 'delayed' THEN due_at END,",
        REVISE,
        "WHERE id = :id AND status = 'pending'"
    );
    tx.effects.changed.push(id);
    tx.effects.work = true;
    tx.effects.wake(Some(0));
    tx.send(&HURRY, &params![id: &id]).await
}

/// The ready operations that may start.
pub(crate) const STARTABLE: &str = " phase = 'ready' AND (due_at IS NULL OR due_at > :now) ";

/// Which ready operations to start.
pub(crate) enum Pick<'a> {
    /// The first few of the queue that are no suspects, whichever other nodes have left. Under a
    /// maintenance window, none.
    First(usize, Option<&'a Mark>),
    /// Those with these `seq`s.
    These(Vec<i64>),
}

/// Gives operations to this node, unless their function is paused. One token serves them all, as it is
/// only ever compared within one.
pub(crate) async fn start(
    tx: &mut Tx<'_>,
    queue: &Queue,
    pick: Pick<'_>,
    token: Token,
    tenure: &Tenure,
) -> Result<Vec<Started>> {
    const START: &str = "
            LIMIT CASE WHEN EXISTS (SELECT 1 FROM {pauses} WHERE function = :function) OR (:heeds_windows = 1 AND EXISTS (
                SELECT 1 FROM {windows} WHERE function IN ('', :function) AND (until_at IS NULL OR until_at > :now))) THEN 0 ELSE :count END {skip})
        {update ops} SET status = 'processing', phase = 'running', token = :token, suspended = 0, keeps_key = 0,
            due_at = :now + :lease, attempt = failures + 1, started_at = coalesce(started_at, :now),
            node = :node, attempt_at = coalesce(attempt_at, :now), wait_for = NULL,
            first_run = CASE status WHEN 'pending' THEN 1 ELSE 0 END,";
    const WHICH: &str = "WHERE seq IN (SELECT seq FROM picked) RETURNING tenant, owner,
        CASE first_run WHEN 1 THEN :now - coalesce(ready_at, created_at) END,";
    const HEAD: &str =
        " picked AS MATERIALIZED (SELECT seq FROM {ops} {using ready} WHERE lane = :queue AND";
    const IN_ORDER: &str = "AND losses < :losses ORDER BY priority, turn, seq";
    macro_rules! starting {
        ($name:ident = $($picking:expr),+) => {
            sql!($name = $($picking),+, START, REVISE, WHICH, InLine::COLUMNS, ",", AttemptRow::COLUMNS, ",", Inputs::COLUMNS)
        };
    }
    starting!(FIRST = "WITH", HEAD, STARTABLE, IN_ORDER);
    starting!(MARKED = WITH_STARTS, ",", HEAD, STARTABLE, FROM_START, IN_ORDER);
    starting!(
        THESE = "WITH picked AS MATERIALIZED (SELECT seq FROM {ops} WHERE seq IN (SELECT value FROM {numbers seqs}) AND",
        STARTABLE
    );
    let heeds_windows = matches!(pick, Pick::First(..)) && !Queue::is_chore(&queue.name);
    let (sql, count, seqs, mark) = match pick {
        Pick::First(count, None) => (&FIRST, count, String::new(), None),
        Pick::First(count, mark) => (&MARKED, count, String::new(), mark),
        Pick::These(seqs) => (&THESE, seqs.len(), numbers(seqs), None),
    };
    let params = params![
        queue: &queue.name, function: &*queue.function, seqs: &seqs, count: count, heeds_windows: heeds_windows,
        losses: SUSPECT_LOSSES, token: token, lease: tenure.lease, node: &*tenure.node, room: SMALL,
    ];
    let mut started: Vec<Started> = Vec::new();
    for (((tenant, id), waited), it) in tx.all(sql, &Mark::with(mark, &params)).await? {
        if let (OrDefault(tenant), OrDefault(id), Some(waited)) = (tenant, id, waited) {
            tx.tallies.of(&Owner { tenant, id }, &queue.function).start(waited);
        }
        started.push(it);
    }
    tx.effects.changed.extend(started.iter().map(|(it, _)| it.id));
    tx.effects.claimed.extend(started.iter().map(|(it, _)| Lease { id: it.id, token }));
    Ok(started)
}
