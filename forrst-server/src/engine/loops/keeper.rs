//! The loops that keep operations moving. They run on the store's own thread, so a handler that
//! blocks the application's threads does not cost anyone a lease.

use std::{
    ops::Range,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use forrst_core::Status;
use futures_util::future::join_all;
use tokio::time::{Instant, sleep, timeout};

use crate::{
    engine::{Engine, handler::attempt::Stop},
    store::{
        Admit, Claim, End, Extend, Feed, Finish, Lease, Prune, Reap, Renew, Report, Standing,
        StoreError,
    },
};

/// The least time between two writes of progress.
const REPORT_PERIOD: Duration = Duration::from_millis(100);

/// The rest between two batches of upkeep, in which other nodes get their turn to write.
const BATCH_GAP: Duration = Duration::from_millis(3);

/// The rest between two measurements of the queues.
const MEASURE_PERIOD: Duration = Duration::from_secs(3);

/// What [`tidy`] has seen of the store. After a stall, living nodes have yet to renew their leases.
#[derive(Clone, Copy, Default)]
pub(crate) struct Trust {
    from: Option<Instant>,
    waiting_since: Option<Instant>,
}

impl Engine {
    pub(crate) fn claim(&self, thorough: bool) -> Claim {
        let (lanes, workers) = (self.lanes.clone(), self.workers.clone());
        Claim { lanes, workers, lease: self.settings.lease, thorough }
    }

    /// When a write that is queued now may take an overdue lease for a lost one.
    pub(crate) fn trusted(&self) -> Range<Instant> {
        let (Trust { from, waiting_since }, now) = (*self.trust.lock(), Instant::now());
        from.unwrap_or(now)..waiting_since.unwrap_or(now) + self.settings.lease / 2
    }
}

/// Claims work whenever there may be some and a worker is free.
pub(crate) async fn claim(engine: Arc<Engine>) {
    // The permit goes back at once: the claim takes all that are free when it runs.
    while engine.workers.acquire().await.is_ok() {
        let (claim, starter) =
            (engine.claim(engine.thorough.swap(false, Ordering::Relaxed)), engine.clone());
        let claimed = engine.db.write_then(claim, move |claims| {
            claims.claimed.into_iter().for_each(|claimed| starter.begin(claimed));
            starter.thorough.fetch_or(claims.unfinished, Ordering::Relaxed);
            claims.more
        });
        if !claimed.await.unwrap_or(false) {
            engine.db.signals().work.notified().await;
        }
    }
}

/// Renews the leases of this node, and stops the attempts that no longer hold theirs.
///
/// A lease is lost only when the store says so. While the store is away nobody else can claim.
pub(crate) async fn renew(engine: Arc<Engine>) {
    let hand_back_unstarted = async {
        loop {
            engine.keep(hand_back(engine.clone(), engine.db.signals().unstarted().await));
        }
    };
    tokio::join!(extend(&engine), inquire(&engine), hand_back_unstarted);
}

/// Extends every lease that takes no waiting, and leaves the others to [`inquire`].
async fn extend(engine: &Engine) {
    let lease = engine.settings.lease;
    let mut pause = lease / 3;
    loop {
        sleep(pause).await;
        let began = Instant::now();
        let leases: Vec<_> = engine.attempts.lock().keys().copied().collect();
        let extended = match leases.is_empty() {
            true => Ok(true),
            false => engine.db.write(Extend { leases, by: lease }).await,
        };
        if !matches!(extended, Ok(true)) {
            engine.doubted.notify_one();
        }
        pause = extended.map_or(lease / 15, |_| (lease / 3).saturating_sub(began.elapsed()));
    }
}

/// Renews each lease among the other writes when one is in doubt, and learns where it stands.
async fn inquire(engine: &Engine) {
    let (lease, mut failed) = (engine.settings.lease, false);
    loop {
        tokio::select! {
            () = engine.doubted.notified() => {}
            () = sleep(lease / 15), if failed => {}
        }
        let attempts = engine.attempts();
        let renewals = join_all(attempts.iter().map(|it| engine.db.write(Renew(it.lease, lease))));
        failed = false;
        for (attempt, standing) in attempts.iter().zip(renewals.await) {
            match standing {
                Ok(Standing::Held) => {}
                Ok(Standing::Cancelled) => attempt.stop(Stop::Cancelled),
                Ok(Standing::Killed) => attempt.kill(Stop::Cancelled),
                Ok(Standing::Lost) => attempt.stop(Stop::LeaseLost),
                Err(_) => failed = true,
            }
        }
    }
}

/// Returns what a commit without a reply may have claimed to the queue, with no attempt charged.
async fn hand_back(engine: Arc<Engine>, mut leases: Vec<Lease>) {
    // That commit may still be on its way, so the store is asked for as long as a lease lasts.
    const ANSWERS: u32 = 15;
    let (end, mut answers) = (Arc::new(End::HandBack), 0);
    while !leases.is_empty() && answers < ANSWERS {
        let write = |&lease| {
            let end = end.clone();
            engine.db.write(Finish {
                lease,
                end,
                live: None,
                frees_room: true,
                has_callback: false,
            })
        };
        let held = join_all(leases.iter().map(write)).await;
        answers += u32::from(held.iter().all(Result::is_ok));
        let mut held = held.into_iter();
        leases.retain(|_| !matches!(held.next(), Some(Ok(true))));
        sleep(engine.settings.lease / ANSWERS).await;
    }
}

/// Writes the progress and the logs of all attempts together, at most once in a period.
pub(crate) async fn report(engine: Arc<Engine>) {
    loop {
        engine.reported.notified().await;
        let attempts = engine.attempts();
        let reports = attempts.iter().filter_map(|attempt| {
            let written = engine.db.write(Report(attempt.lease, attempt.take_unsent()?));
            Some(async move {
                if written.await.is_err() {
                    attempt.report(|_| ());
                }
            })
        });
        let logs = join_all(attempts.iter().filter_map(|attempt| attempt.flush_log()));
        tokio::join!(join_all(reports), logs);
        drop(attempts);
        sleep(REPORT_PERIOD).await;
    }
}

/// Does once in each poll period what no signal asks for, and what a lost signal has left undone.
pub(crate) async fn tidy(engine: Arc<Engine>) {
    let (period, stall) = (engine.settings.poll_period, engine.settings.lease / 2);
    loop {
        let began = Instant::now();
        engine.trust.lock().waiting_since = Some(began);
        let held = engine.attempts.lock().keys().copied().collect();
        let reaped = engine.db.write(Reap { held, leases: engine.trusted() }).await;
        let distrust = || engine.trust.lock().from = Some(Instant::now() + period + stall);
        if reaped.is_err() {
            distrust();
        }
        engine.thorough.store(true, Ordering::Relaxed);
        engine.db.signals().work.notify_one();
        engine.db.signals().callbacks.notify_one();
        let pruned = engine.db.write(Prune { leases: engine.trusted() }).await;
        if reaped.is_err() || began.elapsed() >= stall {
            distrust();
        }
        engine.trust.lock().waiting_since = None;
        let more = reaped.unwrap_or(false) || pruned.unwrap_or(false);
        sleep(if more { BATCH_GAP } else { period }).await;
    }
}

/// Keeps the gauges of the queues up to date.
pub(crate) async fn measure(engine: Arc<Engine>) {
    loop {
        match engine.db.queues().await {
            Ok(queues) => engine.monitor.queues(&queues),
            Err(error) => tracing::debug!(%error, "cannot measure the queues"),
        }
        sleep(MEASURE_PERIOD).await;
    }
}

/// Checks what applications have submitted in SQL.
pub(crate) async fn admit(engine: Arc<Engine>) {
    loop {
        let checker = engine.clone();
        let admit = Admit {
            lanes: engine.lanes.clone(),
            max_priority: engine.settings.max_priority,
            check: Box::new(move |lane, arguments, owner| {
                checker.check_enqueued(lane, arguments, owner)
            }),
        };
        if !engine.db.write(admit).await.unwrap_or(false) {
            let _ =
                timeout(engine.settings.poll_period, engine.db.signals().enqueued.notified()).await;
        }
    }
}

/// Passes on to this node's waiters and handlers what other nodes have changed.
pub(crate) async fn follow(engine: Arc<Engine>) {
    let (db, period) = (&engine.db, engine.settings.poll_period);
    let mut feed = loop {
        match Feed::open(db).await {
            Ok(feed) => break feed.of_others(),
            Err(_) => sleep(period).await,
        }
    };
    // A waiter that came before the feed was open may have missed a change.
    db.signals().all_changed();
    loop {
        let _ = timeout(period, db.signals().remote.notified()).await;
        if let Err(error) = catch_up(&engine, &mut feed).await {
            tracing::debug!(%error, "cannot read the changes of other nodes");
        }
    }
}

async fn catch_up(engine: &Engine, feed: &mut Feed) -> Result<(), StoreError> {
    let signals = engine.db.signals();
    let in_doubt = signals.in_doubt.swap(false, Ordering::AcqRel);
    let advanced = feed.advance(&engine.db).await;
    if advanced.inspect_err(|_| signals.in_doubt.store(true, Ordering::Release))? {
        signals.committed();
    }
    if in_doubt {
        signals.all_changed();
    }
    if !engine.db.signals().is_watched() && engine.attempts.lock().is_empty() {
        feed.skip();
    }
    while let Some(changes) = feed.page(&engine.db).await? {
        engine.db.signals().changed(&changes.iter().map(|change| change.key).collect::<Vec<_>>());
        for change in changes.iter().filter(|change| change.status == Status::Cancelled) {
            engine.signal_cancel(change.key, change.killed);
        }
        tokio::task::yield_now().await;
    }
    Ok(())
}
