//! `forrst backup` and `forrst restore`

use std::path::PathBuf;

use super::migrate;
use crate::{failure::Failure, ui::output};

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Args {
    /// The backup
    file: PathBuf,
    #[command(flatten)]
    store: migrate::Args,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let (store, _) = args.store.locate().await.map_err(Failure::Other)?;
    store.backup(&args.file).map_err(|why| Failure::Other(why.into()))?;
    output::note(format_args!("the store is copied to {}", args.file.display()));
    Ok(())
}

pub(crate) async fn restore(args: Args) -> Result<(), Failure> {
    let (store, _) = args.store.locate().await.map_err(Failure::Other)?;
    store.restore(&args.file).map_err(|why| Failure::Other(why.into()))?;
    output::note(format_args!("the store is restored from {}", args.file.display()));
    Ok(())
}
