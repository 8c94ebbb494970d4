//! Runs the `forrst` binary as its users do.

mod support;

mod commands;
mod conformance;
mod monitoring;
mod postgres;
mod restart;
mod serve;
mod steer;
#[cfg(unix)]
mod terminal;
