//! Claims work whenever there may be some and a worker is free.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use tokio::time::{sleep, timeout};

use crate::{
    engine::{node::Node, workers::Workers},
    model::{End, Lease, Phase, bounded},
    store::{Finish, More, Subject},
};

/// The rest before another try at a row that is locked.
const PAUSE: Duration = Duration::from_millis(100);

pub(crate) async fn run(workers: Arc<Workers>) {
    let node = &workers.node;
    let now = || node.db.now().unix_millis();
    node.signals.wake_at(0);
    // The permit goes back at once: the claim takes all that are free when it runs.
    while workers.free.acquire().await.is_ok() {
        let (claim, starter) = (workers.claim(node.signals.take_wake(now())), workers.clone());
        let claimed = node.db.write_then(claim, move |(claimed, more)| {
            starter.begin_all(claimed);
            more
        });
        let pause = match claimed.await.unwrap_or(More::No) {
            More::Now => continue,
            More::AfterPause => Some(PAUSE),
            More::No => None,
        };
        // The store counts whole milliseconds.
        let wake = node
            .signals
            .next_wake()
            .map(|at| bounded(Duration::from_millis((at - now()).max(0) as u64 + 1)));
        match pause.into_iter().chain(wake).min() {
            Some(longest) => drop(timeout(longest, node.signals.work.notified()).await),
            None => node.signals.work.notified().await,
        }
    }
}

/// Claims the server's own operations. Those that another node has accepted wait for a poll.
pub(crate) async fn run_chores(workers: Arc<Workers>) {
    let (node, chores) = (&workers.node, &workers.chores);
    while chores.free.acquire().await.is_ok() {
        let starter = workers.clone();
        let claimed = node.db.write_then(workers.claim_chores(), move |(claimed, more)| {
            starter.begin_all(claimed);
            more
        });
        if !matches!(claimed.await, Ok(More::Now)) {
            tokio::select! {
                () = chores.accepted.notified() => {}
                () = node.rest(node.settings.poll_period) => {}
            }
        }
    }
}

/// Keeps up with the heads of the queues while there are claims.
pub(crate) async fn mark_heads(workers: Arc<Workers>) {
    /// Each claim reads again what has become ready since the last mark.
    const PERIOD: Duration = Duration::from_millis(20);
    loop {
        // An older mark stays right.
        let _ = workers.node.db.mark_heads(&workers.heads).await;
        sleep(PERIOD).await;
        workers.heads.used.notified().await;
    }
}

/// Returns what a commit without a reply may have claimed to the queue, with no attempt charged.
pub(crate) async fn hand_back_unstarted(node: Arc<Node>) {
    loop {
        node.spawn(hand_back(node.clone(), node.signals.unstarted().await));
    }
}

async fn hand_back(node: Arc<Node>, mut leases: Vec<Lease>) {
    // That commit may still be on its way, so the store is asked for as long as a lease lasts.
    const ANSWERS: u32 = 15;
    let mut answers = 0;
    while !leases.is_empty() && answers < ANSWERS {
        // Nothing is counted for it, so its function does not matter.
        let end = |&lease| {
            Finish(Arc::new((
                Subject::found(
                    (lease, Phase::Running),
                    "".into(),
                    forrst_core::Status::Processing,
                    None,
                ),
                End::HandBack,
                None,
            )))
        };
        let held = join_all(leases.iter().map(|lease| node.db.write(end(lease)))).await;
        answers += u32::from(held.iter().all(Result::is_ok));
        let mut held = held.into_iter();
        leases.retain(|_| !matches!(held.next(), Some(Ok(true))));
        sleep(node.settings.lease / ANSWERS).await;
    }
}
