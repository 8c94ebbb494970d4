//! One operation's progress on standard error: a bar, plain lines or JSON lines.

use std::{
    ops::Range,
    time::{Duration, Instant},
};

use forrst_client::{Record, Status};
use forrst_core::{Step, operations::BULK};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::{
    output, phrases,
    screen::{Screen, fit, percent},
};

const MOST_STEPS: usize = 7;
/// The bar, the remarks, the two counts of hidden steps and a line to spare.
const OTHER_ROWS: usize = 5;
/// How often a plain line is printed for percentages and counts alone.
const PERCENT_PERIOD: Duration = Duration::from_secs(2);
const TEMPLATE: &str = "{spinner} {prefix} [{wide_bar}] {elapsed:>3}\n{msg}";
const BYTES_TEMPLATE: &str = "{spinner} {bytes} of {total_bytes} [{wide_bar}] {bytes_per_sec}";

/// Shows records as they come. Dropping it takes the bar away.
pub(crate) struct Progress {
    json: bool,
    bar: Option<ProgressBar>,
    lines: Lines,
}

impl Progress {
    pub(crate) fn new(json: bool) -> Self {
        Self { json, bar: None, lines: Lines::default() }
    }

    pub(crate) fn show(&mut self, record: Record) {
        if let Some(screen) = Screen::stderr().filter(|_| !self.json && !record.status.is_final()) {
            let bar = self.bar.get_or_insert_with(new_bar);
            bar.set_prefix(heading(&record, screen));
            bar.set_message(details(&record, screen).join("\n"));
            bar.set_position(record.progress.map_or(0, percent));
            return;
        }
        self.clear();
        if let Some(line) = self.lines.next(record, self.json, Instant::now()) {
            output::note(&line);
        }
    }

    /// Leaves the bar as it stands. After an echoed `^C` the cursor is not where the bar left it,
    /// so erasing would take the wrong lines.
    pub(crate) fn freeze(&mut self) {
        if let Some(bar) = self.bar.take() {
            bar.set_draw_target(ProgressDrawTarget::hidden());
        }
        output::end_echo();
    }

    fn clear(&mut self) {
        if let Some(bar) = self.bar.take() {
            bar.finish_and_clear();
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear();
    }
}

/// Picks the lines that are worth printing.
#[derive(Default)]
struct Lines {
    last: String,
    /// The last line without its percentages and counts, and its time.
    gist: Option<(String, Instant)>,
}

impl Lines {
    fn next(&mut self, mut record: Record, json: bool, now: Instant) -> Option<String> {
        let whole = if json { json_line(record.clone()) } else { line(&record) };
        record.progress = None;
        record.children.clear();
        // The message of a bulk action is a count too.
        record.message.take_if(|_| record.function.as_deref() == Some(BULK.name()));
        record.steps.iter_mut().for_each(|step| step.progress = None);
        let gist = line(&record);
        let is_early = |(last, at): &(_, Instant)| *last == gist && now < *at + PERCENT_PERIOD;
        if whole == self.last || (!json && self.gist.as_ref().is_some_and(is_early)) {
            return None;
        }
        (self.last, self.gist) = (whole.clone(), Some((gist, now)));
        Some(whole)
    }
}

/// A bar for a download of `size` bytes, if standard error can show one. Dropping it takes it away.
pub(crate) fn bytes_bar(size: u64, json: bool) -> ProgressBar {
    if json || Screen::stderr().is_none() {
        return ProgressBar::hidden();
    }
    let style = ProgressStyle::with_template(BYTES_TEMPLATE).expect("the template is well formed");
    let bar = ProgressBar::new(size).with_style(style.progress_chars("=> "));
    bar.tick();
    bar.enable_steady_tick(Duration::from_millis(125));
    bar
}

fn new_bar() -> ProgressBar {
    let style = ProgressStyle::with_template(TEMPLATE).expect("the template is well formed");
    let bar = ProgressBar::new(100).with_style(style.progress_chars("=> "));
    bar.enable_steady_tick(Duration::from_millis(125));
    bar
}

/// The record without the values, which can be large and belong on standard output.
fn json_line(mut record: Record) -> String {
    (record.result, record.output, record.retry_after, record.wait) = (None, None, None, None);
    record.steps.iter_mut().for_each(|step| step.output = None);
    output::one_line(&serde_json::to_string(&record).unwrap_or_default())
}

/// What is known of an operation, in one line.
pub(crate) fn line(record: &Record) -> String {
    if record.status.is_final() {
        let undo = record.undo.as_ref().map(|undo| format!("(undo {})", undo.status));
        return words([Some(record.status.to_string()), undo]).unwrap_or_default();
    }
    // No total: steps that are not declared appear only as they begin.
    let step = record
        .steps
        .iter()
        .position(|step| step.status == Status::Processing)
        .map(|at| format!("(step {}: {})", at + 1, titled(&record.steps[at])));
    let done = record.progress.map(|part| format!("{}%", percent(part)));
    words([Some(record.status.to_string()), done, step, remarks(record)]).unwrap_or_default()
}

fn titled(step: &Step) -> String {
    phrases::report(step).map_or_else(|| step.title.clone(), |it| format!("{}, {it}", step.title))
}

fn remarks(record: &Record) -> Option<String> {
    let start = record.run_at.filter(|_| record.status == Status::Pending);
    words([
        start.map(|time| format!("(not before {time})")),
        record.waiting.as_ref().map(|waiting| format!("(waiting {})", phrases::wait(waiting))),
        phrases::children(&record.children).map(|counts| format!("(children: {counts})")),
        record.queue_position.map(|position| format!("(number {position} in the queue)")),
        record.attempt.filter(|attempt| *attempt > 1).map(|attempt| format!("(attempt {attempt})")),
        record.message.clone(),
    ])
}

fn words<const N: usize>(parts: [Option<String>; N]) -> Option<String> {
    phrases::joined(parts.into_iter().flatten(), " ")
}

fn heading(record: &Record, screen: Screen) -> String {
    let status = screen.paint(record.status, record.status.as_str());
    match record.progress {
        Some(part) => format!("{status} {:>3}%", percent(part)),
        None => status,
    }
}

/// The lines under the bar.
fn details(record: &Record, screen: Screen) -> Vec<String> {
    let indented = |text: String| fit(&format!("  {text}"), screen.columns);
    let steps = &record.steps;
    let mut lines = Vec::from_iter(remarks(record).map(indented));
    let shown = window(steps, screen.rows.saturating_sub(OTHER_ROWS).min(MOST_STEPS));
    if shown.is_empty() {
        return lines;
    }
    let (before, after) = (shown.start, steps.len() - shown.end);
    lines.extend((before > 0).then(|| indented(format!("… {before} before"))));
    lines.extend(steps[shown].iter().map(|step| {
        let mark = match step.status {
            Status::Pending => '·',
            Status::Processing => '>',
            Status::Completed => '✓',
            Status::Failed | Status::Cancelled => '✗',
        };
        screen.paint(step.status, &indented(format!("{mark} {}", titled(step))))
    }));
    lines.extend((after > 0).then(|| indented(format!("… {after} more"))));
    lines
}

/// At most `size` steps around the one that runs, or else the next to run.
fn window(steps: &[Step], size: usize) -> Range<usize> {
    let first = |status| steps.iter().position(|step| step.status == status);
    let current = first(Status::Processing).or(first(Status::Pending)).unwrap_or(steps.len());
    let start = current.saturating_sub(size / 2).min(steps.len().saturating_sub(size));
    start..steps.len().min(start + size)
}

#[cfg(test)]
mod tests {
    use console::measure_text_width;
    use forrst_core::{Timestamp, UndoState, WaitReason, Waiting};

    use super::*;

    fn at_step(current: usize, count: usize) -> Record {
        let mut record = Record::new("op_1".into(), Status::Processing);
        record.steps = (1..=count).map(|n| Step::new(n.to_string(), format!("s{n}"))).collect();
        record.steps[..current].iter_mut().for_each(|step| step.status = Status::Completed);
        record.steps[current - 1].status = Status::Processing;
        record
    }

    #[test]
    fn a_progress_line_has_what_is_known_and_never_rounds_up() {
        let mut record = Record::new("op_1".into(), Status::Processing);
        assert_eq!(line(&record), "processing");
        record.progress = Some(0.29);
        assert_eq!(line(&record), "processing 29%");
        (record.progress, record.attempt) = (Some(0.999), Some(2));
        record.message = Some("Rendering".into());
        assert_eq!(line(&record), "processing 99% (attempt 2) Rendering");
        assert_eq!(line(&at_step(2, 3)), "processing (step 2: s2)");
    }

    #[test]
    fn a_progress_line_says_why_nothing_moves() {
        let (mut record, time) = (at_step(1, 1), Timestamp::from_unix_millis(0));
        let mut waiting = Waiting::new(WaitReason::Children);
        (waiting.until, record.run_at) = (Some(time), Some(time));
        (record.waiting, record.children) = (Some(waiting), [(Status::Failed, 3)].into());
        record.steps[0].progress = Some(0.5);
        let remarks = "(waiting for its children until 1970-01-01T00:00:00Z) (children: 3 failed)";
        assert_eq!(line(&record), format!("processing (step 1: s1, 50%) {remarks}"));

        record.status = Status::Cancelled;
        record.undo = Some(UndoState::new(Status::Pending, Vec::new()));
        assert_eq!(line(&record), "cancelled (undo pending)");

        let mut record = Record::new("op_1".into(), Status::Pending);
        record.run_at = Some(time);
        assert_eq!(line(&record), "pending (not before 1970-01-01T00:00:00Z)");
    }

    #[test]
    fn a_fan_out_does_not_get_a_plain_line_for_each_child() {
        let (mut lines, now) = (Lines::default(), Instant::now());
        let printed = (1..100).filter_map(|done| {
            let mut record = at_step(1, 1);
            record.children = [(Status::Completed, done)].into();
            record.steps[0].progress = Some(done as f64 / 100.0);
            lines.next(record, false, now)
        });
        assert_eq!(printed.count(), 1);
    }

    #[test]
    fn a_percentage_alone_gets_a_plain_line_only_now_and_then() {
        for (json, expected) in [(false, [true, false, true, false, true]), (true, [true; 5])] {
            let (mut lines, began) = (Lines::default(), Instant::now());
            let changes = [(0, 1, 0.1), (1, 1, 0.2), (1, 2, 0.3), (2, 2, 0.4), (3, 2, 0.5)];
            let printed = changes.map(|(second, step, done)| {
                let mut record = at_step(step, 2);
                record.progress = Some(done);
                lines.next(record, json, began + Duration::from_secs(second)).is_some()
            });
            assert_eq!(printed, expected);
        }
    }

    #[test]
    fn many_steps_are_a_window_around_the_running_one() {
        let screen = Screen { columns: 80, rows: 8, color: false };
        let shown = |current, count| details(&at_step(current, count), screen).concat();
        assert_eq!(shown(1, 2), "  > s1  · s2");
        assert_eq!(shown(1, 100), "  > s1  · s2  · s3  … 97 more");
        assert_eq!(shown(50, 100), "  … 48 before  ✓ s49  > s50  · s51  … 49 more");
        assert_eq!(shown(100, 100), "  … 97 before  ✓ s98  ✓ s99  > s100");
    }

    #[test]
    fn the_details_fit_any_screen_whatever_the_server_sends() {
        let mut record = at_step(20, 40);
        record.message = Some("\x1b[2J\n日本語".repeat(30));
        record.steps[19].title = "\r語".repeat(90);
        record.steps[19].message = Some("\x07".into());
        for (columns, rows) in [(1, 2), (11, 6), (40, 10), (80, 24)] {
            let lines = details(&record, Screen { columns, rows, color: false });
            assert!(lines.len() < rows, "{lines:?}");
            for line in lines {
                assert!(measure_text_width(&line) <= columns, "{line}");
                assert!(!line.contains(char::is_control), "{line:?}");
            }
        }
    }
}
