//! Ends what is overdue: lost leases, and operations that have waited too long.

use std::{collections::HashSet, ops::Range, sync::Arc, time::Duration};

use forrst_core::{ErrorCode, ErrorObject, Status};
use tokio::time::Instant;

use super::{
    accept::free_key,
    floor::Floor,
    transitions,
    transitions::{Again, Ending, Handler, Subject},
};
use crate::{
    model::{Backoff, Lease, Occurrence, Outcome, Owner, Phase},
    store::sql::{
        Cost, Db, Order, Result, Route, Tx, Weight, Write, columns, one_by_one, params, sql,
    },
};

/// The most rows of each phase that one transaction ends.
const MOST: usize = Weight::MOST.rows / 8;

/// Its output says whether more is overdue.
pub(crate) struct Reap {
    /// The leases of this node, which are not lost however late their renewal is.
    pub(crate) held: HashSet<Lease>,
    /// When leases may be ended. Before that, workers that were cut off from the store get the time
    /// to renew. After it, this write has waited so long that their renewals may be waiting too.
    pub(crate) trusted: Range<Instant>,
    pub(crate) lease: Duration,
    /// See [`Db::earliest_lease`].
    pub(crate) earliest_lease: i64,
}

impl Db {
    /// A time before which no running operation's lease ends.
    pub(crate) async fn earliest_lease(&self, floor: &mut Floor) -> Result<i64> {
        /// More than a transaction takes from reading the clock to its commit.
        const MARGIN_MS: i64 = 5000;
        sql!(
            EARLIEST = "SELECT coalesce(min(due_at), :until) FROM {ops} {using by_due}
            WHERE phase = 'running' AND due_at >= :first AND due_at < :until"
        );
        let until = self.now().unix_millis() - MARGIN_MS;
        let read = |first: i64| async move {
            let found =
                self.all(&EARLIEST, &params![first: first, until: until], Cost::Point).await?.pop();
            Ok(found.map_or((first, first), |it| (it, it)))
        };
        floor.scan(read).await
    }
}

columns! {
    struct Overdue {
        lease: Lease = "id, token",
        function: Arc<str>,
        status: Status,
        owner: Owner = "tenant, owner",
        has_attempts_left: bool = "failures + 1 < max_attempts",
        is_cancellable: bool = "cancellable = 1 OR status = 'pending'",
        losses: u32,
        concurrency_key: Option<i64>,
        abandon_at: Option<i64>,
    }
}

impl Write for Reap {
    type Output = bool;
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    one_by_one!();
}

impl Reap {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        let phases = [Phase::Ready, Phase::Parked, Phase::Running, Phase::Stopping];
        let mut more = false;
        for &phase in &phases[..if self.trusted.contains(&Instant::now()) { 4 } else { 2 }] {
            more |= self.reap(phase, tx).await? == MOST;
        }
        Ok(more)
    }

    async fn reap(&self, phase: Phase, tx: &mut Tx<'_>) -> Result<usize> {
        // The rows stay locked from here on, so a worker cannot finish one in between.
        sql!(
            OVERDUE = "SELECT",
            Overdue::COLUMNS,
            "FROM {ops} {using by_due}
            WHERE phase = :phase AND due_at >= :first AND due_at <= :now ORDER BY due_at LIMIT :count {skip}"
        );
        let first = if phase == Phase::Running { self.earliest_lease } else { i64::MIN };
        let mut rows: Vec<Overdue> =
            tx.all(&OVERDUE, &params![phase: phase, first: first, count: MOST]).await?;
        rows.retain(|row| !self.held.contains(&row.lease));
        let subjects = Vec::from_iter(rows.iter().map(|it| {
            Subject::found(
                (it.lease, phase),
                it.function.clone(),
                it.status,
                Some(it.owner.clone()),
            )
        }));
        let lost =
            ErrorObject::new(ErrorCode::WorkerLost, "the operation's worker stopped answering");
        let failure = match phase {
            Phase::Running => Outcome::Failed(vec![lost.clone()]),
            _ => Outcome::failed(
                ErrorCode::OperationExpired,
                "no worker started the operation within its function's longest time in the queue",
            ),
        };
        let (mut endings, mut agains, mut stopped) = (Vec::new(), Vec::new(), Vec::new());
        for (row, subject) in rows.iter().zip(&subjects) {
            tracing::warn!(operation_id = %row.lease.id, phase = phase.as_str(), "the operation is overdue");
            if matches!(phase, Phase::Running | Phase::Stopping) {
                tx.effects.counted.push((row.function.clone(), Occurrence::LeaseLost));
            }
            let ending =
                |outcome| Ending { subject, outcome, handler: Handler::Gone, progress: None };
            let is_late = row.abandon_at.is_some_and(|at| at <= tx.now());
            if phase == Phase::Stopping {
                stopped.push(subject);
            } else if is_late && row.is_cancellable {
                free_key(tx, row.lease.id).await?;
                endings.push(ending(&Outcome::Cancelled));
            } else if phase == Phase::Running && row.has_attempts_left {
                let losses = row.losses.saturating_add(1);
                // In a backoff it would lose its turn under its key to one that came later.
                let jitter =
                    if row.concurrency_key.is_some() { 0.0 } else { rand::random::<f64>() };
                let delay = Backoff::after_loss(losses, self.lease, jitter);
                agains.push(Again {
                    subject,
                    error: Some(&lost),
                    delay,
                    losses: Some(losses),
                    progress: None,
                });
            } else {
                endings.push(ending(&failure));
            }
        }
        transitions::end(tx, &endings).await?;
        transitions::again(tx, &agains).await?;
        transitions::release(tx, &stopped).await?;
        Ok(rows.len())
    }
}
