//! The cases, in a file for each part of the specification.

mod asynchronous;
mod callbacks;
mod cancel;
mod deadline;
mod describe;
mod envelope;
mod errors;
mod every_response;
mod extensions;
mod http;
mod idempotency;
mod inline_keys;
mod list;
mod retry;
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
        every_response::CASES,
    ]
    .into_iter()
    .flatten()
}
