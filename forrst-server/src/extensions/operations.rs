//! This project's own extension: the functions that wait for, steer and inspect operations.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, Record, Status,
    extension::{Acceptance, Cancellation, Target},
    operations::{
        self, Deleted, LogPage, LogsArguments, SendArguments, Sent, Stats, WaitArguments,
    },
};
use serde::de::IgnoredAny;
use tokio::time::Instant;

use crate::{
    engine::{Engine, Precedent, Submission, Until},
    functions::{Call, Facts, Prepared},
    model::Error,
    pipeline::{BuiltIns, Effect, Extension, Host, Name},
};

const LOG_PAGE: u64 = 200;
const MAX_LOG_PAGE: u64 = 1000;
const WAIT: Duration = Duration::from_secs(20);
const MAX_WAIT: Duration = Duration::from_secs(60);

pub(super) struct Operations;

impl Extension for Operations {
    type Options = IgnoredAny;

    const NAME: Name = Name::Vendor(operations::URN);
    const NEEDS_STORE: bool = true;

    fn functions(functions: &mut BuiltIns) {
        functions.on_engine(operations::WAIT, Effect::Polls, wait);
        functions.on_engine(operations::STATS, Effect::Reads, stats);
        functions.on_engine(operations::LOGS, Effect::Reads, logs);
        functions.on_engine(operations::SEND, Effect::Changes, send);
        functions.on_engine(operations::KILL, Effect::Changes, kill);
        functions.on_engine(operations::DELETE, Effect::Changes, delete);
        functions.add(operations::RETRY, Effect::Changes, retry);
    }
}

async fn wait(call: Call<Arc<Engine>>, arguments: WaitArguments) -> Result<Record, Error> {
    let wait = arguments.timeout.map_or(WAIT, Into::into).min(MAX_WAIT);
    // Under a deadline, the record as it stands is a better answer than an error.
    let wait = call.time_left().map_or(wait, |left| wait.min(left - left / 5));
    let until =
        Until { deadline: Some(Instant::now() + wait), after_revision: arguments.after_revision };
    call.reader().wait(&arguments.operation_id, until).await
}

async fn stats(call: Call<Arc<Engine>>, _: ()) -> Result<Stats, Error> {
    let none = || Status::ALL.into_iter().map(|status| (status, 0)).collect();
    let mut stats = Stats::default();
    stats.counts = none();
    for ((function, status), count) in call.state.count(&call.facts.scope).await?.iter().cloned() {
        *stats.counts.entry(status).or_default() += count;
        stats.functions.entry(function).or_insert_with(none).insert(status, count);
    }
    Ok(stats)
}

async fn delete(call: Call<Arc<Engine>>, target: Target) -> Result<Deleted, Error> {
    call.state.delete(&target.operation_id, &call.facts.scope).await?;
    let mut answer = Deleted::default();
    answer.deleted = true;
    Ok(answer)
}

async fn logs(call: Call<Arc<Engine>>, arguments: LogsArguments) -> Result<LogPage, Error> {
    let LogsArguments { operation_id, after, tail, limit, .. } = arguments;
    let limit = limit.or(tail).unwrap_or(LOG_PAGE).min(MAX_LOG_PAGE) as usize;
    call.reader().log(&operation_id, after.unwrap_or(0), tail, limit).await
}

async fn send(call: Call<Arc<Engine>>, message: SendArguments) -> Result<Sent, Error> {
    let mut sent = Sent::default();
    sent.seq = call.state.send(message, &call.facts.scope).await?;
    Ok(sent)
}

async fn kill(call: Call<Arc<Engine>>, target: Target) -> Result<Cancellation, Error> {
    let time = call.state.cancel(&target.operation_id, &call.facts.scope, true).await?;
    Ok(Cancellation::new(target.operation_id, time))
}

/// Starts a new operation from a failed or cancelled one, for the same owner.
async fn retry(call: Call<Arc<Host>>, target: Target) -> Result<Acceptance, Error> {
    let (host, Facts { scope, ticket, .. }) = (&call.state, &call.facts);
    let engine = host.require_engine()?;
    let Precedent { id, function, version, owner, priority, origin, mut arguments } =
        engine.precedent(&target.operation_id, scope, ticket).await?;
    let entry = host.registry.find(&function, Some(&version))?;
    let prepared = host.prepare(entry, &mut arguments, scope, &owner).await;
    let prepared = prepared.map_err(|failure| Error::from_object(failure.into_first()))?;
    let Prepared::Operation { runnable, concurrency_key } = prepared else {
        return Err(Error::new(ErrorCode::Conflict, "the function no longer runs as an operation"));
    };
    ticket.release();
    let (arguments, idempotency) = (Arc::new(arguments), None);
    let submission =
        Submission { runnable, owner, origin, arguments, priority, concurrency_key, idempotency };
    Ok(engine.resume(id, submission).await?.acceptance(engine.now()))
}
