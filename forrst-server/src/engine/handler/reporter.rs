//! Keeps an attempt's progress, and writes it to the store a few times a second.

use std::sync::Arc;

use parking_lot::Mutex;

use super::held::Held;
use crate::{
    model::Progress,
    store::{Report, StoreError},
};

pub(crate) struct Reporter {
    held: Held,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    progress: Progress,
    /// Whether this attempt has changed it at all.
    is_touched: bool,
    /// Whether it has changed since it was last sent to the store.
    is_unsent: bool,
    has_flusher: bool,
    /// The attempt has ended, and its worker writes the last of it.
    is_closed: bool,
}

impl Reporter {
    pub(super) fn new(held: Held, mut progress: Progress) -> Arc<Self> {
        (progress.steps, progress.cause) = Default::default();
        Arc::new(Self { held, state: Mutex::new(State { progress, ..State::default() }) })
    }

    /// Changes what the record shows.
    pub(super) fn change<T>(self: &Arc<Self>, change: impl FnOnce(&mut Progress) -> T) -> T {
        let mut state = self.state.lock();
        (state.is_touched, state.is_unsent) = (true, true);
        if !state.is_closed && !std::mem::replace(&mut state.has_flusher, true) {
            self.held.node.spawn(self.clone().keep_flushing());
        }
        change(&mut state.progress)
    }

    /// Removes what a step has reported, now that it no longer runs.
    pub(super) fn forget_step(self: &Arc<Self>, name: &str) {
        if self.state.lock().progress.steps.contains_key(name) {
            self.change(|progress| progress.steps.remove(name));
        }
    }

    async fn keep_flushing(self: Arc<Self>) {
        let Held { node, hold } = &self.held;
        loop {
            node.report_time().await;
            let written = {
                let mut state = self.state.lock();
                if state.is_closed || !std::mem::take(&mut state.is_unsent) {
                    return state.has_flusher = false;
                }
                node.db.write(Report(hold.lease, state.progress.clone()))
            };
            if let Err(StoreError::Transient(..)) = written.await {
                self.state.lock().is_unsent = true;
            }
        }
    }

    /// Keeps what lay behind the attempt's error, for its end to store.
    pub(crate) fn note_cause(&self, cause: Option<(u32, String)>) {
        let mut state = self.state.lock();
        state.is_touched |= cause.is_some();
        state.progress.cause = cause;
    }

    /// Has nothing more written, for an operation that begins again.
    pub(crate) fn discard(&self) {
        *self.state.lock() = State { is_closed: true, ..State::default() };
    }

    /// The last progress, unless the store had it before this attempt.
    pub(crate) fn close(&self) -> Option<Progress> {
        let mut state = self.state.lock();
        state.is_closed = true;
        state.is_touched.then(|| state.progress.clone())
    }
}
