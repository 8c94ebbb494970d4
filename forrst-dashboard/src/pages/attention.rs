//! What keeps work from running, and only an operator can put right.

use std::time::Duration;

use forrst_core::{
    ErrorObject, Status, Timestamp,
    operations::{FunctionVersion, ScheduleState, SchedulesArguments},
};
use forrst_server::Service;
use maud::{Markup, html};

use crate::view::{
    Link,
    parts::{self, Tone},
    words,
};

/// A tick that has waited this long is late.
const LATE: Duration = Duration::from_secs(5);

/// The most of each kind that are listed.
const MOST: usize = 10;

/// Since when a schedule's tick has been due, if that is too long.
pub(super) fn late_since(schedule: &ScheduleState) -> Option<Timestamp> {
    schedule.due_since.filter(|due| Timestamp::now().saturating_duration_since(*due) >= LATE)
}

fn unfinished(function: &str) -> Link {
    Link::list("function", function)
        .with("status", Status::Pending)
        .with("status", Status::Processing)
}

pub(super) fn unserved(it: &FunctionVersion) -> Markup {
    html! {
        (parts::badge(Tone::Bad, "unserved"))
        span {
            a href=(unfinished(&it.function)) { (parts::name(&it.function)) " " (it.version) }
            " has work, and no live node has workers for it. Start a node that has this version."
        }
    }
}

fn troubled(schedule: &ScheduleState) -> Option<Markup> {
    let link =
        html! { "The schedule " a href="schedules" { (parts::name(&schedule.definition.name)) } };
    match (&schedule.error, late_since(schedule)) {
        _ if schedule.paused => None,
        (Some(error), _) => Some(html! {
            (parts::badge(Tone::Bad, "broken"))
            span { (link) " cannot start its operations. " (words::sentence(&error.message)) }
        }),
        (None, due) => due.map(|due| {
            html! {
                (parts::badge(Tone::Held, "late")) span { (link) " was due " (parts::ago(due)) "." }
            }
        }),
    }
}

pub(super) async fn concerns(service: &Service) -> Result<Vec<Markup>, ErrorObject> {
    if !service.is_operator() {
        return Ok(Vec::new());
    }
    let mut no_ticks = SchedulesArguments::default();
    no_ticks.upcoming = Some(0);
    let (nodes, schedules) =
        tokio::try_join!(service.nodes().into_future(), service.schedules(no_ticks).into_future())?;
    let paused = schedules.paused_functions.iter().map(|name| {
        html! {
            (parts::badge(Tone::Held, "paused"))
            span {
                a href=(Link::function(name)) { (parts::name(name)) } " starts none of "
                a href=(unfinished(name)) { "its operations" } " until it is resumed."
            }
        }
    });
    let troubled = schedules.schedules.iter().filter_map(troubled).take(MOST);
    Ok(nodes
        .unserved
        .iter()
        .take(MOST)
        .map(unserved)
        .chain(troubled)
        .chain(paused.take(MOST))
        .collect())
}
