//! `forrst retry`

use forrst_client::BulkAction;

use super::{bulk, wait::Launch};
use crate::{
    args::targets::{self, Targets},
    failure::Failure,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Begin from the start, without the finished steps and the messages of the old operation
    #[arg(long)]
    fresh: bool,
    #[command(flatten)]
    launch: Launch,
    #[command(flatten)]
    targets: targets::Args,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let (old, json) = match args.targets.targets()? {
        Targets::One { handle, json } => (handle, json),
        Targets::Many(_) if args.fresh || args.launch.wait => {
            let why =
                "--fresh and --wait are for one operation; give its id in place of the filter";
            return Err(Failure::Usage(why.into()));
        }
        Targets::Many(many) => {
            return bulk::run(BulkAction::Retry, *many, &args.launch.timeout).await;
        }
    };
    let new = async { if args.fresh { old.retry_fresh().await } else { old.retry().await } };
    args.launch.run(json, new).await
}
