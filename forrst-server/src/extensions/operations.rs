//! This project's own extension: the functions that wait for, steer and inspect operations.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, Record, Status,
    extension::{Acceptance, Cancellation, Page, Target},
    operations::{
        self, Deleted, LogPage, LogsArguments, RetryArguments, SearchArguments, SendArguments,
        Sent, Stats, WaitArguments,
    },
};
use serde::de::IgnoredAny;
use tokio::time::Instant;

use crate::{
    engine::{Engine, Precedent, Submission, Until},
    functions::{Call, Facts, Prepared},
    model::{Error, LabelSet},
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
        functions.add(operations::RETRY_WITH, Effect::Changes, retry);
        functions.on_engine(operations::SEARCH, Effect::Reads, search);
        super::schedules::add(functions);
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
    call.state.send(message, &call.facts.scope, call.facts.key.clone()).await
}

async fn search(call: Call<Arc<Engine>>, arguments: SearchArguments) -> Result<Page, Error> {
    call.reader().search(&arguments).await
}

async fn kill(call: Call<Arc<Engine>>, target: Target) -> Result<Cancellation, Error> {
    let time = call.state.cancel(&target.operation_id, &call.facts.scope, true).await?;
    Ok(Cancellation::new(target.operation_id, time))
}

/// Starts a new operation from a failed or cancelled one, for the same owner.
async fn retry(call: Call<Arc<Host>>, asked: RetryArguments) -> Result<Acceptance, Error> {
    let (host, Facts { scope, ticket, key, .. }) = (&call.state, &call.facts);
    let engine = host.require_engine()?;
    let Precedent { progress, function, version, owner, priority, origin, labels, mut arguments } =
        engine.precedent(&asked.operation_id, asked.fresh, scope, ticket).await?;
    // A child or an undo may be of an internal function.
    let entry = host.find(&function, Some(&version), true)?;
    let prepared = host.prepare(entry, &mut arguments, scope, &owner).await;
    let prepared = prepared.map_err(|failure| Error::from_object(failure.into_first()))?;
    let Prepared::Operation { queue, keys } = prepared else {
        return Err(Error::new(ErrorCode::Conflict, "the function no longer runs as an operation"));
    };
    ticket.release();
    let (labels, idempotency, run_at) = (Some(Arc::new(LabelSet::stored(labels))), None, None);
    let submission =
        Submission { queue, owner, origin, arguments, priority, keys, idempotency, labels, run_at };
    engine.resume(progress, submission, key.clone()).await
}
