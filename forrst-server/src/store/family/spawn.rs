//! Starts a page of children, or registers an undo, in the same write as their step.

use std::{collections::HashMap, sync::Arc};

use forrst_core::{RawJson, Status};
use serde_json::json;

use crate::{
    model::{Brood, Family, Lease, OpId, Slot, Tie},
    store::{
        operations::{New, REVISE, transitions, transitions::Entry},
        parts::StepRow,
        sql::{OrDefault, Order, Result, Tx, Weight, Write, one_by_one, params, sql, to_json},
    },
};

/// It can be repeated: a page that is stored already is passed over.
#[derive(Clone)]
pub(crate) struct Spawn {
    pub(crate) lease: Lease,
    /// Its brood says how many children there are in all, and their window.
    pub(crate) step: StepRow,
    pub(crate) tie: Tie,
    /// The position of the first of `page`.
    pub(crate) first: usize,
    pub(crate) page: Arc<[New]>,
    /// Whether a retry has brought results along for this step.
    pub(crate) may_reuse: bool,
    /// Whether the parent keeps its concurrency key until its children and undos have ended.
    pub(crate) guards_key: bool,
    pub(crate) root: OpId,
    pub(crate) max_descendants: usize,
}

pub(crate) enum Spawned {
    /// With the step's output, which names a lone child.
    Stored(Option<RawJson>),
    TooMany,
    LeaseLost,
}

impl Write for Spawn {
    type Output = Spawned;
    const ORDER: Order = Order::Spawn;

    fn weight(&self) -> Weight {
        self.page.iter().map(New::weight).fold(Weight { rows: 8, bytes: 0 }, |sum, it| sum + it)
    }

    fn attempt(&self) -> Option<OpId> {
        Some(self.lease.id)
    }

    one_by_one!(|it| it.lease.id);
}

impl Spawn {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Spawned> {
        sql!(
            FENCE = "SELECT family FROM {ops} WHERE id = :id AND token = :token AND phase = 'running' {lock}"
        );
        sql!(STEP = "SELECT brood, output FROM {steps} WHERE id = :id AND name = :name");
        let (id, step) = (&self.lease.id, &self.step);
        let Some(family) =
            tx.one::<Option<Family>>(&FENCE, &params![id: id, token: self.lease.token]).await?
        else {
            return Ok(Spawned::LeaseLost);
        };
        let stored: Option<(Option<Brood>, OrDefault<Option<RawJson>>)> =
            tx.one(&STEP, &params![id: id, name: &step.name]).await?;
        let mut brood = match stored {
            Some((Some(brood), output)) if brood.written > self.first || brood.total == 0 => {
                return Ok(Spawned::Stored(output.0));
            }
            Some((Some(brood), _)) => brood,
            _ => {
                let brood = step.brood.0.clone().unwrap_or_default();
                if self.tie != Tie::Undo && !self.make_room(tx, brood.total).await? {
                    return Ok(Spawned::TooMany);
                }
                brood
            }
        };

        let (mut family, reused) = (family.unwrap_or_default(), self.reusable(tx).await?);
        let mut entries = Vec::new();
        for new in self.page.iter().filter(|it| !reused.contains_key(&it.id)) {
            let joins = self.tie != Tie::Undo && brood.held() == 0 && brood.room() > 0;
            (brood.written, brood.active) = (brood.written + 1, brood.active + usize::from(joins));
            entries.push((new, if joins { Entry::Ready } else { Entry::Held }));
        }
        transitions::create(tx, &entries).await?;
        for count in [&mut brood.written, &mut brood.ended, &mut brood.completed] {
            *count += reused.len();
        }
        if self.tie != Tie::Undo {
            family.total += self.page.len() as u64;
            family.completed += reused.len() as u64;
            family.open += if self.tie == Tie::Child { entries.len() as u64 } else { 0 };
            family.advance(&brood);
        }
        let lone = self.page.first().filter(|_| brood.total == 1 && self.tie != Tie::Undo);
        let output = lone.map(|it| {
            json!({"operation_id": reused.get(&it.id).unwrap_or(&it.id).to_wire()}).into()
        });
        self.save(tx, &brood, &family, output.as_ref()).await?;
        Ok(Spawned::Stored(output))
    }

    async fn save(
        &self,
        tx: &mut Tx<'_>,
        brood: &Brood,
        family: &Family,
        output: Option<&RawJson>,
    ) -> Result<()> {
        sql!(
            SAVE = "{insert steps} AS existing (id, name, place, kind, title, status, attempt, started_at, completed_at, branch, brood, output)
            VALUES (:id, :name, :place, :kind, :title, :status, :attempt, :now, :completed_at, :branch, :brood, :output)
            ON CONFLICT (id, name) DO UPDATE SET title = excluded.title, attempt = excluded.attempt,
                status = CASE existing.status WHEN 'cancelled' THEN 'cancelled' ELSE excluded.status END,
                started_at = coalesce(existing.started_at, :now), completed_at = excluded.completed_at,
                branch = excluded.branch, brood = excluded.brood, output = excluded.output"
        );
        sql!(
            COUNT = "{update ops} SET has_steps = 1, family = :family, undos = undos + :undos, guards_key = :guards_key,",
            REVISE,
            "WHERE id = :id"
        );
        let (id, step, is_undo) = (&self.lease.id, &self.step, self.tie == Tie::Undo);
        let (brood_text, family) = (to_json(brood)?, to_json(family)?);
        let params = params![
            id: id, name: &step.name, place: step.place, kind: step.kind, title: &step.title, attempt: step.attempt,
            // Nothing has to wait for an undo, or for a child that is detached.
            status: if self.tie == Tie::Child { brood.status() } else { Status::Completed },
            completed_at: (is_undo || brood.is_over()).then(|| tx.now()),
            branch: step.branch.as_ref(), brood: &brood_text, output: output, family: &family, undos: is_undo, guards_key: self.guards_key,
        ];
        tx.send(&SAVE, &params).await?;
        tx.effects.changed.push(*id);
        tx.send(&COUNT, &params).await
    }

    /// Counts `count` more under the root, unless that passes the limit. A detached child whose root has
    /// gone counts its own.
    async fn make_room(&self, tx: &mut Tx<'_>, count: usize) -> Result<bool> {
        sql!(
            TAKE = "{update ops} SET descendants = descendants + :count
            WHERE id = coalesce((SELECT id FROM {ops} WHERE id = :root), :id) AND descendants <= :most - :count RETURNING seq"
        );
        let params =
            params![id: &self.lease.id, root: &self.root, count: count, most: self.max_descendants];
        Ok(tx.run(&TAKE, &params).await? > 0)
    }

    /// For each of the page that has completed before, with the same function and arguments, the id that
    /// it had then. The results of any others are removed.
    async fn reusable(&self, tx: &mut Tx<'_>) -> Result<HashMap<OpId, OpId>> {
        sql!(
            EARLIER = "SELECT slot, digest, child FROM {results} WHERE id = :id AND slot >= :first AND slot < :end"
        );
        sql!(REMOVE = "{delete results} {each} WHERE id = :id AND slot = :slot");
        let (mut reused, mut stale, id) = (HashMap::new(), Vec::new(), &self.lease.id);
        if self.may_reuse {
            let [first, end] =
                [0, self.page.len()].map(|it| Slot::new(self.step.place, self.first + it));
            for (slot, (digest, child)) in tx
                .all::<(Slot, (i64, OpId))>(&EARLIER, &params![id: id, first: first, end: end])
                .await?
            {
                let new = &self.page[(slot.0 - first.0) as usize];
                match new.link.is_some_and(|link| link.digest == digest) {
                    true => drop(reused.insert(new.id, child)),
                    false => stale.push(params![id: id, slot: slot]),
                }
            }
            tx.send_each(&REMOVE, stale).await?;
        }
        Ok(reused)
    }
}
