//! Connects wherever libpq would, from the same URL, environment and files.
//!
//! The driver has a URL parser and a loop over hosts of its own. They are not used: they know half of
//! libpq's parameters, read some of those differently, and never try a host twice.

mod dial;
mod identity;
mod parameters;
mod passfile;
mod service;
mod socket;
mod syntax;
mod target;
mod tls;
mod trust;
mod wire;

pub(super) use self::{
    dial::{Canceller, Dialer, Session},
    parameters::Parameters,
};

/// Why settings cannot be used or a connection was not made. It never quotes a password.
type Why = String;

/// One of libpq's files in the user's home folder.
fn at_home(unix: &str, windows: &str) -> Option<std::path::PathBuf> {
    if cfg!(windows) {
        Some(std::path::Path::new(&std::env::var_os("APPDATA")?).join("postgresql").join(windows))
    } else {
        Some(std::env::home_dir()?.join(unix))
    }
}

/// The permission bits of a file, and none where the system has no such thing.
fn mode(file: &std::fs::Metadata) -> u32 {
    #[cfg(unix)]
    return std::os::unix::fs::MetadataExt::mode(file);
    #[cfg(not(unix))]
    return 0;
}
