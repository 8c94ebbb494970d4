//! An operation's attempts, steps and waits in the order of time, each with a bar.

use forrst_client::{Inspection, Record, Status, Timestamp};
use forrst_core::{
    Step,
    operations::{Attempt, AttemptError, AttemptOutcome},
};

use super::{output, phrases, screen::Screen};

const BAR: usize = 16;
/// Of more attempts or steps than twice this, the first and the last so many are shown.
const AT_EACH_END: usize = 12;
const MOST_CAUSE_LINES: usize = 20;
const DAY_MILLIS: i64 = 86_400_000;

/// Something that took time, or still does if it has no end.
struct Span {
    start: Timestamp,
    end: Option<Timestamp>,
    /// Gives it its colour. A wait has that of `pending`.
    status: Status,
    text: String,
    notes: Vec<String>,
}

impl Span {
    fn wait(start: Timestamp, end: Option<Timestamp>, text: String) -> Self {
        Self { start, end, status: Status::Pending, text, notes: Vec::new() }
    }
}

pub(crate) fn lines(inspection: &Inspection, screen: Screen, now: Timestamp) -> Vec<String> {
    let (spans, record) = (spans(inspection), &inspection.record);
    let Some(first) = spans.first().map(|span| span.start) else { return Vec::new() };
    let end_of = |span: &Span| span.end.or(ended_at(record)).unwrap_or(now).max(span.start);
    let last = spans.iter().map(end_of).max().unwrap_or(first);
    let (mut lines, mut day) = (Vec::new(), first.unix_millis().div_euclid(DAY_MILLIS));
    for span in &spans {
        let (millis, end) = (span.start.unix_millis(), end_of(span));
        if std::mem::replace(&mut day, millis.div_euclid(DAY_MILLIS)) != day {
            lines.extend(span.start.to_string().split('T').next().map(str::to_owned));
        }
        lines.push(format!(
            "{} {:>7} {} {}",
            clock(millis.rem_euclid(DAY_MILLIS)),
            phrases::lasted(end.saturating_duration_since(span.start)),
            screen.paint(span.status, &bar((span.start, end), (first, last))),
            output::harmless(&phrases::clipped(span.text.clone())),
        ));
        let notes = span.notes.iter().map(|note| output::harmless(&phrases::clipped(note.clone())));
        lines.extend(notes.map(|note| format!("{:21}{note}", "")));
    }
    lines
}

fn ended_at(record: &Record) -> Option<Timestamp> {
    record.completed_at.or(record.cancelled_at)
}

fn spans(Inspection { record, attempts, .. }: &Inspection) -> Vec<Span> {
    let mut spans = Vec::new();
    let began = record.started_at.or(attempts.first().and_then(|first| first.started_at));
    if let Some(created) = record.created_at {
        let why = record.waiting.as_ref().filter(|_| began.is_none()).map(phrases::wait);
        let text = match (why, record.run_at) {
            (Some(why), _) => format!("waiting {why}"),
            (None, Some(time)) => format!("delayed until {time}"),
            (None, None) => "in the queue".to_owned(),
        };
        spans.push(Span::wait(created, began, text));
    }
    let mut tries = Vec::new();
    for (at, attempt) in attempts.iter().enumerate() {
        let next = attempts.get(at + 1).and_then(|next| next.started_at);
        let pause = attempt.ended_at.zip(next);
        let pause =
            pause.map(|(end, next)| Span::wait(end, Some(next), "waiting to try again".into()));
        tries.push(Vec::from_iter(attempt_span(attempt).into_iter().chain(pause)));
    }
    spans.extend(both_ends(tries, "attempts"));
    let steps = record.steps.iter().filter_map(|step| step_span(step, record));
    spans.extend(both_ends(steps.map(|span| vec![span]).collect(), "steps"));
    spans.extend(began.and_then(|began| current_wait(record, attempts, began)));
    // At the same millisecond, an attempt stays before its steps.
    spans.sort_by_key(|span| span.start);
    spans
}

/// The first and the last groups, and one span for all between them.
fn both_ends(mut groups: Vec<Vec<Span>>, what: &str) -> impl Iterator<Item = Span> + use<> {
    if groups.len() > 2 * AT_EACH_END + 1 {
        let hidden = Vec::from_iter(groups.drain(AT_EACH_END..groups.len() - AT_EACH_END));
        let text = format!("… {} more {what} (--json has them)", hidden.len());
        let start = hidden.iter().flatten().map(|span| span.start).min();
        let end = hidden.iter().flatten().map(|span| span.end.unwrap_or(span.start)).max();
        let span =
            start.map(|start| Span { status: Status::Cancelled, ..Span::wait(start, end, text) });
        groups.insert(AT_EACH_END, Vec::from_iter(span));
    }
    groups.into_iter().flatten()
}

fn attempt_span(attempt: &Attempt) -> Option<Span> {
    let (status, outcome) = match attempt.outcome {
        None => (Status::Processing, "under way"),
        Some(AttemptOutcome::Completed) => (Status::Completed, "completed"),
        Some(AttemptOutcome::Failed) => (Status::Failed, "failed"),
        Some(AttemptOutcome::Cancelled) => (Status::Cancelled, "was cancelled"),
        Some(AttemptOutcome::Lost) => (Status::Failed, "was lost"),
        Some(AttemptOutcome::Interrupted) => (Status::Cancelled, "was interrupted by a shutdown"),
        Some(_) => (Status::Cancelled, "ended"),
    };
    let node = attempt.node.as_ref().map(|node| format!(" on {node}")).unwrap_or_default();
    Some(Span {
        start: attempt.started_at.or(attempt.ended_at)?,
        end: attempt.ended_at,
        status,
        text: format!("attempt {} {outcome}{node}", attempt.attempt),
        notes: attempt.errors.iter().flat_map(error_notes).collect(),
    })
}

fn error_notes(AttemptError { error, cause, .. }: &AttemptError) -> Vec<String> {
    let mut notes = vec![format!("{}: {}", error.code, error.message)];
    notes.extend(
        error.details.iter().map(|it| format!("details: {}", output::one_line(it.as_str()))),
    );
    let mut lines = cause.iter().flat_map(|cause| cause.lines());
    let names = std::iter::once("cause:").chain(std::iter::repeat("")).take(MOST_CAUSE_LINES);
    notes.extend(names.zip(lines.by_ref()).map(|(name, line)| format!("{name:<6} {line}")));
    notes.extend(lines.next().map(|_| "       … (--json has all of it)".to_owned()));
    notes
}

fn step_span(step: &Step, record: &Record) -> Option<Span> {
    let waiting = record.waiting.as_ref().filter(|it| it.step.as_ref() == Some(&step.name));
    let (status, state) = match waiting {
        Some(waiting) => (Status::Pending, format!("waiting {}", phrases::wait(waiting))),
        None => (step.status, step.status.to_string()),
    };
    let report = phrases::report(step).map(|report| format!(", {report}")).unwrap_or_default();
    Some(Span {
        start: step.started_at.or(step.completed_at)?,
        end: step.completed_at,
        status,
        text: format!("  {}: {state}{report}", step.title),
        notes: Vec::new(),
    })
}

/// A wait that no step shows, such as a backoff or a pause. It began when the last thing ended.
fn current_wait(record: &Record, attempts: &[Attempt], began: Timestamp) -> Option<Span> {
    let waiting = record.waiting.as_ref()?;
    let shows_it =
        |step: &Step| waiting.step.as_ref() == Some(&step.name) && step.started_at.is_some();
    if record.steps.iter().any(shows_it) {
        return None;
    }
    let attempts = attempts.iter().filter_map(|attempt| attempt.ended_at.or(attempt.started_at));
    let since = attempts.chain(record.steps.iter().filter_map(|step| step.completed_at)).max();
    Some(Span::wait(since.unwrap_or(began), None, format!("waiting {}", phrases::wait(waiting))))
}

fn clock(millis: i64) -> String {
    let seconds = millis / 1000;
    format!(
        "{:02}:{:02}:{:02}.{:03}",
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60,
        millis % 1000
    )
}

/// The cells of `whole` that `part` covers, and at least one.
fn bar(part: (Timestamp, Timestamp), whole: (Timestamp, Timestamp)) -> String {
    let since = |time: Timestamp| time.saturating_duration_since(whole.0).as_millis();
    let cell = |time| (since(time) * BAR as u128 / since(whole.1).max(1)) as usize;
    let start = cell(part.0).min(BAR - 1);
    let covered = start..cell(part.1).max(start + 1);
    (0..BAR).map(|at| if covered.contains(&at) { '█' } else { '·' }).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn at(second: i64) -> Timestamp {
        Timestamp::from_unix_millis(second * 1000)
    }

    fn drawn(mut members: Value, now: i64) -> Vec<String> {
        (members["operation_id"], members["status"]) = ("op_1".into(), "processing".into());
        members["created_at"] = json!(at(0));
        lines(&serde_json::from_str(&members.to_string()).unwrap(), Screen::PLAIN, at(now))
    }

    #[test]
    fn attempts_steps_and_waits_stand_in_the_order_of_time() {
        let errors = json!([{"code": "A", "message": "no\x1b[2J", "cause": "disk\nfull"}]);
        let inspection = json!({
            "started_at": at(1),
            "attempts": [
                {"attempt": 1, "node": "n1", "started_at": at(1), "ended_at": at(4),
                 "outcome": "failed", "errors": errors},
                {"attempt": 2, "started_at": at(8)},
            ],
            "steps": [
                {"name": "a", "status": "completed", "started_at": at(1), "completed_at": at(3)},
                {"name": "b", "status": "processing", "started_at": at(12)},
            ],
            "waiting": {"for": "message", "step": "b"},
        });
        assert_eq!(
            drawn(inspection, 16),
            [
                "00:00:00.000    1.0s █··············· in the queue",
                "00:00:01.000    3.0s ·███············ attempt 1 failed on n1",
                r"                     A: no\u001b[2J",
                "                     cause: disk",
                "                            full",
                "00:00:01.000    2.0s ·██·············   a: completed",
                "00:00:04.000    4.0s ····████········ waiting to try again",
                "00:00:08.000    8.0s ········████████ attempt 2 under way",
                "00:00:12.000    4.0s ············████   b: waiting for a message",
            ]
        );
    }

    #[test]
    fn a_long_history_keeps_both_ends_and_names_each_new_day() {
        let step = |n: i64| {
            json!({"name": format!("s{n}"), "status": "completed",
                   "started_at": at(n * 100), "completed_at": at(n * 100)})
        };
        let steps = Vec::from_iter((0..1000).map(step));
        let lines = drawn(json!({"started_at": at(0), "steps": steps}), 0);
        assert_eq!(lines.len(), 2 * AT_EACH_END + 3, "{lines:#?}");
        assert!(lines[AT_EACH_END + 1].contains("… 976 more steps"), "{lines:#?}");
        assert_eq!(lines[AT_EACH_END + 2], "1970-01-02");
    }
}
