//! `forrst cancel`, `retry` and `delete` with a filter.

use std::io::{self, IsTerminal};

use forrst_client::{BulkAction, BulkArguments, BulkResult, Client, Error, ErrorCode, Timestamp};
use forrst_core::extension::Target;
use futures_util::TryStreamExt;
use tokio::time::Instant;

use super::wait::{Following, Timeout};
use crate::{
    args::targets::Many,
    failure::Failure,
    ui::{
        interrupt::command_line,
        output,
        overview::newest,
        report,
        screen::Screen,
        table::{self, Row},
    },
};

/// How many of the operations are shown before the question.
const SAMPLE: usize = 5;

struct Words {
    verb: &'static str,
    past: &'static str,
    /// Which operations the action passes over.
    skipped: &'static str,
}

impl Words {
    fn of(action: BulkAction) -> Self {
        let (verb, past, skipped) = match action {
            BulkAction::Cancel => ("cancel", "cancelled", "already over"),
            BulkAction::Delete => ("delete", "deleted", "unfinished"),
            _ => (
                "retry",
                "retried",
                "already retried, covered by a parent, or not failed or cancelled",
            ),
        };
        Self { verb, past, skipped }
    }

    /// What a dry run has found.
    fn plan(&self, will: &str, found: &BulkResult) -> Vec<String> {
        if found.matched == 0 {
            return vec!["no operation matches".to_owned()];
        }
        if found.matched <= found.skipped {
            let all = match found.matched {
                1 => "the one that matches is".to_owned(),
                count => format!("all {count} that match are"),
            };
            return vec![format!("nothing to {}: {all} {}", self.verb, self.skipped)];
        }
        let touched = operations(found.matched - found.skipped);
        let mut lines = vec![format!("{will} {} {touched}", self.verb)];
        if found.skipped > 0 {
            lines.push(format!("{will} skip {} ({})", found.skipped, self.skipped));
        }
        lines
    }

    fn outcome(&self, result: &BulkResult) -> Vec<String> {
        let skipped = (result.skipped > 0).then(|| format!(", and skipped {}", result.skipped));
        vec![format!("{} {}{}", self.past, operations(result.done), skipped.unwrap_or_default())]
    }
}

fn operations(count: u64) -> String {
    format!("{count} operation{}", if count == 1 { "" } else { "s" })
}

pub(super) async fn run(action: BulkAction, many: Many, timeout: &Timeout) -> Result<(), Failure> {
    let Many { client, filter, dry_run, yes, json } = many;
    let (words, mut arguments) = (Words::of(action), BulkArguments::new(action, filter));
    let counting =
        timeout.bound(Instant::now(), "nothing was changed", count(&client, &mut arguments));
    let found = counting.await.map_err(explain)?;
    let asks = !yes && io::stdin().is_terminal();
    if !json && found.matched > 0 {
        show_sample(&client, &arguments, found.matched).await?;
    }
    if dry_run || found.matched <= found.skipped {
        return report::print(json, &found, |found| words.plan("would", found));
    }
    if json && !asks {
        output::json_note(&found);
    } else {
        words.plan("this will", &found).iter().for_each(output::note);
    }
    if asks && !output::agrees("Go on?") {
        return Err(Failure::Other("nothing was changed".into()));
    }

    let (began, unanswered) = (Instant::now(), "the server has not answered, and may still act");
    let handle = timeout.bound(began, unanswered, client.bulk(&arguments).into_future()).await?;
    let mut following = Following::begin(json)?;
    following.began = began;
    let id = handle.id().as_str();
    if json {
        output::json_note(&Target::new(id.into()));
    } else {
        output::note(format_args!("operation {id}"));
    }
    let result = timeout.outcome(following, &handle, false).await.inspect_err(|failure| {
        if !json && matches!(failure, Failure::Reported(_)) {
            output::note("To stop it:");
            output::note(format_args!("  {}", command_line(&["cancel", id])));
        }
    })?;
    if !json && result.skipped > found.skipped {
        output::note(
            "some have changed since they were counted, or were refused; for refusals, see",
        );
        output::note(format_args!("  {}", command_line(&["logs", id])));
    }
    report::print(json, &result, |result| words.outcome(result))
}

/// Makes a dry run. The filter then ends at the time of that run by the server's clock, so that
/// what is accepted while the user reads the count is left alone.
async fn count(client: &Client, arguments: &mut BulkArguments) -> Result<BulkResult, Error> {
    let mut dry = arguments.clone();
    dry.dry_run = true;
    let handle = client.bulk(&dry).await?;
    let found = handle.wait().await?;
    let end = &mut arguments.filter.created_before;
    *end = end.iter().copied().chain(handle.status().await?.created_at).min();
    // It would only clutter the user's lists. If a hook refuses, it expires as any other does.
    handle.delete().await.ok();
    Ok(found)
}

/// Shows the newest matches to a person.
async fn show_sample(
    client: &Client,
    arguments: &BulkArguments,
    matched: u64,
) -> Result<(), Error> {
    let Some(screen) = Screen::stderr() else { return Ok(()) };
    let items = newest(client.search(arguments.filter.clone()), SAMPLE);
    let rows: Vec<Row> = items.map_ok(Row::from).try_collect().await?;
    table::lines(&rows, Screen { color: false, ..screen }, Timestamp::now())
        .iter()
        .for_each(output::note);
    if matched > rows.len() as u64 {
        output::note(format_args!("… and {} more", matched - rows.len() as u64));
    }
    Ok(())
}

/// The user has never typed the name of the function that such a server does not know.
fn explain(failure: Failure) -> Failure {
    match &failure {
        Failure::Client(error) if error.code() == Some(&ErrorCode::FunctionNotFound) => {
            Failure::Other("this server cannot act on a filter; give an operation's id".into())
        }
        _ => failure,
    }
}
