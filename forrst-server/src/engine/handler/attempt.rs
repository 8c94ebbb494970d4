//! The state of one attempt, which its handler, its worker and the keeper share.

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use forrst_core::OperationId;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::{log::Log, mailbox::Mailbox, steps::Steps};
use crate::{
    engine::{Engine, Runnable},
    store::{Lease, Origin, Owner, Progress},
};

/// Why a handler is told to stop.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stop {
    Cancelled,
    LeaseLost,
    Timeout(Duration),
    Shutdown,
}

pub(crate) struct Attempt {
    pub(crate) engine: Arc<Engine>,
    pub(crate) runnable: Arc<Runnable>,
    pub(crate) lease: Lease,
    pub(crate) id: OnceLock<OperationId>,
    pub(crate) number: u32,
    pub(crate) max_attempts: u32,
    pub(crate) at_most_once: bool,
    pub(crate) owner: Owner,
    pub(crate) origin: Arc<Origin>,
    pub(crate) steps: Steps,
    pub(crate) log: Mutex<Log>,
    pub(crate) mailbox: Mailbox,
    pub(crate) progress: Mutex<Reported>,
    /// The first reason to stop.
    pub(crate) reason: OnceLock<Stop>,
    /// Tells the handler to stop.
    pub(crate) signal: CancellationToken,
    /// Ends the grace period.
    pub(crate) killed: CancellationToken,
}

pub(crate) struct Reported {
    pub(crate) live: Progress,
    /// Whether this attempt has changed it at all.
    pub(crate) touched: bool,
    /// Whether it has changed since it was last sent to the store.
    pub(crate) unsent: bool,
}

impl Attempt {
    pub(crate) fn stop(&self, reason: Stop) {
        let _ = self.reason.set(reason);
        self.signal.cancel();
    }

    pub(crate) fn kill(&self, reason: Stop) {
        self.stop(reason);
        self.killed.cancel();
    }

    /// Changes what the record shows. The keeper writes it soon, and the last write with the end.
    pub(crate) fn report<T>(&self, change: impl FnOnce(&mut Progress) -> T) -> T {
        let mut progress = self.progress.lock();
        let output = change(&mut progress.live);
        progress.touched = true;
        if !std::mem::replace(&mut progress.unsent, true) {
            self.engine.reported.notify_one();
        }
        output
    }

    pub(crate) fn take_unsent(&self) -> Option<Progress> {
        let mut progress = self.progress.lock();
        std::mem::take(&mut progress.unsent).then(|| progress.live.clone())
    }
}
