//! An operation as a follow-up has locked it, and the steps under which its children are.

use std::sync::Arc;

use forrst_core::Status;

use crate::{
    model::{Brood, Family, OpId, Phase, Slot, Tie},
    store::sql::{OrDefault, columns},
};

columns! {
    /// Its table has to be named `op`.
    pub(super) struct Member {
        seq: i64,
        id: OpId,
        function: Arc<str>,
        status: Status,
        phase: Phase,
        is_due: bool = "follow_up IS NOT NULL",
        /// The concurrency key that it kept while it waited, if it has ended so.
        kept_key: Option<i64> = "CASE WHEN keeps_key = 1 AND finished_at IS NOT NULL THEN concurrency_key END",
        first_place: usize,
        undos: usize,
        family: OrDefault<Family>,
        /// It has none if its parent has gone.
        parent_seq: Option<i64> = "(SELECT seq FROM {ops} AS above WHERE above.id = op.parent)",
        tie: Option<Tie>,
        slot: Option<Slot>,
        digest: Option<i64>,
        /// Whether it has ended outside its window.
        unreleased: bool,
        size: usize = "coalesce(octet_length(outcome), 0)",
    }
}

impl Member {
    /// Whether its handler has stopped, and its children and undos have settled.
    pub(super) fn is_over(&self) -> bool {
        self.phase == Phase::Settling && self.family.0.open == 0 && self.undos == 0
    }

    /// Counts a child or an undo that is over, and says whether to keep its outcome.
    pub(super) fn hear(&mut self, child: &Self, steps: &mut [OpenStep]) -> bool {
        let family = &mut self.family.0;
        if child.tie != Some(Tie::Detached) {
            family.open = family.open.saturating_sub(1);
        }
        if child.tie == Some(Tie::Undo) {
            family.has_failed_undo |= child.status != Status::Completed;
            if let Some(undo) = family.undo.as_mut().filter(|_| self.undos == 0) {
                undo.status =
                    if family.has_failed_undo { Status::Failed } else { Status::Completed };
            }
            return false;
        }
        let place = child.slot.map(Slot::place);
        let Some(step) = steps.iter_mut().find(|it| Some(it.place) == place) else { return false };
        let (brood, is_completed) = (&mut step.brood.0, child.status == Status::Completed);
        brood.ended += 1;
        brood.completed += usize::from(is_completed);
        brood.active = brood.active.saturating_sub(usize::from(!child.unreleased));
        family.count_end(child.status);
        if !self.status.is_final() && step.status != Status::Cancelled {
            family.advance(brood);
        }
        step.has_changed = true;
        // Once it has ended, only a retry of it could need any.
        !self.status.is_final() || (is_completed && self.status != Status::Completed)
    }
}

columns! {
    /// A step whose children have not all settled.
    pub(super) struct OpenStep {
        name: String,
        place: usize,
        /// It is `cancelled` if it has lost a race, and `completed` if its child is detached.
        status: Status = "step.status",
        brood: OrDefault<Brood>,
        has_changed: bool = "false",
    }
}
