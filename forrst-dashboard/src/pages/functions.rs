//! The list of functions, with the depth of their queues.

use std::collections::{BTreeMap, BTreeSet};

use forrst_core::{ErrorObject, Status, Version, operations::SchedulesArguments};
use forrst_server::{Counts, FunctionInfo, Service};
use maud::{Markup, html};

use crate::{
    view::{
        Link, Page, Problem, Section, Stamp,
        parts::{self, Tone},
        words,
    },
    web::Visit,
};

/// What is known of the functions beside their descriptions. Only an operator gets more than the counts.
#[derive(Default)]
pub(super) struct Standing {
    counts: Counts,
    paused: BTreeSet<String>,
    unserved: BTreeSet<String>,
    /// The versions that live nodes have.
    pub(super) live: BTreeMap<String, BTreeSet<Version>>,
}

impl Standing {
    pub(super) async fn read(service: &Service) -> Result<Self, ErrorObject> {
        let mut it = Self { counts: service.counts().await?, ..Self::default() };
        if service.is_operator() {
            let mut no_ticks = SchedulesArguments::default();
            no_ticks.upcoming = Some(0);
            it.paused.extend(service.schedules(no_ticks).await?.paused_functions);
            let nodes = service.nodes().await?;
            it.unserved.extend(nodes.unserved.into_iter().map(|it| it.function));
            for known in nodes.nodes.into_iter().flat_map(|node| node.functions) {
                it.live.entry(known.function).or_default().insert(known.version);
            }
        }
        Ok(it)
    }

    /// The functions that have operations, a pause or a node, but for the server's own.
    pub(super) fn names(&self) -> impl Iterator<Item = &String> {
        let all = self.counts.keys().chain(&self.paused).chain(self.live.keys());
        all.filter(|name| !name.starts_with("urn:rust:forrst:"))
    }

    pub(super) fn badges(&self, name: &str) -> Markup {
        html! {
            @if self.paused.contains(name) { " " (parts::badge(Tone::Held, "paused")) }
            @if self.unserved.contains(name) { " " (parts::badge(Tone::Bad, "unserved")) }
        }
    }

    pub(super) fn count(&self, name: &str, status: Status) -> u64 {
        self.counts.get(name).and_then(|it| it.get(&status)).copied().unwrap_or(0)
    }

    /// The button that pauses or resumes it, on the page `from`, if it can be.
    pub(super) fn switch(&self, name: &str, from: &str, stamp: &Stamp) -> Markup {
        let is_paused = self.paused.contains(name);
        html! { @if is_paused || self.live.contains_key(name) { (pause_form(name, is_paused, from, stamp)) } }
    }
}

pub(super) fn pause_form(name: &str, is_paused: bool, from: &str, stamp: &Stamp) -> Markup {
    let title = if is_paused { "Resume" } else { "Pause" };
    html! {
        form method="post" action="pause" {
            (stamp)
            input type="hidden" name="name" value=(name);
            input type="hidden" name="from" value=(from);
            button name=(title.to_lowercase()) value="yes" aria-label={ (title) " " (name) } { (title) }
        }
    }
}

pub(crate) async fn page(visit: &Visit) -> Result<Page, Problem> {
    let (own, standing) = (visit.service.functions(), Standing::read(&visit.service).await?);
    let mut all = BTreeMap::<&String, Vec<&FunctionInfo>>::from_iter(
        standing.names().map(|it| (it, Vec::new())),
    );
    own.iter().for_each(|it| all.entry(&it.name).or_default().push(it));
    let table = html! {
        table {
            thead { tr {
                th { "Function" } th { "Versions" }
                @for status in Status::ALL { th.figure { (status) } }
                th { span.unseen { "Actions" } }
            } }
            tbody { @for (name, versions) in &all { (row(visit, &standing, name, versions)) } }
        }
    };
    let body = html! {
        h1 { "Functions" }
        section.card {
            @if all.is_empty() {
                (parts::empty("This service has no functions", "Register one with the builder, or add a command to the config file."))
            } @else {
                (parts::scrolling("Functions", table))
            }
        }
    };
    Ok(Page::new("Functions", body).under(Section::Functions).live())
}

fn row(visit: &Visit, standing: &Standing, name: &str, own: &[&FunctionInfo]) -> Markup {
    let elsewhere = standing.live.get(name).into_iter().flatten();
    let versions = BTreeSet::from_iter(own.iter().map(|it| &it.version).chain(elsewhere));
    let is_inline = own.last().is_some_and(|it| it.policy.is_none());
    html! {
        tr id={ "function:" (name) } {
            td.what {
                a.title href=(Link::function(name)) { (parts::name(name)) }
                @if is_inline { " " span.label { "inline" } }
                @if own.last().and_then(|it| it.policy.as_ref()).is_some_and(|it| it.internal) { " " span.label { "internal" } }
                (standing.badges(name))
                @if let Some(text) = own.last().and_then(|it| it.description.as_ref()) { .hint { (words::shown(text, 200)) } }
            }
            td { @for version in versions { span.id { (version) } " " } }
            @for status in Status::ALL {
                td.figure {
                    @match standing.count(name, status) {
                        0 => span.hint { @if !is_inline { "0" } },
                        count => a href=(Link::list("function", name).with("status", status)) { (words::number(count)) },
                    }
                }
            }
            td.figure { (standing.switch(name, "functions", &visit.stamp)) }
        }
    }
}
