//! The test service's operations that wait, fan out, undo, make files and are throttled.

use std::time::Duration;

use forrst_core::{Function, MessageType, RawJson, Status};
use forrst_server::{Builder, Error, Operation, Policy};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::work::{Fail, WORK, Work, work};

const SLEEP: Function<Sleep, u32> = Function::new("conformance.sleep", "1.0.0")
    .with_description("Sleeps with no worker, and returns the number of its attempt");

const APPROVAL: Function<Approval, Answer> = Function::new("conformance.approval", "1.0.0")
    .with_description("Waits for a message of type approve");

const FANOUT: Function<Fanout, Tally> = Function::new("conformance.fanout", "1.0.0")
    .with_description("Starts children of conformance.work, and counts how they end");

const SAGA: Function<Saga, ()> = Function::new("conformance.saga", "1.0.0")
    .with_description("Registers undos, sleeps, then fails or returns null");

const THROTTLED: Function<Work, RawJson> = Function::new("conformance.throttled", "1.0.0")
    .with_description("As conformance.work, at ten starts a second");

const FILE: Function<File, ()> = Function::new("conformance.file", "1.0.0")
    .with_description("Makes the artifact data.bin, whose byte i is i mod 251");

const APPROVE: MessageType<RawJson> = MessageType::new("approve");

/// A small request must not make a fan-out that fills the memory before its own limit can refuse it.
const FANOUT_BYTES: usize = 64 << 20;

pub(super) fn register<S: Clone + Send + Sync + 'static>(builder: Builder<S>) -> Builder<S> {
    builder
        .operation(SLEEP, sleep)
        .operation(APPROVAL, approval)
        .operation(FANOUT, fanout)
        .operation(SAGA, saga)
        .operation(FILE, file)
        .operation_with(THROTTLED, work, Policy::new().throttle(10, Duration::from_secs(1)))
}

fn one() -> u32 {
    1
}

#[derive(Deserialize, JsonSchema)]
struct Sleep {
    /// How long each sleep is.
    duration_ms: u64,
    /// How many sleeps there are.
    #[serde(default = "one")]
    #[schemars(range(max = 1000))]
    times: u32,
}

async fn sleep<S>(op: Operation<S>, sleep: Sleep) -> Result<u32, Error> {
    for time in 1..=sleep.times {
        op.sleep(format!("sleep-{time}"), Duration::from_millis(sleep.duration_ms)).await?;
    }
    Ok(op.attempt())
}

#[derive(Deserialize, JsonSchema)]
struct Approval {
    /// How long to wait.
    timeout_ms: u64,
}

#[derive(Serialize, JsonSchema)]
struct Answer {
    /// Whether the message came in time.
    approved: bool,
    /// Its body, or null.
    body: RawJson,
}

async fn approval<S>(op: Operation<S>, approval: Approval) -> Result<Answer, Error> {
    let message = op
        .wait_for("approval", APPROVE)
        .timeout(Duration::from_millis(approval.timeout_ms))
        .await?;
    Ok(Answer {
        approved: message.is_some(),
        body: message.map_or_else(RawJson::null, |it| it.body),
    })
}

#[derive(Deserialize, JsonSchema)]
struct Fanout {
    /// The arguments of each child.
    children: Vec<Work>,
    /// How many times that list is started.
    #[serde(default = "one")]
    repeat: u32,
}

#[derive(Default, Serialize, JsonSchema)]
struct Tally {
    completed: u32,
    failed: u32,
    cancelled: u32,
}

async fn fanout<S>(op: Operation<S>, Fanout { children, repeat }: Fanout) -> Result<Tally, Error> {
    if !children.is_empty()
        && RawJson::new(&children)?.as_str().len().saturating_mul(repeat as usize) > FANOUT_BYTES
    {
        let why = format!(
            "repeat: the children's arguments would pass the limit of {FANOUT_BYTES} bytes"
        );
        return Err(Error::invalid_argument("repeat", why));
    }
    let (all, mut tally) =
        (children.iter().cycle().take(children.len() * repeat as usize), Tally::default());
    for end in op.map("children", WORK, all).progress(0.0..1.0).await? {
        *match end {
            Ok(_) => &mut tally.completed,
            Err(child) if child.status == Status::Cancelled => &mut tally.cancelled,
            Err(_) => &mut tally.failed,
        } += 1;
    }
    Ok(tally)
}

#[derive(Deserialize, JsonSchema)]
struct Saga {
    /// How many undos to register.
    #[schemars(range(max = 999))]
    undos: u32,
    /// How long to sleep afterwards.
    #[serde(default)]
    duration_ms: u64,
    /// The error to end with.
    fail: Option<Fail>,
}

async fn saga<S>(op: Operation<S>, saga: Saga) -> Result<(), Error> {
    for number in 1..=saga.undos {
        let undo = Work { duration_ms: 200, output: RawJson::new(&number)?, ..Work::default() };
        op.undo(format!("undo-{number}"), WORK, &undo).await?;
    }
    op.sleep("sleep", Duration::from_millis(saga.duration_ms)).await?;
    saga.fail.map_or(Ok(()), |fail| Err(fail.into_error()))
}

#[derive(Deserialize, JsonSchema)]
struct File {
    /// Its size.
    bytes: usize,
}

async fn file<S>(op: Operation<S>, File { bytes }: File) -> Result<(), Error> {
    let (mut writer, piece) =
        (op.artifact_writer("data.bin").await?, Vec::from_iter((0..251).cycle().take(251 * 256)));
    for done in (0..bytes).step_by(piece.len()) {
        writer.write(&piece[..piece.len().min(bytes - done)]).await?;
        op.progress(done as f64 / bytes as f64, "Writing");
    }
    writer.finish().await
}
