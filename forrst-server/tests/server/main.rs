//! The server's integration tests. Those listed in `on_each_store!` run against every database.

mod support;

mod access;
mod arguments;
mod asynchronous;
#[cfg(unix)]
mod attempts;
#[cfg(unix)]
mod browser;
mod callbacks;
mod cancel;
mod client;
#[cfg(unix)]
mod command;
mod deploys;
mod description;
mod equipped;
mod extensions;
mod failure;
#[cfg(unix)]
mod faults;
mod formats;
mod functions;
mod http;
mod jsonrpc;
mod keys;
mod layers;
#[cfg(unix)]
mod leases;
mod lifecycle;
mod limits;
mod live;
mod mailbox;
#[cfg(feature = "mcp")]
mod mcp;
mod outside;
mod postgres;
mod production;
mod queue;
#[cfg(unix)]
mod remote;
mod scheduling;
mod slop;
#[cfg(unix)]
mod socket;
mod standards;
mod steps;
#[cfg(unix)]
mod store;
mod system;
mod trial;
mod vendor;
mod wording;
mod workflows;
