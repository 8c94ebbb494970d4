//! The small pieces that many pages have.

use forrst_core::{ErrorObject, Labels, OperationId, Status, Timestamp, WaitReason, Waiting};
use maud::{Markup, Render, html};

use super::{json, link::Link, words};

/// The colour and the sign of a badge. The sign and the word say all that the colour does.
#[derive(Clone, Copy)]
pub(crate) enum Tone {
    Idle,
    Busy,
    Good,
    Bad,
    Stopped,
    Held,
}

impl Tone {
    pub(crate) fn class(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::Busy => "busy",
            Self::Good => "good",
            Self::Bad => "bad",
            Self::Stopped => "stopped",
            Self::Held => "held",
        }
    }
}

impl From<Status> for Tone {
    fn from(status: Status) -> Self {
        match status {
            Status::Pending => Self::Idle,
            Status::Processing => Self::Busy,
            Status::Completed => Self::Good,
            Status::Failed => Self::Bad,
            Status::Cancelled => Self::Stopped,
        }
    }
}

pub(crate) fn badge(tone: Tone, word: &str) -> Markup {
    html! { span class={ "badge " (tone.class()) } { i aria-hidden="true" {} (word) } }
}

pub(crate) fn status(status: Status) -> Markup {
    badge(status.into(), status.as_str())
}

/// A name that somebody else has chosen.
pub(crate) fn name(text: &str) -> Markup {
    html! { bdi { (words::shown(text, 1000)) } }
}

/// A function's name. The server's own are known by their last word.
pub(crate) fn function(text: &str) -> Markup {
    name(text.strip_prefix("urn:rust:forrst:ext:operations:fn:").unwrap_or(text))
}

/// The end of an id, which is its random part.
pub(crate) fn short_id(id: &OperationId) -> &str {
    let id = id.as_str();
    &id[id.floor_char_boundary(id.len().saturating_sub(8))..]
}

pub(crate) fn operation_link(id: &OperationId) -> Markup {
    html! { a.id href=(Link::operation(id)) title=(id) { "…" (short_id(id)) } }
}

/// A time, which the script writes as a distance from now.
pub(crate) fn ago(time: Timestamp) -> Markup {
    html! { time.ago datetime=(time) { (utc(time)) } }
}

/// A time of day, which the script writes in the visitor's zone.
pub(crate) fn clock(time: Timestamp) -> Markup {
    html! { time.clock datetime=(time) { (utc(time)) } }
}

/// A date and time, which the script writes in the visitor's zone.
pub(crate) fn date(time: Timestamp) -> Markup {
    html! { time.date datetime=(time) { (utc(time)) } }
}

fn utc(time: Timestamp) -> String {
    let text = time.to_string();
    format!("{} UTC", text.get(..19).unwrap_or(&text).replace('T', " "))
}

pub(crate) fn progress(fraction: f64) -> Markup {
    html! { span.progress { progress value=(fraction) aria-label="Progress" {} span { (words::percent(fraction)) } } }
}

pub(crate) fn labels(labels: &Labels) -> Markup {
    html! {
        @for (key, value) in labels {
            a.label href=(Link::labelled(key, value)) { span { (name(key)) "=" } (name(value)) } " "
        }
    }
}

pub(crate) fn waiting(wait: &Waiting) -> Markup {
    let (what, until) = match wait.reason {
        WaitReason::Sleep => ("Sleeps", "wakes"),
        WaitReason::Message => ("Waits for a message", "gives up"),
        WaitReason::Children => ("Waits for its children", "gives up"),
        WaitReason::Retry => ("Waits to try again", "next try"),
        WaitReason::Throttle => ("Waits for its throttle", "starts"),
        WaitReason::Pause => ("Waits while its function is paused", "starts"),
        _ => ("Waits", "ends"),
    };
    html! {
        span.waiting {
            (what)
            @if let Some(step) = &wait.step { " (step " (name(step)) ")" }
            @if let Some(time) = wait.until { ", " (until) " " (ago(time)) }
        }
    }
}

/// `whole` leads to all of it, should its details be too large for a page.
pub(crate) fn error(error: &ErrorObject, cause: Option<&str>, whole: Option<Link>) -> Markup {
    html! {
        .error {
            p { a.code href=(Link::list("error_code", &error.code)) { (name(error.code.as_str())) } " " bdi { (words::shown(&error.message, 2000)) } }
            @if let Some(cause) = cause { p.hint { "Cause: " bdi { (words::shown(cause, 2000)) } } }
            @if let Some(details) = &error.details { (json::block(details.as_str(), 1000, whole)) }
        }
    }
}

/// A term and its value, for a `dl`.
pub(crate) fn fact(term: &str, value: impl Render) -> Markup {
    html! { div { dt { (term) } dd { (value) } } }
}

/// What stands in place of a list that has nothing.
pub(crate) fn empty(title: &str, advice: impl Render) -> Markup {
    html! { .empty { p { strong { (title) } } p { (advice) } } }
}

/// A table that scrolls sideways where it is wider than the screen.
pub(crate) fn scrolling(title: &str, table: Markup) -> Markup {
    html! { .scroll role="region" aria-label=(title) tabindex="0" { (table) } }
}

/// A field of a form, with its label and a line of help.
pub(crate) fn field(label: impl Render, control: Markup, help: &str) -> Markup {
    html! { label.field { span { (label) } (control) @if !help.is_empty() { small { (words::shown(help, 500)) } } } }
}

/// `choices` are values with their titles.
pub(crate) fn select(name: &str, chosen: &str, choices: &[(&str, &str)]) -> Markup {
    html! {
        select name=(name) {
            @for (value, title) in choices { option value=(value) selected[*value == chosen] { (title) } }
        }
    }
}

/// HTML drops the first line break of a text area, so one is added.
pub(crate) fn text_area(name: &str, text: &str, placeholder: &str) -> Markup {
    html! { textarea name=(name) rows="4" spellcheck="false" placeholder=(placeholder) { "\n" (text) } }
}
