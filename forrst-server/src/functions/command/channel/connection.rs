//! Lines of JSON on one connection of the channel.

use std::{future::pending, io::Write as _};

use forrst_core::{
    ErrorCode,
    channel::{Answer, LINE_BYTES},
    reserved,
};
use serde::de::DeserializeOwned;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::UnixStream,
};

use super::lists::{Lists, mistake};
use crate::model::{Error, Limits, text};

pub(super) struct Connection(BufReader<UnixStream>);

impl Connection {
    pub(super) fn new(stream: UnixStream) -> Self {
        Self(BufReader::new(stream))
    }

    /// Answers without reading or waiting.
    pub(super) fn refuse(stream: UnixStream, error: Error) {
        if let Ok(mut stream) = stream.into_std() {
            let _ = stream.write_all(&line(&Answer::Error(error.publish())));
        }
    }

    /// There is none if the program has hung up.
    pub(super) async fn read<T: DeserializeOwned>(
        &mut self,
        limits: &Limits,
    ) -> Result<Option<T>, Error> {
        let mut line = Vec::new();
        let _ = (&mut self.0).take(LINE_BYTES as u64 + 1).read_until(b'\n', &mut line).await;
        if line.len() > LINE_BYTES {
            let why = format!("a line on the channel is over the limit of {LINE_BYTES} bytes");
            return Err(Error::new(ErrorCode::ResultTooLarge, why).with_detail("limit", LINE_BYTES));
        }
        if !line.ends_with(b"\n") {
            return Ok(None);
        }
        let line = reserved::mask(&line);
        parse::<Lists>(&line)?.check(limits)?;
        parse(&line).map(Some)
    }

    /// Says whether the program is still there.
    pub(super) async fn write(&mut self, answer: &Answer) -> bool {
        self.write_bytes(&line(answer)).await
    }

    pub(super) async fn write_bytes(&mut self, bytes: &[u8]) -> bool {
        self.0.write_all(bytes).await.is_ok()
    }

    /// Returns when the program has hung up.
    pub(super) async fn closed(&mut self) {
        if self.0.fill_buf().await.is_ok_and(|it| !it.is_empty()) {
            pending().await
        }
    }
}

fn parse<T: DeserializeOwned>(line: &[u8]) -> Result<T, Error> {
    serde_json::from_slice(line).map_err(|why| {
        let why = text::abridged(&why.to_string(), 400);
        mistake(format!("a line on the channel is not understood: {why}"))
    })
}

fn line(answer: &Answer) -> Vec<u8> {
    let mut line = reserved::unmasked(serde_json::to_vec(answer).unwrap_or_default());
    // A value keeps its writer's layout, and JSON has line breaks only between its tokens.
    line.retain(|byte| !matches!(byte, b'\n' | b'\r'));
    line.push(b'\n');
    line
}
