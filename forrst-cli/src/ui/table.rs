//! Operations as a table that fits a terminal.

use console::{Alignment, pad_str};
use forrst_client::{ListItem, Status};
use forrst_core::{Timestamp, operations::BULK};
use serde::Serialize;

use super::{
    phrases,
    screen::{Screen, fit, percent, width},
};

const HEADINGS: [&str; 6] = ["ID", "FUNCTION", "STATUS", "DONE", "QUEUE", "AGE"];
const ID: usize = 0;
const FUNCTION: usize = 1;
const STATUS: usize = 2;
/// The columns that a narrow screen gives up, in order. An id is of use only when whole.
const SPARE: [usize; 5] = [FUNCTION, 5, 4, 3, STATUS];
/// The last column, which is there if a row has notes and the others leave this much room.
const NOTES: &str = "NOTES";
const NOTES_ROOM: usize = 10;

/// An item of the list, with the place in the queue that only its record has.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Row {
    #[serde(flatten)]
    pub(crate) item: ListItem,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) queue_position: Option<u32>,
}

impl From<ListItem> for Row {
    fn from(item: ListItem) -> Self {
        Self { item, queue_position: None }
    }
}

/// The headings, then a line for each row.
pub(crate) fn lines(rows: &[Row], screen: Screen, now: Timestamp) -> Vec<String> {
    let mut table = vec![(None, HEADINGS.map(str::to_owned))];
    table.extend(rows.iter().map(|row| (Some(row.item.status), cells(row, now))));
    let wanted = std::array::from_fn(|column| {
        table.iter().map(|(_, cells)| width(&cells[column])).max().unwrap_or(0)
    });
    let (widths, gap) = share(wanted, screen.columns);
    let line = |(status, cells): &(Option<Status>, [String; 6])| {
        let shown = (0..cells.len()).filter(|column| widths[*column] > 0).map(|column| {
            let side = if column > STATUS { Alignment::Right } else { Alignment::Left };
            let text = fit(&cells[column], widths[column]);
            let text = match status {
                Some(status) if column == STATUS => screen.paint(*status, &text),
                _ => text,
            };
            pad_str(&text, widths[column], side, None).into_owned()
        });
        shown.collect::<Vec<_>>().join(&" ".repeat(gap)).trim_end().to_owned()
    };
    let lines = Vec::from_iter(table.iter().map(line));

    let notes = Vec::from_iter(rows.iter().map(|row| notes(&row.item)));
    let used: usize = widths.iter().filter(|width| **width > 0).map(|width| width + gap).sum();
    let room = screen.columns.saturating_sub(used);
    if room < NOTES_ROOM || notes.iter().all(Option::is_none) {
        return lines;
    }
    let notes = std::iter::once(Some(NOTES.to_owned())).chain(notes);
    let noted = |(line, notes): (String, Option<String>)| match notes {
        Some(notes) => {
            pad_str(&line, used, Alignment::Left, None).into_owned() + &fit(&notes, room)
        }
        None => line,
    };
    lines.into_iter().zip(notes).map(noted).collect()
}

/// What only some operations have.
fn notes(item: &ListItem) -> Option<String> {
    let start = item.run_at.filter(|_| item.status == Status::Pending);
    let until = item.waiting.as_ref().and_then(|waiting| waiting.until).or(start);
    let state =
        [item.error_code.as_ref().map(ToString::to_string), until.map(|it| format!("until {it}"))];
    let family = [
        item.parent_id.as_ref().map(|id| format!("child of {id}")),
        item.retried_as.as_ref().map(|id| format!("retried as {id}")),
    ];
    let (state, family) = (state.into_iter().flatten(), family.into_iter().flatten());
    phrases::joined(state.chain(phrases::labels(&item.labels)).chain(family), ", ")
}

/// The width of each column, which is 0 for one that is left out, and of the gaps.
fn share(mut widths: [usize; 6], columns: usize) -> ([usize; 6], usize) {
    let excess = |widths: &[usize; 6], gap: usize| {
        let shown = widths.iter().filter(|width| **width > 0);
        shown.map(|width| width + gap).sum::<usize>().saturating_sub(columns + gap)
    };
    if excess(&widths, 2) == 0 {
        return (widths, 2);
    }
    widths[FUNCTION] =
        widths[FUNCTION].saturating_sub(excess(&widths, 1)).max(HEADINGS[FUNCTION].len());
    for column in SPARE {
        if excess(&widths, 1) > 0 {
            widths[column] = 0;
        }
    }
    widths[ID] = widths[ID].min(columns);
    (widths, 1)
}

fn cells(Row { item, queue_position }: &Row, now: Timestamp) -> [String; 6] {
    let done = if item.status == Status::Completed { Some(1.0) } else { item.progress };
    let since = item.created_at.or(item.started_at);
    let is_delayed = item.status == Status::Pending && item.run_at.is_some_and(|time| time > now);
    let wait = item.waiting.as_ref().map(|waiting| waiting.reason.to_string());
    let wait = wait.or(is_delayed.then(|| "delay".to_owned()));
    [
        Some(item.id.to_string()),
        // The whole URN would take the room of every row's notes.
        item.function.clone().map(|name| if name == BULK.name() { "(bulk)".into() } else { name }),
        Some(item.status.to_string()),
        done.map(|part| format!("{}%", percent(part))),
        wait.or(queue_position.map(|position| position.to_string())),
        since.map(|since| age(now.saturating_duration_since(since).as_secs())),
    ]
    .map(|cell| cell.unwrap_or_else(|| "-".to_owned()))
}

/// Seconds in the largest unit that they fill.
pub(crate) fn age(seconds: u64) -> String {
    match seconds {
        seconds @ ..60 => format!("{seconds}s"),
        seconds @ ..3600 => format!("{}m", seconds / 60),
        seconds @ ..86_400 => format!("{}h", seconds / 3600),
        seconds => format!("{}d", seconds / 86_400),
    }
}

#[cfg(test)]
mod tests {
    use console::measure_text_width;
    use forrst_client::Record;

    use super::*;

    const OPERATION: &str = "op_0123456789abcdef0123456789abcdef";

    fn table(function: &str, columns: usize, color: bool) -> Vec<String> {
        let mut record = Record::new(OPERATION.into(), Status::Processing);
        (record.function, record.progress) = (Some(function.to_owned()), Some(0.42));
        record.created_at = Some(Timestamp::from_unix_millis(0));
        let row = Row { item: record.into(), queue_position: Some(1000) };
        lines(&[row], Screen { columns, rows: 24, color }, Timestamp::from_unix_millis(90_000))
    }

    #[test]
    fn eighty_columns_show_every_column_and_whole_ids() {
        assert_eq!(
            table("reports.generate.quarterly", 80, false),
            [
                "ID                                  FUNCTION           STATUS     DONE QUEUE AGE",
                "op_0123456789abcdef0123456789abcdef reports.generate.… processing  42%  1000  1m",
            ]
        );
    }

    #[test]
    fn no_width_and_no_name_breaks_the_layout() {
        for columns in 1..130 {
            let lines = table("日本語\x1b[2J\n日本語のとても長い名前", columns, false);
            let widths: Vec<_> = lines.iter().map(|line| measure_text_width(line)).collect();
            assert!(widths.iter().all(|width| *width <= columns), "{lines:?}");
            assert!(columns < 80 || widths[0] == widths[1], "{lines:?}");
            assert_eq!(lines[1].contains(OPERATION), columns >= OPERATION.len(), "{lines:?}");
            assert!(!lines[1].contains(char::is_control), "{lines:?}");
        }
    }

    #[test]
    fn a_wait_stands_in_the_queue_column_and_notes_take_the_room_that_is_left() {
        let rows = [
            r#"{"id": "op_1", "status": "pending", "run_at": "1970-01-01T01:00:00Z"}"#,
            r#"{"id": "op_2", "status": "processing", "waiting": {"for": "message"}}"#,
            r#"{"id": "op_3", "status": "failed", "error_code": "NO_STOCK", "parent_id": "op_2",
                "labels": {"a": "語\u001b"}}"#,
        ];
        let rows = rows.map(|item| Row::from(serde_json::from_str::<ListItem>(item).unwrap()));
        let table = |columns| {
            lines(&rows, Screen { columns, rows: 24, color: false }, Timestamp::from_unix_millis(0))
        };
        assert_eq!(
            table(100),
            [
                "ID    FUNCTION  STATUS      DONE    QUEUE  AGE  NOTES",
                "op_1  -         pending        -    delay    -  until 1970-01-01T01:00:00Z",
                "op_2  -         processing     -  message    -",
                r"op_3  -         failed         -        -    -  NO_STOCK, a=語\u001b, child of op_2",
            ]
        );
        for columns in 1..100 {
            let lines = table(columns);
            assert!(lines.iter().all(|line| measure_text_width(line) <= columns), "{lines:?}");
        }
    }

    #[test]
    fn colour_takes_no_room() {
        let [plain, painted] = [false, true].map(|color| table("f", 80, color).remove(1));
        assert_ne!(plain, painted);
        assert_eq!(plain, console::strip_ansi_codes(&painted));
    }

    #[test]
    fn an_age_is_short() {
        assert_eq!([0, 59, 60, 7200, 200_000].map(age), ["0s", "59s", "1m", "2h", "2d"]);
    }
}
