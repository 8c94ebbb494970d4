//! What time brings about: lost leases, operations that waited too long, and expiry.

use std::{collections::HashSet, ops::Range, sync::Arc, time::Duration};

use forrst_core::{ErrorCode, ErrorObject};
use tokio::time::Instant;

use super::lease::finish;
use crate::{
    model::monitor::Event,
    store::{
        End, Finish, Lease, Outcome, Phase,
        sql::{
            driver::{Result, params},
            writer::{Tx, one_by_one},
        },
    },
};

/// The most rows of a kind that one transaction handles, so that other writes get their turn.
const BATCH: usize = 500;

/// Ends what is overdue. Its output says whether more is.
pub(crate) struct Reap {
    /// The leases of this node, which are not lost however late their renewal is.
    pub(crate) held: HashSet<Lease>,
    /// When leases may be ended. Before that, workers that were cut off from the store get the time
    /// to renew. After it, this write has waited so long that their renewals may be waiting too.
    pub(crate) leases: Range<Instant>,
}

one_by_one!(Reap => bool, Alone);

impl Reap {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        // The rows stay locked from here on, so a worker cannot finish one in between.
        const OVERDUE: &str = "
            SELECT id, token, failures + 1 < max_attempts AS again, function
            FROM {operations} {using by_due}
            WHERE phase = :phase AND due_at <= :now ORDER BY due_at LIMIT :count {skip}";
        let phases = [Phase::Ready, Phase::Parked, Phase::Running, Phase::Stopping];
        let mut more = false;
        for &phase in &phases[..if self.leases.contains(&Instant::now()) { 4 } else { 2 }] {
            let mut ends = Vec::new();
            for mut row in tx.query(OVERDUE, &params![phase: phase.as_str(), count: BATCH]).await? {
                let lease = Lease { key: row.next()?, token: row.next()? };
                if !self.held.contains(&lease) {
                    tracing::warn!(operation_id = %lease.key, ?phase, "the operation is overdue");
                    let end = Arc::new(overdue(phase, row.next()?));
                    let function: String = row.next()?;
                    let lost = matches!(phase, Phase::Running | Phase::Stopping);
                    let events = lost.then_some(Event::LeaseLost).into_iter().chain(end.event());
                    tx.events.extend(events.map(|event| (function.clone(), event)));
                    ends.push(Finish {
                        lease,
                        end,
                        live: None,
                        frees_room: true,
                        has_callback: true,
                    });
                }
            }
            more |= ends.len() == BATCH;
            finish(&ends, phase, tx).await?;
        }
        Ok(more)
    }
}

fn overdue(phase: Phase, attempts_left: bool) -> End {
    let fail = |error| End::Final(Outcome::Failed(vec![error]));
    let lost = ErrorObject::new(ErrorCode::WorkerLost, "the operation's worker stopped answering");
    match phase {
        Phase::Running if attempts_left => End::Retry(lost, Duration::ZERO),
        Phase::Running => fail(lost),
        Phase::Stopping => End::LetGo,
        _ => fail(ErrorObject::new(
            ErrorCode::OperationExpired,
            "no worker started the operation within its function's longest time in the queue",
        )),
    }
}

/// Removes expired operations and inline keys. Its output says whether more have expired.
pub(crate) struct Prune {
    /// When the key of an unfinished call may go, as for [`Reap`].
    pub(crate) leases: Range<Instant>,
}

one_by_one!(Prune => bool, Alone);

impl Prune {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        const OPERATIONS: &str = "
            WITH picked AS MATERIALIZED (
                SELECT seq FROM {operations} {using by_due}
                WHERE phase = 'done' AND due_at <= :now AND callback_due IS NULL
                ORDER BY due_at LIMIT :count {skip})
            DELETE FROM {operations} WHERE seq IN (SELECT seq FROM picked) RETURNING seq";
        const KEYS: &str = "
            WITH picked AS MATERIALIZED (
                SELECT id FROM {inline_keys}
                WHERE due_at <= :now - :margin AND (token = 0 OR :trusted = 1)
                ORDER BY due_at LIMIT :count {skip})
            DELETE FROM {inline_keys} WHERE id IN (SELECT id FROM picked) RETURNING token";
        // A key whose renewal is only late can still be settled, as long as its row is there.
        let (margin, trusted) = (Duration::from_secs(60), self.leases.contains(&Instant::now()));
        let params = params![count: BATCH, margin: margin, trusted: trusted];
        let operations = tx.query(OPERATIONS, &params).await?.len();
        Ok(operations.max(tx.query(KEYS, &params).await?.len()) == BATCH)
    }
}
