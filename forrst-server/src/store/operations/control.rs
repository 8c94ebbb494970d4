//! The changes that a caller makes to an operation.

use std::sync::Arc;

use forrst_core::{Status, Timestamp};

use super::{
    accept::free_key,
    read::UNEXPIRED,
    transitions,
    transitions::{Ending, Handler, Subject},
};
use crate::{
    model::{Family, Lease, OpId, Outcome, Owner, Phase, Scope, Token},
    store::sql::{OrDefault, Order, Result, Tx, Weight, Write, columns, one_by_one, params, sql},
};

/// Each of these writes takes several statements, so a transaction has fewer of them.
pub(crate) const CONTROL: Weight = Weight { rows: 8, bytes: 0 };

columns! {
    /// An operation's row, locked until the transaction ends.
    pub(crate) struct Locked {
        owner: Owner = "tenant, owner",
        token: Token,
        function: Arc<str>,
        status: Status,
        phase: Phase,
        cancellable: bool,
        suspended: bool,
        finished_at: Option<Timestamp>,
        family: OrDefault<Option<Family>>,
        undos: usize,
        message_seq: u64,
        is_retried: bool = "retried_as IS NOT NULL",
    }
}

impl Locked {
    pub(crate) fn is_queued(&self) -> bool {
        self.status == Status::Pending && !self.suspended
    }

    fn is_undoing(&self) -> bool {
        let undo = self.family.0.as_ref().and_then(|it| it.undo_state(self.status, self.undos));
        undo.is_some_and(|undo| !undo.status.is_final())
    }
}

pub(crate) async fn lock(tx: &mut Tx<'_>, id: OpId, scope: &Scope) -> Result<Option<Locked>> {
    Ok(lock_all(tx, [&id]).await?.pop().flatten().filter(|row| scope.reaches(&row.owner)))
}

/// Locks the rows in that order, whoever owns them.
pub(crate) async fn lock_all(
    tx: &mut Tx<'_>,
    ids: impl IntoIterator<Item = &OpId>,
) -> Result<Vec<Option<Locked>>> {
    sql!(LOCK = "SELECT", Locked::COLUMNS, "FROM {ops} WHERE id = :id AND", UNEXPIRED, "{lock}");
    tx.one_for_each(&LOCK, ids.into_iter().map(|id| params![id: id]).collect()).await
}

/// Makes an operation final at once. Its worker, if it has one, learns of it afterwards.
pub(crate) struct Cancel {
    pub(crate) id: OpId,
    pub(crate) scope: Scope,
    pub(crate) manner: Manner,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Manner {
    Cancel,
    /// The handler gets no grace period, or no more of it.
    Kill,
    /// Nobody waits for the operation any more, so its idempotency key may start new work.
    Abandon,
    /// Only if it has not started and has not been triggered.
    IfQueued,
}

pub(crate) enum Cancelled {
    At(Timestamp),
    Refused(Status),
    Unknown,
}

impl Write for Cancel {
    type Output = Cancelled;
    const ORDER: Order = Order::Control;

    fn weight(&self) -> Weight {
        CONTROL
    }

    one_by_one!(|it| it.id);
}

impl Cancel {
    pub(in crate::store) async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Cancelled> {
        let Self { id, manner, .. } = *self;
        let Some(row) = lock(tx, id, &self.scope).await? else { return Ok(Cancelled::Unknown) };
        let handler = match (row.status, row.phase, manner) {
            (_, Phase::Stopping, Manner::Kill) => {
                transitions::kill(tx, id).await?;
                return Ok(Cancelled::At(
                    row.finished_at.unwrap_or(Timestamp::from_unix_millis(tx.now())),
                ));
            }
            (status, _, Manner::IfQueued) if !row.is_queued() => {
                return Ok(Cancelled::Refused(status));
            }
            (Status::Pending, ..) => Handler::Gone,
            (status, ..) if status.is_final() || !row.cancellable => {
                return Ok(Cancelled::Refused(status));
            }
            (_, Phase::Running, Manner::Kill) => Handler::Killed,
            (_, Phase::Running, _) => Handler::Stopping,
            _ => Handler::Gone,
        };
        let subject = &Subject::found(
            (Lease { id, token: row.token }, row.phase),
            row.function,
            row.status,
            Some(row.owner),
        );
        transitions::end(
            tx,
            &[Ending { subject, outcome: &Outcome::Cancelled, handler, progress: None }],
        )
        .await?;
        if manner == Manner::Abandon {
            free_key(tx, id).await?;
        }
        Ok(Cancelled::At(Timestamp::from_unix_millis(tx.now())))
    }
}

/// Makes a final operation unknown at once. Its rows are removed afterwards, as any expired one's are.
pub(crate) struct Delete(pub(crate) OpId, pub(crate) Scope);

pub(crate) enum Deletion {
    Done,
    Unfinished(Status),
    /// Its undos have not all ended.
    Undoing(Status),
    Unknown,
}

impl Write for Delete {
    type Output = Deletion;
    const ORDER: Order = Order::Control;

    fn weight(&self) -> Weight {
        CONTROL
    }

    one_by_one!(|it| it.0);
}

impl Delete {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Deletion> {
        match lock(tx, self.0, &self.1).await? {
            None => Ok(Deletion::Unknown),
            Some(row) if !row.status.is_final() => Ok(Deletion::Unfinished(row.status)),
            Some(row) if row.is_undoing() => Ok(Deletion::Undoing(row.status)),
            Some(_) => transitions::expire(tx, &[self.0]).await.map(|()| Deletion::Done),
        }
    }
}
