//! The extensions that a service has, each in one file with its functions.

pub(crate) mod actions;
pub(crate) mod asynchronous;
mod bulk;
pub(crate) mod deadline;
pub(crate) mod diagnostics;
mod discovery;
pub(crate) mod idempotency;
mod operations;
mod operators;
pub(crate) mod priority;
mod retry;
pub(crate) mod stream;
pub(crate) mod submit;
pub(crate) mod tracing;

use crate::pipeline::Extensions;

/// All of them, in the order that `capabilities` reports.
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
}
