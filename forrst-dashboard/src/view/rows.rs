//! Operations as the rows of a table.

use forrst_core::{Status, Timestamp, extension::ListItem};
use maud::{Markup, html};

use super::{link::Link, parts, words};

pub(crate) fn title(item: &ListItem) -> Markup {
    html! {
        a.title href=(Link::operation(&item.id)) {
            (parts::function(item.function.as_deref().unwrap_or_default())) " "
            span.id { "…" (parts::short_id(&item.id)) }
        }
    }
}

/// How far it has come, what it waits for, or how it has ended.
pub(crate) fn state(item: &ListItem) -> Markup {
    let took = item.started_at.zip(item.completed_at.or(item.cancelled_at));
    let took = took.map(|(start, end)| words::duration(end.saturating_duration_since(start)));
    html! {
        @if !item.status.is_final() {
            @if let Some(fraction) = item.progress { (parts::progress(fraction)) }
            @match (&item.waiting, item.run_at.filter(|at| *at > Timestamp::now()), item.status) {
                (Some(wait), ..) => (parts::waiting(wait)),
                (_, Some(time), Status::Pending) => span.waiting { "Starts " (parts::ago(time)) },
                (_, _, Status::Pending) => span.waiting { "Waits for its turn" },
                _ => @if item.progress.is_none() { span.waiting { "Running" } },
            }
        } @else {
            @if let Some(code) = &item.error_code {
                a.code href=(Link::list("error_code", code)) { (parts::name(code.as_str())) } " "
            } @else if let Some(took) = took {
                span.hint { @if item.status == Status::Completed { "Took " } @else { "After " } (took) } " "
            }
            @if let Some(id) = &item.retried_as { span.hint { "retried as " (parts::operation_link(id)) } }
        }
    }
}

/// With `has_ticks`, each row has a box that puts its id into the form `ticked`.
pub(crate) fn table(items: &[ListItem], has_ticks: bool) -> Markup {
    html! {
        table.operations {
            thead { tr {
                @if has_ticks { th.tick { input #tick-all type="checkbox" aria-label="Tick all rows"; } }
                th { "Operation" } th { "Status" } th { "Progress" } th { "Created" }
            } }
            tbody data-holds[has_ticks] {
                @for item in items {
                    tr id=(item.id) {
                        @if has_ticks {
                            td.tick { input type="checkbox" form="ticked" name="id" value=(item.id) aria-label={ "Tick " (item.id) }; }
                        }
                        td.what { (title(item)) .tags { (tags(item)) } }
                        td.status { (parts::status(item.status)) }
                        td.state { (state(item)) }
                        td.when { @if let Some(time) = item.created_at { (parts::ago(time)) } }
                    }
                }
            }
        }
    }
}

fn tags(item: &ListItem) -> Markup {
    html! {
        @if let Some(parent) = &item.parent_id { span.hint { "child of " (parts::operation_link(parent)) } " " }
        @if let Some(caller) = &item.caller {
            span.hint {
                "by " a href=(Link::list("caller", caller)) { (parts::name(caller)) }
                @if let Some(tenant) = &item.tenant { " in " a href=(Link::list("tenant", tenant)) { (parts::name(tenant)) } }
            }
            " "
        }
        (parts::labels(&item.labels))
    }
}
