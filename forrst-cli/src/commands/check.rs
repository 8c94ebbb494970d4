//! `forrst check`

use std::{
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use forrst_server::Store;
use tracing::{Event, Level, Subscriber, field::Field};
use tracing_subscriber::{
    Layer,
    layer::{Context, SubscriberExt},
    util::SubscriberInitExt,
};

use crate::{
    failure::{Cause, Failure},
    server::{
        assembly::{self, Assembly},
        config::Config,
        flags::Flags,
    },
    ui::output,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The config file [default: forrst.toml]
    #[arg(conflicts_with = "config")]
    file: Option<PathBuf>,
    /// The same, as `forrst serve` takes it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The tokens file, if `forrst serve` gets it as a flag
    #[arg(long, value_name = "FILE")]
    tokens: Option<PathBuf>,
}

/// Prints what a server would warn of, and counts it.
struct Warnings(Arc<AtomicUsize>);

impl<S: Subscriber> Layer<S> for Warnings {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        if *event.metadata().level() <= Level::WARN {
            self.0.fetch_add(1, Relaxed);
            let mut words = Vec::new();
            event.record(&mut |field: &Field, value: &dyn std::fmt::Debug| match field.name() {
                "message" => words.insert(0, format!("{value:?}")),
                name => words.push(format!("{name}={value:?}")),
            });
            output::note(format_args!("warning: {}", words.join(" ")));
        }
    }
}

pub(crate) async fn run(Args { file, config, tokens }: Args) -> Result<(), Failure> {
    let (path, warnings) =
        (file.or(config).unwrap_or_else(|| "forrst.toml".into()), Arc::default());
    tracing_subscriber::registry().with(Warnings(Arc::clone(&warnings))).init();
    let flags = Flags { config: Some(path.clone()), tokens, ..Flags::default() };
    let found = rehearse(flags).await.map_err(Failure::Other)?;
    match warnings.load(Relaxed) {
        0 => output::line(format_args!("{} is sound: {found}", path.display())),
        _ => Err(Failure::Reported(1)),
    }
}

/// Starts the service as `forrst serve` would, but in memory, with no worker and no listener.
async fn rehearse(mut flags: Flags) -> Result<String, Cause> {
    let mut config = Config::read(&mut flags).await?;
    let count =
        |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let found =
        [count(config.commands.len(), "command"), count(config.schedules.len(), "schedule")];
    flags.state_dir = None;
    let Assembly { builder, .. } = assembly::assemble(&flags, &mut config)?;
    let started = builder.store(Store::memory()).workers(0).start().await;
    started.map_err(|error| config.about_functions(error))?.shutdown().await;
    Ok(found.join(", "))
}
