//! Buffers an attempt's log entries until the store has them.

use std::{collections::VecDeque, sync::Arc};

use forrst_core::{
    RawJson,
    operations::{LogEntry, LogLevel, LogSource},
};
use serde::Serialize;

use super::attempt::Attempt;
use crate::{
    engine::Operation,
    model::text,
    store::{AppendLog, Line, LogEnd},
};

const TEXT_BYTES: usize = 16 << 10;
const BODY_BYTES: usize = 64 << 10;

pub(crate) struct Log {
    end: LogEnd,
    /// No more than the store would keep, so a handler that outruns it only loses old entries sooner.
    unstored: VecDeque<Arc<Line>>,
}

impl Log {
    pub(crate) fn new(end: LogEnd) -> Self {
        Self { end, unstored: VecDeque::new() }
    }
}

impl<S> Operation<S> {
    /// Adds an entry to the operation's log, which its caller can read. It does not block.
    ///
    /// The text is cut at 16 KiB, and the newest entries are kept, across attempts.
    pub fn log(&self, level: LogLevel, text: impl AsRef<str>) {
        self.write_log(level, LogSource::Handler, text.as_ref(), None);
    }

    /// As [`Operation::log`], with a body of JSON for programs. If the body is over 64 KiB or cannot
    /// be serialized, the entry says so in its place.
    pub fn log_with(&self, level: LogLevel, text: impl AsRef<str>, body: impl Serialize) {
        let left_out = |why: String| RawJson::from(serde_json::json!({"body_left_out": why}));
        let body = match RawJson::new(&body) {
            Ok(body) if body.as_str().len() <= BODY_BYTES => body,
            Ok(body) => {
                left_out(format!("{} bytes, and the limit is {BODY_BYTES}", body.as_str().len()))
            }
            Err(error) => left_out(text::abridged(&error.to_string(), 1024)),
        };
        self.write_log(level, LogSource::Handler, text.as_ref(), Some(body));
    }

    pub(crate) fn write_log(
        &self,
        level: LogLevel,
        source: LogSource,
        text: &str,
        body: Option<RawJson>,
    ) {
        let engine = &self.attempt.engine;
        let mut entry =
            LogEntry::new(0, engine.db.now(), level, source, text::abridged(text, TEXT_BYTES));
        entry.body = body;
        let mut log = self.attempt.log.lock();
        let Ok(line) = log.end.append(entry) else { return };
        let oldest = log.end.bytes.saturating_sub_unsigned(engine.settings.limits.log_bytes as u64);
        while log.unstored.pop_front_if(|line| line.start() < oldest).is_some() {}
        log.unstored.push_back(Arc::new(line));
        engine.reported.notify_one();
    }
}

impl Attempt {
    /// Queues a write of the entries that the store lacks, if there are any.
    pub(crate) fn flush_log(self: &Arc<Self>) -> Option<impl Future<Output = ()> + use<>> {
        let lines: Vec<_> = self.log.lock().unstored.iter().cloned().collect();
        let (last, attempt) = (lines.last()?.end.seq, self.clone());
        let append =
            AppendLog { lease: self.lease, lines, keep: self.engine.settings.limits.log_bytes };
        let written = self.engine.db.write(append);
        Some(async move {
            match written.await {
                Ok(()) => attempt.log.lock().unstored.retain(|line| line.end.seq > last),
                Err(_) => attempt.engine.reported.notify_one(),
            }
        })
    }
}
