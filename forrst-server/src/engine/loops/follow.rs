//! Passes on to this node's waiters and handlers what other nodes have changed.

use std::sync::{Arc, atomic::Ordering};

use forrst_core::Status;
use tokio::time::{sleep, timeout};

use crate::{
    engine::node::Node,
    store::{Feed, News, StoreError},
};

pub(crate) async fn run(node: Arc<Node>) {
    let period = node.settings.poll_period;
    let mut feed = loop {
        match Feed::open(&node.db).await {
            Ok(feed) => break feed.of_others(),
            Err(_) => sleep(period).await,
        }
    };
    // A waiter that came before the feed was open may have missed a change.
    node.signals.all_changed();
    loop {
        let _ = timeout(period, node.signals.remote.notified()).await;
        if let Err(error) = catch_up(&node, &mut feed).await {
            tracing::debug!(%error, "cannot read the changes of other nodes");
        }
    }
}

async fn catch_up(
    Node { db, signals, holds, .. }: &Node,
    feed: &mut Feed,
) -> Result<(), StoreError> {
    let in_doubt = signals.in_doubt.swap(false, Ordering::AcqRel);
    let news =
        feed.advance(db).await.inspect_err(|_| signals.in_doubt.store(true, Ordering::Release))?;
    if news != News::Nothing {
        signals.note_commit();
    }
    if in_doubt || news == News::Gap {
        signals.all_changed();
    }
    if news == News::Gap {
        holds.doubted.notify_one();
    }
    // Handlers need only the cancellations, which are far fewer than the changes.
    if !signals.is_watched() {
        if news == News::Changes && holds.has_attempts() {
            db.stopping().await?.into_iter().for_each(|(id, killed)| holds.cancel(id, killed));
        }
        feed.skip();
    }
    while let Some(changes) = feed.page(db).await? {
        signals.changed(&Vec::from_iter(changes.iter().map(|change| change.id)));
        for change in changes.iter().filter(|change| change.status == Status::Cancelled) {
            holds.cancel(change.id, change.killed);
        }
        tokio::task::yield_now().await;
    }
    Ok(())
}
