//! Connects wherever libpq would, from the same URL, environment and files.
//!
//! The driver has a URL parser and a loop over hosts of its own. They are not used: they know half of
//! libpq's parameters, read some of those differently, and never try a host twice.

mod certificates;
mod dial;
mod files;
#[cfg(test)]
mod fuzz;
mod identity;
mod parameters;
mod passfile;
mod service;
mod socket;
mod sources;
mod syntax;
mod target;
mod tls;
mod trust;
mod wire;

pub(super) use self::dial::{Canceller, Dialed, Dialer};
#[cfg(feature = "commands")]
pub(super) use self::sources::gather;
