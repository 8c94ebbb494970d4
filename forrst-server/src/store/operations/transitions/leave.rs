//! The way out.

use std::sync::Arc;

use forrst_core::Status;

use super::{
    duties,
    subject::{FENCE, REVISE, Subject, done, json},
};
use crate::{
    model::{Occurrence, OpId, Outcome, Owner, Phase, Progress},
    store::sql::{Damaged, Result, Tx, numbers, outcome_text, params, sql},
};

/// Whether an operation's end concerns others: its parent, its children and undos, or those who wait
/// for the concurrency key that it has kept.
const RELATED: &str = " (parent IS NOT NULL OR family IS NOT NULL OR keeps_key = 1) ";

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
/// retention begins, the callback and the follow-up fall due in the same row, its notices fall due, what it
/// has used is counted, and the waiters are woken.
///
/// It changes no other operation's row. That would have no bound, and a parent and a child would lock each other
/// in opposite orders. The retention of undos, and of what they undo, begins when all have ended.
pub(crate) async fn end(tx: &mut Tx<'_>, endings: &[Ending<'_>]) -> Result<Vec<bool>> {
    const KEEP: &str =
        " CASE :status WHEN 'failed' THEN coalesce(failed_keep_ms, keep_ms) ELSE keep_ms END ";
    sql!(
        END = "{update ops} SET status = :status, outcome = :outcome, error_code = :code, killed = :killed,
        keeps_key = CASE guards_key WHEN 1 THEN 1 ELSE keeps_key END,
        phase = CASE WHEN :stops = 1 THEN 'stopping' WHEN", RELATED, "THEN 'settling' ELSE 'done' END,
        due_at = CASE WHEN :stops = 1 THEN due_at WHEN", RELATED, "THEN NULL ELSE :now +", KEEP, "END,
        follow_up = CASE WHEN", RELATED, "THEN :now END,
        expires_at = CASE WHEN tie = 'undo' OR (undos > 0 AND :status <> 'completed') THEN NULL ELSE :now +", KEEP, "END,
        keep_ms =", KEEP, ", token = CASE :stops WHEN 1 THEN token ELSE 0 END, finished_at = :now, live = coalesce(:progress, live),
        callback_due = CASE WHEN callback_status = 'pending' THEN :now END,",
        REVISE,
        FENCE
    );
    sql!(OWNER = "SELECT tenant, owner FROM {ops} WHERE id = :id");
    let texts = endings.iter().map(|it| Ok((outcome_text(it.outcome)?, json(it.progress)?)));
    let texts = texts.collect::<Result<Vec<_>>>()?;
    let rows = endings.iter().zip(&texts).map(|(it, (outcome, progress))| {
        let Subject { lease, phase, .. } = it.subject;
        params![
            id: &lease.id, token: lease.token, phase: *phase, stops: it.handler != Handler::Gone,
            status: it.outcome.status(), outcome: outcome.as_deref(), code: it.outcome.error_code(),
            killed: it.handler == Handler::Killed, progress: progress.as_ref(),
        ]
    });
    let held = tx.each_as_usual(&END, rows.collect()).await?;
    for Ending { subject, outcome, .. } in done(endings, &held) {
        let owner = match &subject.owner {
            Some(owner) => owner,
            None => &tx.one(&OWNER, &params![id: &subject.lease.id]).await?.unwrap_or_default(),
        };
        let tally = tx.tallies.of(owner, &subject.function);
        if subject.phase == Phase::Unchecked {
            tally.add(subject.status);
        }
        tally.end(subject.status, outcome.status());
        let effects = &mut tx.effects;
        effects.changed.push(subject.lease.id);
        effects.work |= subject.makes_room;
        effects.callbacks |= subject.may_have_callback;
        effects.follow_ups |= subject.may_have_family;
        effects.counted.push((subject.function.clone(), Occurrence::Ended(outcome.status())));
    }
    let ended = |may: fn(&Subject) -> bool| {
        Vec::from_iter(
            done(endings, &held).filter(|it| may(it.subject)).map(|it| &it.subject.lease.id),
        )
    };
    duties::announce(tx, ended(|it| it.may_have_callback)).await?;
    duties::count_usage(tx, ended(|it| it.may_have_usage)).await?;
    Ok(held)
}

/// Ends the grace period of an operation that is stopping. Its row has to be locked.
pub(crate) async fn kill(tx: &mut Tx<'_>, id: OpId) -> Result<()> {
    sql!(KILL = "{update ops} SET killed = 1, changed_tx = :tx WHERE id = :id");
    tx.effects.changed.push(id);
    tx.send(&KILL, &params![id: &id]).await
}

/// Notes that the handlers of cancelled operations have stopped. It passes over any other.
pub(crate) async fn release(tx: &mut Tx<'_>, subjects: &[&Subject]) -> Result<()> {
    sql!(
        RELEASE = "{update ops} SET token = 0, phase = CASE WHEN",
        RELATED,
        "THEN 'settling' ELSE 'done' END,
        due_at = CASE WHEN",
        RELATED,
        "THEN NULL ELSE expires_at END, follow_up = CASE WHEN",
        RELATED,
        "THEN :now END",
        FENCE
    );
    let rows = subjects
        .iter()
        .map(|it| params![id: &it.lease.id, token: it.lease.token, phase: Phase::Stopping]);
    let released = tx.each(&RELEASE, rows.collect()).await?;
    tx.effects.work |= done(subjects, &released).any(|it| it.makes_room);
    tx.effects.follow_ups |= released.contains(&true);
    Ok(())
}

/// Notes that nothing more follows from the end of these operations. Their rows have to be locked.
pub(crate) async fn settle(tx: &mut Tx<'_>, ids: &[OpId]) -> Result<()> {
    const EXPIRY: &str =
        " CASE WHEN tie = 'undo' THEN expires_at ELSE coalesce(expires_at, :now + keep_ms) END ";
    sql!(
        SETTLE = "{update ops} SET phase = 'done', follow_up = NULL, keeps_key = 0, expires_at =",
        EXPIRY,
        ", due_at =",
        EXPIRY,
        "{each} WHERE id = :id AND phase = 'settling'"
    );
    tx.send_each(&SETTLE, ids.iter().map(|id| params![id: id]).collect()).await
}

/// Begins the retention of undos that have settled.
pub(crate) async fn keep_from_now(tx: &mut Tx<'_>, ids: &[OpId]) -> Result<()> {
    sql!(
        KEEP = "{update ops} SET expires_at = :now + keep_ms, due_at = :now + keep_ms
        {each} WHERE id = :id AND phase = 'done' AND expires_at IS NULL"
    );
    tx.send_each(&KEEP, ids.iter().map(|id| params![id: id]).collect()).await
}

/// Lets final operations, drafts or undos that are not needed expire now, with their keys and any
/// callback that is still due.
pub(crate) async fn expire(tx: &mut Tx<'_>, ids: &[OpId]) -> Result<()> {
    sql!(
        EXPIRE = "{update ops} SET expires_at = 0, idempotency_key = NULL, callback_due = NULL,
        phase = CASE phase WHEN 'held' THEN 'done' ELSE phase END,
        due_at = CASE WHEN phase IN ('held', 'done') THEN 0 ELSE due_at END {each} WHERE id = :id"
    );
    tx.effects.changed.extend(ids);
    tx.send_each(&EXPIRE, ids.iter().map(|id| params![id: id]).collect()).await?;
    duties::call_off(tx, ids).await
}

/// The operations that may be removed.
pub(crate) const REMOVABLE: &str = " phase = 'done' AND due_at <= :now AND callback_due IS NULL
    AND NOT EXISTS (SELECT 1 FROM {notices} AS unsent WHERE unsent.operation = id AND unsent.due_at IS NOT NULL) ";

/// The owner, function and status of a row that has been removed.
type Gone = ((Owner, Arc<str>), Status);

/// Removes the expired operations with those `seq`s, with their parts. It passes over those that are locked,
/// and says how many are gone.
pub(crate) async fn remove(tx: &mut Tx<'_>, seqs: &[i64]) -> Result<usize> {
    sql!(
        REMOVE = "WITH picked AS MATERIALIZED (
            SELECT seq FROM {ops} {using none} WHERE seq IN (SELECT value FROM {numbers seqs}) AND",
        REMOVABLE,
        "{skip}) {delete ops} WHERE seq IN (SELECT seq FROM picked) RETURNING tenant, owner, function, status"
    );
    let seqs = numbers(seqs.iter().copied());
    let gone: Vec<Result<Gone, Damaged>> = tx.all(&REMOVE, &params![seqs: &seqs]).await?;
    // A draft, or an undo that was not needed, has never been counted.
    for ((owner, function), status) in gone.iter().flatten().filter(|it| it.1.is_final()) {
        tx.tallies.of(owner, function).remove(*status);
    }
    Ok(gone.len())
}
