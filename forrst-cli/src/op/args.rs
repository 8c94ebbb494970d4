//! The words of `forrst op`.

use std::{ffi::OsString, path::PathBuf, time::Duration};

use forrst_core::{Timestamp, Version};

use crate::args::{duration, label, label::Label, time};

/// Take a step, wait or start children, in a command that has `workflow = true`
#[derive(clap::Parser)]
#[command(
    after_help = "While a workflow does nothing but wait, its program is killed. It later runs again \
                        from the top, and each NAME that is saved gives what it gave before."
)]
pub(crate) struct Args {
    #[command(subcommand)]
    pub(super) verb: Verb,
}

#[derive(clap::Subcommand)]
pub(super) enum Verb {
    /// Run a program until it has once succeeded, and print its output
    Step(Step),
    /// Wait for a time, with no process alive
    Sleep {
        /// The step's name, which no other step of the workflow has
        name: String,
        /// A duration such as 3d, or a time such as 2030-01-31T09:00+01:00
        #[arg(value_name = "DURATION", value_parser = Deadline::parse)]
        deadline: Deadline,
    },
    /// Wait for a message, and print it as {type, body, sender}
    Wait {
        /// The step's name, which no other step of the workflow has
        name: String,
        /// The type of message; with several, the first message of any of them
        #[arg(value_name = "TYPE", required = true)]
        types: Vec<String>,
        /// Print null after this time
        #[arg(long, value_name = "DURATION", value_parser = duration::parse)]
        timeout: Option<Duration>,
        /// A question that the message answers, which an MCP host puts to its user
        #[arg(long, value_name = "TEXT")]
        ask: Option<String>,
        /// The JSON Schema of the answer [default: any text]
        #[arg(long, value_name = "JSON", requires = "ask")]
        schema: Option<String>,
    },
    /// Start a child, wait for it and print its result; the exit code is 1 if it did not complete
    Call(Child),
    /// Start a child that outlives this operation, and print its id
    Start(Child),
    /// Start a child for each line of JSON on standard input, and print a line for each when all have ended
    Map {
        #[command(flatten)]
        target: Target,
        /// The most children that are under way at once [default: all]
        #[arg(long, value_name = "N")]
        concurrency: Option<usize>,
    },
    /// Register a call that is made if this operation fails or is cancelled
    Undo(Child),
    /// Begin again under the same id, with new arguments and no steps
    Restart {
        /// A JSON object, @FILE or -
        #[arg(value_name = "JSON", default_value = "{}")]
        arguments: String,
    },
    /// Store a file, which the caller and other operations can download from any node
    Artifact {
        /// The name under which it is downloaded
        name: String,
        /// The file, or - for standard input
        file: PathBuf,
    },
    /// Print an artifact of any operation that this one's owner may read
    Fetch {
        /// This operation's id, or another's
        operation_id: String,
        /// The artifact's name
        name: String,
        /// The file to write or replace, in place of standard output
        #[arg(long, short, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Say how far the operation has come
    Progress {
        /// From 0 to 1, or a percentage such as 40%
        #[arg(value_parser = part)]
        part: f64,
        /// What it is doing
        #[arg(allow_hyphen_values = true)]
        message: Option<String>,
    },
    /// Set a label, by which `forrst list` finds the operation
    Label {
        /// Such as order=4711
        #[arg(value_name = "NAME=VALUE", value_parser = label::parse)]
        label: Label,
    },
    /// Set the result that the operation has if its program succeeds
    Result {
        /// Any JSON, @FILE or -
        #[arg(allow_negative_numbers = true)]
        json: String,
    },
    /// End the attempt with an error, at once
    Fail {
        /// Such as OUT_OF_STOCK
        code: String,
        /// An explanation for people
        #[arg(allow_hyphen_values = true)]
        message: String,
        /// Make no further attempt
        #[arg(long)]
        permanent: bool,
    },
}

impl Verb {
    /// The name of its step, if that may wait.
    pub(super) fn wait_name(&self) -> Option<&str> {
        match self {
            Self::Sleep { name, .. } | Self::Wait { name, .. } => Some(name),
            Self::Call(Child { target, .. }) | Self::Map { target, .. } => Some(&target.name),
            Self::Step(step) if step.attempts.is_some() || step.backoff.is_some() => {
                Some(&step.name)
            }
            Self::Restart { .. } => Some("restart"),
            _ => None,
        }
    }
}

#[derive(clap::Args)]
pub(super) struct Step {
    /// The step's name, which no other step of the workflow has
    pub(super) name: String,
    /// Try so many times, with no process alive in between; the last failure is saved too
    #[arg(long, value_name = "N")]
    pub(super) attempts: Option<u32>,
    /// The delay after the first failure, which then doubles [default: 1s]
    #[arg(long, value_name = "DURATION", value_parser = duration::parse, requires = "attempts")]
    pub(super) backoff: Option<Duration>,
    /// The program and its arguments
    #[arg(last = true, required = true, value_name = "PROGRAM")]
    pub(super) words: Vec<OsString>,
}

#[derive(clap::Args)]
pub(super) struct Target {
    /// The step's name, which no other step of the workflow has
    pub(super) name: String,
    /// A function of this server
    pub(super) function: String,
    /// The function's exact version. Without it, the highest release
    #[arg(long, value_name = "VERSION")]
    pub(super) function_version: Option<Version>,
}

#[derive(clap::Args)]
pub(super) struct Child {
    #[command(flatten)]
    pub(super) target: Target,
    /// Its arguments: a JSON object, @FILE or -
    #[arg(value_name = "JSON", default_value = "{}")]
    pub(super) arguments: String,
}

#[derive(Clone)]
pub(super) enum Deadline {
    After(Duration),
    At(Timestamp),
}

impl Deadline {
    fn parse(text: &str) -> Result<Self, String> {
        match text.contains(':') && text.contains('-') {
            true => time::parse(text).map(Self::At),
            false => duration::parse(text).map(Self::After),
        }
    }
}

fn part(text: &str) -> Result<f64, &'static str> {
    let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |it| (it, 100.0));
    let part = number.parse::<f64>().ok().map(|it| it / whole);
    part.filter(|it| (0.0..=1.0).contains(it)).ok_or("expected 0 to 1, or a percentage such as 40%")
}
