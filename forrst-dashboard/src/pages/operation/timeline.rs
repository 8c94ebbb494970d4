//! An operation's time in the queue, its attempts, steps and waits, on one axis.

use std::ops::Range;

use forrst_core::{
    Status, Step, StepKind, Timestamp,
    operations::{Attempt, AttemptOutcome, Inspection},
};
use maud::{Markup, html};

use super::values::Part;
use crate::{
    view::{
        Link, json,
        parts::{self, Tone},
        words,
    },
    web::Visit,
};

/// How many steps a page has.
const PAGE: usize = 50;
const OUTPUT_BYTES: usize = 500;

struct Row {
    id: String,
    title: Markup,
    badge: Markup,
    tone: Tone,
    is_wait: bool,
    /// It has no end while it goes on.
    time: (Option<Timestamp>, Option<Timestamp>),
    /// What stands under it.
    more: Markup,
}

pub(super) fn section(visit: &Visit, it: &Inspection, here: &Link) -> Markup {
    let (record, count) = (&it.record, it.record.steps.len());
    let end = record.completed_at.or(record.cancelled_at);
    // Unless asked otherwise, it shows the page on which the work is.
    let current = record.steps.iter().position(|it| !it.status.is_final()).unwrap_or(count);
    let asked = visit.query.get("steps").and_then(|it| it.parse().ok());
    let first = asked.unwrap_or(current).min(count.saturating_sub(1)) / PAGE * PAGE;

    let has_left = record.started_at.or(end);
    let mut rows = vec![Row {
        id: "queued".to_owned(),
        title: html! { "In the queue" },
        badge: html! {},
        tone: Tone::Idle,
        is_wait: true,
        time: (record.created_at, has_left),
        more: html! {},
    }];
    rows.extend(
        it.attempts.iter().enumerate().map(|(place, attempt)| attempt_row(it, place, attempt)),
    );
    rows.extend(record.steps.iter().skip(first).take(PAGE).map(|step| step_row(it, step)));
    // A step that has not begun goes last, and one that a retry has copied first.
    rows.sort_by_key(|row| (row.time.0.is_none(), row.time.0));

    let now = end.unwrap_or_else(Timestamp::now);
    let axis = record.created_at.unwrap_or(now)..now;
    let page = |first: usize| here.clone().set("steps", first).at("timeline");
    html! {
        section #timeline.card {
            .heading {
                h2 { "Timeline" }
                span.hint { (words::duration(now.saturating_duration_since(axis.start))) @if end.is_some() { " in all" } @else { " so far" } }
            }
            ol.timeline { @for row in rows { (row.draw(&axis)) } }
            @if count > PAGE {
                nav.buttons aria-label="Pages of steps" {
                    span.hint { "Steps " (first + 1) " to " (count.min(first + PAGE)) " of " (words::number(count as u64)) }
                    @if first > 0 { a.button href=(page(first - PAGE)) { "Earlier steps" } }
                    @if first + PAGE < count { a.button href=(page(first + PAGE)) { "Later steps" } }
                }
            }
        }
    }
}

fn attempt_row(it: &Inspection, place: usize, attempt: &Attempt) -> Row {
    let (tone, word) = match attempt.outcome {
        None if it.record.waiting.is_some() => (Tone::Busy, "waiting"),
        None => (Tone::Busy, "running"),
        Some(AttemptOutcome::Completed) => (Tone::Good, "completed"),
        Some(AttemptOutcome::Failed) => (Tone::Bad, "failed"),
        Some(AttemptOutcome::Lost) => (Tone::Bad, "worker lost"),
        Some(AttemptOutcome::Cancelled) => (Tone::Stopped, "cancelled"),
        Some(_) => (Tone::Stopped, "interrupted"),
    };
    // The summary has the errors that have ended the operation.
    let is_last = place + 1 == it.attempts.len() && it.record.status == Status::Failed;
    Row {
        id: format!("attempt-{place}"),
        title: html! {
            strong { "Attempt " (attempt.attempt) }
            @if let Some(node) = &attempt.node { " " span.hint { "on " (parts::name(node)) } }
        },
        badge: parts::badge(tone, word),
        tone,
        is_wait: false,
        time: (attempt.started_at, attempt.ended_at),
        more: html! {
            @for error in attempt.errors.iter().filter(|_| !is_last) { (parts::error(&error.error, error.cause.as_deref(), None)) }
        },
    }
}

fn step_row(it: &Inspection, step: &Step) -> Row {
    let kind = step.kind.map(|kind| match kind {
        StepKind::Sleep => "sleep",
        StepKind::Message => "message",
        StepKind::Children => "children",
        StepKind::Undo => "undo registered",
        StepKind::Race => "race",
        _ => "wait",
    });
    let output = step.output.as_ref().filter(|it| !it.is_null());
    let has_timed_out = step.kind == Some(StepKind::Message)
        && step.status == Status::Completed
        && output.is_none();
    Row {
        id: format!("step:{}", step.name),
        title: html! { span.step { (parts::name(&step.title)) @if let Some(kind) = kind { " " span.hint { (kind) } } } },
        badge: match (has_timed_out, step.status) {
            (true, _) => parts::badge(Tone::Held, "timed out"),
            (_, Status::Processing) if step.kind.is_some() => parts::badge(Tone::Busy, "waiting"),
            (_, status) => parts::status(status),
        },
        tone: step.status.into(),
        is_wait: matches!(step.kind, Some(StepKind::Sleep | StepKind::Message | StepKind::Race)),
        time: (step.started_at, step.completed_at),
        more: html! {
            @if let Some(fraction) = step.progress { (parts::progress(fraction)) }
            @if let Some(message) = &step.message { p.hint { (parts::name(message)) } }
            @if let Some(output) = output {
                details {
                    summary { "Output" }
                    (json::block(output.as_str(), OUTPUT_BYTES, Some(Part::Step(&step.name).link(&it.record.operation_id))))
                }
            }
        },
    }
}

impl Row {
    fn draw(self, axis: &Range<Timestamp>) -> Markup {
        let whole = axis.end.saturating_duration_since(axis.start).as_secs_f64().max(0.001);
        let place = |time: Timestamp| {
            (time.saturating_duration_since(axis.start).as_secs_f64() / whole * 100.0).min(100.0)
        };
        let span = self.time.0.map(|start| (start, self.time.1.unwrap_or(axis.end)));
        html! {
            li id=(self.id) {
                span.what { (self.title) }
                span.status { (self.badge) }
                svg class={ "bar " (self.tone.class()) @if self.is_wait { " wait" } } aria-hidden="true" {
                    @if let Some((start, end)) = span {
                        @let width = (place(end) - place(start)).max(0.8);
                        rect x=(format!("{:.1}%", place(start).min(100.0 - width))) width=(format!("{width:.1}%")) height="100%" rx="3" {}
                    }
                }
                span.figure { @if let Some((start, end)) = span { (words::duration(end.saturating_duration_since(start))) } }
                @if !self.more.0.is_empty() { .more { (self.more) } }
            }
        }
    }
}
