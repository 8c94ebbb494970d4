//! The ways back from a worker, for an operation that will run again.

use std::time::Duration;

use forrst_core::ErrorObject;

use super::subject::{FENCE, REVISE, Subject, done, json};
use crate::{
    model::{Occurrence, Phase, Progress, Suspension},
    store::{
        operations::history,
        sql::{Result, Tx, millis, params, sql},
    },
};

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
        AGAIN = "{update ops} SET phase = :next, token = 0, due_at = :due_at,
        failures = failures + :charged, losses = coalesce(:losses, losses), ready_at = :now, waiting = NULL,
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
    let held = tx.each_as_usual(&AGAIN, rows.collect()).await?;
    let ended = done(attempts, &held).map(|it| (it.subject.lease.id, it.error, it.progress));
    history::close(tx, &Vec::from_iter(ended)).await?;
    for it in done(attempts, &held) {
        let effects = &mut tx.effects;
        effects.changed.push(it.subject.lease.id);
        effects.work |= it.subject.makes_room || it.delay.is_zero();
        effects.wake(due_at(it));
        effects
            .counted
            .extend(it.error.map(|_| (it.subject.function.clone(), Occurrence::Retried)));
    }
    Ok(held)
}

/// A handler that has been dropped while it waits.
pub(crate) struct Suspend<'a> {
    pub(crate) subject: &'a Subject,
    pub(crate) suspension: &'a Suspension,
    pub(crate) progress: Option<&'a Progress>,
}

/// Lets running operations wait with no worker. One whose wait may be over already is made ready.
///
/// Whoever brings news counts it in the operation's own row. So this statement sees it even on
/// PostgreSQL, where one that has waited for a lock reads that row anew, and no other.
pub(crate) async fn suspend(tx: &mut Tx<'_>, waits: &[Suspend<'_>]) -> Result<Vec<bool>> {
    const IS_OVER: &str = " CASE WHEN news <> :seen OR :until <= :now ";
    sql!(
        SUSPEND = "{update ops} SET phase =", IS_OVER, "THEN 'ready' ELSE 'waiting' END,
        due_at =", IS_OVER, "THEN NULL ELSE :until END,
        token = 0, suspended = 1, losses = 0, ready_at = :now, waiting = :waiting, wait_for = :wait_for,
        keeps_key = CASE WHEN concurrency_key IS NULL THEN 0 ELSE :keeps_key END, live = coalesce(:progress, live),",
        REVISE,
        FENCE
    );
    let texts =
        waits.iter().map(|it| Ok((json(it.suspension.waiting.as_ref())?, json(it.progress)?)));
    let texts = texts.collect::<Result<Vec<_>>>()?;
    let rows = waits.iter().zip(&texts).map(|(it, (waiting, progress))| {
        let (Subject { lease, phase, .. }, wait) = (it.subject, it.suspension);
        params![
            id: &lease.id, token: lease.token, phase: *phase, seen: wait.seen, until: wait.until,
            waiting: waiting.as_ref(), wait_for: wait.waiting.as_ref().map(|it| it.reason.as_str()), keeps_key: wait.keeps_key, progress: progress.as_ref(),
        ]
    });
    let held = tx.each_as_usual(&SUSPEND, rows.collect()).await?;
    for it in done(waits, &held) {
        tx.effects.changed.push(it.subject.lease.id);
        tx.effects.work = true;
        tx.effects.wake(it.suspension.until);
    }
    Ok(held)
}
