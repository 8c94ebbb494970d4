//! Gives a client its task, and reads what it has to report.

use std::{ffi::OsString, io, process::Stdio, sync::Arc};

use futures_util::future::BoxFuture;
use serde_json::Value;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    process::Command,
};

use crate::exchange::excerpt;

/// How much of an adapter's output is read, on each stream.
const OUTPUT_BYTES: u64 = 1 << 20;

#[derive(Clone)]
pub(super) enum Adapter {
    /// A program and its arguments.
    Command(Vec<OsString>),
    Function(Arc<dyn Fn(Value) -> BoxFuture<'static, Value> + Send + Sync>),
}

impl Adapter {
    /// The report, or else what came in its place. Dropping the future kills the program.
    pub(super) async fn perform(&self, task: Value) -> io::Result<Result<Value, String>> {
        let words = match self {
            Self::Function(perform) => return Ok(Ok(perform(task).await)),
            Self::Command(words) => words,
        };
        let (program, arguments) =
            words.split_first().ok_or_else(|| io::Error::other("no program is named"))?;
        let mut command = Command::new(program);
        command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.kill_on_drop(true).spawn()?;
        if let Some(mut input) = child.stdin.take() {
            // One that has ended without reading says why in its output.
            let _ = input.write_all(format!("{task}\n").as_bytes()).await;
        }
        let (output, errors) =
            futures_util::join!(read(child.stdout.take()), read(child.stderr.take()));
        let mut lines = output.split(|it| *it == b'\n').rev();
        Ok(match lines.find_map(|it| serde_json::from_slice(it).ok().filter(Value::is_object)) {
            Some(report) => Ok(report),
            None => {
                Err(format!("{}\n{}\n{}", child.wait().await?, excerpt(&output), excerpt(&errors)))
            }
        })
    }
}

async fn read(stream: Option<impl AsyncRead + Unpin>) -> Vec<u8> {
    let mut bytes = Vec::new();
    if let Some(stream) = stream {
        let _ = stream.take(OUTPUT_BYTES).read_to_end(&mut bytes).await;
    }
    bytes
}
