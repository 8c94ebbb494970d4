//! What a parent's children and undos need next: a place in the window, a cancel, or their turn.

use forrst_core::{Status, UndoState};

use super::member::{Member, OpenStep};
use crate::{
    model::{OpId, Outcome, Phase, Slot},
    store::{
        operations::{
            Subject, transitions,
            transitions::{Ending, Handler},
        },
        sql::{Result, Tx, numbers, params, sql},
    },
};

/// The rest before another try at rows that are locked.
pub(super) const PAUSE_MS: i64 = 20;

/// What one transaction may still change, and the handlers that have to be told.
pub(super) struct Tending {
    pub(super) rows_left: usize,
    pub(super) cancelled: Vec<OpId>,
}

impl Tending {
    /// Does what it can for `parent`, and says when to go on if something is left.
    pub(super) async fn tend(
        &mut self,
        tx: &mut Tx<'_>,
        parent: &mut Member,
        steps: &mut [OpenStep],
    ) -> Result<Option<i64>> {
        let family = &parent.family.0;
        let is_done = if !parent.status.is_final() {
            let lost = Vec::from_iter(
                steps.iter().filter(|it| it.status == Status::Cancelled).map(|it| it.place as i64),
            );
            let may_have_strays =
                parent.is_due && family.open > 0 && (parent.first_place > 0 || !lost.is_empty());
            let is_culled = !may_have_strays
                || self.cull(tx, parent.id, Slot::new(parent.first_place, 0), lost).await?;
            self.refill(tx, parent.id, steps).await? && is_culled
        } else if family.open > 0 && family.undo.is_none() {
            !parent.is_due || self.cull(tx, parent.id, Slot(i64::MAX), Vec::new()).await?
        } else if family.open == 0 && parent.phase == Phase::Settling && parent.undos > 0 {
            self.undo(tx, parent).await?
        } else {
            true
        };
        Ok((!is_done).then(|| tx.now() + if self.rows_left == 0 { 0 } else { PAUSE_MS }))
    }

    /// Fills the windows, and says whether all are full.
    async fn refill(
        &mut self,
        tx: &mut Tx<'_>,
        parent: OpId,
        steps: &mut [OpenStep],
    ) -> Result<bool> {
        let mut are_full = true;
        for step in steps.iter_mut().filter(|it| it.status == Status::Processing) {
            let wanted = step.brood.0.room().min(step.brood.0.held());
            if wanted > 0 {
                let count = transitions::let_in(
                    tx,
                    parent,
                    Slot::all_of(step.place),
                    wanted.min(self.rows_left),
                )
                .await?
                .len();
                (step.brood.0.active, step.has_changed) = (step.brood.0.active + count, true);
                self.rows_left -= count;
                are_full &= count == wanted;
            }
        }
        Ok(are_full)
    }

    /// Cancels the children before the slot `below` and those of the steps at `places`, and says whether
    /// none is left. One that has started and cannot be cancelled runs to its end.
    async fn cull(
        &mut self,
        tx: &mut Tx<'_>,
        parent: OpId,
        below: Slot,
        places: Vec<i64>,
    ) -> Result<bool> {
        // Those that run come first, and then those that are next to.
        const STRAYS: &str = "FROM {ops} {using unsettled}
            WHERE parent = :parent AND phase <> 'done' AND status IN ('pending', 'processing') AND tie = 'child'
                AND (status = 'pending' OR cancellable = 1)
                AND (slot < :end OR slot / :positions IN (SELECT value FROM {numbers places}))
            ORDER BY status DESC, phase DESC LIMIT ";
        sql!(TAKE = "SELECT", Subject::COLUMNS, STRAYS, ":count {skip}");
        sql!(ANY = "SELECT 1 ", STRAYS, "1");
        let places = numbers(places);
        let params = params![parent: &parent, end: below, places: &places, positions: Slot::POSITIONS, count: self.rows_left];
        let subjects: Vec<Subject> = tx.all(&TAKE, &params).await?;
        let endings = subjects.iter().map(|subject| {
            let handler =
                if subject.phase == Phase::Running { Handler::Stopping } else { Handler::Gone };
            Ending { subject, outcome: &Outcome::Cancelled, handler, progress: None }
        });
        transitions::end(tx, &Vec::from_iter(endings)).await?;
        self.rows_left -= subjects.len();
        self.cancelled
            .extend(subjects.iter().filter(|it| it.phase == Phase::Running).map(|it| it.lease.id));
        Ok(tx.run(&ANY, &params).await? == 0)
    }

    /// Starts the newest undo that has not run, or drops them all if there is nothing to undo. It says
    /// whether it could.
    async fn undo(&mut self, tx: &mut Tx<'_>, parent: &mut Member) -> Result<bool> {
        sql!(NEWEST = "SELECT max(slot)", UNDOS);
        if self.rows_left == 0 {
            return Ok(false);
        }
        let newest: Option<Slot> = tx.one(&NEWEST, &params![parent: &parent.id]).await?.flatten();
        let Some(newest) = newest.filter(|_| parent.status != Status::Completed) else {
            self.rows_left = self.rows_left.saturating_sub(discard_undos(tx, parent.id).await?);
            parent.undos = 0;
            return Ok(true);
        };
        let Some(id) =
            transitions::let_in(tx, parent.id, Slot::all_of(newest.place()), 1).await?.pop()
        else {
            return Ok(false);
        };
        let family = &mut parent.family.0;
        family
            .undo
            .get_or_insert(UndoState::new(Status::Processing, Vec::new()))
            .operation_ids
            .push(id.to_wire());
        (family.open, parent.undos, self.rows_left) = (1, parent.undos - 1, self.rows_left - 1);
        Ok(true)
    }
}

/// The undos of `:parent` that have not begun.
const UNDOS: &str = " FROM {ops} {using unsettled}
    WHERE parent = :parent AND phase <> 'done' AND status = 'pending' AND phase = 'held' AND tie = 'undo'";

/// Drops the undos that have not begun, and says how many. The limit on steps bounds them.
pub(super) async fn discard_undos(tx: &mut Tx<'_>, parent: OpId) -> Result<usize> {
    sql!(UNUSED = "SELECT id", UNDOS);
    let unused: Vec<OpId> = tx.all(&UNUSED, &params![parent: &parent]).await?;
    transitions::expire(tx, &unused).await.map(|()| unused.len())
}
