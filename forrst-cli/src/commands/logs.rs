//! `forrst logs`

use forrst_client::{LogEntry, LogItem, LogLevel, LogSource};
use futures_util::TryStreamExt;

use crate::{args::connection::Operation, failure::Failure, ui::output};

const TAB_STOP: usize = 8;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Print new entries as they come, until the operation has ended
    #[arg(long, short)]
    follow: bool,
    /// Begin this many entries before the log's end
    #[arg(long, short = 'n', value_name = "N")]
    tail: Option<u64>,
    #[command(flatten)]
    operation: Operation,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let mut logs = args.operation.handle()?.logs().follow(args.follow);
    if let Some(entries) = args.tail {
        logs = logs.tail(entries);
    }
    while let Some(item) = logs.try_next().await? {
        match item {
            LogItem::Entry(entry) if args.operation.json() => output::json(&entry)?,
            LogItem::Entry(entry) => lines(&entry).iter().try_for_each(output::line)?,
            LogItem::Dropped(count) => {
                output::note(format_args!("(entries that the server no longer keeps: {count})"));
            }
        }
    }
    Ok(())
}

/// Every line has the entry's own time and label, so that a text cannot pass for another entry.
fn lines(entry: &LogEntry) -> Vec<String> {
    let label = match (entry.source, entry.level) {
        (LogSource::Stdout, _) => "stdout",
        (LogSource::Stderr, _) => "stderr",
        (_, LogLevel::Debug) => "debug",
        (_, LogLevel::Warn) => "warn",
        (_, LogLevel::Error) => "error",
        _ => "info",
    };
    let mut text = entry.text.trim_end_matches(['\r', '\n']).to_owned();
    if let Some(body) = &entry.body {
        text = format!("{text} {}", output::one_line(body.as_str()));
    }
    let line = |text: &str| {
        // A program's colours and cursor movements mean nothing between our labels.
        let plain = anstream::adapter::strip_str(text.trim_end_matches('\r')).to_string();
        format!("{:.3} {label:<6} {}", entry.at, without_tabs(&plain))
    };
    text.split('\n').map(line).collect()
}

fn without_tabs(line: &str) -> String {
    let padded = |cell: &str| match cell.strip_suffix('\t') {
        Some(cell) => cell.to_owned() + &" ".repeat(TAB_STOP - cell.chars().count() % TAB_STOP),
        None => cell.to_owned(),
    };
    line.split_inclusive('\t').map(padded).collect()
}

#[cfg(test)]
mod tests {
    use forrst_core::Timestamp;

    use super::*;

    #[test]
    fn each_line_of_an_entry_is_labelled_and_the_body_comes_last() {
        let (at, text) = (Timestamp::from_unix_millis(0), "a\tb\r\n\nc\n".to_owned());
        let mut entry = LogEntry::new(1, at, LogLevel::Warn, LogSource::Handler, text);
        entry.body = Some(serde_json::json!({"n": 1}).into());
        let expected = ["a       b", "", r#"c {"n":1}"#]
            .map(|it| format!("1970-01-01T00:00:00.000Z warn   {it}"));
        assert_eq!(lines(&entry), expected);
    }
}
