//! `forrst call`

use forrst_client::{Invocation, Priority, Submitted};
use forrst_core::Version;
use tokio::time::Instant;

use crate::{
    arguments,
    connection::Connection,
    failure::Failure,
    output,
    wait::{self, Timeout},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The function's name, such as reports.generate
    function: String,
    /// A JSON object, @FILE to read it from a file, or - for standard input
    #[arg(default_value = "{}")]
    arguments: String,
    /// The function's exact version. Without it, the highest release
    #[arg(long, value_name = "VERSION")]
    function_version: Option<Version>,
    /// An idempotency key: the work runs once, however often it is submitted under this key
    #[arg(long)]
    key: Option<String>,
    /// The place in the queue: critical, high, normal, low or bulk
    #[arg(long, value_name = "LEVEL")]
    priority: Option<Priority>,
    /// Print the operation's id and leave it running
    #[arg(long)]
    detach: bool,
    #[command(flatten)]
    timeout: Timeout,
    #[command(flatten)]
    connection: Connection,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let client = args.connection.client()?;
    let arguments = arguments::read(&args.arguments)?;
    let mut start =
        client.start_raw(Invocation::new(args.function, args.function_version, arguments));
    if let Some(key) = args.key {
        start = start.idempotency_key(key);
    }
    if let Some(priority) = args.priority {
        start = start.priority(priority);
    }

    let began = Instant::now();
    let unanswered = "the server has not answered, and may still run the call";
    match args.timeout.bound(began, unanswered, start.submit()).await? {
        Submitted::Inline(result) => {
            if args.detach {
                output::note("the function answered directly, so this is its result and no id");
            }
            output::json(&result)
        }
        Submitted::Operation(handle) if args.detach => output::line(handle.id()),
        Submitted::Operation(handle) => {
            output::note(format_args!("operation {}", handle.id()));
            args.timeout.result(began, &handle, wait::follow(&handle, None)).await
        }
    }
}
