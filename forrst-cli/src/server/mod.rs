//! What `forrst serve` adds to the library: its config and tokens files, and its monitoring routes.

pub(crate) mod config;
pub(crate) mod flags;
#[cfg(target_os = "linux")]
pub(crate) mod init;
pub(crate) mod location;
pub(crate) mod log;
pub(crate) mod monitoring;
pub(crate) mod tokens;
