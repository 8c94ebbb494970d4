//! An operation's steps.

use std::collections::{BTreeMap, BTreeSet};

use forrst_core::{RawJson, Status};

use crate::{
    model::{Brood, Lease, OpId, SMALL, StepKind},
    store::{
        operations::{HELD, REVISE, held},
        sql::{
            Cost, Db, OrDefault, Order, Result, Tx, Weight, Write, columns, one_by_one, params, sql,
        },
    },
};

columns! {
    #[derive(Debug, Clone)]
    pub(crate) struct StepRow {
        name: String = "steps.name",
        /// Its place among the steps, in the order in which they first began.
        place: usize,
        kind: StepKind,
        title: String,
        status: Status,
        attempt: u32,
        /// How many of its own attempts have failed.
        failures: u32,
        started_at: Option<i64>,
        completed_at: Option<i64>,
        /// The deadline of its wait, or the end of its backoff.
        until_at: Option<i64>,
        /// The type of message that it waits for.
        topic: Option<String>,
        /// The branches of races that it is in, from the outermost, each as `PLACE.BRANCH/`.
        branch: Option<String>,
        brood: OrDefault<Option<Brood>>,
        /// It is left out if it does not fit, or is damaged.
        output: OrDefault<Option<RawJson>> = "CASE WHEN sizes.total <= :room THEN output END",
    }
}

/// Stores the state of a step, with its output if it completed, and removes the messages with
/// those numbers, which it has used up. Its output says whether the lease held.
pub(crate) struct SaveStep(pub(crate) Lease, pub(crate) StepRow, pub(crate) Vec<i64>);

impl Write for SaveStep {
    type Output = bool;
    const ORDER: Order = Order::Attempt;

    fn weight(&self) -> Weight {
        Weight {
            rows: 2 + self.2.len(),
            bytes: self.1.output.0.as_ref().map_or(0, |it| it.as_str().len()),
        }
    }

    fn attempt(&self) -> Option<OpId> {
        Some(self.0.id)
    }

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<bool>> {
        // This locks the operation's row, so the lease cannot be lost before the commit.
        sql!(FENCE = "{update ops} SET has_steps = 1,", REVISE, HELD);
        sql!(
            SAVE = "{insert steps} AS existing (id, name, place, kind, title, status, attempt, failures,
                started_at, completed_at, until_at, topic, branch, output)
            {values} :id, :name, :place, :kind, :title, :status, :attempt, :failures,
                :started_at, :completed_at, :until, :topic, :branch, :output {each}
            ON CONFLICT (id, name) DO UPDATE SET title = excluded.title, status = excluded.status,
                kind = excluded.kind, attempt = excluded.attempt, failures = excluded.failures,
                started_at = excluded.started_at, completed_at = excluded.completed_at, until_at = excluded.until_at,
                topic = excluded.topic, branch = excluded.branch, output = excluded.output
            WHERE existing.status <> 'completed'"
        );
        sql!(USE_UP = "{delete messages} {each} WHERE id = :id AND seq = :seq");
        let leases = BTreeSet::from_iter(writes.iter().map(|Self(lease, ..)| lease));
        let fenced =
            tx.each_as_usual(&FENCE, leases.iter().map(|lease| held(lease)).collect()).await?;
        let leases = BTreeSet::from_iter(
            leases.into_iter().zip(fenced).filter_map(|(it, held)| held.then_some(it)),
        );
        let allowed = || writes.iter().filter(|Self(lease, ..)| leases.contains(lease));

        // Of a step's start and its end in one batch, only the end needs writing.
        let mut latest = BTreeMap::new();
        latest.extend(allowed().map(|Self(lease, step, _)| ((&lease.id, &step.name), step)));
        let rows = latest.into_iter().map(|((id, name), step)| {
            params![
                id: id,
                name: name,
                place: step.place,
                kind: step.kind,
                failures: step.failures,
                started_at: step.started_at,
                completed_at: step.completed_at,
                until: step.until_at,
                topic: step.topic.as_ref(),
                branch: step.branch.as_ref(),
                title: &step.title,
                status: step.status,
                attempt: step.attempt,
                output: step.output.0.as_ref(),
            ]
        });
        tx.send_each(&SAVE, rows.collect()).await?;
        let mut used = Vec::new();
        for Self(lease, _, messages) in allowed() {
            used.extend(messages.iter().map(|seq| params![id: &lease.id, seq: *seq]));
        }
        tx.send_each(&USE_UP, used).await?;
        tx.effects.changed.extend(leases.iter().map(|lease| lease.id));
        Ok(writes.iter().map(|Self(lease, ..)| leases.contains(lease)).collect())
    }
}

/// Saves the step of a race, and ends what its other branches were waiting for.
pub(crate) struct Decide {
    pub(crate) save: SaveStep,
    /// How the `branch` of every step in the race begins, and that of every step of the winner.
    pub(crate) race: String,
    pub(crate) winner: String,
}

impl Write for Decide {
    type Output = bool;
    const ORDER: Order = Order::Finish;

    fn attempt(&self) -> Option<OpId> {
        self.save.attempt()
    }

    one_by_one!(|it| it.save.0.id);
}

impl Decide {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        sql!(
            LOSE = "{update steps} SET status = 'cancelled',
                completed_at = CASE WHEN kind <> 'children' THEN :now END
            WHERE id = :id AND status = 'processing' AND substr(branch, 1, length(:race)) = :race
                AND substr(branch, 1, length(:winner)) <> :winner RETURNING kind"
        );
        sql!(CULL = "{update ops} SET follow_up = :now WHERE id = :id");
        if SaveStep::apply(std::slice::from_ref(&self.save), tx).await? != [true] {
            return Ok(false);
        }
        let params = params![id: &self.save.0.id, race: &self.race, winner: &self.winner];
        if tx.all(&LOSE, &params).await?.contains(&StepKind::Children) {
            tx.send(&CULL, &params).await?;
            tx.effects.follow_ups = true;
        }
        Ok(true)
    }
}

impl Db {
    /// The steps from the place `first` on, of an operation that the asker has found or holds, with as
    /// many of their outputs as fit into `room`; and the size of all outputs.
    pub(crate) async fn steps(
        &self,
        id: OpId,
        first: usize,
        room: usize,
    ) -> Result<(Vec<StepRow>, usize)> {
        sql!(
            STEPS = "SELECT",
            StepRow::COLUMNS,
            ", coalesce(sizes.total, 0) FROM {steps} AS steps JOIN (
                SELECT name, sum(octet_length(output)) OVER (ORDER BY place, name) AS total
                FROM {steps} WHERE id = :id AND place >= :first AND kind <> 'restart') AS sizes ON sizes.name = steps.name
            WHERE id = :id ORDER BY place, steps.name"
        );
        // Most operations have a few small steps. This finds all of those, and none of any other.
        sql!(
            FEW = "SELECT",
            StepRow::COLUMNS,
            ", sizes.total FROM (SELECT count(*) AS found, coalesce(sum(size), 0) AS total FROM (
                SELECT octet_length(output) AS size FROM {steps} WHERE id = :id LIMIT 16) AS few) AS sizes
            CROSS JOIN {steps} AS steps WHERE id = :id AND kind <> 'restart' AND found < 16 AND total <= :room"
        );
        let mut rows: Vec<(StepRow, usize)> = Vec::new();
        if first == 0 {
            rows = self.all(&FEW, &params![id: &id, room: room.min(SMALL)], Cost::Point).await?;
            rows.sort_by(|(a, _), (b, _)| (a.place, &a.name).cmp(&(b.place, &b.name)));
        }
        if rows.is_empty() {
            rows =
                self.all(&STEPS, &params![id: &id, first: first, room: room], Cost::Page).await?;
        }
        let (steps, totals): (Vec<StepRow>, Vec<usize>) = rows.into_iter().unzip();
        Ok((steps, totals.last().copied().unwrap_or(0)))
    }

    /// The output of one step of the operation that a worker holds.
    pub(crate) async fn step_output(&self, lease: Lease, name: &str) -> Result<Option<RawJson>> {
        sql!(OUTPUT = "SELECT output FROM {steps} WHERE id = :id AND name = :name");
        self.one(&OUTPUT, &params![id: &lease.id, name: name]).await
    }
}
