//! The ways into a queue.

use std::{ops::Range, sync::Arc, time::Duration};

use forrst_core::{RawJson, Status, Timestamp, extension::Priority};

use super::{
    duties,
    subject::{REVISE, done, json},
};
use crate::{
    model::{
        KeyUse, Keys, LabelSet, Lease, Link, OpId, Origin, Owner, Phase, Queue, Slot, Tenure, Tie,
        Token,
    },
    store::{
        operations::read::{AttemptRow, UNLOCKED},
        sql::{OrDefault, Result, Tx, Weight, millis, params, sql, to_json},
    },
};

/// A new operation.
pub(crate) struct New {
    pub(crate) id: OpId,
    pub(crate) queue: Arc<Queue>,
    pub(crate) owner: Owner,
    pub(crate) origin: Arc<Origin>,
    pub(crate) arguments: Arc<RawJson>,
    pub(crate) priority: Priority,
    pub(crate) keys: Keys,
    pub(crate) idempotency: Option<KeyUse>,
    pub(crate) labels: Option<Arc<LabelSet>>,
    /// It starts no earlier than this.
    pub(crate) run_at: Option<i64>,
    /// When it is abandoned, because its caller's deadline has passed.
    pub(crate) abandon_at: Option<i64>,
    pub(crate) link: Option<Link>,
    /// Whether callers take turns.
    pub(crate) is_fair: bool,
}

impl New {
    pub(crate) fn weight(&self) -> Weight {
        let Origin { context, kept, query, mask, .. } = &*self.origin;
        let context = Some(context).filter(|it| !it.is_empty());
        let texts = [json(context), json(query.as_ref()), json(mask.as_ref())];
        let texts: usize = texts.iter().flatten().flatten().map(String::len).sum();
        let kept: usize = kept.values().map(|it| it.as_str().len()).sum();
        let parts = self.labels.as_ref().map_or(0, |it| it.terms.len())
            + usize::from(self.origin.webhook.is_some())
            + 2 * usize::from(self.origin.queued.is_some());
        Weight { rows: 1 + parts, bytes: self.arguments.as_str().len() + texts + kept }
    }

    pub(crate) fn is_due(&self, now: i64) -> bool {
        self.run_at.is_none_or(|at| at <= now)
    }
}

impl AttemptRow {
    /// What a claim would read of an operation that has started as it was accepted.
    pub(crate) fn first_of(new: &New) -> Self {
        let (has_steps, is_resumed, losses, waited, first_place, has_family, log) =
            Default::default();
        Self {
            owner: new.owner.clone(),
            attempt: 1,
            is_first: true,
            max_attempts: new.queue.max_attempts,
            at_most_once: new.queue.at_most_once,
            priority: new.priority,
            concurrency_key: new.keys.concurrency,
            run_at: new.run_at.map(Timestamp::from_unix_millis),
            abandon_at: new.abandon_at,
            labels: OrDefault(new.labels.as_ref().map(|it| it.pairs.clone()).unwrap_or_default()),
            has_steps,
            is_resumed,
            losses,
            waited,
            first_place,
            has_family,
            log,
        }
    }
}

/// Where a new operation begins.
#[derive(Clone, Copy)]
pub(crate) enum Entry<'a> {
    /// In its queue, or waiting for its start time.
    Ready,
    /// Under that token.
    Running(Token, &'a Tenure),
    /// Until [`let_in`]. An undo is hidden meanwhile.
    Held,
    /// Hidden while its parts are written. It is removed after that time, unless it is published.
    Draft(Duration),
}

/// Larger arguments get a row of their own, since SQLite rewrites a whole row for each heartbeat.
const INLINE_ARGUMENTS: usize = 2048;

/// Stores operations, and says of each whether it is stored. One whose idempotency key is held is not.
pub(crate) async fn create(tx: &mut Tx<'_>, new: &[(&New, Entry<'_>)]) -> Result<Vec<bool>> {
    // The driver of SQLite binds an empty text at an address that is not mapped, where the C library is many times
    // slower to compare it. Joining it with nothing makes a copy.
    const CREATE: &str = "{insert ops} (
            id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, turn,
            concurrency_key, throttle_key, attempt, max_attempts, at_most_once, cancellable, keep_ms,
            queue_ms, changed_tx, has_steps, created_at, run_at, abandon_at, started_at, expires_at,
            nested, parent, tie, slot, digest, unreleased, idempotency_key, key_ttl_ms,
            callback_status, labels, plan, origin, arguments, failed_keep_ms, attempt_at, node, mask)
        {values} :id, :tenant || '', :owner || '', :function, :version, :queue, :status, :phase, :due_at, :token, :priority, :turn,
            :concurrency_key, :throttle_key, 1, :max_attempts, :at_most_once, :cancellable, :keep,
            :max_queue_time, :tx, 0, :now, :run_at, :abandon_at, :started_at, :expires_at,
            :nested, :parent, :tie, :slot, :hash, :unreleased, :key, :key_ttl,
            :callback_status, :labels, :plan, :origin, :arguments, :failed_keep, :started_at, :node, :mask
        {each} ";
    sql!(PLAIN = CREATE);
    sql!(
        KEYED = CREATE,
        "ON CONFLICT (idempotency_key) WHERE idempotency_key IS NOT NULL DO NOTHING"
    );
    sql!(LARGE = "{insert large_arguments} (operation, body) VALUES (:id, :body)");
    sql!(
        LABEL = "{insert labels} (id, term, seq) {values} :id, :term, coalesce((SELECT seq FROM {ops} WHERE id = :id), 0) {each}"
    );
    let origins =
        new.iter().map(|(it, _)| Ok((to_json(&*it.origin)?, json(it.origin.mask.as_ref())?)));
    let origins = origins.collect::<Result<Vec<_>>>()?;
    let now = tx.now();
    let after = move |span| now + millis(span);
    let rows = new.iter().zip(&origins).map(|((it, entry), (origin, mask))| {
        let (queue, key, link) = (&*it.queue, it.idempotency.as_ref(), it.link.as_ref());
        let is_undo = link.is_some_and(|link| link.tie == Tie::Undo);
        let ttl = it.origin.queued.as_ref().map(|queued| queued.ttl);
        let queue_time = queue.max_queue_time.filter(|_| !is_undo).into_iter().chain(ttl).min();
        let (phase, token, due_at) = match *entry {
            Entry::Running(token, tenure) => (Phase::Running, token, Some(after(tenure.lease))),
            Entry::Draft(keep) => (Phase::Done, Token::NONE, Some(after(keep))),
            Entry::Held => (Phase::Held, Token::NONE, None),
            Entry::Ready if !it.is_due(now) => (Phase::Delayed, Token::NONE, it.run_at),
            Entry::Ready => (
                Phase::Ready,
                Token::NONE,
                queue_time.map(after).into_iter().chain(it.abandon_at).min(),
            ),
        };
        params![
            id: &it.id,
            tenant: &it.owner.tenant,
            owner: &it.owner.id,
            function: &*queue.function,
            version: &queue.version,
            queue: &queue.name,
            status: if phase == Phase::Running { Status::Processing } else { Status::Pending },
            phase: phase,
            due_at: due_at,
            token: token,
            priority: it.priority,
            turn: if it.is_fair { it.owner.turn() } else { 0 },
            concurrency_key: it.keys.concurrency,
            throttle_key: it.keys.throttle,
            max_attempts: queue.max_attempts,
            at_most_once: queue.at_most_once,
            cancellable: queue.cancellable,
            keep: key.map_or(queue.retention, |key| key.ttl.max(queue.retention)),
            failed_keep: queue.failed_retention.map(|it| key.map_or(it, |key| key.ttl.max(it))),
            node: if let Entry::Running(_, tenure) = entry { Some(&*tenure.node) } else { None },
            max_queue_time: queue_time,
            run_at: it.run_at,
            abandon_at: it.abandon_at,
            started_at: (phase == Phase::Running).then_some(now),
            expires_at: (phase == Phase::Done || is_undo).then_some(0_i64),
            nested: link.is_some(),
            parent: link.map(|link| &link.parent),
            tie: link.map(|link| link.tie),
            slot: link.map(|link| link.slot),
            hash: link.map(|link| link.digest),
            unreleased: phase == Phase::Held,
            key: key.map(|key| &key.key),
            key_ttl: key.map(|key| key.ttl),
            callback_status: it.origin.callback_url.as_ref().map(|_| "pending"),
            labels: it.labels.as_ref().and_then(|labels| labels.json.as_ref()),
            plan: queue.plan.as_ref(),
            origin: origin,
            mask: mask.as_ref(),
            arguments: Some(it.arguments.as_str()).filter(|it| it.len() <= INLINE_ARGUMENTS),
        ]
    });
    let stored = match new.iter().any(|(it, _)| it.idempotency.is_some()) {
        true => tx.each_as_usual(&KEYED, rows.collect()).await?,
        false => tx.send_each(&PLAIN, rows.collect()).await.map(|()| vec![true; new.len()])?,
    };
    let mut terms = Vec::new();
    for (it, entry) in done(new, &stored) {
        if it.arguments.as_str().len() > INLINE_ARGUMENTS {
            tx.send(&LARGE, &params![id: &it.id, body: &*it.arguments]).await?;
        }
        let own = it.labels.iter().flat_map(|labels| &labels.terms);
        terms.extend(own.map(|term| params![id: &it.id, term: *term]));
        // A child is a part of work that is under way.
        tx.is_dispensable |= it.link.is_none();
        tx.effects.changed.push(it.id);
        let is_undo = it.link.as_ref().is_some_and(|link| link.tie == Tie::Undo);
        if !is_undo && !matches!(entry, Entry::Draft(_)) {
            let tally = tx.tallies.of(&it.owner, &it.queue.function);
            tally.add(Status::Pending);
            if let Entry::Running(..) = entry {
                tally.start(Duration::ZERO);
            }
        }
        match *entry {
            Entry::Ready if it.is_due(now) => tx.effects.work = true,
            Entry::Ready => tx.effects.wake(it.run_at),
            Entry::Running(token, _) => tx.effects.claimed.push(Lease { id: it.id, token }),
            Entry::Held | Entry::Draft(_) => {}
        }
    }
    tx.send_each(&LABEL, terms).await?;
    let origins = done(new, &stored).map(|(it, _)| (&it.id, &*it.origin));
    let owing =
        Vec::from_iter(origins.filter(|(_, it)| it.webhook.is_some() || it.queued.is_some()));
    duties::undertake(tx, &owing).await?;
    Ok(stored)
}

/// What lets an operation that nobody has seen, or that was held, join its queue now.
const JOIN: &str =
    "{update ops} SET phase = 'ready', expires_at = NULL, unreleased = 0, ready_at = :now,
    due_at = :now + queue_ms, changed_tx = :tx ";

/// Puts a draft into its queue, as the retry of `source`. Both rows have to be locked, and not yet due.
pub(crate) async fn publish(tx: &mut Tx<'_>, id: OpId, source: OpId) -> Result<()> {
    sql!(PUBLISH = JOIN, ", retry_of = :source WHERE id = :id RETURNING tenant, owner, function");
    // Its end has been told, so this is not in the feed.
    sql!(RETRIED = "{update ops} SET retried_as = :id, revision = revision + 1 WHERE id = :source");
    // A key leads to the latest retry by way of each before it, so none may go before the key does.
    sql!(
        OUTLAST = "{update ops} SET (keep_ms, failed_keep_ms) = (
            SELECT CASE WHEN rest > keep_ms THEN rest ELSE keep_ms END, CASE WHEN rest > failed_keep_ms THEN rest ELSE failed_keep_ms END
            FROM (SELECT CASE WHEN idempotency_key IS NOT NULL OR retry_of IS NOT NULL THEN expires_at - :now END AS rest
                FROM {ops} WHERE id = :source) AS source)
        WHERE id = :id"
    );
    let params = params![id: &id, source: &source];
    for (owner, function) in tx.all(&PUBLISH, &params).await? {
        tx.tallies.of(&owner, &function).add(Status::Pending);
    }
    tx.send(&RETRIED, &params).await?;
    tx.send(&OUTLAST, &params).await?;
    tx.effects.changed.push(id);
    tx.effects.work = true;
    Ok(())
}

/// Puts the first `count` that `parent` holds in those `slots` into their queues, and returns them.
/// It passes over those that are locked.
pub(crate) async fn let_in(
    tx: &mut Tx<'_>,
    parent: OpId,
    slots: Range<Slot>,
    count: usize,
) -> Result<Vec<OpId>> {
    sql!(
        LET_IN = "WITH picked AS MATERIALIZED (SELECT seq FROM {ops} {using unsettled}
            WHERE parent = :parent AND phase <> 'done' AND status = 'pending' AND phase = 'held'
                AND slot >= :first AND slot < :end ORDER BY slot LIMIT :count {skip}) ",
        JOIN,
        "WHERE seq IN (SELECT seq FROM picked) RETURNING id, tie, tenant, owner, function"
    );
    let params = params![parent: &parent, first: slots.start, end: slots.end, count: count];
    let mut ids = Vec::new();
    for ((id, tie), (owner, function)) in tx.all::<((OpId, Tie), _)>(&LET_IN, &params).await? {
        // A child is seen while it is held, and an undo is not.
        if tie == Tie::Undo {
            tx.tallies.of(&owner, &function).add(Status::Pending);
        }
        ids.push(id);
    }
    tx.effects.work |= !ids.is_empty();
    Ok(ids)
}

/// An operation that was submitted in SQL, once it has been checked.
pub(crate) struct Admission<'a> {
    pub(crate) id: &'a OpId,
    pub(crate) owner: &'a Owner,
    pub(crate) keys: Keys,
    /// Its arguments, if checking has given them their names.
    pub(crate) arguments: Option<&'a RawJson>,
    /// Whether it is about to fail, and so waits for no start time.
    pub(crate) is_unfit: bool,
}

/// Puts unchecked operations into `queue`, under its policy, and passes over those that are locked.
pub(crate) async fn admit(
    tx: &mut Tx<'_>,
    queue: &Queue,
    top: Priority,
    checked: &[Admission<'_>],
) -> Result<Vec<bool>> {
    sql!(
        ADMIT = "{update ops} SET
            phase = CASE WHEN run_at > :now AND :is_unfit = 0 THEN 'delayed' ELSE 'ready' END,
            due_at = CASE WHEN run_at > :now THEN run_at ELSE coalesce(run_at, created_at) + :max_queue_time END,
            priority = CASE WHEN priority < :top THEN :top ELSE priority END, ready_at = run_at,
            concurrency_key = :concurrency_key, throttle_key = :throttle_key, max_attempts = :max_attempts,
            at_most_once = :at_most_once, cancellable = :cancellable, keep_ms = :keep, queue_ms = :max_queue_time,
            failed_keep_ms = :failed_keep,
            key_ttl_ms = :keep, plan = :plan, arguments = coalesce(:arguments, arguments),",
        REVISE,
        "
        {each} WHERE id = :id AND phase = 'unchecked'",
        UNLOCKED
    );
    let rows = checked.iter().map(|it| {
        params![
            id: it.id,
            is_unfit: it.is_unfit,
            max_queue_time: queue.max_queue_time,
            top: top,
            concurrency_key: it.keys.concurrency,
            throttle_key: it.keys.throttle,
            max_attempts: queue.max_attempts,
            at_most_once: queue.at_most_once,
            cancellable: queue.cancellable,
            keep: queue.retention,
            failed_keep: queue.failed_retention,
            plan: queue.plan.as_ref(),
            arguments: it.arguments,
        ]
    });
    let admitted = tx.each(&ADMIT, rows.collect()).await?;
    for it in done(checked, &admitted) {
        tx.effects.changed.push(*it.id);
        tx.tallies.of(it.owner, &queue.function).add(Status::Pending);
    }
    tx.effects.work |= admitted.contains(&true);
    Ok(admitted)
}
