//! Runs an inline call under an idempotency key.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};

use forrst_core::{ErrorCode, RawJson, Timestamp};
use tokio::time::{sleep, timeout};
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::{node::Node, reader::Sighting};
use crate::{
    model::{Error, IdempotencyKey, KeyHold, KeyLease, KeyUse, Outcome, Ticket, Token},
    store::{Retries, SettleKey, StoreError, TakeKey},
};

/// For how long an outcome that the store has not taken is tried again.
const PATIENCE: Duration = Duration::from_secs(3600);

/// What is known of the work that holds a key, be it an operation or an inline call.
pub(crate) struct Earlier {
    pub(crate) has_same_arguments: bool,
    pub(crate) digest: String,
    pub(crate) request_id: String,
    pub(crate) ended_at: Option<Timestamp>,
    /// When its key expires, or would if it ended now. A running inline call's is not stored.
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) outcome: Option<Outcome>,
    pub(crate) operation: Option<Sighting>,
}

/// What came of asking for work under a key.
pub(crate) enum Keyed<T> {
    Taken(T),
    /// Other work holds the key. Without that, it has let go of it a moment ago.
    Held(Option<Box<Earlier>>),
    /// The deadline passed, and the key is free.
    Late,
}

/// The inline calls of a node that hold a key. A shutdown waits for them, so that their outcomes are stored.
#[derive(Default)]
pub(crate) struct KeyedCalls {
    pub(super) all: TaskTracker,
    /// Those that began before the drain.
    early: TaskTracker,
    /// Set while the drain waits for nothing else, which a stream of new calls would keep from ending.
    is_refusing: AtomicBool,
}

impl KeyedCalls {
    pub(super) fn begin_drain(&self) {
        self.early.close();
        self.all.close();
    }

    pub(super) async fn drained(&self) {
        self.early.wait().await;
        self.is_refusing.store(true, SeqCst);
        self.all.wait().await;
    }

    pub(super) fn end_drain(&self) {
        self.is_refusing.store(false, SeqCst);
    }

    /// Runs `work` unless the key is held, and stores its outcome. It frees the key if the work gives
    /// `None`, as at its deadline, or a retryable error.
    pub(super) async fn run<Fut>(
        &self,
        node: &Arc<Node>,
        KeyUse { key, ttl, .. }: KeyUse,
        (request_id, arguments): (String, &RawJson),
        ticket: &Ticket,
        work: impl FnOnce(KeyHold) -> Fut + Send + 'static,
    ) -> Result<Keyed<Outcome>, Error>
    where
        Fut: Future<Output = Result<Option<RawJson>, Error>> + Send,
    {
        let awaited = (self.all.token(), (!self.early.is_closed()).then(|| self.early.token()));
        if self.is_refusing.load(SeqCst) {
            let why = "the node is shutting down, and the call was not carried out; try again";
            return Err(Error::new(ErrorCode::Unavailable, why).retry_after(Duration::from_secs(1)));
        }
        let (lease, digest) =
            (KeyLease { key: key.clone(), token: Token::generate() }, arguments.digest());
        let (length, trusted, holds) = (node.settings.lease, node.trusted(), node.holds.clone());
        let take =
            TakeKey { lease: lease.clone(), length, trusted, digest: digest.clone(), request_id };
        let (taken, own) =
            (node.db.write_then(take, move |won| won.then(|| holds.key(lease))), node.clone());
        // In a task of its own, so that a client that goes away finds the outcome when it tries again.
        let task = async move {
            let Some(holding) = taken.await.map_err(StoreError::for_caller)? else {
                return Ok(Keyed::Held(None));
            };
            let ended = match work(KeyHold { lease: holding.1.clone(), ttl }).await {
                Ok(result) => Ok(result.map(Outcome::Completed)),
                Err(error) if error.is_retryable() => Err(error),
                Err(error) => Ok(Some(Outcome::Failed(vec![error.publish_bounded()]))),
            };
            let outcome = ended.as_ref().ok().cloned().flatten().map(Arc::new);
            settle(own, SettleKey { lease: holding.1.clone(), ttl, outcome }, (holding, awaited))
                .await;
            ended.map(|outcome| outcome.map_or(Keyed::Late, Keyed::Taken))
        };
        match tokio::spawn(task.in_current_span()).await.map_err(Error::from)? {
            Ok(Keyed::Held(_)) => Ok(Keyed::Held(holder(node, &key, &digest, ticket).await?)),
            ended => ended,
        }
    }
}

/// The call has had its effect, so its answer is not held back for a store that fails. The write is
/// then repeated in the background, and `kept` keeps the key taken meanwhile.
async fn settle(node: Arc<Node>, write: SettleKey, kept: impl Send + 'static) {
    let Err(mut error) = node.db.write(write.clone()).await else { return };
    node.db.background().handle.clone().spawn(timeout(PATIENCE, async move {
        let (_kept, mut retries) = (kept, Retries::default());
        while let Some(pause) = retries.after(&error) {
            sleep(pause).await;
            let Err(next) = node.db.write(write.clone()).await else { return };
            error = next;
        }
    }));
}

async fn holder(
    node: &Node,
    key: &IdempotencyKey,
    digest: &str,
    ticket: &Ticket,
) -> Result<Option<Box<Earlier>>, Error> {
    let read = |room| async move {
        let row = node.db.inline_key(key, room).await.map_err(StoreError::for_caller)?;
        let size = row.as_ref().map_or(0, |row| row.size);
        Ok((row, size))
    };
    Ok(ticket.fetch(read).await?.map(|row| {
        Box::new(Earlier {
            has_same_arguments: row.digest == digest,
            digest: row.digest,
            request_id: row.request_id.parse().unwrap_or_default(),
            ended_at: row.finished_at,
            expires_at: row.finished_at.map(|_| row.expires_at),
            outcome: row.state.outcome,
            operation: None,
        })
    }))
}
