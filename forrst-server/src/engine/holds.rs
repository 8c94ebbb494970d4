//! The leases that a node holds, and the way to stop the attempts under them.

use std::{
    collections::{HashMap, HashSet},
    sync::{Arc, OnceLock},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::model::{HoldLease, KeyLease, Lease, OpId};

/// Why a handler is told to stop.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stop {
    Cancelled,
    LeaseLost,
    Timeout(Duration),
    Shutdown,
    /// The handler has nothing to do but wait, and is dropped at once.
    Suspended,
}

/// One attempt's lease.
pub(crate) struct Hold {
    pub(crate) lease: Lease,
    /// The first reason to stop.
    reason: OnceLock<Stop>,
    /// Tells the handler to stop.
    pub(crate) signal: CancellationToken,
    /// Ends the grace period.
    pub(crate) killed: CancellationToken,
}

impl Hold {
    pub(crate) fn reason(&self) -> Option<Stop> {
        self.reason.get().copied()
    }

    pub(crate) fn stop(&self, reason: Stop) {
        let _ = self.reason.set(reason);
        self.signal.cancel();
    }

    pub(crate) fn kill(&self, reason: Stop) {
        self.stop(reason);
        self.killed.cancel();
    }
}

/// All that the heartbeat keeps alive.
#[derive(Default)]
pub(crate) struct Holds {
    attempts: Mutex<HashMap<Lease, Arc<Hold>>>,
    keys: Mutex<HashSet<KeyLease>>,
    /// The locks and the cancellation tokens of calls. A token has the way to cancel its request.
    stakes: Mutex<HashMap<HoldLease, Option<CancellationToken>>>,
    token_taken: Notify,
    /// The store has refused a write under a lease, and a renewal will tell why.
    pub(crate) doubted: Notify,
    taken: Notify,
}

/// However a task ends, dropping this lets its lease run out.
pub(crate) struct Holding<T: Renewed>(Arc<Holds>, pub(crate) T);

pub(crate) trait Renewed {
    fn let_go(&self, holds: &Holds);
}

impl Renewed for Arc<Hold> {
    fn let_go(&self, holds: &Holds) {
        holds.attempts.lock().remove(&self.lease);
        self.signal.cancel();
    }
}

impl Renewed for KeyLease {
    fn let_go(&self, holds: &Holds) {
        holds.keys.lock().remove(self);
    }
}

impl Renewed for HoldLease {
    fn let_go(&self, holds: &Holds) {
        holds.stakes.lock().remove(self);
    }
}

impl<T: Renewed> Drop for Holding<T> {
    fn drop(&mut self) {
        self.1.let_go(&self.0);
    }
}

impl Holds {
    pub(crate) fn attempt(self: &Arc<Self>, lease: Lease) -> Holding<Arc<Hold>> {
        let (reason, signal, killed) = Default::default();
        let hold = Arc::new(Hold { lease, reason, signal, killed });
        self.attempts.lock().insert(lease, hold.clone());
        self.taken.notify_one();
        Holding(self.clone(), hold)
    }

    pub(crate) fn key(self: &Arc<Self>, lease: KeyLease) -> Holding<KeyLease> {
        self.keys.lock().insert(lease.clone());
        self.taken.notify_one();
        Holding(self.clone(), lease)
    }

    pub(crate) fn stake(
        self: &Arc<Self>,
        lease: HoldLease,
        cancelled: Option<CancellationToken>,
    ) -> Holding<HoldLease> {
        self.stakes.lock().insert(lease, cancelled);
        self.taken.notify_one();
        self.token_taken.notify_one();
        Holding(self.clone(), lease)
    }

    pub(crate) fn stakes(&self) -> Vec<HoldLease> {
        self.stakes.lock().keys().copied().collect()
    }

    pub(crate) fn tokens(&self) -> Vec<HoldLease> {
        self.stakes.lock().iter().filter(|it| it.1.is_some()).map(|it| *it.0).collect()
    }

    /// Returns once any request here has a cancellation token.
    pub(crate) async fn any_token(&self) {
        while self.stakes.lock().values().all(Option::is_none) {
            self.token_taken.notified().await;
        }
    }

    /// Tells the request that holds that token, if it runs here.
    pub(crate) fn cancel_request(&self, lease: HoldLease) {
        self.stakes.lock().get(&lease).into_iter().flatten().for_each(CancellationToken::cancel);
    }

    pub(crate) fn attempts(&self) -> Vec<Arc<Hold>> {
        self.attempts.lock().values().cloned().collect()
    }

    pub(crate) fn leases<All: FromIterator<Lease>>(&self) -> All {
        self.attempts.lock().keys().copied().collect()
    }

    pub(crate) fn keys(&self) -> Vec<KeyLease> {
        self.keys.lock().iter().cloned().collect()
    }

    /// Returns once there is anything to keep alive.
    pub(crate) async fn any(&self) {
        while !self.has_attempts() && self.keys.lock().is_empty() && self.stakes.lock().is_empty() {
            self.taken.notified().await;
        }
    }

    pub(crate) fn has_attempts(&self) -> bool {
        !self.attempts.lock().is_empty()
    }

    /// Tells the handler of a cancelled operation, if it runs here.
    pub(crate) fn cancel(&self, id: OpId, kill: bool) {
        for hold in self.attempts().iter().filter(|hold| hold.lease.id == id) {
            if kill { hold.kill(Stop::Cancelled) } else { hold.stop(Stop::Cancelled) }
        }
    }
}
