//! Runs the `forrst` binary as its users do.

mod backup;
mod relay;
mod support;

mod alerts;
mod commands;
#[cfg(unix)]
mod config;
mod conformance;
#[cfg(unix)]
mod habits;
#[cfg(unix)]
mod json_log;
#[cfg(unix)]
mod limits;
#[cfg(unix)]
mod manual;
mod monitoring;
mod postgres;
#[cfg(unix)]
mod psql;
mod restart;
mod schedules;
mod serve;
mod steer;
#[cfg(unix)]
mod terminal;
#[cfg(unix)]
mod tls;
#[cfg(unix)]
mod traces;
#[cfg(target_os = "linux")]
mod unix;
#[cfg(unix)]
mod upgrade;
mod workflows;
