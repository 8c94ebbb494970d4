//! The conditions of a search. They have the names that `search` gives them, and live in the address.

use forrst_core::{Status, Timestamp, operations::Filter};
use jiff::{civil::DateTime, tz::TimeZone};
use maud::{Markup, html};

use super::values::{self, unfit};
use crate::view::{Fields, Notice, Problem, parts};

/// The fields that hold text, with their labels.
const TEXTS: [(&str, &str); 5] = [
    ("error_code", "Error code"),
    ("caller", "Caller"),
    ("tenant", "Tenant"),
    ("idempotency_key", "Idempotency key"),
    ("parent_id", "Parent's id"),
];

const TIMES: [(&str, &str); 2] =
    [("created_after", "Created from (UTC)"), ("created_before", "Created before (UTC)")];

const AGES: [(&str, &str); 5] = [
    ("", "Any time"),
    ("10m", "Last 10 minutes"),
    ("1h", "Last hour"),
    ("24h", "Last 24 hours"),
    ("7d", "Last 7 days"),
];

/// What an address of the list may have besides conditions.
pub(crate) const OTHERS: [&str; 2] = ["cursor", Notice::FIELD];

/// A misspelt condition is refused, since an action on all that match would reach more than was meant.
pub(crate) fn read(query: &Fields, now: Timestamp) -> Result<Filter, Problem> {
    let named =
        TEXTS.iter().chain(&TIMES).map(|it| it.0).chain(["status", "function", "label", "since"]);
    let known = Vec::from_iter(named.chain(OTHERS));
    if let Some((name, _)) = query.pairs().find(|(name, _)| !known.contains(name)) {
        return Err(unfit("The address", name, "is not a filter"));
    }
    let (mut filter, text) = (Filter::default(), |name| query.trimmed(name).map(str::to_owned));
    let status =
        |it: &str| it.parse::<Status>().map_err(|_| unfit("Status", it, "is not a status"));
    filter.status = query.all("status").map(status).collect::<Result<_, _>>()?;
    (filter.function, filter.labels) = (text("function"), values::labels(query)?);
    (filter.error_code, filter.parent_id) =
        (text("error_code").as_deref().map(Into::into), text("parent_id").map(Into::into));
    [filter.caller, filter.tenant, filter.idempotency_key] =
        ["caller", "tenant", "idempotency_key"].map(|name| query.get(name).map(str::to_owned));
    let [after, before] = TIMES.map(|(name, label)| {
        let read =
            |it| time(it).ok_or_else(|| unfit(label, it, "is not a time such as 2030-01-31T09:00"));
        query.trimmed(name).map(read).transpose()
    });
    let age = query.trimmed("since").map(|it| values::duration("Created", it)).transpose()?;
    let since =
        age.map(|age| Timestamp::from_unix_millis(now.unix_millis() - age.as_millis() as i64));
    (filter.created_after, filter.created_before) = (after?.max(since), before?);
    Ok(filter)
}

/// One with no zone is in UTC.
fn time(text: &str) -> Option<Timestamp> {
    let in_utc = || TimeZone::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let time = text.parse::<jiff::Timestamp>().ok().or_else(in_utc)?;
    Some(Timestamp::from_unix_millis(time.as_millisecond()))
}

/// `functions` are offered as the visitor types.
pub(crate) fn form(query: &Fields, functions: &[String]) -> Markup {
    let is_rare = TEXTS.iter().chain(&TIMES).any(|(name, _)| query.get(name).is_some());
    let (since, mut ages) = (query.text("since"), AGES.to_vec());
    ages.extend(Some((since, since)).filter(|_| AGES.iter().all(|it| it.0 != since)));
    let local = |name| {
        let text = time(query.text(name).trim()).map(|it| it.to_string()).unwrap_or_default();
        text.trim_end_matches('Z').trim_end_matches(".000").to_owned()
    };
    html! {
        form #filter.card action="operations" data-keep data-tidy aria-label="Filters" {
            fieldset.chips {
                legend.unseen { "Status" }
                @for status in Status::ALL {
                    label {
                        input type="checkbox" name="status" value=(status) checked[query.all("status").any(|it| it == status.as_str())];
                        (parts::status(status))
                    }
                }
            }
            .fields {
                (parts::field("Function", html! { input name="function" list="functions" value=(query.text("function")); }, ""))
                @for label in query.all("label").chain([""]) {
                    (parts::field("Label", html! { input name="label" placeholder="name=value" value=(label); }, ""))
                }
                (parts::field("Created", parts::select("since", since, &ages), ""))
            }
            datalist #functions { @for name in functions { option value=(name) {} } }
            details open[is_rare] {
                summary { "More filters" }
                .fields {
                    @for (name, label) in TEXTS { (parts::field(label, html! { input name=(name) value=(query.text(name)); }, "")) }
                    @for (name, label) in TIMES {
                        (parts::field(label, html! { input type="datetime-local" step="any" name=(name) value=(local(name)); }, ""))
                    }
                }
            }
            p.buttons { button.primary { "Search" } a.button href="operations" { "Clear" } }
        }
    }
}

/// The conditions in words.
pub(crate) fn summary(filter: &Filter) -> Markup {
    let parent = filter.parent_id.as_ref().map(ToString::to_string);
    let code = filter.error_code.as_ref().map(ToString::to_string);
    let texts = [&code, &filter.caller, &filter.tenant, &filter.idempotency_key, &parent];
    html! {
        dl.facts {
            @if !filter.status.statuses().is_empty() {
                (parts::fact("Status", html! { @for it in filter.status.statuses() { (parts::status(*it)) " " } }))
            }
            @if let Some(function) = &filter.function { (parts::fact("Function", parts::name(function))) }
            @if !filter.labels.is_empty() { (parts::fact("Labels", parts::labels(&filter.labels))) }
            @for ((_, label), text) in TEXTS.iter().zip(texts) {
                @if let Some(text) = text { (parts::fact(label, parts::name(text))) }
            }
            @if let Some(time) = filter.created_after { (parts::fact("Created from", parts::date(time))) }
            @if let Some(time) = filter.created_before { (parts::fact("Created before", parts::date(time))) }
        }
    }
}
