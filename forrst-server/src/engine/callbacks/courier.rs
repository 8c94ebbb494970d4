//! Takes due callbacks and webhooks from the store, and sees each through one try.

use std::{sync::Arc, time::Duration};

use forrst_core::{CallbackStatus, Timestamp};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::sleep,
};
use tokio_util::task::TaskTracker;

use super::{
    letter::{Letter, address},
    receivers::{PATIENCE, Receivers},
    schedule::{SPAN, postponement, settle},
    sender::{Answer, Sender},
};
use crate::{
    engine::node::Node,
    model::{Allowance, Backoff, Charge, OpId, SMALL, StartError},
    store::{
        Delivery, GiveUpCallbacks, GiveUpNotices, Notice, SettleCallback, SettleNotice,
        TakeCallbacks, TakeNotices, Thread, Write,
    },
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

enum Tried {
    Once(Result<Answer, String>),
    /// Its receiver has not asked for such an end.
    Unwanted,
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

    pub(crate) fn public_key(&self) -> Option<String> {
        self.sender.public_key()
    }

    pub(crate) async fn run(self: Arc<Self>) {
        let (node, hands) = (&self.node, Arc::new(Semaphore::new(IN_HAND)));
        let lease = 2 * PATIENCE + node.settings.callback_timeout + node.settings.lease / 3;
        while hands.acquire_many(2).await.is_ok() && !self.deliveries.is_closed() {
            let count = hands.available_permits() / 2;
            let (callbacks, notices) = tokio::join!(
                node.db.write(TakeCallbacks { count, lease }),
                node.db.write(TakeNotices { count, lease }),
            );
            let ((callbacks, more), (notices, yet_more)) =
                (callbacks.unwrap_or_default(), notices.unwrap_or_default());
            callbacks
                .into_iter()
                .for_each(|it| self.begin(&hands, self.clone().deliver_callback(it)));
            notices.into_iter().for_each(|it| self.begin(&hands, self.clone().deliver_notice(it)));
            if !more && !yet_more {
                node.signals.callbacks.notified().await;
            }
        }
    }

    fn begin(&self, hands: &Arc<Semaphore>, delivery: impl Future<Output = ()> + Send + 'static) {
        let hand = hands.clone().try_acquire_owned();
        let task = self.deliveries.track_future(async move {
            delivery.await;
            drop(hand);
        });
        self.node.spawn_on(&self.thread, task);
    }

    async fn deliver_callback(self: Arc<Self>, delivery: Delivery) {
        let (id, attempt) = (delivery.id, delivery.tries + 1);
        let mut settled =
            SettleCallback::untried(&delivery, self.postponement(delivery.finished_at));
        if let Some(Tried::Once(answer)) = self.try_once(delivery, None).await {
            (settled.status, settled.delay) = self.judge(id, attempt, answer);
            settled.was_tried = true;
        }
        self.store(settled).await;
    }

    async fn deliver_notice(self: Arc<Self>, notice: Notice) {
        let delay = Some(self.postponement(Some(notice.caused_at)));
        let mut settled =
            SettleNotice { id: notice.id, tries: notice.tries, was_tried: false, delay };
        let tried = match self.node.db.callback(notice.operation, SMALL).await {
            Ok(Some(delivery)) => self.try_once(delivery, Some(&notice)).await,
            Ok(None) => Some(Tried::Unwanted),
            Err(_) => None,
        };
        match tried {
            Some(Tried::Once(answer)) => {
                (settled.was_tried, settled.delay) =
                    (true, self.judge(notice.operation, notice.tries + 1, answer).1)
            }
            Some(Tried::Unwanted) => settled.delay = None,
            None => {}
        }
        self.store(settled).await;
    }

    fn postponement(&self, due_since: Option<Timestamp>) -> Duration {
        let age = due_since.map_or(0, |it| self.node.db.now().unix_millis() - it.unix_millis());
        postponement(age, rand::random::<f64>())
    }

    /// Where a delivery stands after a try, and the time until the next.
    fn judge(
        &self,
        id: OpId,
        attempt: u32,
        answer: Result<Answer, String>,
    ) -> (CallbackStatus, Option<Duration>) {
        let (status, delay) = settle(answer.as_ref().ok().copied(), attempt, rand::random::<f64>());
        self.node.monitor.callback(status);
        if status != CallbackStatus::Delivered {
            let answer = answer.map_or_else(|why| why, |it| format!("HTTP {}", it.status));
            let delay = delay.map(forrst_core::spoken);
            tracing::warn!(operation_id = %id, attempt, answer, delay, "the callback was not taken");
        }
        (status, delay)
    }

    /// If this cannot be stored, the callback falls due again and the receiver may see it twice.
    async fn store(&self, settled: impl Write + Copy) {
        for failures in 1..=8 {
            if self.node.db.write(settled).await.is_ok() {
                break;
            }
            sleep(Backoff::STORE.delay(failures, rand::random::<f64>())).await;
        }
    }

    /// Makes a try, unless the receiver or the node has no room for it now.
    async fn try_once(&self, mut delivery: Delivery, notice: Option<&Notice>) -> Option<Tried> {
        let (db, size) = (&self.node.db, delivery.origin_size + delivery.outcome_size);
        // A large one is read only once it can be sent, unless even its URL is not known without that.
        let mut room = None;
        if delivery.origin_size > SMALL {
            room = Some(self.make_room(size).await?);
            delivery = db.callback(delivery.id, usize::MAX).await.ok()??;
        }
        let url = match address(&delivery, notice).map(|url| self.sender.destinations.check(url)) {
            Some(Ok(url)) => url,
            Some(Err(why)) => return Some(Tried::Once(Err(why))),
            None => return Some(Tried::Unwanted),
        };
        let permit = self.receivers.permit(&url).await?;
        if room.is_none() && delivery.outcome_size > SMALL {
            room = Some(self.make_room(size).await?);
            delivery = db.callback(delivery.id, usize::MAX).await.ok()??;
        }
        let answer = match Letter::new(delivery, notice, &self.node.settings) {
            Ok(letter) => self.sender.post(url, letter, db.now().unix_millis() / 1000).await,
            Err(why) => Err(why.to_string()),
        };
        permit.end(answer.as_ref().ok().map(Answer::is_overload));
        drop(room);
        Some(Tried::Once(answer))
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
        loop {
            let (callbacks, notices) = tokio::join!(
                node.db.write(GiveUpCallbacks { shortest, longest: SPAN }),
                node.db.write(GiveUpNotices(SPAN)),
            );
            let failed = Vec::from_iter(callbacks.into_iter().chain(notices).flatten());
            if failed.is_empty() {
                break;
            }
            for id in failed {
                node.monitor.callback(CallbackStatus::Failed);
                tracing::warn!(operation_id = %id, "the callback has failed: no node has a secret to sign it with");
            }
        }
    }
}
