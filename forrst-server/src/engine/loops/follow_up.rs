//! Applies what the ends of operations have left to do: waking a parent, cancelling children, starting an undo.

use std::{sync::Arc, time::Duration};

use tokio::{task::yield_now, time::timeout};

use crate::{
    engine::node::Node,
    store::{FollowUp, FollowedUp},
};

/// The rest before another try at rows that are locked.
const PAUSE: Duration = Duration::from_millis(20);

pub(crate) async fn run(node: Arc<Node>) {
    loop {
        let holds = node.holds.clone();
        let applied =
            node.db.write_then(FollowUp, move |FollowedUp { cancelled, was_busy, has_put_off }| {
                cancelled.into_iter().for_each(|id| holds.cancel(id, false));
                (was_busy, has_put_off)
            });
        let signal = || node.signals.follow_ups.notified();
        match applied
            .await
            .inspect_err(|error| tracing::debug!(%error, "cannot apply follow-ups"))
            .unwrap_or_default()
        {
            (true, _) => yield_now().await,
            (_, true) => drop(timeout(PAUSE, signal()).await),
            _ => tokio::select! {
                () = signal() => {}
                () = node.rest(node.settings.poll_period) => {}
            },
        }
    }
}
