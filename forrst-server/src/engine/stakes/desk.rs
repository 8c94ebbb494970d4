//! What can be asked about counters, locks and tokens, apart from the request that holds them.

use std::{sync::Arc, time::Duration};

use forrst_core::{OperationId, Timestamp};
use tokio::time::sleep;

use super::staked::Staked;
use crate::{
    engine::node::Node,
    model::{Counters, Draw, Drawn, Error, HoldId, Notes, Owner, Stakes},
    store::{CancelToken, Count, ReleaseLock, Released, StoreError, TokenCancelled},
};

/// How soon a request learns of a cancel that another node has taken.
const TOKEN_PERIOD: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
pub(crate) struct Desk<'a>(pub(in crate::engine) &'a Arc<Node>);

/// A lock that is held.
pub(crate) struct LockState {
    pub(crate) owner: Option<String>,
    /// Whether the caller who asks has taken it.
    pub(crate) is_own: bool,
    pub(crate) acquired_at: Timestamp,
    pub(crate) expires_at: Timestamp,
}

impl Desk<'_> {
    /// `notes` has what an inline handler reports.
    pub(crate) fn stake(
        self,
        stakes: Stakes,
        owner: &Owner,
        notes: Option<Arc<Notes>>,
    ) -> Arc<Staked> {
        Staked::new(self.0.clone(), stakes, owner.clone(), notes)
    }

    /// Makes all of `draws`, or none.
    pub(crate) async fn count(self, draws: Vec<Draw>) -> Result<Drawn, Error> {
        self.0.db.write(Count(draws)).await.map_err(StoreError::for_caller)
    }

    pub(crate) async fn counters(self, draws: &[Draw]) -> Result<Counters, Error> {
        self.0.db.counters(draws).await.map_err(StoreError::for_caller)
    }

    pub(crate) async fn lock(self, id: HoldId, asker: &Owner) -> Result<Option<LockState>, Error> {
        let hold = self.0.db.hold(id).await.map_err(StoreError::for_caller)?;
        Ok(hold.is_locked(self.0.db.now().unix_millis(), self.0.trusts()).then(|| LockState {
            owner: hold.owner(),
            is_own: hold.taker == asker.turn(),
            acquired_at: Timestamp::from_unix_millis(hold.taken_at),
            expires_at: Timestamp::from_unix_millis(hold.ends_at),
        }))
    }

    /// Frees a lock, and without an `owner`, whoever holds it.
    pub(crate) async fn release(
        self,
        id: HoldId,
        owner: Option<String>,
    ) -> Result<Released, Error> {
        self.0
            .db
            .write(ReleaseLock { id, owner, trusts: self.0.trusts() })
            .await
            .map_err(StoreError::for_caller)
    }

    /// The operation that a cancel of that token would cancel.
    pub(crate) async fn operation_under(self, id: HoldId) -> Result<Option<OperationId>, Error> {
        let hold = self.0.db.hold(id).await.map_err(StoreError::for_caller)?;
        Ok(hold.operation.filter(|_| hold.is_at_work && !hold.cancelled).map(|it| it.to_wire()))
    }

    pub(crate) async fn cancel(self, id: HoldId) -> Result<TokenCancelled, Error> {
        let holds = self.0.holds.clone();
        let cancelled =
            self.0.db.write_then(CancelToken { id, trusts: self.0.trusts() }, move |cancelled| {
                if let TokenCancelled::Done(lease, operation) = cancelled {
                    holds.cancel_request(lease);
                    operation.into_iter().for_each(|id| holds.cancel(id, false));
                }
                cancelled
            });
        cancelled.await.map_err(StoreError::for_caller)
    }
}

/// Tells this node's requests of their cancels. While none has a token, it asks the store nothing.
pub(crate) async fn watch_tokens(node: Arc<Node>) {
    loop {
        node.holds.any_token().await;
        sleep(TOKEN_PERIOD.min(node.settings.poll_period)).await;
        for some in node.holds.tokens().chunks(1000) {
            let cancelled = node.db.cancelled_among(some).await.unwrap_or_default();
            cancelled.into_iter().for_each(|lease| node.holds.cancel_request(lease));
        }
    }
}
