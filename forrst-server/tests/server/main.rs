//! The server's integration tests. Those listed in `on_each_store!` run against every database.

mod support;

mod access;
mod asynchronous;
mod callbacks;
mod keys;
mod cancel;
mod deploys;
mod failure;
mod lifecycle;
mod arguments;
mod extensions;
mod functions;
mod http;
mod system;
mod scheduling;
mod steps;
mod trial;
#[cfg(unix)]
mod attempts;
#[cfg(unix)]
mod leases;
#[cfg(unix)]
mod store;
