//! The `forrst` command.

mod arguments;
mod call;
mod cancel;
mod conformance;
mod connection;
mod duration;
mod failure;
mod list;
mod output;
mod serve;
mod status;
mod store;
mod tokens;
mod wait;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::failure::Failure;

const EXIT_CODES: &str = "Exit codes: 0 success, 1 the call or operation failed, was cancelled or \
                          timed out, 2 wrong usage, 3 no server reached.";

/// Serve, call and steer Forrst operations
#[derive(Parser)]
#[command(name = "forrst", version, after_help = EXIT_CODES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a server
    Serve(serve::Args),
    /// Create or upgrade a store, for a server that may not do so itself
    Migrate(store::Args),
    /// Call a function, follow it to its end and print its result
    Call(call::Args),
    /// Follow an operation to its end and print its result
    Wait(wait::Args),
    /// Print an operation's record
    Status(connection::Operation),
    /// Cancel an operation
    Cancel(connection::Operation),
    /// Print your operations, newest first, one on each line
    List(list::Args),
    /// Check any Forrst server against the specification
    Conformance(conformance::Args),
}

#[tokio::main]
async fn main() -> ExitCode {
    let cli = Cli::try_parse().unwrap_or_else(|error| store::without_password(error).exit());
    let outcome = match cli.command {
        Command::Serve(args) => serve::run(args).await.map_err(Failure::Other),
        Command::Migrate(args) => store::migrate(args).await.map_err(Failure::Other),
        Command::Call(args) => call::run(args).await,
        Command::Wait(args) => wait::run(args).await,
        Command::Status(args) => status::run(args).await,
        Command::Cancel(args) => cancel::run(args).await,
        Command::Conformance(args) => conformance::run(args).await,
        Command::List(args) => list::run(args).await,
    };
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
