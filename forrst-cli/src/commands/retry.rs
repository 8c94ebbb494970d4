//! `forrst retry`

use forrst_core::extension::Target;
use tokio::time::Instant;

use super::wait::{Following, Timeout};
use crate::{args::connection::Operation, failure::Failure, ui::output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Follow the new operation to its end and print its result
    #[arg(long)]
    wait: bool,
    #[command(flatten)]
    timeout: Timeout,
    #[command(flatten)]
    operation: Operation,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let (old, began) = (args.operation.handle()?, Instant::now());
    let unanswered = "the server has not answered, and may still start the new operation";
    let handle = args.timeout.bound(began, unanswered, old.retry()).await?;
    let (json, named) = (args.operation.json(), Target::new(handle.id().clone()));
    if !args.wait {
        return if json { output::json(&named) } else { output::line(handle.id()) };
    }
    let mut following = Following::begin(json)?;
    following.began = began;
    if json {
        output::json_note(&named);
    } else {
        output::note(format_args!("operation {}", handle.id()));
    }
    args.timeout.follow(following, &handle, false).await
}
