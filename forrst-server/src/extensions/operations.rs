//! The functions of this project's own extension, `urn:rust:forrst:ext:operations`.
//!
//! `retry` has to check arguments as a call does, so it stands with the dispatcher.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    Record, Status,
    extension::{Cancellation, Target},
    operations::{Deleted, LogPage, LogsArguments, SendArguments, Sent, Stats, WaitArguments},
};
use tokio::time::Instant;

use crate::{
    engine::{Engine, Until},
    functions::call::Call,
    model::Error,
};

const LOG_PAGE: u64 = 200;
const MAX_LOG_PAGE: u64 = 1000;
const WAIT: Duration = Duration::from_secs(20);
const MAX_WAIT: Duration = Duration::from_secs(60);

pub(crate) async fn wait(
    call: Call<Arc<Engine>>,
    arguments: WaitArguments,
) -> Result<Record, Error> {
    let wait = arguments.timeout.map_or(WAIT, Into::into).min(MAX_WAIT);
    // Under a deadline, the record as it stands is a better answer than an error.
    let wait = call.time_left().map_or(wait, |left| wait.min(left - left / 5));
    let until =
        Until { deadline: Some(Instant::now() + wait), after_revision: arguments.after_revision };
    call.reader().wait(&arguments.operation_id, until).await
}

pub(crate) async fn stats(call: Call<Arc<Engine>>, _: ()) -> Result<Stats, Error> {
    let none = || Status::ALL.into_iter().map(|status| (status, 0)).collect();
    let mut stats = Stats::default();
    stats.counts = none();
    for ((function, status), count) in call.state.count(&call.facts.scope).await?.iter().cloned() {
        *stats.counts.entry(status).or_default() += count;
        stats.functions.entry(function).or_insert_with(none).insert(status, count);
    }
    Ok(stats)
}

pub(crate) async fn delete(call: Call<Arc<Engine>>, target: Target) -> Result<Deleted, Error> {
    call.state.delete(&target.operation_id, &call.facts.scope).await?;
    let mut answer = Deleted::default();
    answer.deleted = true;
    Ok(answer)
}

pub(crate) async fn logs(
    call: Call<Arc<Engine>>,
    arguments: LogsArguments,
) -> Result<LogPage, Error> {
    let LogsArguments { operation_id, after, tail, limit, .. } = arguments;
    let limit = limit.or(tail).unwrap_or(LOG_PAGE).min(MAX_LOG_PAGE) as usize;
    call.reader().log(&operation_id, after.unwrap_or(0), tail, limit).await
}

pub(crate) async fn send(call: Call<Arc<Engine>>, message: SendArguments) -> Result<Sent, Error> {
    let mut sent = Sent::default();
    sent.seq = call.state.send(message, &call.facts.scope).await?;
    Ok(sent)
}

pub(crate) async fn kill(call: Call<Arc<Engine>>, target: Target) -> Result<Cancellation, Error> {
    let time = call.state.cancel(&target.operation_id, &call.facts.scope, true).await?;
    Ok(Cancellation::new(target.operation_id, time))
}
