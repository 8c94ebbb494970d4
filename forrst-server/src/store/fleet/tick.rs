//! One tick of a schedule. Moving the schedule on and storing its operation are one write, which only
//! the first node to get there can make.

use std::sync::Arc;

use forrst_core::{ErrorCode, ErrorObject, operations::Overlap};

use crate::{
    model::{OpId, Scope},
    store::{
        operations::{
            Backlog, CONTROL, Cancel, Cancelled, Manner, New, transitions, transitions::Entry,
        },
        sql::{Order, Result, Tx, Weight, Write, one_by_one, params, sql, to_json},
    },
};

pub(crate) struct Tick {
    pub(crate) name: String,
    /// The edition and the `next_at` that it was worked out from, and the `next_at` that follows. A run
    /// that somebody has asked for has none.
    pub(crate) step: Option<(i64, i64, Option<i64>)>,
    /// What to start, or why that cannot be done. A tick that was missed may have neither.
    pub(crate) start: Option<Result<New, ErrorObject>>,
    pub(crate) overlap: Overlap,
    /// Whether it waits for the operation before it, where it would otherwise be skipped.
    pub(crate) is_patient: bool,
    pub(crate) backlog: Arc<Backlog>,
}

pub(crate) enum Ticked {
    Started,
    Failed(ErrorObject),
    /// It was skipped, or another node has dealt with it.
    Nothing,
    /// It has to wait for that operation.
    Behind(OpId),
}

impl Write for Tick {
    type Output = Ticked;
    const ORDER: Order = Order::Control;

    fn weight(&self) -> Weight {
        CONTROL + self.start.iter().flatten().next().map(New::weight).unwrap_or_default()
    }

    one_by_one!(|it| it.name.clone());
}

impl Tick {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Ticked> {
        sql!(
            LOCK = "SELECT last_operation FROM {schedules}
            WHERE name = :name AND (:edition IS NULL OR (edition = :edition AND next_at = :time)) {lock}"
        );
        // A run that somebody has asked for must not hide an unfinished one from the next tick.
        sql!(
            MOVE = "{update schedules} SET next_at = CASE WHEN :edition IS NULL THEN next_at ELSE :next_at END,
                ticked_at = CASE WHEN :edition IS NULL THEN ticked_at WHEN :time > :now THEN :time ELSE :now END,
                last_operation = CASE WHEN :edition IS NULL
                    AND EXISTS (SELECT 1 FROM {ops} AS op WHERE op.id = last_operation AND finished_at IS NULL)
                    THEN last_operation ELSE coalesce(:id, last_operation) END,
                error = CASE WHEN :id IS NULL THEN coalesce(:error, error) END WHERE name = :name"
        );
        let (edition, time, next_at) =
            (self.step.map(|it| it.0), self.step.map(|it| it.1), self.step.and_then(|it| it.2));
        let Some(last) =
            tx.one(&LOCK, &params![name: &self.name, edition: edition, time: time]).await?
        else {
            return Ok(Ticked::Nothing);
        };
        let ticked = match &self.start {
            None => Ticked::Nothing,
            Some(Err(error)) => Ticked::Failed(error.clone()),
            Some(Ok(new)) => self.begin(tx, new, last).await?,
        };
        let (id, error) = match &ticked {
            Ticked::Behind(_) => return Ok(ticked),
            Ticked::Started => (self.start.iter().flatten().next().map(|new| &new.id), None),
            Ticked::Failed(error) => (None, Some(to_json(error)?)),
            Ticked::Nothing => (None, None),
        };
        tx.send(&MOVE, &params![name: &self.name, edition: edition, time: time, next_at: next_at, id: id, error: error.as_ref()]).await?;
        Ok(ticked)
    }

    async fn begin(&self, tx: &mut Tx<'_>, new: &New, last: Option<OpId>) -> Result<Ticked> {
        sql!(UNFINISHED = "SELECT 1 FROM {ops} WHERE id = :id AND finished_at IS NULL");
        if let Some(id) = last.filter(|_| self.overlap != Overlap::Allow)
            && tx.run(&UNFINISHED, &params![id: &id]).await? > 0
        {
            if self.overlap != Overlap::Replace {
                return Ok(if self.is_patient { Ticked::Behind(id) } else { Ticked::Nothing });
            }
            let cancel = Cancel { id, scope: Scope::everything(), manner: Manner::Cancel };
            if matches!(cancel.apply_one(tx).await?, Cancelled::Refused(status) if !status.is_final())
            {
                return Ok(Ticked::Nothing);
            }
        }
        if self.backlog.take_room(tx, &new.owner, 1).await? == 0 {
            let why = "the schedule's owner has reached the limit of unfinished operations";
            return Ok(Ticked::Failed(ErrorObject::new(ErrorCode::RateLimited, why)));
        }
        transitions::create(tx, &[(new, Entry::Ready)]).await.map(|_| Ticked::Started)
    }
}
