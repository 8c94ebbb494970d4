//! `forrst migrate`.

use std::path::PathBuf;

use crate::{config::Config, output, serve, store};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The config file of `forrst serve`, for its store and schema; a flag given here wins
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    store: store::Args,
}

pub(crate) async fn run(args: Args) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    let mut args = serve::Args { config: args.config, store: args.store, ..Default::default() };
    let config = Config::read(&mut args).await?;
    let store = args.store.store(&args.postgres).map_err(|why| config.about_store(why))?;
    store.migrate().await.map_err(|why| config.about_store(why))?;
    output::note("the store is up to date");
    Ok(())
}
