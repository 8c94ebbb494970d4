//! Holds an idempotency key while an inline call runs.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::task::{AbortOnDropHandle, task_tracker::TaskTrackerToken};

use super::{Engine, lifecycle::Backoff};
use crate::{
    Error,
    store::{Db, ExtendKeys, KeyLease, KeyUse, Outcome, RenewKey, SettleKey, TakeKey, Token},
};

/// A key whose lease is renewed until this is dropped.
pub(crate) struct HeldKey {
    db: Db,
    lease: KeyLease,
    ttl: Duration,
    renewer: Arc<Renewer>,
    /// The drain waits for the calls that began before it.
    _awaited: Option<TaskTrackerToken>,
}

type Leases = Arc<Mutex<HashMap<Token, KeyLease>>>;

/// Renews a node's keys together, for as long as it holds any. Calls go on after a shutdown, so this
/// is not one of the engine's loops.
pub(crate) struct Renewer {
    leases: Leases,
    _task: AbortOnDropHandle<()>,
}

impl Engine {
    /// `None` if another call holds the key.
    pub(crate) async fn take_key(
        self: &Arc<Self>,
        key: KeyUse,
        digest: String,
        request_id: String,
    ) -> Result<Option<HeldKey>, Error> {
        let lease = KeyLease { id: key.id, token: Token::generate(), length: self.settings.lease };
        let take = TakeKey { lease: lease.clone(), leases: self.trusted(), digest, request_id };
        let (engine, _awaited) =
            (self.clone(), (!self.calls.is_closed()).then(|| self.calls.token()));
        let taken = self.db.write_then(take, move |was_free| {
            was_free.then(|| {
                let (db, renewer) = (engine.db.clone(), engine.renewer());
                renewer.leases.lock().insert(lease.token, lease.clone());
                HeldKey { db, lease, ttl: key.ttl, renewer, _awaited }
            })
        });
        taken.await.map_err(Error::unavailable)
    }

    fn renewer(&self) -> Arc<Renewer> {
        let mut current = self.renewer.lock();
        current.upgrade().unwrap_or_else(|| {
            let leases = Leases::default();
            let task = renew(self.db.clone(), leases.clone(), self.settings.lease);
            let _task = AbortOnDropHandle::new(self.db.background().spawn(task));
            let renewer = Arc::new(Renewer { leases, _task });
            *current = Arc::downgrade(&renewer);
            renewer
        })
    }
}

async fn renew(db: Db, leases: Leases, length: Duration) {
    let (mut pause, retry) = (length / 3, length / 15);
    loop {
        sleep(pause).await;
        let held = || Vec::from_iter(leases.lock().values().cloned());
        let renewed = matches!(db.write(ExtendKeys(held())).await, Ok(true)) || {
            // These may wait for a row or a connection, and must not hold up the next try.
            let each = join_all(held().into_iter().map(|lease| db.write(RenewKey(lease))));
            timeout(retry, each).await.is_ok_and(|each| each.iter().all(Result::is_ok))
        };
        pause = if renewed { length / 3 } else { retry };
    }
}

impl Drop for HeldKey {
    fn drop(&mut self) {
        self.renewer.leases.lock().remove(&self.lease.token);
    }
}

impl HeldKey {
    /// Stores `outcome` under the key, or frees the key if there is none.
    ///
    /// The call has had its effect, so its answer is not held back for a store that fails: the write
    /// is then repeated in the background, and the key stays taken meanwhile.
    pub(crate) async fn settle(self, outcome: Option<Outcome>) {
        const PATIENCE: Duration = Duration::from_secs(3600);
        let (lease, outcome) = (self.lease.clone(), outcome.map(Arc::new));
        let settle = SettleKey { lease, ttl: self.ttl, outcome };
        if self.db.write(settle.clone()).await.is_ok() {
            return;
        }
        self.db.background().clone().spawn(async move {
            let give_up = Instant::now() + PATIENCE;
            while Instant::now() < give_up && self.db.write(settle.clone()).await.is_err() {
                sleep(Backoff::STORE.cap).await;
            }
            drop(self);
        });
    }
}
