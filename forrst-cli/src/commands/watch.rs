//! `forrst watch`

use std::{collections::HashSet, num::NonZeroUsize, pin::pin, time::Duration};

use forrst_client::{Error, Record};
use forrst_core::Timestamp;
use serde_json::json;
use tokio::time::{sleep, timeout};

use crate::{
    args::{connection::Connection, duration, filter},
    failure::Failure,
    ui::{
        output,
        overview::{PAGE_SIZE, look, may_pass},
        phrases, progress,
        screen::{Screen, fit},
        table,
        table::Row,
    },
};

/// The headings, the last line and the cursor's line.
const OTHER_ROWS: usize = 3;
/// How soon the table follows the clock and the terminal's size.
const REDRAW: Duration = Duration::from_millis(500);
/// A refresh that takes this many drawings is reported.
const SLOW: u32 = 6;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    filter: filter::Args,
    /// Look at the newest N operations of each status, and show N in a table or with --once
    #[arg(long, value_name = "N")]
    limit: Option<NonZeroUsize>,
    /// The pause between two refreshes
    #[arg(long, value_name = "DURATION", value_parser = duration::parse, default_value = "1s")]
    interval: Duration,
    /// Print the operations as they are now, and exit
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    connection: Connection,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let client = args.connection.client()?;
    let json = args.connection.json();
    let limit = args.limit.map_or(PAGE_SIZE, NonZeroUsize::get);
    let selection = args.filter.selection()?;
    // Only a server that has answered once is waited for, so a wrong URL is told at once.
    let mut rows =
        look(&client, &selection, limit, &[]).await.map_err(|it| selection.explain(it))?;
    let mut view = View { json, limit, trouble: None, shown: HashSet::new(), drawn: false };
    if args.once {
        rows.truncate(limit);
        return match view.screen() {
            Some(screen) => output::drawn(&table::lines(&rows, screen, Timestamp::now())),
            None => view.show(&rows),
        };
    }
    loop {
        view.show(&rows)?;
        view.meanwhile(&rows, false, sleep(args.interval)).await?;
        match view.meanwhile(&rows, true, look(&client, &selection, limit, &rows)).await? {
            Ok(fresh) => (rows, view.trouble) = (fresh, None),
            Err(error) if may_pass(&error) => view.report(&error),
            Err(error) => return Err(error.into()),
        }
    }
}

/// The table sets no terminal mode, so however the command ends there is nothing to restore.
struct View {
    json: bool,
    limit: usize,
    /// Why the rows are stale.
    trouble: Option<String>,
    /// Off a terminal, the latest line of each operation.
    shown: HashSet<String>,
    drawn: bool,
}

impl View {
    fn screen(&self) -> Option<Screen> {
        Screen::stdout().filter(|_| !self.json)
    }

    /// Keeps the table up to date until `work` ends.
    async fn meanwhile<T>(
        &mut self,
        rows: &[Row],
        refreshing: bool,
        work: impl Future<Output = T>,
    ) -> Result<T, Failure> {
        if self.screen().is_none() {
            return Ok(work.await);
        }
        let (mut work, mut drawings) = (pin!(work), 0_u32);
        loop {
            if let Ok(outcome) = timeout(REDRAW, &mut work).await {
                return Ok(outcome);
            }
            drawings = drawings.saturating_add(1);
            if refreshing && drawings >= SLOW {
                self.trouble.get_or_insert_with(|| "the server has not answered".to_owned());
            }
            self.show(rows)?;
        }
    }

    fn report(&mut self, error: &Error) {
        let is_news = self.trouble.replace(error.to_string()).is_none();
        if is_news && self.json {
            output::json_note(&json!({"message": format!("still trying: {error}")}));
        } else if is_news && self.screen().is_none() {
            output::note(format_args!("still trying: {error}"));
        }
    }

    fn show(&mut self, rows: &[Row]) -> Result<(), Failure> {
        match self.screen() {
            Some(screen) => self.draw(rows, screen),
            None => self.print_changes(rows),
        }
    }

    fn draw(&mut self, rows: &[Row], screen: Screen) -> Result<(), Failure> {
        let lines = frame(rows, self.limit, self.trouble.as_deref(), screen, Timestamp::now());
        // From the top left, each line over an erased one, and nothing below them.
        let frame = format!("\x1b[H\x1b[K{}\n\x1b[J", lines.join("\n\x1b[K"));
        if !std::mem::replace(&mut self.drawn, true) {
            // What the terminal showed before goes to its scrollback.
            output::raw(&"\n".repeat(screen.rows))?;
        }
        output::raw(&frame)
    }

    fn print_changes(&mut self, rows: &[Row]) -> Result<(), Failure> {
        let mut shown = HashSet::new();
        for row in rows {
            let line = line(row);
            match self.shown.contains(&line) {
                true => {}
                false if self.json => output::json(row)?,
                false => output::line(&line)?,
            }
            shown.insert(line);
        }
        self.shown = shown;
        Ok(())
    }
}

fn line(Row { item, queue_position }: &Row) -> String {
    let mut record = Record::new(item.id.clone(), item.status);
    (record.progress, record.queue_position) = (item.progress, *queue_position);
    (record.waiting, record.run_at) = (item.waiting.clone(), item.run_at);
    let function = item.function.as_deref().unwrap_or("-");
    let mut words = vec![format!("{} {function} {}", item.id, progress::line(&record))];
    words.extend(item.parent_id.iter().map(|id| format!("(child of {id})")));
    words.extend(phrases::labels(&item.labels));
    words.join(" ")
}

/// As much of the table as fits, and a line about the rest.
fn frame(
    rows: &[Row],
    limit: usize,
    trouble: Option<&str>,
    screen: Screen,
    now: Timestamp,
) -> Vec<String> {
    let count = rows.len().min(limit).min(screen.rows.saturating_sub(OTHER_ROWS));
    let last = match trouble {
        Some(trouble) => format!("Stale, still trying: {trouble}"),
        None if rows.is_empty() => "No operations. Ctrl-C quits.".to_owned(),
        None if count < rows.len() => "There are more operations. Ctrl-C quits.".to_owned(),
        None => "Ctrl-C quits.".to_owned(),
    };
    let mut lines = table::lines(&rows[..count], screen, now);
    lines.push(fit(&last, screen.columns));
    lines.truncate(screen.rows.saturating_sub(1));
    lines
}

#[cfg(test)]
mod tests {
    use forrst_client::{ListItem, Status};

    use super::*;

    #[test]
    fn a_frame_leaves_the_cursor_a_line_and_says_what_it_lacks() {
        let row = Row::from(ListItem::from(Record::new("op_1".into(), Status::Pending)));
        let draw = |count, rows, trouble| {
            let screen = Screen { columns: 50, rows, color: false };
            frame(&vec![row.clone(); count], 100, trouble, screen, Timestamp::now())
        };
        for rows in 1..30 {
            assert_eq!(draw(40, rows, None).len(), rows - 1);
        }
        assert_eq!(draw(21, 24, None)[22], "Ctrl-C quits.");
        assert!(draw(22, 24, None)[22].contains("more operations"));
        assert_eq!(draw(0, 24, Some("gone\x07"))[1], r"Stale, still trying: gone\u0007");
    }
}
