//! Takes due callbacks from the store, and sees each through one try.

use std::sync::Arc;

use forrst_core::CallbackStatus;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::sleep,
};
use tokio_util::task::TaskTracker;

use super::{
    receivers::{PATIENCE, Receivers},
    schedule::{SPAN, postponement, settle},
    sender::{Answer, Sender},
};
use crate::{
    engine::node::Node,
    model::{Allowance, Backoff, Charge, SMALL, StartError},
    store::{Delivery, GiveUpCallbacks, SettleCallback, TakeCallbacks, Thread},
};

/// The most callbacks that a node has in hand. Each may have a connection open.
const IN_HAND: usize = 512;

pub(crate) struct Courier {
    node: Arc<Node>,
    sender: Sender,
    receivers: Receivers,
    /// The part of the node's budget that large callbacks may take.
    bodies: Allowance,
    /// Signing a large body takes long enough to hold up anything else.
    pub(crate) thread: Thread,
    pub(crate) deliveries: TaskTracker,
}

impl Courier {
    pub(crate) fn new(node: Arc<Node>, sender: Sender) -> Result<Arc<Self>, StartError> {
        let thread = node.db.background().sibling("forrst-callbacks").map_err(StartError::store)?;
        let bodies = Allowance::new(node.settings.limits.buffer_bytes / 4);
        Ok(Arc::new(Self {
            node,
            sender,
            receivers: Receivers::default(),
            bodies,
            thread,
            deliveries: TaskTracker::new(),
        }))
    }

    /// Why callbacks may not go to `url`, if they may not.
    pub(crate) fn check(&self, url: &str) -> Result<(), String> {
        self.sender.destinations.check(url).map(drop)
    }

    pub(crate) async fn run(self: Arc<Self>) {
        let (node, hands) = (&self.node, Arc::new(Semaphore::new(IN_HAND)));
        let lease = 2 * PATIENCE + node.settings.callback_timeout + node.settings.lease / 3;
        while hands.acquire().await.is_ok() && !self.deliveries.is_closed() {
            let take = TakeCallbacks { count: hands.available_permits(), lease };
            let (due, more) = node.db.write(take).await.unwrap_or_default();
            for delivery in due {
                let (courier, hand) = (self.clone(), hands.clone().try_acquire_owned());
                node.spawn_on(
                    &self.thread,
                    self.deliveries.track_future(async move {
                        courier.deliver(delivery).await;
                        drop(hand);
                    }),
                );
            }
            if !more {
                node.signals.callbacks.notified().await;
            }
        }
    }

    async fn deliver(&self, delivery: Delivery) {
        let (node, id, attempt) = (&self.node, delivery.id, delivery.tries + 1);
        let age = node.db.now().unix_millis() - delivery.finished_at.unix_millis();
        let mut settled = SettleCallback::untried(&delivery, postponement(age, fastrand::f64()));
        if let Some(answer) = self.try_once(delivery).await {
            let (status, delay) = settle(answer.as_ref().ok().copied(), attempt, fastrand::f64());
            (settled.was_tried, settled.status, settled.delay) = (true, status, delay);
            node.monitor.callback(status);
            if status != CallbackStatus::Delivered {
                let answer = answer.map_or_else(|why| why, |it| format!("HTTP {}", it.status));
                let delay = delay.map(forrst_core::spoken);
                tracing::warn!(operation_id = %id, attempt, answer, delay, "the callback was not taken");
            }
        }
        // If this cannot be stored, the callback falls due again and the receiver may see it twice.
        for failures in 1..=8 {
            match node.db.write(settled).await {
                Ok(_) => break,
                Err(_) => sleep(Backoff::STORE.delay(failures, fastrand::f64())).await,
            }
        }
    }

    /// Makes a try, unless the receiver or the node has no room for it now.
    async fn try_once(&self, mut delivery: Delivery) -> Option<Result<Answer, String>> {
        let (db, size) = (&self.node.db, delivery.origin_size + delivery.outcome_size);
        // A large one is read only once it can be sent, unless even its URL is not known without that.
        let mut room = None;
        if delivery.origin_size > SMALL {
            room = Some(self.make_room(size).await?);
            delivery = db.callback(delivery.id, usize::MAX).await.ok()??;
        }
        let url = delivery.origin.0.as_ref().and_then(|origin| origin.callback_url.as_deref());
        let url = match self.sender.destinations.check(url.unwrap_or_default()) {
            Ok(url) => url,
            Err(why) => return Some(Err(why)),
        };
        let permit = self.receivers.permit(&url).await?;
        if room.is_none() && delivery.outcome_size > SMALL {
            room = Some(self.make_room(size).await?);
            delivery = db.callback(delivery.id, usize::MAX).await.ok()??;
        }
        let answer = self.sender.post(url, delivery, db.now().unix_millis() / 1000).await;
        permit.end(answer.as_ref().ok().map(Answer::is_overload));
        drop(room);
        Some(answer)
    }

    async fn make_room(&self, bytes: usize) -> Option<(OwnedSemaphorePermit, Charge)> {
        let permit =
            self.bodies.take(bytes, PATIENCE).await.filter(|_| !self.node.budget.is_crowded())?;
        Some((permit, self.node.budget.charge(bytes)))
    }
}

/// On a node without a secret: fails the callbacks that no other node takes either. Until then they
/// keep their operations from being removed.
pub(crate) async fn give_up_on_untaken(node: Arc<Node>) {
    // Nodes that have a secret get the time to start, and to catch up after an outage.
    let shortest = 4 * node.settings.lease;
    loop {
        node.rest(shortest).await;
        let give_up = || node.db.write(GiveUpCallbacks { shortest, longest: SPAN });
        while let Ok(failed @ [_, ..]) = give_up().await.as_deref() {
            for id in failed {
                node.monitor.callback(CallbackStatus::Failed);
                tracing::warn!(operation_id = %id, "the callback has failed: no node has a secret to sign it with");
            }
        }
    }
}
