//! What `forrst serve` adds to the library: its config and tokens files, its log, its monitoring routes
//! and the export of traces.

pub(crate) mod config;
pub(crate) mod flags;
#[cfg(target_os = "linux")]
pub(crate) mod init;
mod limits;
pub(crate) mod location;
pub(crate) mod log;
pub(crate) mod monitoring;
pub(crate) mod tokens;
pub(crate) mod traces;
