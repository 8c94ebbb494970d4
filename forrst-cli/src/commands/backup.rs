//! `forrst backup` and `forrst restore`

use std::path::PathBuf;

use crate::{failure::Cause, server::location::Location, ui::output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The backup
    file: PathBuf,
    #[command(flatten)]
    location: Location,
}

pub(crate) async fn run(args: Args) -> Result<(), Cause> {
    args.location.store().await?.0.backup(&args.file)?;
    output::note(format_args!("the store is copied to {}", args.file.display()));
    Ok(())
}

pub(crate) async fn restore(args: Args) -> Result<(), Cause> {
    args.location.store().await?.0.restore(&args.file)?;
    output::note(format_args!("the store is restored from {}", args.file.display()));
    Ok(())
}
