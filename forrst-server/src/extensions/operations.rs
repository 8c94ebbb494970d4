//! This project's own extension: the functions that wait for, steer and inspect operations.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, Record, Status,
    extension::{Acceptance, Cancellation, Page, Target},
    operations::{
        self, Deleted, Inspection, LogPage, LogsArguments, RetryArguments, SearchArguments,
        SendArguments, Sent, ShareArguments, Shared, Stats, Unshared, WaitArguments,
    },
};
use serde::de::IgnoredAny;
use tokio::time::Instant;

use super::actions::Retrying;
use crate::{
    engine::{Engine, Until},
    functions::{Call, Exempt},
    model::{Error, Scope},
    pipeline::{Effect, Extension, Functions, Host, Name},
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

    fn functions(&self, functions: &mut Functions) {
        functions.on_engine(operations::WAIT, Effect::Polls, wait);
        functions.exempt(Exempt::WindowsIfAllowed);
        functions.on_engine(operations::STATS, Effect::Reads, stats);
        functions.on_engine(operations::LOGS, Effect::Reads, logs);
        functions.add(operations::SEND, Effect::Changes, send);
        functions.add(operations::KILL, Effect::Changes, kill);
        functions.add(operations::DELETE, Effect::Changes, delete);
        functions.add(operations::RETRY_WITH, Effect::Changes, retry);
        functions.on_engine(operations::SEARCH, Effect::Reads, search);
        functions.on_engine(operations::INSPECT, Effect::Reads, inspect);
        functions.refuse_unknown_arguments();
        functions.add(operations::SHARE, Effect::Secret, share);
        functions.on_engine(operations::UNSHARE, Effect::Changes, unshare);
        functions.refuse_unknown_arguments();
        super::bulk::add(functions);
        super::operators::add(functions);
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
    let mut stats = Stats::default();
    stats.functions = call.state.count(call.facts.scope.listed()).await?;
    let sum = |status| stats.functions.values().filter_map(|counts| counts.get(&status)).sum();
    stats.counts = Status::ALL.into_iter().map(|status| (status, sum(status))).collect();
    Ok(stats)
}

async fn delete(call: Call<Arc<Host>>, target: Target) -> Result<Deleted, Error> {
    call.actor().delete(&target.operation_id).await?;
    let mut answer = Deleted::default();
    answer.deleted = true;
    Ok(answer)
}

async fn logs(call: Call<Arc<Engine>>, arguments: LogsArguments) -> Result<LogPage, Error> {
    let LogsArguments { operation_id, after, tail, limit, .. } = arguments;
    let limit = limit.or(tail).unwrap_or(LOG_PAGE).min(MAX_LOG_PAGE) as usize;
    call.reader().log(&operation_id, after.unwrap_or(0), tail, limit).await
}

async fn send(call: Call<Arc<Host>>, message: SendArguments) -> Result<Sent, Error> {
    call.actor().send(message, call.facts.key.clone()).await
}

async fn search(call: Call<Arc<Engine>>, arguments: SearchArguments) -> Result<Page, Error> {
    call.reader().search(&arguments).await
}

async fn kill(call: Call<Arc<Host>>, target: Target) -> Result<Cancellation, Error> {
    call.actor().cancel(&target.operation_id, true).await
}

async fn retry(call: Call<Arc<Host>>, asked: RetryArguments) -> Result<Acceptance, Error> {
    let how = Retrying { is_fresh: asked.fresh, only_once: false, key: call.facts.key.clone() };
    call.actor().retry(&asked.operation_id, how, &call.facts.ticket).await
}

async fn inspect(call: Call<Arc<Engine>>, target: Target) -> Result<Inspection, Error> {
    // An upgrade must not show everybody's arguments to whoever reaches the service.
    if matches!(call.facts.scope, Scope::Open(_)) {
        let why = "inspect shows an operation's arguments, and the server has no authenticator to tell who may see them";
        return Err(Error::new(ErrorCode::Forbidden, why));
    }
    call.reader().inspect(&target.operation_id).await
}

async fn share(call: Call<Arc<Host>>, asked: ShareArguments) -> Result<Shared, Error> {
    call.actor().share(asked).await
}

async fn unshare(call: Call<Arc<Engine>>, target: Target) -> Result<Unshared, Error> {
    let mut answer = Unshared::default();
    answer.revoked = call.state.unshare(&target.operation_id, &call.facts.scope).await? as u64;
    Ok(answer)
}
