//! The changes that a caller makes to an operation.

use forrst_core::{Status, Timestamp};

use crate::{
    model::monitor::Event,
    store::{
        OpId, Owner, Phase, Scope,
        model::unexpired,
        sql::{
            driver::{Result, params, single},
            writer::{Tx, one_by_one},
        },
    },
};

/// An operation's row, locked until the transaction ends.
pub(crate) struct Locked {
    pub(crate) status: Status,
    phase: Phase,
    cancellable: bool,
    finished_at: Option<Timestamp>,
}

pub(crate) async fn lock(key: &OpId, scope: &Scope, tx: &mut Tx<'_>) -> Result<Option<Locked>> {
    const LOCK: &str = concat!(
        "SELECT tenant, owner, status, phase, cancellable, finished_at FROM {operations}
         WHERE id = :id AND ",
        unexpired!(),
        " {lock}"
    );
    let Some(mut row) = tx.query(LOCK, &params![id: key]).await?.pop() else { return Ok(None) };
    if !scope.reaches(&Owner { tenant: row.next()?, id: row.next()? }) {
        return Ok(None);
    }
    let (status, phase) = (row.word()?, row.word()?);
    Ok(Some(Locked { status, phase, cancellable: row.next()?, finished_at: row.next()? }))
}

/// Makes an operation final at once. Its worker, if it has one, learns of it afterwards.
pub(crate) struct Cancel {
    pub(crate) key: OpId,
    pub(crate) scope: Scope,
    /// Gives the handler no grace period.
    pub(crate) kill: bool,
    /// Lets the idempotency key start new work.
    pub(crate) free_key: bool,
}

pub(crate) enum Cancelled {
    At(Timestamp),
    Refused(Status),
    Unknown,
}

one_by_one!(Cancel => Cancelled, Alone);

impl Cancel {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Cancelled> {
        const CANCEL: &str = "
            UPDATE {operations} SET status = 'cancelled', killed = :kill,
                phase = CASE phase WHEN 'running' THEN 'stopping' ELSE 'done' END,
                due_at = CASE phase WHEN 'running' THEN due_at ELSE :now + keep_ms END,
                finished_at = :now, expires_at = :now + keep_ms,
                idempotency_key = CASE WHEN :free_key = 0 THEN idempotency_key END,
                callback_due = CASE WHEN callback_status = 'pending' THEN :now END,
                revision = revision + 1, changed_tx = :tx
            WHERE id = :id RETURNING function";
        const KILL: &str = "UPDATE {operations} SET killed = 1, changed_tx = :tx WHERE id = :id";
        let Some(row) = lock(&self.key, &self.scope, tx).await? else {
            return Ok(Cancelled::Unknown);
        };
        let sql = match row.status {
            Status::Cancelled if self.kill && row.phase == Phase::Stopping => KILL,
            Status::Pending => CANCEL,
            Status::Processing if row.cancellable => CANCEL,
            status => return Ok(Cancelled::Refused(status)),
        };
        let params = params![id: &self.key, kill: self.kill, free_key: self.free_key];
        // A kill after a cancel returns no row: the operation has ended already.
        let function = single(tx.query(sql, &params).await?)?;
        tx.events.extend(function.map(|function| (function, Event::Ended(Status::Cancelled))));
        tx.changed.push(self.key);
        tx.callbacks = true;
        // It may have been the one that was brought back for its concurrency key.
        tx.work |= row.phase == Phase::Ready;
        Ok(Cancelled::At(row.finished_at.unwrap_or(Timestamp::from_unix_millis(tx.now()))))
    }
}

/// Removes a final operation, with its key and any callback that is still due.
pub(crate) struct Delete(pub(crate) OpId, pub(crate) Scope);

pub(crate) enum Deletion {
    Done,
    Unfinished(Status),
    Unknown,
}

one_by_one!(Delete => Deletion, Alone);

impl Delete {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Deletion> {
        const DELETE: &str = "DELETE FROM {operations} WHERE id = :id";
        // The row has to count against the concurrency limits until its worker lets go.
        const HIDE: &str = "
            UPDATE {operations} SET expires_at = 0, idempotency_key = NULL, callback_due = NULL
            WHERE id = :id";
        let Some(row) = lock(&self.0, &self.1, tx).await? else { return Ok(Deletion::Unknown) };
        let sql = match row.phase {
            Phase::Done => DELETE,
            Phase::Stopping => HIDE,
            _ => return Ok(Deletion::Unfinished(row.status)),
        };
        tx.query(sql, &params![id: &self.0]).await?;
        tx.changed.push(self.0);
        Ok(Deletion::Done)
    }
}
