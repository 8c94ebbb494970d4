//! The cases, in a file for each part of the specification.

mod asynchronous;
mod atomic_lock;
mod caching;
mod callbacks;
mod cancel;
mod cancellation;
mod deadline;
mod deprecation;
mod describe;
mod dry_run;
mod envelope;
mod errors;
mod every_response;
mod extensions;
mod http;
mod idempotency;
mod inline_keys;
mod list;
mod locale;
mod maintenance;
mod query;
mod quota;
mod rate_limit;
mod redact;
mod replay;
mod retry;
mod simulation;
mod system;
mod unix;
mod vendors;
mod versions;
mod webhook;

use crate::case::Case;

pub(crate) fn all() -> impl Iterator<Item = &'static Case> {
    [
        envelope::CASES,
        http::CASES,
        versions::CASES,
        errors::CASES,
        system::CASES,
        describe::CASES,
        asynchronous::CASES,
        cancel::CASES,
        list::CASES,
        callbacks::CASES,
        idempotency::CASES,
        inline_keys::CASES,
        deadline::CASES,
        extensions::CASES,
        retry::CASES,
        atomic_lock::CASES,
        caching::CASES,
        cancellation::CASES,
        deprecation::CASES,
        dry_run::CASES,
        locale::CASES,
        maintenance::CASES,
        query::CASES,
        quota::CASES,
        rate_limit::CASES,
        redact::CASES,
        replay::CASES,
        simulation::CASES,
        unix::CASES,
        vendors::CASES,
        webhook::CASES,
        every_response::CASES,
    ]
    .into_iter()
    .flatten()
}
