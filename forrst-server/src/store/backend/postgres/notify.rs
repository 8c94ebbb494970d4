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

use futures_util::{FutureExt, StreamExt, stream};
use tokio::{
    sync::Notify,
    time::{sleep, timeout},
};
use tokio_postgres::{AsyncMessage, Client};

use super::{
    connect::{Dialed, Dialer},
    error::patiently,
    pool::{Pool, Usage},
};
use crate::store::{changes::Signals, sql::Result};

/// The least time between two notifications of one node.
const PERIOD: Duration = Duration::from_millis(5);
const RECONNECT: Duration = Duration::from_secs(1);
/// How long a trial notification may take to arrive unasked.
const ECHO: Duration = Duration::from_secs(1);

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
            let _ = run(&pool, &sql).await;
            sleep(PERIOD).await;
        }
    }

    /// Without a `dialer`, or once it is known to lead to a pooler, the node only polls.
    pub(super) async fn receive(
        self: Arc<Self>,
        dialer: Option<Arc<Dialer>>,
        pool: Arc<Pool>,
        signals: Arc<Signals>,
    ) {
        let mut state = Listening::default();
        while let Some(dialer) = dialer.as_ref().filter(|_| state.is_heard != Some(false)) {
            if let Err(error) = self.listen(dialer, &pool, &signals, &mut state).await
                && !std::mem::replace(&mut state.has_warned, true)
            {
                tracing::warn!(%error, "cannot listen for the changes of other nodes; polling for them");
            }
            if state.is_heard != Some(false) {
                sleep(RECONNECT).await;
            }
        }
        tracing::warn!(
            "notifications do not reach this node, as behind a pooler that pools by transaction, so \
             it polls for the changes of other nodes; a direct listen URL would make it faster"
        );
    }

    async fn listen(
        &self,
        dialer: &Arc<Dialer>,
        pool: &Arc<Pool>,
        signals: &Signals,
        state: &mut Listening,
    ) -> Result<()> {
        let (Dialed { client, mut connection, .. }, echo) =
            (dialer.connect().await?, Notify::new());
        let hearing = async {
            let mut messages = stream::poll_fn(|context| connection.poll_message(context));
            while let Some(message) = messages.next().await {
                match message? {
                    AsyncMessage::Notification(it) if it.channel() == self.name => {
                        self.hear(it.payload(), signals);
                    }
                    AsyncMessage::Notification(_) => echo.notify_one(),
                    _ => {}
                }
            }
            Ok(())
        };
        let subscribing = async {
            if state.is_heard.is_none()
                && !*state.is_heard.insert(is_heard(&client, pool, &echo).await?)
            {
                return Ok(());
            }
            patiently(client.batch_execute(&format!("LISTEN \"{}\"", self.name))).await?;
            state.has_warned = false;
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

#[derive(Default)]
struct Listening {
    /// Whether notifications arrive this way, once that has been tried.
    is_heard: Option<bool>,
    has_warned: bool,
}

/// Tries whether `client` gets a notification, on a channel that is never used again.
///
/// A pooler would leave the `LISTEN` on one of its own connections. On the real channel, each
/// notification would then make it close that connection, or hand the news to a stranger.
async fn is_heard(client: &Client, pool: &Arc<Pool>, echo: &Notify) -> Result<bool> {
    let channel = format!("forrst_trial_{:016x}", rand::random::<u64>());
    patiently(client.batch_execute(&format!("LISTEN {channel}"))).await?;
    run(pool, &format!("NOTIFY {channel}")).await?;
    if timeout(ECHO, echo.notified()).await.is_ok() {
        return Ok(true);
    }
    // However slow a server is, it sends what it has for a session before its next answer.
    patiently(client.batch_execute("SELECT 1")).await?;
    Ok(echo.notified().now_or_never().is_some())
}

async fn run(pool: &Arc<Pool>, sql: &str) -> Result<()> {
    let mut pooled = pool.get().await?;
    let sent = patiently(pooled.client()?.batch_execute(sql)).await;
    pooled.usage = if sent.is_ok() { Usage::Idle } else { Usage::Spent };
    sent
}
