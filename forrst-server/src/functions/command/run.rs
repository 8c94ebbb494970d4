//! One attempt of a command, from the start of its process to its result.

use std::{
    path::{Path, PathBuf},
    pin::pin,
    process::{ExitStatus, Stdio},
    sync::Arc,
    time::Duration,
};

use forrst_core::{
    ErrorCode, RawJson,
    operations::{LogLevel, LogSource},
    reserved,
};
use futures_util::{FutureExt, future::OptionFuture};
use serde::Serialize;
use tokio::{
    fs,
    io::AsyncWriteExt,
    process::ChildStdin,
    time::{Instant, timeout},
};
use tokio_util::sync::CancellationToken;

use super::{
    channel::Channel,
    definition::{Command, Given},
    environment::{self, Places},
    folders::Folders,
    group,
    group::Group,
    output::{Reported, Stream, Tail, read_reports},
    program::Program,
    recipe::Recipe,
    scratch::Scratch,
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
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    stdout_truncated: bool,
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
        if op.may_repeat() { error.retryable() } else { error }
    };
    let folder = folders.create(op.id()).await?;
    let mut process =
        recipe.process(&arguments, op.id().as_str(), &folder).map_err(Error::from_object)?;
    let scratch = Scratch::new(folders.root()?, &recipe.document(&arguments)?)?;
    let channel = command.is_workflow.then(|| Channel::open(&scratch)).transpose();
    let channel =
        channel.map_err(|why| failure(format!("cannot open the workflow's channel: {why}")))?;
    let places =
        Places { state: &folder, scratch: &scratch, channel: channel.as_ref().map(Channel::path) };
    environment::set(&mut process, command, &op, &places)?;
    let input = if command.messages { Stdio::piped() } else { Stdio::null() };
    process.stdin(input).stdout(Stdio::piped()).stderr(Stdio::piped());
    if op.is_cancelled() {
        return Err(Error::cancelled());
    }
    let (name, began) = (process.get_program().to_owned(), Instant::now());
    let program = Program::new(command, &name);
    let (mut group, reports) = Group::spawn(process, folders.root()?, op.id()).map_err(|why| {
        failure(format!("cannot start {name:?}: {}", program.explain_refusal(&why)))
    })?;

    let mut stdout = Stream::new(&op, LogSource::Stdout);
    let mut stderr = Stream::new(&op, LogSource::Stderr);
    // Once the program has ended or has to, the rest of its output must not wait for the store.
    let (mut reported, hurry) = (Reported::default(), op.cancellation_token());
    let child = &mut group.leader;
    let (input, out, err) = (child.stdin.take(), child.stdout.take(), child.stderr.take());
    let reading = async {
        let reports = read_reports(&op, reports, result_bytes, &mut reported);
        tokio::join!(stdout.read(out, &hurry), stderr.read(err, &hurry), reports);
    };
    let (status, verdict) = {
        // It outlives the group, so that the program never sees its connections close.
        let serving = pin!(OptionFuture::from(channel.as_ref().map(|it| it.serve(&op, &group))));
        supervise(&op, group, input, reading, serving, &hurry).await?
    };
    let is_success = status.success() && verdict.is_none();
    if let Some(result) = channel.filter(|_| is_success).and_then(|it| it.close(&op)) {
        reported.result = Some(Ok(result));
    }

    let artifacts = artifacts(&op, command, &folder, is_success).await;
    // The files of a program that has failed may tell why, but its own error matters more.
    match upload(&op, command, &folder, is_success).await {
        Err(error) if is_success => return Err(error),
        Err(error) if !op.is_cancelled() => op.log(LogLevel::Warn, error.publish().message),
        _ => {}
    }
    if is_success && !op.is_cancelled() {
        tracing::info!(duration_ms = began.elapsed().as_millis(), "the command succeeded");
    }
    if is_success && reported.result.is_none() {
        let Tail { text: stdout, is_cut: stdout_truncated } = stdout.tail();
        return Ok(RawJson::new(&Completion {
            exit_code: 0,
            stdout,
            stdout_truncated,
            artifacts,
        })?);
    }
    list_elsewhere(&op, &artifacts, !reported.has_artifacts);
    if let Some(result) = reported.result.filter(|_| is_success) {
        return result;
    }
    if let Some(error) = verdict {
        return Err(error);
    }
    let (how, detail, number) = match group::signal_of(status) {
        Some(signal) => ("was ended by signal", "signal", signal),
        None => ("exited with code", "exit_code", status.code().unwrap_or(-1)),
    };
    let Tail { text, is_cut } = stderr.tail();
    let cause = program.explain_failure(&text).map(|it| format!(": {it}")).unwrap_or_default();
    let error = failure(format!("{name:?} {how} {number}{cause}"));
    let is_final = status.code().is_some_and(|it| command.permanent_exit_codes.contains(&it));
    let error = if is_final { error.permanent() } else { error };
    let error = error.with_detail(detail, number).with_detail("stderr", text);
    Err(if is_cut { error.with_detail("stderr_truncated", true) } else { error })
}

/// Those that the program has made. The lack of one is worth a warning if all `are_due`.
async fn artifacts<'a>(
    op: &Operation,
    command: &'a Command,
    folder: &Path,
    are_due: bool,
) -> Vec<Artifact<'a>> {
    let mut artifacts = Vec::new();
    for (name, path) in &command.artifacts {
        match file_within(folder, path).await {
            Some((path, size)) => {
                artifacts.push(Artifact { name, path: path.to_string_lossy().into(), size })
            }
            None if are_due => op
                .log(LogLevel::Warn, format!("the artifact {name} is no file of the state folder")),
            None => {}
        }
    }
    artifacts
}

/// Stores those that the program has made. The lack of one is worth a warning if all `are_due`.
async fn upload(
    op: &Operation,
    command: &Command,
    folder: &Path,
    are_due: bool,
) -> Result<(), Error> {
    for (name, path) in &command.uploads {
        match file_within(folder, path).await {
            Some((path, _)) => {
                let mut writer = op.artifact_writer(name).await?;
                writer.copy_from(fs::File::open(path).await?).await?;
                writer.finish().await?;
            }
            None if are_due => {
                op.log(LogLevel::Warn, format!("the upload {name} is no file of the state folder"))
            }
            None => {}
        }
    }
    Ok(())
}

/// Without the default result, they go into the log, and into the partial result if it `has_room`.
fn list_elsewhere(op: &Operation, artifacts: &[Artifact<'_>], has_room: bool) {
    for Artifact { name, path, .. } in artifacts {
        op.log(LogLevel::Info, format!("the artifact {name} is {path}"));
    }
    if has_room && !artifacts.is_empty() {
        let _ = op.emit(serde_json::json!({"artifacts": artifacts}));
    }
}

/// Returns once the group is dead and its output is read, with the error of the channel if that has ended
/// it. Dropping the future kills the group.
async fn supervise(
    op: &Operation,
    mut group: Group,
    input: Option<ChildStdin>,
    reading: impl Future<Output = ()>,
    serving: impl Future<Output = Option<Error>>,
    exited: &CancellationToken,
) -> std::io::Result<(ExitStatus, Option<Error>)> {
    let (mut serving, mut verdict) = (pin!(serving.fuse()), None);
    let mut reading = pin!(reading.fuse());
    let mut delivering = pin!(deliver(op, input).fuse());
    let (mut read, mut stopping) = (false, false);
    loop {
        tokio::select! {
            biased;
            () = op.cancelled(), if !stopping => {
                stopping = true;
                group.terminate().await;
            }
            ended = group.exited() => break ended?,
            () = &mut reading => read = true,
            () = &mut delivering => {}
            Some(error) = &mut serving => {
                verdict = Some(error);
                group.condemn();
                break;
            }
        }
    }
    exited.cancel();
    if verdict.is_some() {
        stopping = false;
    } else if stopping {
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
    Ok((status?, verdict))
}

async fn deliver(op: &Operation, input: Option<ChildStdin>) {
    let Some(mut input) = input else { return };
    while let Ok(message) = op.receive().await {
        let delivery = Delivery { seq: message.seq(), kind: message.kind(), body: message.body() };
        let Ok(json) = serde_json::to_string(&delivery) else { continue };
        // A body keeps its sender's layout, and JSON has line breaks only between its tokens.
        let line = reserved::edited(json, reserved::unmask).replace(['\n', '\r'], " ") + "\n";
        if input.write_all(line.as_bytes()).await.is_err() {
            return;
        }
    }
    // A program must not take a cancellation for the regular end of its messages.
    std::future::pending().await
}

/// The file at `path` and its size, unless a link leads out of `folder`.
async fn file_within(folder: &Path, path: &Path) -> Option<(PathBuf, u64)> {
    let path =
        fs::canonicalize(folder.join(path)).await.ok().filter(|it| it.starts_with(folder))?;
    let size = fs::metadata(&path).await.ok().filter(|it| it.is_file())?.len();
    Some((path, size))
}
