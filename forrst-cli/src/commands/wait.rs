//! `forrst wait`, and the following that the commands which start an operation share with it.

use std::time::Duration;

use forrst_client::{Error, Handle, RawJson};
use forrst_core::extension::Target;
use futures_util::TryStreamExt;
use serde::de::DeserializeOwned;
use tokio::time::Instant;

use crate::{
    args::{connection::Operation, duration},
    failure::Failure,
    ui::{interrupt, interrupt::Interrupt, output, progress::Progress},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    timeout: Timeout,
    #[command(flatten)]
    operation: Operation,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let handle = args.operation.handle()?;
    // Following rides out minutes of outage, which is too long to learn of a wrong URL.
    args.timeout.follow(Following::begin(args.operation.json())?, &handle, true).await
}

/// The flags of a command that has the server start an operation from what it has stored.
#[derive(clap::Args)]
pub(crate) struct Launch {
    /// Follow the new operation to its end and print its result
    #[arg(long)]
    pub(super) wait: bool,
    #[command(flatten)]
    pub(super) timeout: Timeout,
}

impl Launch {
    /// Prints the id of the operation that `start` gives, or its result.
    pub(crate) async fn run(
        &self,
        json: bool,
        start: impl Future<Output = Result<Handle<RawJson>, Error>>,
    ) -> Result<(), Failure> {
        let began = Instant::now();
        let unanswered = "the server has not answered, and may still start the new operation";
        let handle = self.timeout.bound(began, unanswered, start).await?;
        let named = Target::new(handle.id().clone());
        if !self.wait {
            return if json { output::json(&named) } else { output::line(handle.id()) };
        }
        let mut following = Following::begin(json)?;
        following.began = began;
        if json {
            output::json_note(&named);
        } else {
            output::note(format_args!("operation {}", handle.id()));
        }
        self.timeout.follow(following, &handle, false).await
    }
}

#[derive(Default, clap::Args)]
pub(crate) struct Timeout {
    /// Stop waiting after this long, such as 30s or 10m. The operation goes on
    #[arg(long, value_name = "DURATION", value_parser = duration::parse)]
    timeout: Option<Duration>,
}

impl Timeout {
    /// Runs `work` in what is left of the time. `state` says how things stand if that runs out.
    pub(crate) async fn bound<T>(
        &self,
        began: Instant,
        state: &str,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Failure> {
        let Some(timeout) = self.timeout else { return Ok(work.await?) };
        match tokio::time::timeout(timeout.saturating_sub(began.elapsed()), work).await {
            Ok(outcome) => Ok(outcome?),
            Err(_) => {
                let why = format!("timed out after {}: {state}", forrst_core::spoken(timeout));
                Err(Failure::Other(why.into()))
            }
        }
    }

    /// Shows an operation's progress, and prints its result if that comes in time and before
    /// Ctrl-C. With `probe`, a server that is not there at first is not waited for.
    pub(crate) async fn follow(
        &self,
        following: Following,
        handle: &Handle<RawJson>,
        probe: bool,
    ) -> Result<(), Failure> {
        output::json(&self.outcome(following, handle, probe).await?)
    }

    /// As [`follow`](Self::follow), but it returns the result.
    pub(crate) async fn outcome<T: DeserializeOwned + 'static>(
        &self,
        mut following: Following,
        handle: &Handle<T>,
        probe: bool,
    ) -> Result<T, Failure> {
        let mut progress = Progress::new(following.json);
        let work = async {
            if probe {
                match handle.status().await {
                    Ok(record) => progress.show(record),
                    Err(error) if error.is_unreachable() => return Err(error),
                    Err(_) => {}
                }
            }
            let mut records = handle.updates();
            while let Some(record) = records.try_next().await? {
                progress.show(record);
            }
            handle.wait().await
        };
        let command = interrupt::wait_command(handle.id());
        let state = format!("the operation was not cancelled; follow it with\n  {command}");
        let ended = following.interrupt.unless(self.bound(following.began, &state, work)).await;
        // Printing may wait for a reader, such as a pager.
        drop(following.interrupt);
        match ended {
            Some(result) => result,
            None => {
                progress.freeze();
                Err(interrupt::left_running(handle.id(), following.json))
            }
        }
    }
}

/// What a command that follows an operation keeps from its start.
pub(crate) struct Following {
    pub(crate) began: Instant,
    pub(crate) interrupt: Interrupt,
    json: bool,
}

impl Following {
    pub(crate) fn begin(json: bool) -> Result<Self, Failure> {
        Ok(Self { began: Instant::now(), interrupt: Interrupt::listen()?, json })
    }
}
