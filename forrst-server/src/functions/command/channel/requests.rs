//! Carries out a request of the channel with the handler's own API.

use std::time::Duration;

use forrst_core::{
    ErrorCode, ErrorObject, OperationId, RawJson,
    channel::{Answer, Done, End, Failure, Fan, Order, Request, Wait},
};
use parking_lot::Mutex;
use serde::Serialize;
use tokio::{fs, net::UnixStream};

use super::{connection::Connection, lists::mistake};
use crate::{
    engine::{Operation, StepPolicy, Target},
    model::{Backoff, Error, Outcome, text},
};

/// The most bytes of the schema of an answer. Its validator takes many times as much.
const SCHEMA_BYTES: usize = 16 << 10;

/// What the requests leave for the end of the program.
#[derive(Default)]
pub(super) struct Notes {
    /// The last that it has given.
    pub(super) result: Option<RawJson>,
    /// Those that are under way.
    pub(super) steps: Vec<String>,
}

/// An error ends the attempt. A script easily loses an exit code, and would go on without the value that
/// it asked for. So it is only told of what it can act on: a failed step or child, and a missing file.
pub(super) async fn answer(
    op: &Operation,
    stream: UnixStream,
    notes: &Mutex<Notes>,
) -> Result<(), Error> {
    let mut connection = Connection::new(stream);
    let answer = match connection.read(op.limits()).await? {
        None => return Ok(()),
        Some(Request::Step { name, attempts, backoff_ms }) => {
            notes.lock().steps.push(name.clone());
            let answer = step(op, &mut connection, name.clone(), attempts, backoff_ms).await;
            notes.lock().steps.retain(|it| *it != name);
            answer
        }
        Some(Request::Fetch { operation_id, name }) => {
            fetch(op, &mut connection, &operation_id, &name).await;
            return Ok(());
        }
        Some(request) => tokio::select! {
            biased;
            answer = act(op, request, notes) => answer,
            () = connection.closed() => return Ok(()),
        },
    };
    // The program has more to do, whatever else it waits for.
    let _stay = op.stay();
    let answer = match answer {
        // It has its grace period to stop in.
        Err(_) if op.is_cancelled() => Answer::Error(Error::cancelled().publish()),
        answer => answer?,
    };
    connection.write(&answer).await;
    Ok(())
}

fn value(value: impl Serialize) -> Result<Answer, Error> {
    Ok(Answer::Value(RawJson::new(&value)?))
}

async fn act(op: &Operation, request: Request, notes: &Mutex<Notes>) -> Result<Answer, Error> {
    match request {
        Request::Sleep { name, duration_ms, until } => match (duration_ms, until) {
            (Some(ms), None) => value(op.sleep(name, Duration::from_millis(ms)).await?),
            (None, Some(time)) => value(op.sleep_until(name, time).await?),
            _ => Err(mistake("a sleep needs either `duration_ms` or `until`")),
        },
        Request::Wait(wait) => message(op, wait).await,
        Request::Call(order) => {
            let (target, arguments) = target(order);
            let child = op.start_any(target, arguments).await?;
            let (result, errors) = match child.join().await? {
                Ok(result) => (Some(result), Vec::new()),
                Err(failed) => (None, vec![failed.error]),
            };
            value(End { operation_id: child.id().clone(), result, errors })
        }
        Request::Start(order) => {
            let (target, arguments) = target(order);
            value(op.start_any(target, arguments).detached().await?.id())
        }
        Request::Undo(order) => {
            let (target, arguments) = target(order);
            value(op.undo_any(target, arguments).await?)
        }
        Request::Map(fan) => map(op, fan).await,
        Request::Restart { arguments } => op.restart(&arguments).await,
        Request::Artifact { name, path } => value(store(op, name, &path).await?),
        Request::Progress { part, message } => {
            op.progress(part, message.unwrap_or_default());
            value(())
        }
        Request::Label { name, value: text } => value(op.label(name, text).await?),
        Request::Result(given) => {
            notes.lock().result = Some(given);
            value(())
        }
        Request::Fail(failure) => Err(error_of(failure)),
        Request::Step { .. } | Request::Fetch { .. } => Err(mistake("it needs its connection")),
    }
}

fn target(Order { name, function, version, arguments }: Order) -> (Target, RawJson) {
    (Target { step: name, function, version }, arguments)
}

fn error_of(Failure { code, message, details, permanent }: Failure) -> Error {
    let code = code.map_or(ErrorCode::CommandFailed, |it| it.as_str().into());
    let is_plain = |it: u8| it.is_ascii_uppercase() || it.is_ascii_digit() || it == b'_';
    if !text::is_name(code.as_str()) || !code.as_str().bytes().all(is_plain) {
        let (code, message) = (text::abridged(code.as_str(), 80), text::abridged(&message, 400));
        return mistake(format!(
            "{code:?} is no error code such as OUT_OF_STOCK; its message was {message:?}"
        ));
    }
    if details.as_ref().is_some_and(|it| !it.as_str().starts_with('{')) {
        let message = text::abridged(&message, 400);
        return mistake(format!(
            "a failure's details must be an object; its message was {message:?}"
        ));
    }
    let mut object = ErrorObject::new(code, message);
    object.details = details;
    let error = Error::from_object(object);
    if permanent { error.permanent() } else { error.retryable() }
}

async fn step(
    op: &Operation,
    connection: &mut Connection,
    name: String,
    attempts: Option<u32>,
    backoff_ms: Option<u64>,
) -> Result<Answer, Error> {
    let connection = tokio::sync::Mutex::new(connection);
    let work = || async {
        let (mut connection, limit) = (connection.lock().await, op.limits().step_output_bytes);
        connection.write(&Answer::Run { limit }).await;
        match connection.read(op.limits()).await? {
            Some(Done::Value(value)) => Ok(value),
            Some(Done::Fail(failure)) => Err(error_of(Failure { code: None, ..failure })),
            None => Err(Error::new(ErrorCode::CommandFailed, "the step's process has ended")),
        }
    };
    let saved = match (attempts, backoff_ms) {
        (None, None) => op.step(name, work).await,
        _ => {
            let first = backoff_ms.map_or(Backoff::DEFAULT.first, Duration::from_millis);
            let policy = StepPolicy::new().backoff(first, first.max(Backoff::DEFAULT.cap));
            op.step_with(name, attempts.into_iter().fold(policy, StepPolicy::attempts), work).await
        }
    };
    match saved {
        Err(own) if *own.code() == ErrorCode::CommandFailed => Ok(Answer::Error(own.publish())),
        saved => saved.map(Answer::Value),
    }
}

async fn message(op: &Operation, wait: Wait) -> Result<Answer, Error> {
    #[derive(Serialize)]
    struct Taken<'a> {
        #[serde(rename = "type")]
        kind: &'a str,
        body: &'a RawJson,
        sender: Option<&'a str>,
    }
    let Wait { name, types, timeout_ms, question, schema } = wait;
    // Each type gets a copy of it.
    if !text::is_name(&name) {
        let (name, rule) = (text::abridged(&name, 80), text::NAME_RULE);
        return Err(mistake(format!("the wait {name:?} needs a name of {rule}")));
    }
    let schema = schema.unwrap_or_else(|| serde_json::json!({"type": "string"}).into());
    if let Err(why) = check_schema(&schema) {
        let why = text::abridged(&why, 400);
        return Err(mistake(format!("the schema of the answer to {name:?} is wrong: {why}")));
    }
    if question.is_some() && types.len() > 1 {
        return Err(mistake(format!(
            "the question of {name:?} needs one type of message as its answer"
        )));
    }
    let take = async |step: String, kind: &String| {
        let mut wait = op.wait_for_any(step, kind.clone());
        if let Some(question) = &question {
            wait = wait.ask_for(question.clone(), schema.clone());
        }
        match timeout_ms {
            Some(ms) => wait.timeout(Duration::from_millis(ms)).await,
            None => wait.await.map(Some),
        }
    };
    let (winner, received) = match &types[..] {
        [only] => (0, take(name, only).await?),
        [] => return Err(mistake("a wait needs a type of message")),
        _ => {
            op.race_all(
                &name,
                Vec::from_iter(types.iter().map(|it| take(format!("{name}:{it}"), it))),
            )
            .await?
        }
    };
    value(received.as_ref().map(|it| Taken {
        kind: &types[winner],
        body: &it.body,
        sender: it.sender.as_ref().map(|it| it.id()),
    }))
}

fn check_schema(schema: &RawJson) -> Result<(), String> {
    if schema.as_str().len() > SCHEMA_BYTES {
        return Err(format!("it is over the limit of {SCHEMA_BYTES} bytes"));
    }
    let schema = schema.parse().map_err(|why| why.to_string())?;
    jsonschema::validator_for(&schema).map(drop).map_err(|why| why.to_string())
}

async fn map(op: &Operation, fan: Fan) -> Result<Answer, Error> {
    let Fan { name, function, version, items, concurrency, progress } = fan;
    let (target, progress) =
        (Target { step: name, function, version }, progress.map(|(a, b)| a..b));
    let ends = op.map_any(target, items, concurrency, progress).ends(|_, id, outcome| {
        let (result, errors) = match outcome {
            Outcome::Completed(result) => (Some(result), Vec::new()),
            Outcome::Failed(errors) => (None, errors),
            Outcome::Cancelled => (None, vec![Error::cancelled().publish()]),
        };
        Ok(End { operation_id: id.to_wire(), result, errors })
    });
    value(ends.await?)
}

/// A replay may be on a node that has never had the file, so it is opened only if it is needed.
async fn store(op: &Operation, name: String, path: &str) -> Result<(), Error> {
    let mut writer = op.artifact_writer(&name).await?;
    if !writer.is_replayed() {
        let is_file =
            path.starts_with('/') && fs::metadata(path).await.is_ok_and(|it| it.is_file());
        if !is_file {
            return Err(mistake(format!(
                "cannot write the artifact {name:?}: {:?} is no absolute path of a file; a saved step \
                 does not make its files again, so store them within that step",
                text::abridged(path, 1024)
            )));
        }
        let file = fs::File::open(path).await;
        let unread = |why| mistake(format!("cannot write the artifact {name:?}: {why}"));
        writer.copy_from(file.map_err(unread)?).await?;
    }
    writer.finish().await
}

/// The file follows its description. If it cannot be read to its end, the connection closes early.
async fn fetch(op: &Operation, connection: &mut Connection, id: &OperationId, name: &str) {
    let _stay = op.stay();
    let opened = op.read_artifact(id, name).await.and_then(|it| Ok((value(it.artifact())?, it)));
    match opened {
        Err(error) => drop(connection.write(&Answer::Error(error.publish())).await),
        Ok((description, mut download)) => {
            let mut is_read = connection.write(&description).await;
            while is_read && let Ok(Some(chunk)) = download.chunk().await {
                is_read = connection.write_bytes(&chunk).await;
            }
        }
    }
}
