//! Runs the `forrst` binary as its users do.

mod backup;
#[cfg(target_os = "linux")]
mod keyboard;
mod relay;
mod support;

mod alerts;
mod bulk;
mod commands;
#[cfg(unix)]
mod config;
mod conformance;
mod dashboard;
mod downloads;
#[cfg(unix)]
mod extensions;
mod generate;
#[cfg(unix)]
mod habits;
#[cfg(unix)]
mod json_log;
#[cfg(unix)]
mod limits;
#[cfg(target_os = "linux")]
mod limits_trial;
#[cfg(unix)]
mod manual;
#[cfg(unix)]
mod mcp;
mod monitoring;
mod postgres;
#[cfg(target_os = "linux")]
mod production;
#[cfg(unix)]
mod psql;
mod restart;
mod schedules;
#[cfg(target_os = "linux")]
mod scripts;
mod serve;
#[cfg(unix)]
mod socket;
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
