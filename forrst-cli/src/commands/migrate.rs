//! `forrst migrate`.

use std::path::PathBuf;

use forrst_server::Store;

use super::serve;
use crate::{args::store, server::config::Config, ui::output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The config file of `forrst serve`, for its store and schema; a flag given here wins
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    store: store::Args,
}

type Failure = Box<dyn std::error::Error + Send + Sync>;

impl Args {
    /// The store that the flags and the file name.
    pub(crate) async fn locate(self) -> Result<(Store, Config), Failure> {
        let mut args = serve::Args { config: self.config, store: self.store, ..Default::default() };
        let config = Config::read(&mut args).await?;
        Ok((args.store.store(&args.postgres).map_err(|why| config.about_store(why))?, config))
    }
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let (store, config) = args.locate().await?;
    store.migrate().await.map_err(|why| config.about_store(why))?;
    output::note("the store is up to date");
    Ok(())
}
