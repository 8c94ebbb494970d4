//! The life of an operation: every change of its phase, and what follows from each.
//!
//! ```text
//!  enqueue in SQL ──► unchecked ──admit──┐        ┌──────────── wake ────────────┐
//!                                        ▼        ▼                              │
//!  create ──► (draft ──publish──►)      ready ───────start──► running ──again──► delayed
//!     │                                 │  ▲  ▲               │  ▲
//!     │                            park │  │  └──── again ────┘  │
//!     │                                 ▼  │ unpark              │
//!     │                                parked                    │
//!     └──────────────────── with a free worker ──────────────────┘
//!
//!  any of these ──end──► done ──remove──► gone
//!  running ──end, by a cancel──► stopping ──release──► done
//! ```
//!
//! Each statement has the phase that it leaves, and the token, in its `WHERE` clause. So a transition
//! from a state that has passed does nothing, and says so.

use std::{sync::Arc, time::Duration};

use forrst_core::{ErrorObject, RawJson, Status, extension::Priority};
use serde::Serialize;

use super::read::{AttemptRow, Inputs, Started, UNLOCKED};
use crate::{
    model::{
        KeyUse, Lease, Occurrence, OpId, Origin, Outcome, Owner, Phase, Progress, Queue, SMALL,
        Token,
    },
    store::sql::{Result, Tx, millis, outcome_text, params, sql, to_json},
};

/// Makes a change of the record known: to a client by its revision, and to other nodes by the feed.
pub(crate) const REVISE: &str = " revision = revision + 1, changed_tx = :tx ";

/// True only while the operation stands as a [`Subject`] has it.
const FENCE: &str = " {each} WHERE id = :id AND token = :token AND phase = :phase";

/// An operation that has lost this many workers in a row may be what kills them.
///
/// Format 1 has no column for that count, so it stands in `killed`, which has no other meaning until
/// the operation is cancelled.
pub(crate) const SUSPECT_LOSSES: u32 = 2;

/// An operation, and where it has to stand for a transition to take it.
pub(crate) struct Subject {
    pub(crate) lease: Lease,
    pub(crate) phase: Phase,
    pub(crate) function: Arc<str>,
    /// Whether others may be waiting for it under a concurrency limit.
    pub(crate) makes_room: bool,
    pub(crate) may_have_callback: bool,
}

impl Subject {
    /// One of which no more is known than its row has said.
    pub(crate) fn found(lease: Lease, phase: Phase, function: Arc<str>) -> Self {
        Self { lease, phase, function, makes_room: true, may_have_callback: true }
    }
}

/// A new operation.
pub(crate) struct New {
    pub(crate) id: OpId,
    pub(crate) queue: Arc<Queue>,
    pub(crate) owner: Owner,
    pub(crate) origin: Arc<Origin>,
    pub(crate) arguments: Arc<RawJson>,
    pub(crate) priority: Priority,
    pub(crate) concurrency_key: Option<i64>,
    pub(crate) idempotency: Option<KeyUse>,
}

/// Where a new operation begins.
#[derive(Clone, Copy)]
pub(crate) enum Entry {
    Ready,
    /// Under that token, with a lease of that length.
    Running(Token, Duration),
    /// Hidden while its parts are written. It is removed after that time, unless it is published.
    Draft(Duration),
}

/// Larger arguments get a row of their own, since SQLite rewrites a whole row for each heartbeat.
const INLINE_ARGUMENTS: usize = 2048;

/// Stores operations, and says of each whether it is stored. One whose idempotency key is held is not.
pub(crate) async fn create(tx: &mut Tx<'_>, new: &[(&New, Entry)]) -> Result<Vec<bool>> {
    sql!(
        CREATE = "{insert operations} (
            id, tenant, owner, function, version, lane, status, phase, due_at, token, priority,
            concurrency_key, attempt, max_attempts, at_most_once, cancellable, keep_ms, changed_tx,
            has_steps, created_at, started_at, expires_at, idempotency_key, key_ttl_ms,
            callback_status, plan, origin, arguments)
        SELECT :id, :tenant, :owner, :function, :version, :queue, :status, :phase, :due_at, :token,
            :priority, :concurrency_key, 1, :max_attempts, :at_most_once, :cancellable, :keep, :tx,
            0, :now, :started_at, :expires_at, :key, :key_ttl, :callback_status, :plan, :origin,
            :arguments
        {each} WHERE true
        ON CONFLICT (idempotency_key) WHERE idempotency_key IS NOT NULL DO NOTHING"
    );
    sql!(LARGE = "{insert large_arguments} (operation, body) VALUES (:id, :body)");
    let origins = new.iter().map(|(it, _)| to_json(&*it.origin)).collect::<Result<Vec<_>>>()?;
    let now = tx.now();
    let after = move |span| now + millis(span);
    let rows = new.iter().zip(&origins).map(|((it, entry), origin)| {
        let (queue, key) = (&*it.queue, it.idempotency.as_ref());
        let (status, phase, token, due_at) = match *entry {
            Entry::Running(token, lease) => {
                (Status::Processing, Phase::Running, token, Some(after(lease)))
            }
            Entry::Draft(keep) => (Status::Pending, Phase::Done, Token::NONE, Some(after(keep))),
            Entry::Ready => {
                let limits =
                    queue.max_queue_time.map(after).into_iter().chain(it.origin.abandon_at);
                (Status::Pending, Phase::Ready, Token::NONE, limits.min())
            }
        };
        params![
            id: &it.id,
            tenant: &it.owner.tenant,
            owner: &it.owner.id,
            function: &*queue.function,
            version: &queue.version,
            queue: &queue.name,
            status: status,
            phase: phase,
            due_at: due_at,
            token: token,
            priority: it.priority,
            concurrency_key: it.concurrency_key,
            max_attempts: queue.max_attempts,
            at_most_once: queue.at_most_once,
            cancellable: queue.cancellable,
            keep: key.map_or(queue.retention, |key| key.ttl.max(queue.retention)),
            started_at: (phase == Phase::Running).then_some(now),
            expires_at: (phase == Phase::Done).then_some(0_i64),
            key: key.map(|key| &key.key),
            key_ttl: key.map(|key| key.ttl),
            callback_status: it.origin.callback_url.as_ref().map(|_| "pending"),
            plan: queue.plan.as_ref(),
            origin: origin,
            arguments: Some(it.arguments.as_str()).filter(|it| it.len() <= INLINE_ARGUMENTS),
        ]
    });
    let stored = tx.each(&CREATE, rows.collect()).await?;
    for (it, entry) in done(new, &stored) {
        if it.arguments.as_str().len() > INLINE_ARGUMENTS {
            tx.run(&LARGE, &params![id: &it.id, body: &*it.arguments]).await?;
        }
        tx.is_dispensable = true;
        tx.effects.changed.push(it.id);
        match *entry {
            Entry::Ready => tx.effects.work = true,
            Entry::Running(token, _) => tx.effects.claimed.push(Lease { id: it.id, token }),
            Entry::Draft(_) => {}
        }
    }
    Ok(stored)
}

/// Puts a draft into its queue. Its row has to be locked, and not yet due.
pub(crate) async fn publish(tx: &mut Tx<'_>, id: OpId, queue: &Queue) -> Result<()> {
    sql!(
        PUBLISH = "{update operations} SET phase = 'ready', expires_at = NULL,
        due_at = :now + :max_queue_time, changed_tx = :tx WHERE id = :id"
    );
    tx.run(&PUBLISH, &params![id: &id, max_queue_time: queue.max_queue_time]).await?;
    tx.effects.changed.push(id);
    tx.effects.work = true;
    Ok(())
}

/// An operation that was submitted in SQL, once it has been checked.
pub(crate) struct Admission<'a> {
    pub(crate) id: &'a OpId,
    pub(crate) concurrency_key: Option<i64>,
    /// Its arguments, if checking has given them their names.
    pub(crate) arguments: Option<&'a RawJson>,
}

/// Puts unchecked operations into `queue`, under its policy, and passes over those that are locked.
pub(crate) async fn admit(
    tx: &mut Tx<'_>,
    queue: &Queue,
    top: Priority,
    checked: &[Admission<'_>],
) -> Result<Vec<bool>> {
    sql!(
        ADMIT = "{update operations} SET phase = 'ready', due_at = created_at + :max_queue_time,
            priority = CASE WHEN priority < :top THEN :top ELSE priority END,
            concurrency_key = :concurrency_key, max_attempts = :max_attempts,
            at_most_once = :at_most_once, cancellable = :cancellable, keep_ms = :keep,
            key_ttl_ms = :keep, plan = :plan, arguments = coalesce(:arguments, arguments),",
        REVISE,
        "
        {each} WHERE id = :id AND phase = 'unchecked'",
        UNLOCKED
    );
    let rows = checked.iter().map(|it| {
        params![
            id: it.id,
            max_queue_time: queue.max_queue_time,
            top: top,
            concurrency_key: it.concurrency_key,
            max_attempts: queue.max_attempts,
            at_most_once: queue.at_most_once,
            cancellable: queue.cancellable,
            keep: queue.retention,
            plan: queue.plan.as_ref(),
            arguments: it.arguments,
        ]
    });
    let admitted = tx.each(&ADMIT, rows.collect()).await?;
    tx.effects.changed.extend(done(checked, &admitted).map(|it| *it.id));
    tx.effects.work |= admitted.contains(&true);
    Ok(admitted)
}

/// Takes ready operations out of the way, and says how many.
pub(crate) async fn park(tx: &mut Tx<'_>, ids: &[OpId]) -> Result<usize> {
    sql!(
        PARK = "{update operations} SET phase = 'parked' {each} WHERE id = :id AND phase = 'ready'",
        UNLOCKED
    );
    Ok(done(ids, &tx.each(&PARK, ids.iter().map(|id| params![id: id]).collect()).await?).count())
}

/// Brings back the first `count` that are parked under a concurrency key, and says how many.
pub(crate) async fn unpark(
    tx: &mut Tx<'_>,
    queue: &Queue,
    key: i64,
    count: usize,
) -> Result<usize> {
    sql!(UNPARK = "WITH picked AS MATERIALIZED (
            SELECT seq FROM {operations} {using parked}
            WHERE phase = 'parked' AND lane = :queue AND concurrency_key = :concurrency_key
            ORDER BY priority, seq LIMIT :count {skip})
        {update operations} SET phase = 'ready' WHERE seq IN (SELECT seq FROM picked) RETURNING seq");
    tx.run(&UNPARK, &params![queue: &queue.name, concurrency_key: key, count: count]).await
}

/// Makes up to `count` operations ready whose backoff is over, and says how many.
pub(crate) async fn wake(tx: &mut Tx<'_>, count: usize) -> Result<usize> {
    sql!(
        WAKE = "WITH picked AS MATERIALIZED (
            SELECT seq FROM {operations} {using by_due}
            WHERE phase = 'delayed' AND due_at <= :now ORDER BY due_at LIMIT :count {skip})
        {update operations} SET phase = 'ready', due_at = NULL
        WHERE seq IN (SELECT seq FROM picked) RETURNING seq"
    );
    let woken = tx.run(&WAKE, &params![count: count]).await?;
    tx.effects.work |= woken > 0;
    Ok(woken)
}

/// The ready operations that may start.
pub(crate) const STARTABLE: &str = " phase = 'ready' AND (due_at IS NULL OR due_at > :now) ";

/// Which ready operations to start.
pub(crate) enum Pick {
    /// The first few of the queue that are no suspects, whichever other nodes have left.
    First(usize),
    One(OpId),
}

/// Gives operations to this node. One token serves them all, as it is only ever compared within one.
pub(crate) async fn start(
    tx: &mut Tx<'_>,
    queue: &Queue,
    pick: Pick,
    token: Token,
    lease: Duration,
) -> Result<Vec<Started>> {
    const START: &str = "{skip})
        {update operations} SET status = 'processing', phase = 'running', token = :token,
            due_at = :now + :lease, attempt = failures + 1, started_at = coalesce(started_at, :now),";
    const WHICH: &str = "WHERE seq IN (SELECT seq FROM picked) RETURNING priority, seq, id,";
    sql!(
        FIRST = "WITH picked AS MATERIALIZED (SELECT seq FROM {operations} {using ready} WHERE lane = :queue AND",
        STARTABLE,
        "AND killed < :losses ORDER BY priority, seq LIMIT :count ",
        START,
        REVISE,
        WHICH,
        AttemptRow::COLUMNS,
        ",",
        Inputs::COLUMNS
    );
    sql!(
        ONE = "WITH picked AS MATERIALIZED (SELECT seq FROM {operations} WHERE id = :id AND",
        STARTABLE,
        START,
        REVISE,
        WHICH,
        AttemptRow::COLUMNS,
        ",",
        Inputs::COLUMNS
    );
    let (sql, id, count) = match &pick {
        Pick::First(count) => (&FIRST, None, *count),
        Pick::One(id) => (&ONE, Some(id), 1),
    };
    let params = params![queue: &queue.name, id: id, count: count, losses: SUSPECT_LOSSES, token: token, lease: lease, room: SMALL];
    let started: Vec<Started> = tx.all(sql, &params).await?;
    tx.effects.changed.extend(started.iter().map(|((_, id), _)| *id));
    tx.effects.claimed.extend(started.iter().map(|((_, id), _)| Lease { id: *id, token }));
    Ok(started)
}

/// The end of an attempt that another follows.
pub(crate) struct Again<'a> {
    pub(crate) subject: &'a Subject,
    /// Without one, the attempt does not count.
    pub(crate) error: Option<&'a ErrorObject>,
    pub(crate) delay: Duration,
    /// How many workers it has now lost in a row. `None` leaves the count as it is.
    pub(crate) losses: Option<u32>,
    pub(crate) progress: Option<&'a Progress>,
}

/// Puts running operations back, at once or after a delay.
pub(crate) async fn again(tx: &mut Tx<'_>, attempts: &[Again<'_>]) -> Result<Vec<bool>> {
    sql!(
        AGAIN = "{update operations} SET phase = :next, token = 0, due_at = :due_at,
        failures = failures + :charged, killed = coalesce(:losses, killed),
        last_error = coalesce(:error, last_error), live = coalesce(:progress, live),",
        REVISE,
        FENCE
    );
    let texts = attempts.iter().map(|it| Ok((json(it.error)?, json(it.progress)?)));
    let (texts, now) = (texts.collect::<Result<Vec<_>>>()?, tx.now());
    let due_at = |it: &Again<'_>| Some(now + millis(it.delay)).filter(|_| !it.delay.is_zero());
    let rows = attempts.iter().zip(&texts).map(|(it, (error, progress))| {
        let Subject { lease, phase, .. } = it.subject;
        params![
            id: &lease.id, token: lease.token, phase: *phase,
            next: due_at(it).map_or(Phase::Ready, |_| Phase::Delayed), due_at: due_at(it),
            charged: error.is_some(), losses: it.losses, error: error.as_ref(), progress: progress.as_ref(),
        ]
    });
    let held = tx.each(&AGAIN, rows.collect()).await?;
    for it in done(attempts, &held) {
        let effects = &mut tx.effects;
        effects.changed.push(it.subject.lease.id);
        effects.work |= it.subject.makes_room || it.delay.is_zero();
        effects.wake_at = effects.wake_at.into_iter().chain(due_at(it)).min();
        effects
            .counted
            .extend(it.error.map(|_| (it.subject.function.clone(), Occurrence::Retried)));
    }
    Ok(held)
}

/// What is left of an operation's handler when the operation ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Handler {
    Gone,
    /// It runs on for its grace period. Until then the operation counts against the concurrency limits.
    Stopping,
    /// The same, with no grace period.
    Killed,
}

/// The end of an operation.
pub(crate) struct Ending<'a> {
    pub(crate) subject: &'a Subject,
    pub(crate) outcome: &'a Outcome,
    pub(crate) handler: Handler,
    pub(crate) progress: Option<&'a Progress>,
}

/// Makes operations final. Nothing else does, so all that has to follow from an end is here: the
/// retention begins, the callback falls due in the same row, and the waiters are woken.
pub(crate) async fn end(tx: &mut Tx<'_>, endings: &[Ending<'_>]) -> Result<Vec<bool>> {
    sql!(
        END = "{update operations} SET status = :status, outcome = :outcome, phase = :next,
        token = CASE :next WHEN 'stopping' THEN token ELSE 0 END, killed = :killed,
        due_at = CASE :next WHEN 'stopping' THEN due_at ELSE :now + keep_ms END,
        finished_at = :now, expires_at = :now + keep_ms, live = coalesce(:progress, live),
        callback_due = CASE WHEN callback_status = 'pending' THEN :now END,",
        REVISE,
        FENCE
    );
    let texts = endings.iter().map(|it| Ok((outcome_text(it.outcome)?, json(it.progress)?)));
    let texts = texts.collect::<Result<Vec<_>>>()?;
    let rows = endings.iter().zip(&texts).map(|(it, (outcome, progress))| {
        let Subject { lease, phase, .. } = it.subject;
        params![
            id: &lease.id, token: lease.token, phase: *phase,
            next: if it.handler == Handler::Gone { Phase::Done } else { Phase::Stopping },
            status: it.outcome.status(), outcome: outcome.as_deref(),
            killed: it.handler == Handler::Killed, progress: progress.as_ref(),
        ]
    });
    let held = tx.each(&END, rows.collect()).await?;
    for Ending { subject, outcome, .. } in done(endings, &held) {
        let effects = &mut tx.effects;
        effects.changed.push(subject.lease.id);
        effects.work |= subject.makes_room;
        effects.callbacks |= subject.may_have_callback;
        effects.counted.push((subject.function.clone(), Occurrence::Ended(outcome.status())));
    }
    Ok(held)
}

/// Ends the grace period of an operation that is stopping. Its row has to be locked.
pub(crate) async fn kill(tx: &mut Tx<'_>, id: OpId) -> Result<()> {
    sql!(KILL = "{update operations} SET killed = 1, changed_tx = :tx WHERE id = :id");
    tx.effects.changed.push(id);
    tx.run(&KILL, &params![id: &id]).await.map(drop)
}

/// Notes that the handlers of cancelled operations have stopped. It passes over any other.
pub(crate) async fn release(tx: &mut Tx<'_>, subjects: &[&Subject]) -> Result<()> {
    sql!(RELEASE = "{update operations} SET phase = 'done', token = 0, due_at = expires_at", FENCE);
    let rows = subjects
        .iter()
        .map(|it| params![id: &it.lease.id, token: it.lease.token, phase: Phase::Stopping]);
    let released = tx.each(&RELEASE, rows.collect()).await?;
    tx.effects.work |= done(subjects, &released).any(|it| it.makes_room);
    Ok(())
}

/// Lets a final operation or a draft expire now, with its key and any callback that is still due. Its
/// row has to be locked.
pub(crate) async fn expire(tx: &mut Tx<'_>, id: OpId) -> Result<()> {
    sql!(
        EXPIRE =
            "{update operations} SET expires_at = 0, idempotency_key = NULL, callback_due = NULL,
        due_at = CASE phase WHEN 'done' THEN 0 ELSE due_at END WHERE id = :id"
    );
    tx.effects.changed.push(id);
    tx.run(&EXPIRE, &params![id: &id]).await.map(drop)
}

/// The operations that may be removed.
pub(crate) const REMOVABLE: &str = " phase = 'done' AND due_at <= :now AND callback_due IS NULL ";

/// Removes expired operations with their parts, passes over those that are locked, and says how many.
pub(crate) async fn remove(tx: &mut Tx<'_>, ids: &[OpId]) -> Result<usize> {
    sql!(REMOVE = "{delete operations} {each} WHERE id = :id AND", REMOVABLE, UNLOCKED);
    Ok(done(ids, &tx.each(&REMOVE, ids.iter().map(|id| params![id: id]).collect()).await?).count())
}

/// The ones among `all` of which `changed` says so.
fn done<'a, T>(all: &'a [T], changed: &'a [bool]) -> impl Iterator<Item = &'a T> {
    all.iter().zip(changed).filter_map(|(it, changed)| changed.then_some(it))
}

fn json(value: Option<&impl Serialize>) -> Result<Option<String>> {
    value.map(to_json).transpose()
}
