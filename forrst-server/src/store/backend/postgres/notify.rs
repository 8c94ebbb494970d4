//! Tells other nodes that something was committed, and hears the same from them.
//!
//! A notification is a letter and the sender's number, and says nothing of what changed. It is sent
//! after the commit, because a transaction that notifies holds a lock on the whole server until its
//! commit is synced.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use futures_util::{StreamExt, stream};
use tokio::{sync::Notify, time::sleep};
use tokio_postgres::AsyncMessage;

use super::{
    config::Target,
    error::patiently,
    pool::{Pool, Usage},
};
use crate::store::{changes::Signals, sql::Result};

/// The least time between two notifications of one node.
const PERIOD: Duration = Duration::from_millis(5);
const RECONNECT: Duration = Duration::from_secs(1);

const CHANGED: &str = "c";
const WORK: &str = "w";
/// Sent by the function `enqueue`.
const ENQUEUED: &str = "e";

pub(super) struct Channel {
    /// The schema's name, which is known to need no escaping.
    name: String,
    node: String,
    due: Notify,
    work: AtomicBool,
}

impl Channel {
    pub(super) fn new(name: String) -> Arc<Self> {
        let node = format!("{:016x}", rand::random::<u64>());
        Arc::new(Self { name, node, due: Notify::new(), work: AtomicBool::new(false) })
    }

    pub(super) fn announce(&self, work: bool) {
        self.work.fetch_or(work, Ordering::AcqRel);
        self.due.notify_one();
    }

    pub(super) async fn send(self: Arc<Self>, pool: Arc<Pool>) {
        loop {
            self.due.notified().await;
            let kind = if self.work.swap(false, Ordering::AcqRel) { WORK } else { CHANGED };
            let sql = format!("NOTIFY \"{}\", '{kind}{}'", self.name, self.node);
            if let Ok(mut pooled) = pool.get().await {
                let sent = async { patiently(pooled.client()?.batch_execute(&sql)).await }.await;
                pooled.usage = if sent.is_ok() { Usage::Idle } else { Usage::Spent };
            }
            sleep(PERIOD).await;
        }
    }

    pub(super) async fn receive(self: Arc<Self>, target: Target, signals: Arc<Signals>) {
        let mut warned = false;
        loop {
            if let Err(error) = self.listen(&target, &signals, &mut warned).await
                && !std::mem::replace(&mut warned, true)
            {
                tracing::warn!(%error, "cannot listen for the changes of other nodes; polling for them");
            }
            sleep(RECONNECT).await;
        }
    }

    async fn listen(&self, target: &Target, signals: &Signals, warned: &mut bool) -> Result<()> {
        let (client, mut connection) = patiently(target.config.connect(target.tls.clone())).await?;
        let hearing = async {
            let mut messages = stream::poll_fn(|context| connection.poll_message(context));
            while let Some(message) = messages.next().await {
                if let AsyncMessage::Notification(notification) = message? {
                    self.hear(notification.payload(), signals);
                }
            }
            Ok(())
        };
        let subscribing = async {
            patiently(client.batch_execute(&format!("LISTEN \"{}\"", self.name))).await?;
            *warned = false;
            signals.reconnected();
            std::future::pending().await
        };
        tokio::select! {
            ended = hearing => ended,
            failed = subscribing => failed,
        }
    }

    fn hear(&self, payload: &str, signals: &Signals) {
        match payload.split_at_checked(1) {
            Some((_, sender)) if sender == self.node => return,
            Some((WORK, _)) => signals.work.notify_one(),
            Some((ENQUEUED, _)) => signals.enqueued.notify_one(),
            _ => {}
        }
        signals.remote.notify_one();
    }
}
