//! Runs an inline call under an idempotency key.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};

use forrst_core::{ErrorCode, RawJson};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::{
    node::Node,
    stakes::Staked,
    verdict::{Earlier, Keyed},
};
use crate::{
    model::{Error, IdempotencyKey, KeyHold, KeyLease, KeyUse, Outcome, Ticket, Token},
    store::{Retries, SettleKey, StoreError, TakeKey},
};

/// For how long an outcome that the store has not taken is tried again.
const PATIENCE: Duration = Duration::from_secs(3600);

/// An inline call that has an idempotency key.
pub(crate) struct KeyedCall<'a> {
    pub(crate) key: KeyUse,
    pub(crate) request_id: String,
    pub(crate) arguments: &'a RawJson,
    pub(crate) staked: Option<Arc<Staked>>,
    /// The latest time to which it waits for a lock.
    pub(crate) deadline: Option<Instant>,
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
        KeyedCall { key: KeyUse { key, ttl, .. }, request_id, arguments, staked, deadline }: KeyedCall<'_>,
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
        let (own, _is_here) =
            (node.clone(), staked.as_ref().map(|it| it.abandoned.clone().drop_guard()));
        // In a task of its own, so that a client that goes away finds the outcome when it tries again.
        let task = async move {
            let taken = match &staked {
                Some(staked) => Box::pin(staked.enter(Some(take), deadline)).await?,
                None => {
                    let taken = own.db.write_then(take, move |won| won.then(|| holds.key(lease)));
                    Keyed::Taken(taken.await.map_err(StoreError::for_caller)?)
                }
            };
            let holding = match taken {
                Keyed::Taken(Some(holding)) => holding,
                Keyed::Taken(None) | Keyed::Held(_) => return Ok(Keyed::Held(None)),
                Keyed::Late => return Ok(Keyed::Late),
                Keyed::Refused(refusal) => return Ok(Keyed::Refused(refusal)),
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
