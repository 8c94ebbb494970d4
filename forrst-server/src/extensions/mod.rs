//! The extensions that a service has, with their functions.

pub(crate) mod actions;
pub(crate) mod asynchronous;
mod atomic_lock;
mod bulk;
pub(crate) mod caching;
mod cancellation;
pub(crate) mod deadline;
pub(crate) mod deprecation;
pub(crate) mod diagnostics;
mod discovery;
pub(crate) mod dry_run;
pub(crate) mod idempotency;
pub(crate) mod locale;
mod maintenance;
mod operations;
mod operators;
pub(crate) mod priority;
pub(crate) mod query;
pub(crate) mod quota;
pub(crate) mod rate_limit;
pub(crate) mod redact;
pub(crate) mod replay;
mod retry;
pub(crate) mod simulation;
pub(crate) mod stream;
pub(crate) mod submit;
pub(crate) mod tracing;
pub(crate) mod webhook;

use crate::pipeline::Extensions;

/// All of them, in the order that `capabilities` reports. Within a stage, a later one has its turn first.
pub(crate) fn all() -> Extensions {
    Extensions::default()
        .with(asynchronous::Async)
        .with(idempotency::Idempotency)
        .with(priority::Prioritize)
        .with(stream::Stream)
        .with(deadline::Deadline)
        .with(tracing::Tracing)
        .with(retry::Retry)
        .with(diagnostics::Diagnostics)
        .with(discovery::Discovery)
        .with(operations::Operations)
        .with(submit::Submit)
        .with(webhook::Webhooks)
        .with(atomic_lock::AtomicLock)
        .with(cancellation::Cancellation)
        .with(quota::Quotas)
        .with(query::Queries)
        .with(dry_run::DryRun)
        .with(simulation::Simulation)
        .with(redact::Redact)
        .with(caching::Cache)
        .with(rate_limit::RateLimits::default())
        .with(maintenance::Maintain)
        .with(replay::Replays)
        .with(deprecation::Deprecations)
        .with(locale::Locales)
}
