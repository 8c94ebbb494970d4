//! The state of one attempt, which its handler, its worker and the keeper share.

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use forrst_core::OperationId;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::{Engine, Runnable, log::Log, mailbox::Mailbox, steps::Steps};
use crate::store::{Lease, Live, Origin, Owner};

/// Why a handler is told to stop.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stop {
    Cancelled,
    LeaseLost,
    Timeout(Duration),
    Shutdown,
}

pub(super) struct Attempt {
    pub(super) engine: Arc<Engine>,
    pub(super) runnable: Arc<Runnable>,
    pub(super) lease: Lease,
    pub(super) id: OnceLock<OperationId>,
    pub(super) number: u32,
    pub(super) max_attempts: u32,
    pub(super) at_most_once: bool,
    pub(super) owner: Owner,
    pub(super) origin: Arc<Origin>,
    pub(super) steps: Steps,
    pub(super) log: Mutex<Log>,
    pub(super) mailbox: Mailbox,
    pub(super) progress: Mutex<Progress>,
    /// The first reason to stop.
    pub(super) reason: OnceLock<Stop>,
    /// Tells the handler to stop.
    pub(super) signal: CancellationToken,
    /// Ends the grace period.
    pub(super) killed: CancellationToken,
}

pub(super) struct Progress {
    pub(super) live: Live,
    /// Whether this attempt has changed it at all.
    pub(super) touched: bool,
    /// Whether it has changed since it was last sent to the store.
    pub(super) unsent: bool,
}

impl Attempt {
    pub(super) fn stop(&self, reason: Stop) {
        let _ = self.reason.set(reason);
        self.signal.cancel();
    }

    pub(super) fn kill(&self, reason: Stop) {
        self.stop(reason);
        self.killed.cancel();
    }

    /// Changes what the record shows. The keeper writes it soon, and the last write with the end.
    pub(super) fn report<T>(&self, change: impl FnOnce(&mut Live) -> T) -> T {
        let mut progress = self.progress.lock();
        let output = change(&mut progress.live);
        progress.touched = true;
        if !std::mem::replace(&mut progress.unsent, true) {
            self.engine.reported.notify_one();
        }
        output
    }

    pub(super) fn take_unsent(&self) -> Option<Live> {
        let mut progress = self.progress.lock();
        std::mem::take(&mut progress.unsent).then(|| progress.live.clone())
    }
}
