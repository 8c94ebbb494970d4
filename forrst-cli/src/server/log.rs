//! The log of the commands that run a server or open its store.

use std::io::{IsTerminal, stderr};

use tracing_subscriber::EnvFilter;

/// Logs what `RUST_LOG` asks for, and without it everything from `level` up.
pub(crate) fn to_standard_error(level: &str) {
    let is_set = |name| std::env::var_os(name).is_some_and(|it| !it.is_empty());
    let asked = EnvFilter::try_from_default_env().ok().filter(|_| is_set("RUST_LOG"));
    let log = tracing_subscriber::fmt().with_writer(stderr).log_internal_errors(false);
    log.with_ansi(stderr().is_terminal() && !is_set("NO_COLOR"))
        .with_env_filter(asked.unwrap_or_else(|| level.into()))
        .init();
}
