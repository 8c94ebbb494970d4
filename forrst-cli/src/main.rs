//! The `forrst` command.

mod args;
mod codegen;
mod commands;
mod failure;
mod op;
mod project;
#[cfg(test)]
mod reference;
mod server;
mod ui;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::{
    args::{connection, store, targets},
    commands::{
        backup, call, cancel, check, completions, conformance, delete, describe, download,
        generate, init, inspect, list, logs, maintenance, mcp, migrate, nodes, pause, retry,
        schedules, send, serve, share, stats, status, wait, watch,
    },
    failure::Failure,
    server::{flags::Flags, location::Location},
    ui::{exit, interrupt, output},
};

const EXIT_CODES: &str = "Exit codes: 0 success, 1 the call or operation failed, was cancelled or \
                          timed out, 2 wrong usage, 3 no server reached. Ctrl-C ends the command by \
                          its signal, which a shell shows as 130.";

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
    Serve(Box<Flags>),
    /// Write a small project: a config file, a workflow and a schedule
    Init(init::Args),
    /// Find a config file's mistakes and missing programs, without serving it
    Check(check::Args),
    Op(op::Args),
    /// Create or upgrade a store, for a server that may not do so itself
    Migrate(Location),
    /// Copy a SQLite store to a new file, even while it is served
    Backup(backup::Args),
    /// Replace a SQLite store with a backup; stop its servers first
    Restore(backup::Args),
    /// Call a function, follow it to its end and print its result
    Call(call::Args),
    /// Follow an operation to its end and print its result
    Wait(wait::Args),
    /// Print an operation's record
    Status(connection::Operation),
    /// Show an operation's arguments, its attempts and steps in time, and its children
    Inspect(connection::Operation),
    /// Save one of an operation's artifacts as a file
    Download(download::Args),
    /// Make a token that lets anybody follow one operation and download its artifacts
    Share(share::Args),
    /// Revoke all tokens of an operation
    Unshare(connection::Operation),
    /// Cancel an operation, or all that meet a filter
    Cancel(targets::Args),
    /// Cancel an operation with no grace period
    Kill(connection::Operation),
    /// Print an operation's log
    Logs(logs::Args),
    /// Put a message into an operation's mailbox
    Send(send::Args),
    /// Run a failed or cancelled operation again, and print the new id; or all that meet a filter
    Retry(retry::Args),
    /// Remove an operation that has ended, or all that meet a filter
    Delete(targets::Args),
    /// Print your operations, newest first, one on each line
    List(list::Args),
    /// Show your operations in a live table, unfinished ones first
    Watch(watch::Args),
    /// Count your operations, by function and status
    Stats(connection::Connection),
    /// List the live nodes, and the functions that have work and no node
    Nodes(connection::Connection),
    /// Stop starting a function's operations, on all nodes; it still accepts them
    Pause(pause::Args),
    /// End a function's pause
    Resume(pause::Args),
    /// Refuse calls for a time, on all nodes, or admit them again
    Maintenance(maintenance::Args),
    /// List the schedules and the paused functions, or change a schedule
    #[command(mut_args = connection::share)]
    Schedules(schedules::Args),
    /// Describe the server, or one of its functions
    Describe(describe::Args),
    /// Offer a server's functions to an AI agent, by MCP on standard input and output
    Mcp(connection::Connection),
    /// Write typed functions for the TypeScript or Python client, from a server's descriptions
    Generate(generate::Args),
    /// Check any Forrst server, or any client, against the specification
    Conformance(conformance::Args),
    /// Print a shell's completion script
    Completions(completions::Args),
}

/// Most of what a server allocates is freed on another thread, which the system's allocator is slow at.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    #[cfg(target_os = "linux")]
    if let Some(code) = server::init::as_first_process() {
        return code;
    }
    let code = op::if_asked().unwrap_or_else(run);
    interrupt::die_if_interrupted();
    code
}

#[tokio::main]
async fn run() -> ExitCode {
    let parsed = Cli::command().try_get_matches().and_then(|matches| {
        matches.subcommand().inspect(|(_, flags)| drop(interrupt::FLAGS.set((*flags).clone())));
        Cli::from_arg_matches(&matches)
    });
    let cli = parsed.unwrap_or_else(|error| store::without_password(error).exit());
    let outcome = match cli.command {
        Command::Serve(args) => serve::run(*args).await,
        Command::Init(args) => init::run(args),
        Command::Check(args) => check::run(args).await,
        Command::Op(args) => op::run(args),
        Command::Migrate(args) => migrate::run(args).await.map_err(Failure::Other),
        Command::Backup(args) => backup::run(args).await.map_err(Failure::Other),
        Command::Restore(args) => backup::restore(args).await.map_err(Failure::Other),
        Command::Call(args) => call::run(args).await,
        Command::Wait(args) => wait::run(args).await,
        Command::Status(args) => status::run(args).await,
        Command::Inspect(args) => inspect::run(args).await,
        Command::Download(args) => download::run(args).await,
        Command::Share(args) => share::run(args).await,
        Command::Unshare(args) => share::revoke(args).await,
        Command::Nodes(args) => nodes::run(args).await,
        Command::Cancel(args) => cancel::run(args).await,
        Command::Kill(args) => cancel::kill(args).await,
        Command::Logs(args) => output::while_read(logs::run(args)).await,
        Command::Send(args) => send::run(args).await,
        Command::Retry(args) => retry::run(args).await,
        Command::Delete(args) => delete::run(args).await,
        Command::Stats(args) => stats::run(args).await,
        Command::Pause(args) => pause::run(args).await,
        Command::Resume(args) => pause::resume(args).await,
        Command::Maintenance(args) => maintenance::run(args).await,
        Command::Schedules(args) => schedules::run(args).await,
        Command::Describe(args) => describe::run(args).await,
        Command::Mcp(args) => mcp::run(args).await,
        Command::Generate(args) => generate::run(args).await,
        Command::Completions(args) => completions::run(args, Cli::command()),
        Command::Conformance(args) => conformance::run(args).await,
        Command::Watch(args) => output::while_read(watch::run(args)).await,
        Command::List(args) => list::run(args).await,
    };
    outcome.map_or_else(exit::report, |()| ExitCode::SUCCESS)
}
