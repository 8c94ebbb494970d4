//! One attempt of a command, from the start of its process to its result.

use std::{
    path::Path,
    pin::pin,
    process::{ExitStatus, Stdio},
    sync::Arc,
    time::Duration,
};

use forrst_core::{
    ErrorCode, RawJson,
    operations::{LogLevel, LogSource},
};
use futures_util::FutureExt;
use serde::Serialize;
use tokio::{fs, io::AsyncWriteExt, process::ChildStdin, time::timeout};
use tokio_util::sync::CancellationToken;

use super::{
    folders::Folders,
    group,
    group::Group,
    output::{Stream, read_reports},
    recipe::{Given, Recipe},
};
use crate::{engine::Operation, model::Error};

/// How long what the program left behind, such as a `tee`, has to pass on the last output.
const LINGER: Duration = Duration::from_millis(250);
/// How long the pipes are read once the group is dead. A process that has left it may hold them open.
const DRAIN: Duration = Duration::from_secs(2);

#[derive(Serialize)]
struct Completion<'a> {
    exit_code: i32,
    stdout: String,
    artifacts: Vec<Artifact<'a>>,
}

#[derive(Serialize)]
struct Artifact<'a> {
    name: &'a str,
    path: String,
    size: u64,
}

#[derive(Serialize)]
struct Delivery<'a> {
    seq: u64,
    #[serde(rename = "type")]
    kind: &'a str,
    body: &'a RawJson,
}

pub(crate) async fn run(
    recipe: Arc<Recipe>,
    folders: Arc<Folders>,
    result_bytes: usize,
    op: Operation,
    arguments: Given,
) -> Result<RawJson, Error> {
    let command = &recipe.command;
    let failure = |message: String| {
        let error = Error::new(ErrorCode::CommandFailed, message);
        if command.attempts > 1 { error.retryable() } else { error }
    };
    let folder = folders.create(op.id()).await?;
    let mut process = recipe.process(&op, &arguments, &folder).map_err(Error::from_object)?;
    let input = if command.messages { Stdio::piped() } else { Stdio::null() };
    process.stdin(input).stdout(Stdio::piped()).stderr(Stdio::piped());
    if op.is_cancelled() {
        return Err(Error::cancelled());
    }
    let program = process.get_program().to_owned();
    let (mut group, reports) = Group::spawn(process, folders.root()?, op.id()).map_err(|why| {
        failure(match command.working_dir.as_ref().filter(|path| !path.is_dir()) {
            Some(path) => {
                format!("cannot start {program:?}: there is no folder {path:?} to run in")
            }
            None => format!("cannot start {program:?}: {why}"),
        })
    })?;

    let mut stdout = Stream::new(&op, LogSource::Stdout);
    let mut stderr = Stream::new(&op, LogSource::Stderr);
    // Once the program has ended or has to, the rest of its output must not wait for the store.
    let (mut result, hurry) = (None, op.cancellation_token());
    let child = &mut group.leader;
    let (input, out, err) = (child.stdin.take(), child.stdout.take(), child.stderr.take());
    let reading = async {
        let reports = read_reports(&op, reports, result_bytes, &mut result);
        tokio::join!(stdout.read(out, &hurry), stderr.read(err, &hurry), reports);
    };
    let status = supervise(&op, group, input, reading, &hurry).await?;

    if !status.success() {
        let (how, detail, number) = match group::signal_of(status) {
            Some(signal) => ("was ended by signal", "signal", signal),
            None => ("exited with code", "exit_code", status.code().unwrap_or(-1)),
        };
        let error = failure(format!("{program:?} {how} {number}"));
        return Err(error.with_detail(detail, number).with_detail("stderr", stderr.tail()));
    }
    if let Some(result) = result {
        return result;
    }
    let mut artifacts = Vec::new();
    for (name, path) in &command.artifacts {
        match artifact(name, &folder, path).await {
            Some(artifact) => artifacts.push(artifact),
            None => op
                .log(LogLevel::Warn, format!("the artifact {name} is no file of the state folder")),
        }
    }
    Ok(RawJson::new(&Completion { exit_code: 0, stdout: stdout.tail(), artifacts })?)
}

/// Returns once the group is dead and its output is read. Dropping the future kills the group.
async fn supervise(
    op: &Operation,
    mut group: Group,
    input: Option<ChildStdin>,
    reading: impl Future<Output = ()>,
    exited: &CancellationToken,
) -> std::io::Result<ExitStatus> {
    let mut reading = pin!(reading.fuse());
    let mut delivering = pin!(deliver(op, input).fuse());
    let (mut read, mut stopping) = (false, false);
    loop {
        tokio::select! {
            biased;
            () = op.cancelled(), if !stopping => {
                stopping = true;
                group.terminate();
            }
            ended = group.exited() => break ended?,
            () = &mut reading => read = true,
            () = &mut delivering => {}
        }
    }
    exited.cancel();
    if stopping {
        // The grace period is the whole group's, though a shell at its head ends at once.
        if !read {
            (&mut reading).await;
        }
        group.emptied().await;
    } else if !read {
        read = timeout(LINGER, &mut reading).await.is_ok();
    }
    let status = group.end().await;
    if !read && !stopping {
        let _ = timeout(DRAIN, reading).await;
    }
    status
}

async fn deliver(op: &Operation, input: Option<ChildStdin>) {
    let Some(mut input) = input else { return };
    while let Ok(message) = op.receive().await {
        let delivery = Delivery { seq: message.seq(), kind: message.kind(), body: message.body() };
        let Ok(json) = serde_json::to_string(&delivery) else { continue };
        // A body keeps its sender's layout, and JSON has line breaks only between its tokens.
        let line = json.replace(['\n', '\r'], " ") + "\n";
        if input.write_all(line.as_bytes()).await.is_err() {
            return;
        }
    }
    // A program must not take a cancellation for the regular end of its messages.
    std::future::pending().await
}

/// The file at `path`, unless a link leads out of `folder`.
async fn artifact<'a>(name: &'a str, folder: &Path, path: &Path) -> Option<Artifact<'a>> {
    let path =
        fs::canonicalize(folder.join(path)).await.ok().filter(|it| it.starts_with(folder))?;
    let size = fs::metadata(&path).await.ok().filter(|it| it.is_file())?.len();
    Some(Artifact { name, path: path.to_string_lossy().into(), size })
}
