//! An operation's log: its end, which follows the handler, or an earlier page.

use forrst_core::{
    Record,
    operations::{LogEntry, LogLevel, LogSource, LogsArguments},
};
use maud::{Markup, html};

use crate::{
    view::{Link, Problem, parts, words},
    web::Visit,
};

const PAGE: u64 = 100;

/// Of a longer entry, the page shows the beginning and a link to that entry alone.
const ENTRY_BYTES: usize = 1000;

pub(super) async fn section(
    visit: &Visit,
    record: &Record,
    here: &Link,
) -> Result<Markup, Problem> {
    let number = |name| visit.query.get(name).and_then(|it| it.parse::<u64>().ok());
    let mut asked = LogsArguments::new(record.operation_id.clone());
    let (end, only) = (number("log_before"), number("entry"));
    match (only, end) {
        (Some(seq), _) => (asked.after, asked.limit) = (Some(seq.saturating_sub(1)), Some(1)),
        (_, Some(end)) => {
            (asked.after, asked.limit) = (Some(end.saturating_sub(PAGE + 1)), Some(PAGE))
        }
        _ => asked.tail = Some(PAGE),
    }
    let (page, latest) = (
        visit.service.logs(asked).await?,
        here.clone().without("log_before").without("entry").at("log"),
    );
    let first = page.entries.first().map(|it| it.seq).filter(|seq| *seq > 1 && page.dropped == 0);
    let most = if only.is_some() { usize::MAX } else { ENTRY_BYTES };
    Ok(html! {
        section #log.card {
            .heading {
                h2 { "Log" }
                .buttons {
                    @if let Some(seq) = first { a href=(latest.clone().with("log_before", seq)) { "Earlier entries" } }
                    @if end.or(only).is_some() { a href=(latest) { "Latest entries" } }
                }
            }
            @if page.dropped > 0 { p.hint { "Earlier entries are no longer kept." } }
            @if !page.entries.is_empty() {
                ol #entries.log tabindex="0" aria-label="Log entries" data-follows {
                    @for it in &page.entries { (entry(it, most, &latest)) }
                }
            } @else if page.dropped == 0 {
                p.hint { @if record.status.is_final() { "The handler has logged nothing." } @else { "What the handler logs appears here." } }
            }
        }
    })
}

fn entry(it: &LogEntry, most: usize, latest: &Link) -> Markup {
    let level = match (it.level, it.source) {
        (LogLevel::Error, _) => "error",
        (LogLevel::Warn, _) => "warn",
        (_, LogSource::Stderr) => "stderr",
        (_, LogSource::Stdout) => "stdout",
        (LogLevel::Debug, _) => "debug",
        _ => "info",
    };
    let body = it.body.as_ref().map_or("", |it| it.as_str());
    html! {
        li id={ "entry-" (it.seq) } data-level=(level) {
            (parts::clock(it.at)) b { (level) }
            span {
                bdi { (words::shown(&it.text, most)) }
                @if !body.is_empty() { " " code { (words::shown(body, most)) } }
                @if it.text.len().max(body.len()) > most { " " a href=(latest.clone().with("entry", it.seq)) { "Show all of it" } }
            }
        }
    }
}
