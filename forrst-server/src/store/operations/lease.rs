//! The writes of a worker. Each checks its lease inside the statement, and says whether it held.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use forrst_core::{ErrorObject, Status};

use crate::{
    model::monitor::Event,
    store::{
        Lease, Outcome, Phase, Progress, StepRow,
        sql::{
            driver::{Result, params, single, to_json},
            writer::{Stage, Tx, Write, one_by_one},
        },
    },
};

/// The fence: true only for the attempt that holds the operation now.
macro_rules! held {
    () => {
        " {from} WHERE id = :id AND token = :token AND phase = :phase"
    };
}

const RUNNING: &str = "running";

/// Extends the leases of a node's attempts, passing over any row that is locked. Its
/// output says whether it extended them all.
pub(crate) struct Extend {
    pub(crate) leases: Vec<Lease>,
    pub(crate) by: Duration,
}

one_by_one!(Extend => bool, Renewal);

impl Extend {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        const LEASES: &str = concat!(
            "UPDATE {operations} SET due_at = :now + :by",
            held!(),
            " AND EXISTS (SELECT 1 FROM {operations} WHERE id = :id {skip})"
        );
        let leases = self.leases.iter();
        let leases =
            leases.map(|it| params![id: &it.key, token: it.token, phase: RUNNING, by: self.by]);
        Ok(!tx.each(LEASES, &leases.collect::<Vec<_>>()).await?.contains(&false))
    }
}

/// Extends a lease by that much, waiting for its row, or finds out why it cannot.
pub(crate) struct Renew(pub(crate) Lease, pub(crate) Duration);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    Held,
    Cancelled,
    Killed,
    Lost,
}

impl Write for Renew {
    type Output = Standing;
    const STAGE: Stage = Stage::Attempt;

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<Standing>> {
        const RENEW: &str = concat!("UPDATE {operations} SET due_at = :now + :lease", held!());
        const STOPPING: &str = "
            UPDATE {operations} SET due_at = :now + :lease
            WHERE id = :id AND token = :token AND phase = 'stopping' RETURNING killed";
        let rows: Vec<_> = writes
            .iter()
            .map(|Self(it, lease)| params![id: &it.key, token: it.token, phase: RUNNING, lease: *lease])
            .collect();
        let mut standings = Vec::with_capacity(rows.len());
        for (row, held) in rows.iter().zip(tx.each(RENEW, &rows).await?) {
            standings.push(match held {
                true => Standing::Held,
                false => match single(tx.query(STOPPING, row).await?)? {
                    Some(true) => Standing::Killed,
                    Some(false) => Standing::Cancelled,
                    None => Standing::Lost,
                },
            });
        }
        Ok(standings)
    }
}

/// Stores the progress of an attempt.
pub(crate) struct Report(pub(crate) Lease, pub(crate) Progress);

impl Write for Report {
    type Output = bool;
    const STAGE: Stage = Stage::Attempt;

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<bool>> {
        const REPORT: &str = concat!(
            "UPDATE {operations}
             SET live = :live, revision = revision + 1, changed_tx = :tx",
            held!()
        );
        let texts = writes.iter().map(|Self(_, live)| to_json(live)).collect::<Result<Vec<_>>>()?;
        let rows = writes.iter().zip(&texts).map(
            |(Self(it, _), live)| params![id: &it.key, token: it.token, phase: RUNNING, live: live],
        );
        let held = tx.each(REPORT, &rows.collect::<Vec<_>>()).await?;
        tx.changed.extend(writes.iter().map(|Self(lease, _)| lease.key));
        Ok(held)
    }
}

/// Stores the state of a step, with its output if it completed, and removes the messages with
/// those numbers, which it has used up.
pub(crate) struct SaveStep(pub(crate) Lease, pub(crate) StepRow, pub(crate) Vec<i64>);

impl Write for SaveStep {
    type Output = bool;
    const STAGE: Stage = Stage::Attempt;

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<bool>> {
        // This locks the operation's row, so the lease cannot be lost before the commit.
        const FENCE: &str = concat!(
            "UPDATE {operations}
             SET has_steps = 1, revision = revision + 1, changed_tx = :tx",
            held!()
        );
        const SAVE: &str = "
            INSERT INTO {steps} AS existing (id, name, place, title, status, attempt, output)
            SELECT :id, :name, :place, :title, :status, :attempt, :output {from} WHERE true
            ON CONFLICT (id, name) DO UPDATE SET title = excluded.title, status = excluded.status,
                attempt = excluded.attempt, output = excluded.output
            WHERE existing.status <> 'completed'";
        let leases: BTreeSet<&Lease> = writes.iter().map(|Self(lease, ..)| lease).collect();
        let rows = leases.iter().map(|it| params![id: &it.key, token: it.token, phase: RUNNING]);
        let fenced = tx.each(FENCE, &rows.collect::<Vec<_>>()).await?;
        let held: BTreeSet<&Lease> =
            leases.into_iter().zip(fenced).filter_map(|(it, held)| held.then_some(it)).collect();

        // Of a step's start and its end in one batch, only the end needs writing.
        let allowed = writes.iter().filter(|Self(lease, ..)| held.contains(lease));
        let latest: BTreeMap<_, _> =
            allowed.map(|Self(lease, step, _)| ((&lease.key, &step.name), step)).collect();
        let rows = latest.into_iter().map(|((key, name), step)| {
            params![
                id: key,
                name: name,
                place: step.place,
                title: &step.title,
                status: step.status.as_str(),
                attempt: step.attempt,
                output: step.output.as_ref().map(|output| output.as_str()),
            ]
        });
        tx.each(SAVE, &rows.collect::<Vec<_>>()).await?;
        for Self(lease, _, messages) in writes.iter().filter(|Self(lease, ..)| held.contains(lease))
        {
            for seq in messages {
                const USE_UP: &str = "DELETE FROM {messages} WHERE id = :id AND seq = :seq";
                tx.query(USE_UP, &params![id: &lease.key, seq: *seq]).await?;
            }
        }
        tx.changed.extend(held.iter().map(|lease| lease.key));
        Ok(writes.iter().map(|Self(lease, ..)| held.contains(lease)).collect())
    }
}

/// Ends an attempt.
pub(crate) struct Finish {
    pub(crate) lease: Lease,
    pub(crate) end: std::sync::Arc<End>,
    /// The last progress, unless the store has it.
    pub(crate) live: Option<Progress>,
    /// Whether others may be waiting for this one under a concurrency limit.
    pub(crate) frees_room: bool,
    pub(crate) has_callback: bool,
}

#[derive(Debug)]
pub(crate) enum End {
    /// The operation is final.
    Final(Outcome),
    /// The attempt failed, and another follows after the delay.
    Retry(ErrorObject, Duration),
    /// The attempt does not count, and another follows at once.
    HandBack,
    /// The operation is no longer this attempt's to end; it only lets go.
    LetGo,
}

impl End {
    /// What the metrics count for it.
    pub(crate) fn event(&self) -> Option<Event> {
        match self {
            Self::Final(outcome) => Some(Event::Ended(outcome.status())),
            Self::Retry(..) => Some(Event::Retried),
            Self::HandBack | Self::LetGo => None,
        }
    }
}

impl Write for Finish {
    type Output = bool;
    const STAGE: Stage = Stage::Finish;

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<bool>> {
        finish(writes, Phase::Running, tx).await
    }
}

const FINAL: &str = concat!(
    "UPDATE {operations} SET status = :status, phase = 'done', token = 0, outcome = :outcome,
         live = coalesce(:live, live), finished_at = :now, expires_at = :now + keep_ms,
         due_at = :now + keep_ms, callback_due = CASE WHEN callback_status = 'pending' THEN :now END,
         revision = revision + 1, changed_tx = :tx",
    held!()
);

const AGAIN: &str = concat!(
    "UPDATE {operations} SET phase = :next, token = 0, due_at = :now + :delay,
         failures = failures + :charged, last_error = coalesce(:error, last_error),
         live = coalesce(:live, live), revision = revision + 1, changed_tx = :tx",
    held!()
);

const RELEASE: &str =
    concat!("UPDATE {operations} SET phase = 'done', token = 0, due_at = expires_at", held!());

/// Ends the operations that are in `phase` under the given leases.
pub(crate) async fn finish(writes: &[Finish], phase: Phase, tx: &mut Tx<'_>) -> Result<Vec<bool>> {
    let mut texts = Vec::with_capacity(writes.len());
    for write in writes {
        let text = match &*write.end {
            End::Final(outcome) => outcome.text()?,
            End::Retry(error, _) => Some(to_json(error)?.into()),
            End::HandBack | End::LetGo => None,
        };
        texts.push((text, write.live.as_ref().map(to_json).transpose()?));
    }

    let (mut finals, mut agains) = ((Vec::new(), Vec::new()), (Vec::new(), Vec::new()));
    for (index, (write, (text, live))) in writes.iter().zip(&texts).enumerate() {
        let (id, token, text) = (&write.lease.key, write.lease.token, text.as_deref());
        let delay = match &*write.end {
            End::Final(outcome) => {
                finals.0.push(index);
                finals.1.push(params![
                    id: id, token: token, phase: phase.as_str(), live: live.as_ref(),
                    status: Status::as_str(outcome.status()), outcome: text,
                ]);
                continue;
            }
            End::Retry(_, delay) => Some(*delay).filter(|delay| !delay.is_zero()),
            End::HandBack => None,
            End::LetGo => continue,
        };
        tx.work |= delay.is_none();
        agains.0.push(index);
        agains.1.push(params![
            id: id, token: token, phase: phase.as_str(), live: live.as_ref(), delay: delay,
            next: delay.map_or(Phase::Ready, |_| Phase::Delayed).as_str(),
            charged: text.is_some(), error: text,
        ]);
    }

    let mut held = vec![false; writes.len()];
    let ended = finals.0.into_iter().zip(tx.each(FINAL, &finals.1).await?);
    for (index, changed) in ended.chain(agains.0.into_iter().zip(tx.each(AGAIN, &agains.1).await?))
    {
        held[index] = changed;
    }
    let mut releases = Vec::new();
    for (Finish { lease, frees_room, has_callback, .. }, held) in writes.iter().zip(&held) {
        tx.work |= frees_room;
        if *held {
            tx.changed.push(lease.key);
            tx.callbacks |= has_callback;
        } else {
            releases.push(params![id: &lease.key, token: lease.token, phase: "stopping"]);
        }
    }
    tx.each(RELEASE, &releases).await?;
    Ok(held)
}
