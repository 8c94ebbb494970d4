//! Runs the `forrst` binary as its users do.

mod support;

mod commands;
#[cfg(unix)]
mod config;
mod conformance;
mod monitoring;
mod postgres;
mod restart;
mod serve;
mod steer;
#[cfg(unix)]
mod terminal;
#[cfg(unix)]
mod walkthrough;
