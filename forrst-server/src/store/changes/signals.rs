//! Wakes the tasks of this node when the store changes. Polling covers for every signal here.

use std::{
    collections::HashMap,
    sync::{Arc, OnceLock, atomic::AtomicBool},
};

use parking_lot::Mutex;
use tokio::sync::{Notify, broadcast, watch};

use crate::store::{Lease, OpId};

#[derive(Default)]
pub(crate) struct Signals {
    /// An operation may be able to start.
    pub(crate) work: Notify,
    /// A callback is due.
    pub(crate) callbacks: Notify,
    /// Another node has committed something.
    pub(crate) remote: Notify,
    /// An application has submitted an operation in SQL.
    pub(crate) enqueued: Notify,
    /// Changes may have been missed, so that every watcher has to look again.
    pub(crate) in_doubt: AtomicBool,
    /// The leases of commits that got no reply, and the signal for them.
    unstarted: (Mutex<Vec<Lease>>, Notify),
    commits: watch::Sender<()>,
    deletions: OnceLock<broadcast::Sender<OpId>>,
    watched: Mutex<HashMap<OpId, watch::Sender<()>>>,
}

impl Signals {
    /// Watches one operation from now on. Read its state afterwards, so that no change is missed.
    pub(crate) fn watch(self: &Arc<Self>, key: OpId) -> Watcher {
        let changes = self.watched.lock().entry(key).or_default().subscribe();
        Watcher { signals: self.clone(), key, changes: Some(changes) }
    }

    /// Watches for commits that change any operation.
    pub(crate) fn commits(&self) -> watch::Receiver<()> {
        self.commits.subscribe()
    }

    pub(crate) fn committed(&self) {
        if !self.commits.is_closed() {
            self.commits.send_replace(());
        }
    }

    /// Watches for the operations that are deleted through this node.
    #[cfg(any(feature = "commands", feature = "slop"))]
    pub(crate) fn deletions(&self) -> broadcast::Receiver<OpId> {
        self.deletions.get_or_init(|| broadcast::Sender::new(1024)).subscribe()
    }

    pub(crate) fn deleted(&self, key: OpId) {
        let _ = self.deletions.get().map(|them| them.send(key));
    }

    pub(crate) fn may_hold(&self, leases: Vec<Lease>) {
        self.unstarted.0.lock().extend(leases);
        self.unstarted.1.notify_one();
    }

    /// Waits for leases that this node may have been given, and for which it has started no attempt.
    pub(crate) async fn unstarted(&self) -> Vec<Lease> {
        self.unstarted.1.notified().await;
        std::mem::take(&mut *self.unstarted.0.lock())
    }

    pub(crate) fn is_watched(&self) -> bool {
        !self.watched.lock().is_empty()
    }

    /// After a crash a database may use the numbers of its last transactions again, and the feed would
    /// pass over those.
    #[cfg(feature = "postgres")]
    pub(crate) fn reconnected(&self) {
        self.in_doubt.store(true, std::sync::atomic::Ordering::Release);
        [&self.remote, &self.work, &self.enqueued].into_iter().for_each(Notify::notify_one);
    }

    pub(crate) fn all_changed(&self) {
        self.watched.lock().values().for_each(|them| them.send_replace(()));
    }

    pub(crate) fn changed(&self, keys: &[OpId]) {
        let watched = self.watched.lock();
        if !watched.is_empty() {
            keys.iter().filter_map(|key| watched.get(key)).for_each(|them| them.send_replace(()));
        }
    }
}

pub(crate) struct Watcher {
    signals: Arc<Signals>,
    key: OpId,
    changes: Option<watch::Receiver<()>>,
}

impl Watcher {
    /// Returns once the operation has changed since the last call.
    pub(crate) async fn changed(&mut self) {
        if let Some(changes) = &mut self.changes {
            // The sender stays in the map for as long as this receiver exists.
            let _ = changes.changed().await;
        }
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        let mut watched = self.signals.watched.lock();
        self.changes = None;
        if watched.get(&self.key).is_some_and(watch::Sender::is_closed) {
            watched.remove(&self.key);
        }
    }
}
