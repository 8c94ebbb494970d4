//! What the holder of a shared token sees: one operation, in words that suit a customer.

use std::sync::Arc;

use axum::{extract::State, response::Response};
use forrst_core::{Record, Status, StepKind};
use http::request::Parts;
use maud::{Markup, html};

use crate::{
    forms::Fields,
    view::{Link, Page, Problem, parts, words},
    web::{Answer, Request, Site, go_to},
};

/// The most steps that it shows. Earlier ones are only counted.
const STEPS: usize = 50;

pub(crate) async fn page(request: &Request) -> Result<Page, Problem> {
    let token = request.query.text("token");
    let shared = request.open_shared(token).await?;
    let record = shared.status().await?;
    let title = match record.status {
        Status::Pending => "Waiting to start",
        Status::Processing => "In progress",
        Status::Completed => "Finished",
        Status::Failed => "This did not work",
        Status::Cancelled => "Cancelled",
    };
    let body = html! {
        section.card.narrow.shared {
            .heading { h1 { (title) } (parts::status(record.status)) }
            #state { (state(&record)) }
            #steps { (steps(&record)) }
            #files {
                @if !record.artifacts.is_empty() {
                    h2 { "Downloads" }
                    @for file in &record.artifacts {
                        a.button.download href=(Link::to("shared-artifact").with("token", token).with("name", &file.name)) {
                            (parts::name(&file.name)) small { (words::size(file.size)) }
                        }
                    }
                }
            }
            @if shared.may_cancel() && !record.status.is_final() {
                details #cancel data-keep {
                    summary { "Cancel this" }
                    form method="post" action="shared-cancel" {
                        (request.stamp)
                        input type="hidden" name="token" value=(token);
                        p { "The work will stop, and cannot be taken up again from here." }
                        p.buttons { button.primary.danger { "Yes, cancel it" } }
                    }
                }
            }
        }
    };
    Ok(Page::new("Progress", body).live())
}

fn state(record: &Record) -> Markup {
    html! {
        @if let Some(end) = record.completed_at.or(record.cancelled_at) {
            @if let Some(error) = record.errors.first() { p.alert { bdi { (words::sentence(&error.message)) } } }
            p.hint { "Ended " (parts::ago(end)) "." }
        } @else {
            @if let Some(fraction) = record.progress { (parts::progress(fraction)) }
            @if let Some(message) = &record.message { p { (parts::name(message)) } }
            p.hint {
                @if let Some(time) = record.estimated_completion { "It should be done " (parts::ago(time)) ". " }
                "This page updates by itself."
            }
        }
    }
}

fn steps(record: &Record) -> Markup {
    // Undos and races are the workflow's own affair.
    let all =
        record.steps.iter().filter(|it| !matches!(it.kind, Some(StepKind::Undo | StepKind::Race)));
    let all = Vec::from_iter(all);
    let current = all.iter().position(|it| !it.status.is_final()).unwrap_or(all.len());
    let earlier = (current + STEPS / 2).min(all.len()).saturating_sub(STEPS);
    html! {
        @if earlier > 0 { p.hint { (words::counted(earlier as u64, "earlier step")) " not shown." } }
        @if !all.is_empty() {
            ol.steps {
                @for step in all.iter().skip(earlier).take(STEPS) {
                    li {
                        span { (parts::name(&step.title)) @if let Some(message) = &step.message { small { (parts::name(message)) } } }
                        @match step.progress {
                            Some(fraction) => (parts::progress(fraction)),
                            None => (parts::status(step.status)),
                        }
                    }
                }
            }
        }
    }
}

pub(crate) async fn download(State(site): State<Arc<Site>>, head: Parts) -> Response {
    let request = Request::new(site, head);
    let served = async {
        let shared = request.open_shared(request.query.text("token")).await?;
        Ok(shared.serve_artifact(&request.head, request.query.text("name")).await?)
    };
    served
        .await
        .unwrap_or_else(|problem: Problem| request.respond(problem.bare_page().into(), None))
}

pub(crate) async fn cancel((request, form): (&Request, &Fields)) -> Result<Answer, Problem> {
    request.open_shared(form.text("token")).await?.cancel().await?;
    Ok(go_to(Link::to("shared").with("token", form.text("token"))))
}
