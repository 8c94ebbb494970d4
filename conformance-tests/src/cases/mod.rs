//! The cases, in a file for each part of the specification.

mod asynchronous;
mod callbacks;
mod cancel;
mod envelope;
mod errors;
mod extensions;
mod http;
mod idempotency;
mod list;
mod system;
mod versions;

use crate::case::Case;

pub(crate) fn all() -> impl Iterator<Item = &'static Case> {
    [
        envelope::CASES,
        http::CASES,
        versions::CASES,
        errors::CASES,
        system::CASES,
        asynchronous::CASES,
        cancel::CASES,
        list::CASES,
        callbacks::CASES,
        idempotency::CASES,
        extensions::CASES,
    ]
    .into_iter()
    .flatten()
}
