//! The words for a workflow's waits, children, steps and labels, which several displays share. They
//! hold the server's text as it came, so whoever shows them makes them harmless.

use std::{collections::BTreeMap, time::Duration};

use forrst_core::{Labels, Status, Step, WaitReason, Waiting};

use super::screen::percent;

const MOST_LETTERS: usize = 2000;

/// What follows the word "waiting", such as `for a message until TIME`.
pub(crate) fn wait(waiting: &Waiting) -> String {
    let cause = match waiting.reason {
        WaitReason::Sleep => "for a timer",
        WaitReason::Message => "for a message",
        WaitReason::Children => "for its children",
        WaitReason::Retry => "to try again",
        WaitReason::Throttle => "for the throttle",
        WaitReason::Pause => "for its function to be resumed",
        _ => "for an unknown reason",
    };
    waiting.until.map_or_else(|| cause.to_owned(), |time| format!("{cause} until {time}"))
}

/// Such as `2 processing, 8 completed`.
pub(crate) fn children(counts: &BTreeMap<Status, u64>) -> Option<String> {
    let counts = counts.iter().filter(|(_, count)| **count > 0);
    joined(counts.map(|(status, count)| format!("{count} {status}")), ", ")
}

/// What a step reports of itself, such as `40% Fetching`.
pub(crate) fn report(step: &Step) -> Option<String> {
    let done = step.progress.map(|part| format!("{}%", percent(part)));
    joined(done.into_iter().chain(step.message.clone()), " ")
}

/// Each as `--label` takes it.
pub(crate) fn labels(labels: &Labels) -> impl Iterator<Item = String> {
    labels.iter().map(|(name, value)| format!("{name}={value}"))
}

/// A length of time in at most two units, such as `12ms`, `1.5s` or `3h 20m`.
pub(crate) fn lasted(duration: Duration) -> String {
    match duration.as_secs() {
        0 => format!("{}ms", duration.as_millis()),
        seconds @ ..60 => format!("{seconds}.{}s", duration.subsec_millis() / 100),
        seconds @ ..3600 => format!("{}m {}s", seconds / 60, seconds % 60),
        seconds @ ..86_400 => format!("{}h {}m", seconds / 3600, seconds / 60 % 60),
        seconds => format!("{}d {}h", seconds / 86_400, seconds / 3600 % 24),
    }
}

/// The start of a text that may be megabytes long.
pub(crate) fn clipped(text: String) -> String {
    match text.char_indices().nth(MOST_LETTERS) {
        Some((end, _)) => format!("{}… (--json has all of it)", &text[..end]),
        None => text,
    }
}

/// The parts with `gap` between them, unless there are none.
pub(crate) fn joined(parts: impl IntoIterator<Item = String>, gap: &str) -> Option<String> {
    parts.into_iter().reduce(|text, part| text + gap + &part)
}
