//! The list of schedules, with their next runs and last outcomes.

use forrst_core::{
    Timestamp,
    extension::ListItem,
    operations::{ScheduleState, SchedulesArguments},
};
use futures_util::future::join_all;
use jiff::tz::TimeZone;
use maud::{Markup, html};

use super::{attention::late_since, functions::pause_form};
use crate::{
    view::{
        Link, Page, Problem, Section,
        parts::{self, Tone},
        words,
    },
    web::Visit,
};

const PAGE: usize = 25;

pub(crate) async fn page(visit: &Visit) -> Result<Page, Problem> {
    let mut asked = SchedulesArguments::default();
    asked.upcoming = Some(3);
    let all = visit.service.schedules(asked).await?.schedules;
    let first = all.partition_point(|it| *it.definition.name < *visit.query.text("from"));
    let shown = &all[first..all.len().min(first + PAGE)];
    // The last operation may have expired.
    let last =
        async |it: &ScheduleState| visit.service.summary(it.last_operation_id.as_ref()?).await.ok();
    let outcomes = join_all(shown.iter().map(last)).await;
    let table = html! {
        table {
            thead { tr { th { "Schedule" } th { "When" } th { "Next runs" } th { "Last outcome" } th { span.unseen { "Actions" } } } }
            tbody { @for (schedule, last) in shown.iter().zip(&outcomes) { (row(visit, schedule, last.as_ref())) } }
        }
    };
    let body = html! {
        .heading { h1 { "Schedules" } a.button.primary href="schedule" { "New schedule" } }
        section.card {
            @if shown.is_empty() {
                (parts::empty("No schedules yet", "A schedule starts an operation at the times of a cron line, or at a steady rhythm. Create one here, or declare it in code or the config file."))
            } @else {
                (parts::scrolling("Schedules", table))
            }
            @if shown.len() < all.len() {
                nav.buttons aria-label="Pages" {
                    @if first > 0 { a.button href="schedules" { "First" } }
                    @if let Some(next) = all.get(first + PAGE) {
                        a.button href=(Link::to("schedules").with("from", &next.definition.name)) { "Next" }
                    }
                }
            }
        }
    };
    Ok(Page::new("Schedules", body).under(Section::Schedules).live())
}

fn in_zone(time: Timestamp, zone: &TimeZone) -> String {
    let time = jiff::Timestamp::from_millisecond(time.unix_millis()).unwrap_or_default();
    time.to_zoned_datetime(zone.clone()).strftime("%a %-d %b %Y, %H:%M:%S %Z").to_string()
}

fn row(visit: &Visit, schedule: &ScheduleState, last: Option<&ListItem>) -> Markup {
    let (it, name) = (&schedule.definition, &*schedule.definition.name);
    let zone =
        it.timezone.as_deref().and_then(|it| TimeZone::get(it).ok()).unwrap_or(TimeZone::UTC);
    html! {
        tr id={ "schedule:" (name) } {
            td.what {
                a.title href=(Link::labelled("schedule", name)) { (parts::name(name)) }
                @if schedule.paused { " " (parts::badge(Tone::Held, "paused")) }
                @if late_since(schedule).is_some() { " " (parts::badge(Tone::Held, "late")) }
                .hint {
                    "Starts " a href=(Link::function(&it.function)) { (parts::name(&it.function)) }
                    @if let Some(version) = &it.version { " " (version) }
                    @if schedule.declared { ", declared in code or config" }
                }
                @if let Some(error) = &schedule.error { (parts::error(error, None, None)) }
            }
            td.when {
                @if let Some(line) = &it.cron { code { (line) } .hint { (it.timezone.as_deref().unwrap_or("UTC")) } }
                @if let Some(period) = it.every { "Every " (words::duration(period.to_std())) }
            }
            td.when {
                @if schedule.paused { span.hint { "None while it is paused" } } @else {
                    @for (place, time) in schedule.upcoming.iter().enumerate() { div.hint[place > 0] { (in_zone(*time, &zone)) } }
                }
            }
            td.when {
                @match (last, &schedule.last_operation_id) {
                    (Some(item), _) => {
                        a href=(Link::operation(&item.id)) { (parts::status(item.status)) }
                        @if let Some(time) = item.created_at { .hint { (parts::ago(time)) } }
                    }
                    (None, Some(_)) => span.hint { "No longer kept" },
                    (None, None) => span.hint { "Has not run yet" },
                }
            }
            td { .buttons.unbroken {
                form method="post" action="run-schedule" {
                    (visit.stamp)
                    input type="hidden" name="name" value=(name);
                    button aria-label={ "Run now: " (name) } { "Run now" }
                }
                (pause_form(name, schedule.paused, "schedules", &visit.stamp))
                @if !schedule.declared { a.button href=(Link::to("schedule").with("name", name)) aria-label={ "Edit " (name) } { "Edit" } }
            } }
        }
    }
}
