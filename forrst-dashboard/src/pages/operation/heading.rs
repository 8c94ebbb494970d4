//! What an operation is, where it stands, and the buttons that steer it.

use forrst_core::{CallbackStatus, Record, Status, operations::Inspection};
use maud::{Markup, html};

use super::values::Part;
use crate::{
    forms::Verb,
    view::{
        Link,
        parts::{self, Tone, fact},
        words,
    },
    web::Visit,
};

/// The most errors that the page shows.
const ERRORS: usize = 10;

const LIFETIMES: [(&str, &str); 3] =
    [("3600", "An hour"), ("86400", "A day"), ("604800", "A week")];

pub(super) fn heading(visit: &Visit, Inspection { record, .. }: &Inspection) -> Markup {
    let (id, status) = (&record.operation_id, record.status);
    let confirm = |verb: Verb, title: &str| {
        html! {
            a.button id={ "verb-" (verb.word()) } href=(Link::to("confirm").with("verb", verb.word()).with("id", id)) { (title) }
        }
    };
    html! {
        #heading.heading {
            div {
                h1 { (parts::function(record.function.as_deref().unwrap_or_default())) " " (parts::status(status)) }
                p.hint { span #own-id.id { (id) } " " button.quiet type="button" data-copy="own-id" { "Copy" } }
            }
            .buttons {
                @if Verb::Retry.applies_to(status) {
                    form #verb-retry method="post" action="steer" {
                        (visit.stamp)
                        input type="hidden" name="id" value=(id);
                        button.primary[record.retried_as.is_none()] name="verb" value=(Verb::Retry.word()) {
                            @if record.retried_as.is_some() { "Retry again" } @else { "Retry" }
                        }
                    }
                    @if !record.steps.is_empty() { (confirm(Verb::RetryFresh, "Retry from the start")) }
                }
                @if Verb::Cancel.applies_to(status) { (confirm(Verb::Cancel, "Cancel")) }
                @if status == Status::Processing || may_be_stopping(record) { (confirm(Verb::Kill, "Kill")) }
                @if Verb::Delete.applies_to(status) { (confirm(Verb::Delete, "Delete")) }
            }
        }
    }
}

/// The record does not say whether a cancelled handler is still in its grace period, which is seldom long.
fn may_be_stopping(record: &Record) -> bool {
    let since =
        record.cancelled_at.map(|at| forrst_core::Timestamp::now().saturating_duration_since(at));
    record.started_at.is_some() && since.is_some_and(|it| it.as_secs() < 60)
}

pub(super) fn summary(it: &Inspection) -> Markup {
    let (record, id) = (&it.record, &it.record.operation_id);
    let cause = it.attempts.last().and_then(|it| it.errors.first()?.cause.as_deref());
    html! {
        section #summary.card aria-label="Summary" {
            @if !record.status.is_final() {
                #now.now {
                    @if let Some(fraction) = record.progress { (parts::progress(fraction)) }
                    @if let Some(message) = &record.message { p { (parts::name(message)) } }
                    @if let Some(wait) = &record.waiting { p { (parts::waiting(wait)) } }
                }
            }
            @for (place, error) in record.errors.iter().take(ERRORS).enumerate() {
                (parts::error(error, cause.filter(|_| place == 0), Some(Part::Errors.link(id))))
            }
            @if record.errors.len() > ERRORS {
                p.hint { a href=(Part::Errors.link(id)) { "Open all " (record.errors.len()) " errors" } }
            }
            dl #facts.facts { (facts(it)) }
        }
    }
}

fn facts(it: &Inspection) -> Markup {
    let record = &it.record;
    let times = [
        ("Created", record.created_at),
        ("Not before", record.run_at),
        ("Started", record.started_at),
        ("Should end", record.estimated_completion),
        ("Ended", record.completed_at.or(record.cancelled_at)),
        ("Expires", record.expires_at),
    ];
    html! {
        @if let (Some(name), Some(version)) = (&record.function, &record.version) {
            (fact("Function", html! { a href=(Link::list("function", name)) { (parts::function(name)) } " " span.id { (version) } }))
        }
        @for (term, name, value) in [("Caller", "caller", &it.caller), ("Tenant", "tenant", &it.tenant)] {
            @if let Some(value) = value { (fact(term, html! { a href=(Link::list(name, value)) { (parts::name(value)) } })) }
        }
        @for (term, time) in times { @if let Some(time) = time { (fact(term, parts::date(time))) } }
        @if let Some(place) = record.queue_position { (fact("Place in the queue", place)) }
        @if let Some(attempt) = record.attempt.filter(|_| record.started_at.is_some()) { (fact("Attempt", attempt)) }
        @for (term, other) in [("Retry of", &record.retry_of), ("Retried as", &record.retried_as)] {
            @if let Some(other) = other { (fact(term, parts::operation_link(other))) }
        }
        @if let Some(undo) = &record.undo { (fact("Undo", parts::status(undo.status))) }
        @if let Some(callback) = &record.callback {
            (fact("Callback", html! {
                @match callback.status {
                    CallbackStatus::Delivered => (parts::badge(Tone::Good, "delivered")),
                    CallbackStatus::Failed => (parts::badge(Tone::Bad, "given up")),
                    _ => (parts::badge(Tone::Idle, "pending")),
                }
                .hint {
                    (words::counted(callback.attempts.into(), "attempt"))
                    @if let Some(origin) = &it.callback_origin { " to " (parts::name(origin)) }
                }
            }))
        }
        @if !record.labels.is_empty() { (fact("Labels", parts::labels(&record.labels))) }
    }
}

pub(super) fn sharing(visit: &Visit, record: &Record) -> Markup {
    html! {
        details #share.card data-keep {
            summary { "Share" }
            form method="post" action="share" {
                (visit.stamp)
                input type="hidden" name="id" value=(record.operation_id);
                p.hint { "A link opens a page with this operation's progress and downloads, with no sign-in." }
                (parts::field("The link works for", parts::select("seconds", "86400", &LIFETIMES), ""))
                label.check { input type="checkbox" name="cancel" value="yes"; "It may also cancel the operation" }
                p.buttons { button.primary { "Make a link" } button formaction="unshare" { "Revoke all links" } }
            }
        }
    }
}
