//! The first page: counts, charts, and what needs attention.

use std::time::Duration;

use forrst_core::Status;
use forrst_server::{Activity, Counts, History, Period};
use maud::{Markup, html};

use super::attention;
use crate::{
    view::{
        Link, Page, Problem, Section,
        chart::Chart,
        parts::{self, Tone},
        rows, words,
    },
    web::Visit,
};

const PERIODS: [(Period, &str, &str); 4] = [
    (Period::TenMinutes, "10m", "10 minutes"),
    (Period::Hour, "1h", "Hour"),
    (Period::Day, "24h", "Day"),
    (Period::Week, "7d", "Week"),
];

pub(crate) async fn page(visit: &Visit) -> Result<Page, Problem> {
    let (service, asked) = (&visit.service, visit.query.text("period"));
    let (period, since, _) = PERIODS.into_iter().find(|it| it.1 == asked).unwrap_or(PERIODS[0]);
    let (counts, history, oldest, concerns) = tokio::try_join!(
        service.counts(),
        service.history(period),
        service.oldest_waiting(),
        attention::concerns(service),
    )?;
    let body = html! {
        h1 { "Overview" }
        (totals(&counts))
        @if counts.is_empty() {
            section #start.card {
                (parts::empty("No operations yet", html! {
                    "They appear here as soon as a client calls a function. You can also "
                    a href="functions" { "start one from a form" } "."
                }))
            }
        }
        @if !concerns.is_empty() {
            section #attention.card.attention {
                h2 { "Needs attention" }
                ul { @for concern in concerns { li { (concern) } } }
            }
        }
        #activity.heading {
            h2 { "Activity" }
            nav.tabs aria-label="Period" {
                @for (other, word, title) in PERIODS {
                    a href=(Link::to("").with("period", word)) aria-current=[(other == period).then_some("true")] { (title) }
                }
            }
        }
        #charts.charts { @for chart in charts(&history, since) { (chart.draw()) } }
        section #oldest.card {
            h2 { "Waiting longest" }
            @if oldest.is_empty() { p.hint { "Nothing is waiting." } } @else { (rows::table(&oldest, false)) }
        }
    };
    Ok(Page::new("Overview", body).under(Section::Overview).live())
}

fn totals(counts: &Counts) -> Markup {
    html! {
        #totals.totals {
            @for status in Status::ALL {
                a.card href=(Link::list("status", status)) {
                    (parts::status(status))
                    strong { (words::number(counts.values().filter_map(|it| it.get(&status)).sum())) }
                }
            }
        }
    }
}

fn mean_wait(it: &Activity) -> u64 {
    it.waited_ms.checked_div(it.started).unwrap_or(0)
}

fn millis(value: u64) -> String {
    words::duration(Duration::from_millis(value))
}

fn charts(history: &History, since: &str) -> [Chart; 3] {
    let (step, mut whole) = (history.step, Activity::default());
    history.steps.iter().for_each(|it| whole += *it);
    let bars = |bar: &dyn Fn(&Activity) -> (u64, String)| history.steps.iter().map(bar).collect();
    let count = |title, status: Status, of: fn(&Activity) -> u64| Chart {
        title,
        headline: (
            words::number(of(&whole)),
            status.as_str(),
            Link::list("status", status).with("since", since),
        ),
        tone: status.into(),
        step,
        bars: bars(&|it| (of(it), format!("{} {status}", words::number(of(it))))),
        unit: words::number,
    };
    let waits = Chart {
        title: "Waiting time",
        headline: (
            millis(mean_wait(&whole)),
            "on average before a start",
            Link::list("status", Status::Pending),
        ),
        tone: Tone::Busy,
        step,
        bars: bars(&|it| {
            (
                mean_wait(it),
                format!(
                    "{} on average, {} at most",
                    millis(mean_wait(it)),
                    millis(it.longest_wait_ms)
                ),
            )
        }),
        unit: millis,
    };
    [
        count("Throughput", Status::Completed, |it| it.completed),
        count("Failures", Status::Failed, |it| it.failed),
        waits,
    ]
}
