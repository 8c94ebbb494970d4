//! Buffers an attempt's log entries until the store has them.

use std::{collections::VecDeque, sync::Arc};

use forrst_core::{
    RawJson,
    operations::{LogEntry, LogLevel, LogSource},
};
use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::{Notify, oneshot};

use super::held::Held;
use crate::{
    model::{LogEnd, text},
    store::{AppendLog, Line, Weight, Write},
};

const TEXT_BYTES: usize = 16 << 10;
const BODY_BYTES: usize = 64 << 10;

pub(crate) struct Log {
    held: Held,
    state: Mutex<State>,
    /// A write has ended, in whichever way.
    written: Notify,
}

#[derive(Default)]
struct State {
    end: LogEnd,
    /// No more than the store would keep, so a handler that outruns it only loses old entries sooner.
    unstored: VecDeque<Arc<Line>>,
    has_flusher: bool,
    is_failing: bool,
    /// The attempt has ended, and its worker writes the rest.
    is_closed: bool,
}

/// The body of an entry, or a note of why it is left out.
pub(super) fn entry_body(body: &impl Serialize) -> RawJson {
    let left_out = |why: String| RawJson::from(serde_json::json!({"body_left_out": why}));
    match RawJson::new(body) {
        Ok(body) if body.as_str().len() <= BODY_BYTES => body,
        Ok(body) => {
            left_out(format!("{} bytes, and the limit is {BODY_BYTES}", body.as_str().len()))
        }
        Err(error) => left_out(text::abridged(&error.to_string(), 1024)),
    }
}

impl Log {
    pub(super) fn new(held: Held, end: LogEnd) -> Arc<Self> {
        Arc::new(Self {
            held,
            state: Mutex::new(State { end, ..State::default() }),
            written: Notify::new(),
        })
    }

    fn keep(&self) -> usize {
        self.held.node.settings.limits.log_bytes
    }

    pub(crate) fn write(
        self: &Arc<Self>,
        level: LogLevel,
        source: LogSource,
        text: &str,
        body: Option<RawJson>,
    ) {
        let node = &self.held.node;
        let mut entry =
            LogEntry::new(0, node.db.now(), level, source, text::abridged(text, TEXT_BYTES));
        entry.body = body;
        let mut state = self.state.lock();
        let Ok(line) = Line::after(state.end, entry) else { return };
        state.end = line.end;
        let oldest = line.end.bytes.saturating_sub_unsigned(self.keep() as u64);
        while state.unstored.pop_front_if(|line| line.start() < oldest).is_some() {}
        state.unstored.push_back(Arc::new(line));
        if !state.is_closed && !std::mem::replace(&mut state.has_flusher, true) {
            node.spawn(self.clone().keep_flushing());
        }
    }

    /// Returns once the store has caught up enough for more to be written. It does not wait for a
    /// store that fails, since a handler goes on through an outage.
    #[cfg(feature = "commands")]
    pub(crate) async fn room(&self) {
        let is_behind = || {
            let state = self.state.lock();
            let unstored =
                state.unstored.front().map_or(0, |first| state.end.bytes - first.start());
            state.unstored.len() > 1 && unstored as usize > self.keep() / 4 && !state.is_failing
        };
        loop {
            let written = self.written.notified();
            if !is_behind() {
                return;
            }
            written.await;
        }
    }

    async fn keep_flushing(self: Arc<Self>) {
        loop {
            self.held.node.report_time().await;
            // A backlog goes slice after slice, each of which waits its turn among the bulk work.
            while let Some((slice, is_last)) = self.next_slice(false) {
                if !self.store(slice).await || is_last {
                    break;
                }
            }
            let mut state = self.state.lock();
            if state.is_closed || state.unstored.is_empty() {
                return state.has_flusher = false;
            }
        }
    }

    /// Stores the rest, as far as the store takes it. A small rest is only queued, so that it shares
    /// its transaction with the end of the attempt.
    pub(crate) async fn close(self: &Arc<Self>) {
        self.state.lock().is_closed = true;
        while let Some((slice, is_last)) = self.next_slice(true) {
            let is_small =
                is_last && slice.weight().fits(Weight::SMALL) && !slice.may_leave_old_lines();
            let stored = self.store(slice);
            if is_small || !stored.await {
                return;
            }
        }
    }

    fn next_slice(&self, is_closing: bool) -> Option<(AppendLog, bool)> {
        let state = self.state.lock();
        state.unstored.front().filter(|_| is_closing == state.is_closed)?;
        let slice = AppendLog::new(self.held.hold.lease, &state.unstored, self.keep());
        let is_last = slice.last() == state.end.seq;
        Some((slice, is_last))
    }

    /// Queues the write at once, and says whether it went through.
    fn store(self: &Arc<Self>, slice: AppendLog) -> impl Future<Output = bool> + use<> {
        let (log, last, (tell, told)) = (self.clone(), slice.last(), oneshot::channel());
        self.held.node.db.write_and(slice, move |appended| {
            let mut state = log.state.lock();
            state.is_failing = appended.is_err();
            if let Ok(has_more_to_remove) = appended {
                // The write is repeated with its last line for as long as old lines have to go.
                let done = last - i64::from(has_more_to_remove);
                while state.unstored.pop_front_if(|line| line.end.seq <= done).is_some() {}
            }
            log.written.notify_waiters();
            let _ = tell.send(!state.is_failing);
        });
        async { told.await.unwrap_or(false) }
    }
}
