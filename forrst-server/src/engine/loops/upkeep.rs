//! What time brings about: lost leases, and expiry.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep, timeout};

use crate::{
    engine::node::Node,
    model::Settings,
    store::{PruneKeys, PruneStakes, Reap},
};

/// The rest between two batches, in which other nodes get their turn to write.
const BATCH_GAP: Duration = Duration::from_millis(3);

/// Does once in each poll period what no signal asks for, and what a lost signal has left undone.
pub(crate) async fn reap(node: Arc<Node>) {
    let Settings { poll_period, lease, .. } = *node.settings;
    let mut floor = node.db.floor();
    loop {
        let began = Instant::now();
        node.trust.lock().waiting_since = Some(began);
        let reaped = match node.db.earliest_lease(&mut floor).await {
            Ok(earliest_lease) => {
                let (held, trusted) = (node.holds.leases(), node.trusted());
                node.db.write(Reap { held, trusted, lease, earliest_lease }).await
            }
            Err(error) => Err(error),
        };
        {
            let mut trust = node.trust.lock();
            trust.waiting_since = None;
            if reaped.is_err() || began.elapsed() >= lease / 2 {
                trust.from = Instant::now() + poll_period + lease / 2;
            }
        }
        node.signals.wake_at(0);
        node.signals.callbacks.notify_one();
        if reaped.unwrap_or(false) { sleep(BATCH_GAP).await } else { node.rest(poll_period).await }
    }
}

/// Removes expired operations, keys, counters, locks and tokens.
pub(crate) async fn prune(node: Arc<Node>) {
    let rest = async |more: bool| match more {
        true => sleep(BATCH_GAP).await,
        false => node.rest(node.settings.poll_period).await,
    };
    let operations = async {
        let mut floor = node.db.floor();
        loop {
            rest(node.db.prune(&mut floor).await.unwrap_or(false)).await;
        }
    };
    let others = async {
        loop {
            let (keys, stakes) = tokio::join!(
                node.db.write(PruneKeys { trusted: node.trusted() }),
                node.db.write(PruneStakes { trusted: node.trusted() }),
            );
            rest(keys.unwrap_or(false) || stakes.unwrap_or(false)).await;
        }
    };
    tokio::join!(operations, others);
}

/// Removes the files that no artifact and no writer needs any more.
pub(crate) async fn sweep(node: Arc<Node>) {
    loop {
        match node.db.sweep_files(node.settings.lease).await {
            Ok(true) => sleep(BATCH_GAP).await,
            _ => node.rest(node.settings.poll_period).await,
        }
    }
}

/// Folds the notes of the stored counts soon after a commit, since every read of the counts reads them all.
pub(crate) async fn fold_counts(node: Arc<Node>) {
    const PERIOD: Duration = Duration::from_millis(250);
    /// A removal tells nobody, and nor does a node that has died.
    const LONGEST: Duration = Duration::from_secs(30);
    let mut commits = node.signals.commits();
    loop {
        let _ = timeout(node.recheck(LONGEST), commits.changed()).await;
        sleep(PERIOD).await;
        commits.mark_unchanged();
        while node.db.fold_counts().await.unwrap_or(false)
            | node.db.forget_activity().await.unwrap_or(false)
        {
            sleep(BATCH_GAP).await;
        }
    }
}

/// Gets a store going again that has filled its disk, whatever the poll period.
pub(crate) async fn make_room(node: Arc<Node>) {
    loop {
        sleep(Duration::from_secs(1)).await;
        node.db.make_room().await;
    }
}
