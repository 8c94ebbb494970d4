//! What `forrst serve` adds to the library: its config and tokens files, its log, its monitoring routes,
//! the export of traces and the demo.

pub(crate) mod assembly;
pub(crate) mod config;
pub(crate) mod demo;
pub(crate) mod flags;
#[cfg(target_os = "linux")]
pub(crate) mod init;
mod limits;
pub(crate) mod location;
pub(crate) mod log;
pub(crate) mod monitoring;
#[cfg(unix)]
pub(crate) mod peer;
pub(crate) mod tokens;
pub(crate) mod traces;
