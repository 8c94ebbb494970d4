//! One function: its versions, policy and schemas, and the form that starts it.

use forrst_core::Status;
use forrst_server::{FunctionInfo, PolicyInfo};
use http::StatusCode;
use maud::{Markup, html};

use super::functions::Standing;
use crate::{
    forms::start,
    view::{
        Link, Page, Problem, Section, json,
        parts::{self, fact},
        words::{self, duration},
    },
    web::Visit,
};

const SCHEMA_BYTES: usize = 32 << 10;

pub(crate) async fn page(visit: &Visit) -> Result<Page, Problem> {
    let (name, standing) = (visit.query.text("name"), Standing::read(&visit.service).await?);
    let mut versions = visit.service.functions();
    versions.retain(|it| it.name == name);
    if versions.is_empty() && !standing.names().any(|it| it == name) {
        let why = "The page of the functions lists those that exist.";
        return Err(Problem::new(StatusCode::NOT_FOUND, "No such function", why));
    }
    let asked = versions.iter().find(|it| it.version.to_string() == visit.query.text("version"));
    let chosen =
        asked.or(versions.iter().rfind(|it| it.version.prerelease().is_none())).or(versions.last());
    let body = html! {
        #heading.heading {
            h1 { (parts::name(name)) (standing.badges(name)) }
            .buttons { (standing.switch(name, "function", &visit.stamp)) }
        }
        @if let Some(text) = chosen.and_then(|it| it.description.as_ref()) { p.lead { (words::shown(text, 5000)) } }
        @if chosen.is_none_or(|it| it.policy.is_some()) {
            #totals.totals {
                @for status in Status::ALL {
                    a.card href=(Link::list("function", name).with("status", status)) {
                        (parts::status(status)) strong { (words::number(standing.count(name, status))) }
                    }
                }
            }
        }
        @if let Some(chosen) = chosen {
            nav #versions.tabs aria-label="Versions" {
                @for it in &versions {
                    a href=(Link::function(name).with("version", &it.version)) aria-current=[(it.version == chosen.version).then_some("true")] {
                        "Version " (it.version)
                    }
                }
            }
            (details(visit, chosen))
        } @else {
            section.card {
                (parts::empty("This node does not have the function", "Open the dashboard of a node that does, to see its schemas and to start it."))
            }
        }
    };
    Ok(Page::new(name, body).under(Section::Functions).live())
}

fn details(visit: &Visit, function: &FunctionInfo) -> Markup {
    html! {
        #details.columns {
            section.card {
                h2 { @if function.policy.is_some() { "Start an operation" } @else { "Call it" } }
                @if function.policy.as_ref().is_some_and(|it| it.internal) {
                    p.hint { "This function is internal. Only a workflow, a schedule or the application's own code can start it." }
                } @else {
                    (start::form(function, &visit.stamp, &visit.query))
                }
            }
            div {
                section.card {
                    h2 { "Policy" }
                    @match &function.policy {
                        Some(it) => (policy(it)),
                        None => p.hint { "This is an inline function. It answers within the call, and leaves no operation." },
                    }
                }
                section.card {
                    h2 { "Schemas" }
                    @for (title, schema) in [("Arguments", &function.arguments), ("Result", &function.returns)] {
                        details { summary { (title) } (json::block(&schema.to_string(), SCHEMA_BYTES, None)) }
                    }
                }
            }
        }
    }
}

fn policy(it: &PolicyInfo) -> Markup {
    let or_none = |text: Option<String>| text.unwrap_or_else(|| "No limit".to_owned());
    let throttle = it.throttle.map(|it| {
        let each = if it.per_key { " for each key" } else { "" };
        let burst =
            if it.burst > 1 { format!(", in bursts of {}", it.burst) } else { String::new() };
        format!("One start every {}{each}{burst}", duration(it.interval))
    });
    html! {
        dl.facts {
            (fact("Attempts", if it.at_most_once { "At most once".to_owned() } else { words::number(it.attempts.into()) }))
            (fact("Backoff", format!("{} to {}", duration(it.backoff.0), duration(it.backoff.1))))
            (fact("Timeout", or_none(it.timeout.map(duration))))
            (fact("Time in the queue", or_none(it.max_queue_time.map(duration))))
            (fact("At once", or_none(it.concurrency.map(|it| it.to_string()))))
            (fact("At once for each key", or_none(it.concurrency_per_key.map(|it| it.to_string()))))
            (fact("Throttle", or_none(throttle)))
            (fact("Can be cancelled", if it.cancellable { "At any time" } else { "Only before its start" }))
            (fact("Kept for", duration(it.retention)))
            (fact("Failures kept for", duration(it.failed_retention)))
            @if !it.steps.is_empty() { (fact("Steps", parts::name(&it.steps.join(", ")))) }
        }
    }
}
