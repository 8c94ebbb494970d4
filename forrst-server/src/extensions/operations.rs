//! The functions of this project's own extension, `urn:rust:forrst:ext:operations`.
//!
//! `retry` has to check arguments as a call does, so it stands with the dispatcher.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    Record, Status,
    extension::Target,
    operations::{Deleted, Stats, WaitArguments},
};
use tokio::time::Instant;

use crate::{
    Call, Error,
    engine::{Engine, Until},
};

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
    call.state
        .record(call.state.wait(&arguments.operation_id, &call.facts.scope, until).await?)
        .await
}

pub(crate) async fn stats(call: Call<Arc<Engine>>, _: ()) -> Result<Stats, Error> {
    let none = || Status::ALL.into_iter().map(|status| (status, 0)).collect();
    let mut stats = Stats::default();
    stats.counts = none();
    for ((function, status), count) in
        call.state.db.count(&call.facts.scope).await.map_err(Error::unavailable)?
    {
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
