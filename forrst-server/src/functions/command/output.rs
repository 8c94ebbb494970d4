//! Reads what a program writes, in bounded memory.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use forrst_core::{
    RawJson,
    operations::{LogLevel, LogSource},
    reserved,
};
use serde::{Deserialize, Deserializer, de::IgnoredAny};
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, BufReader},
    task::yield_now,
    time::timeout,
};
use tokio_util::sync::CancellationToken;

use crate::{
    engine::Operation,
    model::{Error, text},
};

const TAIL_BYTES: usize = 16 << 10;
/// A longer line becomes several entries. Replacing bad bytes can triple it, and it still fits one.
const LINE_BYTES: usize = 5 << 10;
/// After this silence an unfinished line, such as a prompt, is logged as it is.
const LULL: Duration = Duration::from_millis(500);

/// Standard output or error on its way to the log.
pub(super) struct Stream<'a> {
    op: &'a Operation,
    source: LogSource,
    line: Vec<u8>,
    /// The last entry was ended by something other than a line feed, which may still follow.
    broken: bool,
    /// It keeps one byte more than is shown, which tells whether the rest begins a line.
    tail: VecDeque<u8>,
}

/// The end of a stream.
pub(super) struct Tail {
    pub(super) text: String,
    pub(super) is_cut: bool,
}

impl<'a> Stream<'a> {
    pub(super) fn new(op: &'a Operation, source: LogSource) -> Self {
        Self { op, source, line: Vec::new(), broken: false, tail: VecDeque::new() }
    }

    /// A program that prints faster than the store writes is held up at its pipe, until `hurry`.
    pub(super) async fn read(
        &mut self,
        pipe: Option<impl AsyncRead + Unpin>,
        hurry: &CancellationToken,
    ) {
        let Some(mut pipe) = pipe else { return };
        let mut buffer = vec![0; 8 << 10];
        loop {
            let read = match self.line.is_empty() {
                true => Ok(pipe.read(&mut buffer).await),
                false => timeout(LULL, pipe.read(&mut buffer)).await,
            };
            match read {
                Ok(Ok(0) | Err(_)) => return,
                Ok(Ok(count)) => self.take(&buffer[..count]),
                Err(_) => self.break_line(),
            }
            // A flood of short lines must not keep the thread, or a cancellation, waiting.
            yield_now().await;
            hurry.run_until_cancelled(self.op.output().room()).await;
        }
    }

    fn take(&mut self, bytes: &[u8]) {
        self.tail.extend(bytes);
        self.tail.drain(..self.tail.len().saturating_sub(TAIL_BYTES + 1));
        for &byte in bytes {
            match byte {
                b'\n' => {
                    if !(self.broken && self.line.is_empty()) {
                        self.log(self.line.len());
                    }
                    self.broken = false;
                }
                // Progress meters end their lines so.
                b'\r' => self.break_line(),
                _ => {
                    self.line.push(byte);
                    if self.line.len() >= LINE_BYTES {
                        self.break_line();
                    }
                }
            }
        }
    }

    /// Logs the line so far, but for a character that is not whole yet.
    fn break_line(&mut self) {
        let end = &self.line[self.line.len().saturating_sub(3)..];
        let rest = end.utf8_chunks().last().map_or(&[][..], |chunk| chunk.invalid());
        let unfinished = str::from_utf8(rest).is_err_and(|error| error.error_len().is_none());
        let whole = self.line.len() - if unfinished { rest.len() } else { 0 };
        if whole > 0 {
            self.log(whole);
            self.broken = true;
        }
    }

    fn log(&mut self, count: usize) {
        let text = String::from_utf8_lossy(&self.line[..count]);
        // A workflow that has been woken prints again what the log has already.
        if !self.op.is_catching_up() {
            self.op.output().write(LogLevel::Info, self.source, &text, None);
        }
        self.line.drain(..count);
    }

    /// It begins with a whole line, or with a whole character if the last line alone is too long.
    pub(super) fn tail(&mut self) -> Tail {
        let tail = &*self.tail.make_contiguous();
        let is_cut = tail.len() > TAIL_BYTES;
        let line = tail.iter().take(TAIL_BYTES).position(|byte| *byte == b'\n');
        let severed = tail.iter().skip(1).take(3).take_while(|byte| **byte & 0xc0 == 0x80).count();
        let start = if is_cut { 1 + line.unwrap_or(severed) } else { 0 };
        Tail { text: String::from_utf8_lossy(&tail[start..]).into(), is_cut }
    }
}

impl Drop for Stream<'_> {
    fn drop(&mut self) {
        if !self.line.is_empty() {
            self.log(self.line.len());
        }
    }
}

/// A line of descriptor 3.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Report {
    progress: Option<f64>,
    message: Option<String>,
    partial: Option<RawJson>,
    #[serde(default, deserialize_with = "even_null")]
    result: Option<RawJson>,
}

fn even_null<'de, D: Deserializer<'de>>(from: D) -> Result<Option<RawJson>, D::Error> {
    RawJson::deserialize(from).map(Some)
}

/// What the lines of descriptor 3 leave behind.
#[derive(Default)]
pub(super) struct Reported {
    pub(super) result: Option<Result<RawJson, Error>>,
    /// Whether the program has its own use for that member of the partial result.
    pub(super) has_artifacts: bool,
}

/// Acts on the lines of descriptor 3.
pub(super) async fn read_reports(
    op: &Operation,
    pipe: impl AsyncRead + Unpin,
    result_bytes: usize,
    reported: &mut Reported,
) {
    let limit = result_bytes.saturating_add(64 << 10);
    let (mut pipe, mut line, mut size) = (BufReader::new(pipe), Vec::new(), 0usize);
    loop {
        line.clear();
        let read = (&mut pipe).take(limit as u64).read_until(b'\n', &mut line).await;
        size = size.saturating_add(line.len());
        if size >= limit {
            // It may have been the result, and the default must not pass for that.
            reported.result =
                Some(Err(Error::too_large("a line on descriptor 3", size, result_bytes)));
        } else if let Err(why) = report(op, line.trim_ascii(), reported) {
            let why = text::abridged(&why, 400);
            op.log(LogLevel::Warn, format!("a line on descriptor 3 was skipped: {why}"));
        }
        if !matches!(read, Ok(1..)) {
            return;
        }
        if line.ends_with(b"\n") {
            size = 0;
        }
        tokio::task::consume_budget().await;
    }
}

fn report(op: &Operation, line: &[u8], reported: &mut Reported) -> Result<(), String> {
    match line.first() {
        None => return Ok(()),
        Some(b'{') => {}
        Some(_) => return Err("expected a JSON object".into()),
    }
    let report: Report =
        serde_json::from_slice(&reserved::mask(line)).map_err(|why| why.to_string())?;
    op.progress(report.progress, report.message.unwrap_or_default());
    if let Some(value) = report.result {
        reported.result = Some(Ok(value));
    }
    let members =
        report.partial.as_ref().and_then(|it| it.parse::<BTreeMap<String, IgnoredAny>>().ok());
    reported.has_artifacts |= members.is_some_and(|it| it.contains_key("artifacts"));
    if let Some(Err(why)) = report.partial.map(|members| op.emit(members)) {
        op.log(LogLevel::Warn, format!("a partial result on descriptor 3 was skipped: {why}"));
    }
    Ok(())
}
