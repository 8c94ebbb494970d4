//! `forrst wait`, and the following that `forrst call` shares with it.

use std::time::Duration;

use forrst_client::{Error, Handle, RawJson, Record};
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::time::Instant;

use crate::{connection::Operation, duration, failure::Failure, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    timeout: Timeout,
    #[command(flatten)]
    operation: Operation,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let handle = args.operation.handle()?;
    let work = async {
        // Following rides out minutes of outage, which is too long to learn of a wrong URL.
        match handle.status().await {
            Err(error) if error.is_unreachable() => Err(error),
            first => follow(&handle, first.ok()).await,
        }
    };
    args.timeout.result(Instant::now(), &handle, work).await
}

#[derive(clap::Args)]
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
            Err(_) => Err(Failure::Other(format!("timed out after {timeout:?}: {state}").into())),
        }
    }

    /// Prints the operation's result, if `work` gives it in time.
    pub(crate) async fn result(
        &self,
        began: Instant,
        handle: &Handle<RawJson>,
        work: impl Future<Output = Result<RawJson, Error>>,
    ) -> Result<(), Failure> {
        let id = handle.id().as_str().escape_debug();
        let state = format!("operation {id} was not cancelled; follow it with `forrst wait`");
        output::json(&self.bound(began, &state, work).await?)
    }
}

/// Shows the progress on standard error, from the `first` record if one is at hand.
pub(crate) async fn follow(
    handle: &Handle<RawJson>,
    first: Option<Record>,
) -> Result<RawJson, Error> {
    let mut records = stream::iter(first).map(Ok).chain(handle.updates());
    let mut shown = String::new();
    while let Some(record) = records.try_next().await? {
        let line = progress(&record);
        if line != shown {
            output::note(&line);
            shown = line;
        }
    }
    handle.wait().await
}

fn progress(record: &Record) -> String {
    if record.status.is_final() {
        return record.status.to_string();
    }
    // The small addition keeps 0.29 from rounding down to 28.
    let percent = |part: f64| format!("{}%", (part.clamp(0.0, 1.0) * 100.0 + 1e-9).floor());
    let parts = [
        Some(record.status.to_string()),
        record.progress.map(percent),
        record.queue_position.map(|position| format!("(number {position} in the queue)")),
        record.attempt.filter(|attempt| *attempt > 1).map(|attempt| format!("(attempt {attempt})")),
        record.message.clone(),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use forrst_client::Status;

    use super::*;

    #[test]
    fn a_progress_line_has_what_is_known_and_never_rounds_up() {
        let mut record = Record::new("op_1".into(), Status::Processing);
        assert_eq!(progress(&record), "processing");
        record.progress = Some(0.29);
        assert_eq!(progress(&record), "processing 29%");
        (record.progress, record.attempt) = (Some(0.999), Some(2));
        record.message = Some("Rendering".into());
        assert_eq!(progress(&record), "processing 99% (attempt 2) Rendering");
    }
}
