//! Wakes the tasks of this node when the store changes. Polling covers for every signal here.

use std::{
    collections::HashMap,
    sync::{Arc, OnceLock, atomic::AtomicBool},
};

use parking_lot::Mutex;
use tokio::sync::{Notify, broadcast, watch};

use crate::{
    model::{Lease, Monitor, OpId},
    store::sql::{Effects, Listener},
};

#[derive(Default)]
pub(crate) struct Signals {
    /// An operation may be able to start.
    pub(crate) work: Notify,
    /// The earliest known end of a wait, in the store's milliseconds.
    wake_at: Mutex<Option<i64>>,
    /// A follow-up is due.
    pub(crate) follow_ups: Notify,
    /// A schedule has changed through this node.
    pub(crate) schedules: Notify,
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
    monitor: Option<Arc<Monitor>>,
}

impl Listener for Signals {
    fn committed(&self, effects: Effects) {
        if let Some(monitor) = &self.monitor {
            effects.counted.iter().for_each(|(function, what)| monitor.count(function, *what));
        }
        if effects.work || !effects.changed.is_empty() {
            self.note_commit();
        }
        self.changed(&effects.changed);
        effects.wake_at.into_iter().for_each(|time| self.wake_at(time));
        if effects.work {
            self.work.notify_one();
        }
        if effects.follow_ups {
            self.follow_ups.notify_one();
        }
        if effects.callbacks {
            self.callbacks.notify_one();
        }
    }

    fn in_doubt(&self, claimed: Vec<Lease>) {
        self.unstarted.0.lock().extend(claimed);
        self.unstarted.1.notify_one();
    }
}

impl Signals {
    /// `monitor` counts what the transactions do.
    pub(crate) fn new(monitor: Arc<Monitor>) -> Arc<Self> {
        Arc::new(Self { monitor: Some(monitor), ..Self::default() })
    }

    /// Has a claim look for what time has set free, at that time of the store's.
    pub(crate) fn wake_at(&self, time: i64) {
        let mut earliest = self.wake_at.lock();
        if earliest.is_none_or(|earliest| time < earliest) {
            *earliest = Some(time);
            self.work.notify_one();
        }
    }

    pub(crate) fn next_wake(&self) -> Option<i64> {
        *self.wake_at.lock()
    }

    /// Says whether a time given to [`Signals::wake_at`] has come, and forgets it if so.
    pub(crate) fn take_wake(&self, now: i64) -> bool {
        self.wake_at.lock().take_if(|time| *time <= now).is_some()
    }

    /// Watches one operation from now on. Read its state afterwards, so that no change is missed.
    pub(crate) fn watch(self: &Arc<Self>, id: OpId) -> Watcher {
        let changes = self.watched.lock().entry(id).or_default().subscribe();
        Watcher { signals: self.clone(), id, changes: Some(changes) }
    }

    /// Watches for commits that change any operation.
    pub(crate) fn commits(&self) -> watch::Receiver<()> {
        self.commits.subscribe()
    }

    pub(crate) fn note_commit(&self) {
        if !self.commits.is_closed() {
            self.commits.send_replace(());
        }
    }

    /// Watches for the operations that are deleted through this node.
    #[cfg(any(feature = "commands", feature = "slop"))]
    pub(crate) fn deletions(&self) -> broadcast::Receiver<OpId> {
        self.deletions.get_or_init(|| broadcast::Sender::new(1024)).subscribe()
    }

    pub(crate) fn deleted(&self, id: OpId) {
        let _ = self.deletions.get().map(|them| them.send(id));
    }

    /// Waits for leases that this node may have been given, and for which it has started no attempt.
    pub(crate) async fn unstarted(&self) -> Vec<Lease> {
        self.unstarted.1.notified().await;
        std::mem::take(&mut *self.unstarted.0.lock())
    }

    pub(crate) fn is_watched(&self) -> bool {
        !self.watched.lock().is_empty()
    }

    /// Notifications may have been lost meanwhile.
    #[cfg(feature = "postgres")]
    pub(crate) fn reconnected(&self) {
        self.in_doubt.store(true, std::sync::atomic::Ordering::Release);
        [&self.remote, &self.work, &self.enqueued].into_iter().for_each(Notify::notify_one);
    }

    pub(crate) fn all_changed(&self) {
        self.watched.lock().values().for_each(|them| them.send_replace(()));
    }

    pub(crate) fn changed(&self, ids: &[OpId]) {
        let watched = self.watched.lock();
        if !watched.is_empty() {
            ids.iter().filter_map(|id| watched.get(id)).for_each(|them| them.send_replace(()));
        }
    }
}

pub(crate) struct Watcher {
    signals: Arc<Signals>,
    id: OpId,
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
        if watched.get(&self.id).is_some_and(watch::Sender::is_closed) {
            watched.remove(&self.id);
        }
    }
}
