//! `forrst call`

use std::{pin::pin, time::Duration};

use forrst_client::{Invocation, Priority, Submitted, Timestamp};
use forrst_core::Version;
use serde_json::json;
use tokio::time::timeout;

use super::wait::{Following, Timeout};
use crate::{
    args::{arguments, connection::Connection, duration, label, label::Label, time},
    failure::Failure,
    ui::{interrupt, output},
};

/// How long a submit may go on after Ctrl-C. Its answer has the id, which is the way back.
const LAST_CHANCE: Duration = Duration::from_secs(3);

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
    /// If the key's operation has been retried, follow its latest retry in its place
    #[arg(long, requires = "key")]
    follow_retries: bool,
    /// The place in the queue: critical, high, normal, low or bulk
    #[arg(long, value_name = "LEVEL")]
    priority: Option<Priority>,
    /// Start no sooner than this after the call, such as 10m
    #[arg(long, value_name = "DURATION", value_parser = duration::parse, conflicts_with = "at")]
    delay: Option<Duration>,
    /// Start no earlier than this, such as 2030-01-31T09:00+01:00. A time in the past means now
    #[arg(long, value_name = "TIME", value_parser = time::parse)]
    at: Option<Timestamp>,
    /// A label by which `forrst list` finds the operation; repeat it for up to 16
    #[arg(long, value_name = "NAME=VALUE", value_parser = label::parse)]
    label: Vec<Label>,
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
        client.start_raw(Invocation::new(args.function.clone(), args.function_version, arguments));
    let keyed = args.key.is_some();
    if let Some(key) = args.key {
        start = start.idempotency_key(key).follow_retries(args.follow_retries);
    }
    if let Some(priority) = args.priority {
        start = start.priority(priority);
    }
    if let Some(delay) = args.delay {
        start = start.delay(delay);
    }
    if let Some(time) = args.at {
        start = start.run_at(time);
    }
    for (name, value) in label::collect(&args.label)? {
        start = start.label(name, value);
    }

    let json = args.connection.json();
    let mut following = Following::begin(json)?;
    let unanswered = "the server has not answered, and may still run the call";
    let mut submit = pin!(args.timeout.bound(following.began, unanswered, start.submit()));
    let (submitted, interrupted) = match following.interrupt.unless(&mut submit).await {
        Some(submitted) => (submitted?, false),
        None => {
            output::end_echo();
            match following.interrupt.unless(timeout(LAST_CHANCE, submit)).await {
                Some(Ok(submitted)) => (submitted?, true),
                _ => return Err(interrupt::left_unanswered(&args.function, keyed, json)),
            }
        }
    };
    let handle = match submitted {
        Submitted::Operation(handle) => handle,
        Submitted::Inline(result) => {
            drop(following);
            if args.detach && !json {
                output::note("the function answered directly, so this is its result and no id");
            }
            return output::json(&result);
        }
    };
    let named = json!({"operation_id": handle.id()});
    match (args.detach, json) {
        (true, true) => return output::json(&named),
        (true, false) => return output::line(handle.id()),
        _ if interrupted => return Err(interrupt::left_running(handle.id(), json)),
        (false, true) => output::json_note(&named),
        (false, false) => output::note(format_args!("operation {}", handle.id())),
    }
    args.timeout.follow(following, &handle, false).await
}
