//! The store of a server, for the commands that work on it directly.

use std::path::PathBuf;

use forrst_server::Store;

use super::{config::Config, flags::Flags, log};
use crate::{args::store, failure::Cause};

#[derive(clap::Args)]
pub(crate) struct Location {
    /// The config file of `forrst serve`, for its store and schema; a flag given here wins
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    store: store::Args,
}

impl Location {
    /// The store that the flags and the file name.
    pub(crate) async fn store(self) -> Result<(Store, Config), Cause> {
        log::to_standard_error("warn", log::Format::Text);
        let mut flags = Flags { config: self.config, store: self.store, ..Flags::default() };
        let config = Config::read(&mut flags).await?;
        Ok((flags.store.store(&flags.postgres).map_err(|why| config.about_store(why))?, config))
    }
}
