//! Reads what a program writes, in bounded memory.

use std::{collections::VecDeque, time::Duration};

use forrst_core::{
    RawJson,
    operations::{LogLevel, LogSource},
};
use serde::{Deserialize, Deserializer};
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
    tail: VecDeque<u8>,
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
        self.tail.drain(..self.tail.len().saturating_sub(TAIL_BYTES));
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
        self.op.output().write(LogLevel::Info, self.source, &text, None);
        self.line.drain(..count);
    }

    pub(super) fn tail(&mut self) -> String {
        let tail = &*self.tail.make_contiguous();
        let severed = tail.iter().take(3).take_while(|byte| **byte & 0xc0 == 0x80).count();
        String::from_utf8_lossy(&tail[if tail.len() == TAIL_BYTES { severed } else { 0 }..]).into()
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

/// Acts on the lines of descriptor 3, and leaves the last result in `result`.
pub(super) async fn read_reports(
    op: &Operation,
    pipe: impl AsyncRead + Unpin,
    result_bytes: usize,
    result: &mut Option<Result<RawJson, Error>>,
) {
    let limit = result_bytes.saturating_add(64 << 10);
    let (mut pipe, mut line, mut size) = (BufReader::new(pipe), Vec::new(), 0usize);
    loop {
        line.clear();
        let read = (&mut pipe).take(limit as u64).read_until(b'\n', &mut line).await;
        size = size.saturating_add(line.len());
        if size >= limit {
            // It may have been the result, and the default must not pass for that.
            *result = Some(Err(Error::too_large("a line on descriptor 3", size, result_bytes)));
        } else if let Err(why) = report(op, line.trim_ascii(), result) {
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

fn report(
    op: &Operation,
    line: &[u8],
    result: &mut Option<Result<RawJson, Error>>,
) -> Result<(), String> {
    match line.first() {
        None => return Ok(()),
        Some(b'{') => {}
        Some(_) => return Err("expected a JSON object".into()),
    }
    let report: Report = serde_json::from_slice(line).map_err(|why| why.to_string())?;
    op.progress(report.progress, report.message.unwrap_or_default());
    if let Some(value) = report.result {
        *result = Some(Ok(value));
    }
    if let Some(Err(why)) = report.partial.map(|members| op.emit(members)) {
        op.log(LogLevel::Warn, format!("a partial result on descriptor 3 was skipped: {why}"));
    }
    Ok(())
}
