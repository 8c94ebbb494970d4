//! Runs the `forrst` binary as its users do.

mod support;

mod commands;
mod conformance;
mod postgres;
mod restart;
mod serve;
