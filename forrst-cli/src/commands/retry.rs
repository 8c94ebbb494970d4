//! `forrst retry`

use super::wait::Launch;
use crate::{args::connection::Operation, failure::Failure};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Begin from the start, without the finished steps and the messages of the old operation
    #[arg(long)]
    fresh: bool,
    #[command(flatten)]
    launch: Launch,
    #[command(flatten)]
    operation: Operation,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let old = args.operation.handle()?;
    let new = async { if args.fresh { old.retry_fresh().await } else { old.retry().await } };
    args.launch.run(args.operation.json(), new).await
}
