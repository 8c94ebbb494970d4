//! Lets an operation begin again with new arguments and no history.
//!
//! One write moves `first_place` past all its steps, which hides them. The next run removes them, in
//! slices. The new arguments are a step too, so the first ones stay for a repeat of the idempotency key.

use std::sync::Arc;

use forrst_core::RawJson;

use super::tend::discard_undos;
use crate::{
    model::{Family, Lease, OpId, Slot},
    store::{
        operations::{RESULTS, REVISE, STEPS},
        sql::{Db, Order, Result, Tx, Weight, Write, one_by_one, params, sql, to_json},
    },
};

/// It can be repeated.
#[derive(Clone)]
pub(crate) struct Restart {
    pub(crate) lease: Lease,
    /// A place past those of all steps so far, and past 0.
    pub(crate) place: usize,
    pub(crate) arguments: Arc<RawJson>,
    pub(crate) undos: usize,
}

impl Write for Restart {
    type Output = ();
    const ORDER: Order = Order::Finish;

    fn weight(&self) -> Weight {
        Weight { rows: 4 + self.undos, bytes: self.arguments.as_str().len() }
    }

    fn attempt(&self) -> Option<OpId> {
        Some(self.lease.id)
    }

    one_by_one!(|it| it.lease.id);
}

impl Restart {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<()> {
        sql!(
            FENCE = "{update ops} SET has_steps = 1, first_place = :place, failures = 0, last_error = NULL, live = NULL,
                undos = 0, descendants = 0,",
            REVISE,
            "WHERE id = :id AND token = :token AND phase = 'running' AND first_place < :place RETURNING family"
        );
        sql!(
            SAVE = "{insert steps} (id, name, place, kind, title, status, attempt, output)
            VALUES (:id, '', :place, 'restart', '', 'completed', 1, :output)
            ON CONFLICT (id, name) DO UPDATE SET place = excluded.place, output = excluded.output"
        );
        sql!(DISOWN = "{update ops} SET family = :family, follow_up = :now WHERE id = :id");
        let id = &self.lease.id;
        let params =
            params![id: id, token: self.lease.token, place: self.place, output: &*self.arguments];
        let Some(family) = tx.one::<Option<Family>>(&FENCE, &params).await? else { return Ok(()) };
        tx.send(&SAVE, &params).await?;
        if let Some(Family { open, .. }) = family {
            discard_undos(tx, *id).await?;
            let family = to_json(&Family { open, ..Family::default() })?;
            tx.send(&DISOWN, &params![id: id, family: &family]).await?;
            tx.effects.follow_ups = true;
        }
        Ok(())
    }
}

/// Removes a slice of what lies before that place. Its output says whether to go on.
struct Forget(Lease, usize);

impl Write for Forget {
    type Output = bool;
    const ORDER: Order = Order::Attempt;

    fn weight(&self) -> Weight {
        Weight::MOST
    }

    one_by_one!();
}

impl Forget {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        sql!(FENCE = "SELECT 1 FROM {ops} WHERE id = :id AND token = :token {lock}");
        let Self(Lease { id, token }, first) = *self;
        if tx.run(&FENCE, &params![id: &id, token: token]).await? == 0 {
            return Ok(false);
        }
        // Nothing new is stored before the old is gone. The steps go last, since they show what is left.
        for (part, end) in [(&RESULTS, Slot::new(first, 0).0), (&STEPS, first as i64)] {
            if let Some(last) = part.slice(tx, id, -1).await? {
                tx.send(part.delete, &params![id: &id, last: last.min(end - 1)]).await?;
                if last < end {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

impl Db {
    /// The arguments that an operation has begun again with, once its earlier steps are gone.
    pub(crate) async fn after_restart(
        &self,
        lease: Lease,
        first_place: usize,
    ) -> Result<Option<RawJson>> {
        sql!(OLD = "SELECT 1 FROM {steps} WHERE id = :id AND place < :first LIMIT 1");
        if self.one::<()>(&OLD, &params![id: &lease.id, first: first_place]).await?.is_some() {
            while self.write(Forget(lease, first_place)).await? {}
        }
        self.step_output(lease, "").await
    }
}
