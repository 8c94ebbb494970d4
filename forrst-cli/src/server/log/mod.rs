//! The log of the commands that run a server or open its store.

mod json;

use std::io::{IsTerminal, stderr};

use tracing::{Dispatch, Level, level_filters::LevelFilter};
use tracing_subscriber::{
    EnvFilter, Layer,
    filter::{FilterExt, filter_fn},
    layer::SubscriberExt,
    util::SubscriberInitExt,
};

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
pub(crate) enum Format {
    #[default]
    Text,
    Json,
}

/// Logs what `RUST_LOG` asks for, and without it everything from `level` up.
pub(crate) fn to_standard_error(level: &str, format: Format) {
    subscriber(level, format).init();
    if format == Format::Json {
        std::panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
    }
}

pub(crate) fn subscriber(level: &str, format: Format) -> Dispatch {
    let is_set = |name| std::env::var_os(name).is_some_and(|it| !it.is_empty());
    let asked = EnvFilter::try_from_default_env().ok().filter(|_| is_set("RUST_LOG"));
    let filter = asked.unwrap_or_else(|| level.into());
    match format {
        Format::Text => {
            let log = tracing_subscriber::fmt().with_writer(stderr).log_internal_errors(false);
            let log = log.with_ansi(stderr().is_terminal() && !is_set("NO_COLOR"));
            log.with_env_filter(filter).into()
        }
        Format::Json => {
            // A warning has to name its operation even if `RUST_LOG` asks only for warnings.
            let places = filter_fn(|it| {
                it.is_span() && *it.level() <= Level::INFO && it.target().starts_with("forrst")
            });
            let filter = filter.or(places.with_max_level_hint(LevelFilter::INFO));
            tracing_subscriber::registry().with(json::Lines(stderr).with_filter(filter)).into()
        }
    }
}
