//! The list of operations, with its filters and its actions.

use forrst_core::{Timestamp, extension, operations::SearchArguments};
use maud::{Markup, html};

use crate::{
    forms::{Fields, Verb, filter},
    view::{Link, Page, Problem, Section, parts, rows},
    web::{Answer, Visit, go_to},
};

/// Leads from what is typed into the header's box to an operation or a list.
pub(crate) async fn find(visit: &Visit) -> Result<Answer, Problem> {
    let text = visit.query.text("text").trim();
    let finds = async |name: &str| {
        let mut query = Fields::default();
        query.push(name, text);
        search(visit, &query).await.is_ok_and(|found| !found.operations.is_empty())
    };
    let is_function = || visit.service.functions().iter().any(|it| it.name == text);
    let (guess, is_right) = match text {
        _ if text.starts_with("op_") => {
            (Link::operation(&text.into()), visit.service.summary(&text.into()).await.is_ok())
        }
        _ if text.contains('=') => (Link::list("label", text), finds("label").await),
        _ if is_function() => (Link::list("function", text), true),
        _ => (Link::list("idempotency_key", text), true),
    };
    // A key can look like anything.
    let is_key = !is_right && finds("idempotency_key").await;
    Ok(go_to(if is_key { Link::list("idempotency_key", text) } else { guess }))
}

async fn search(visit: &Visit, query: &Fields) -> Result<extension::Page, Problem> {
    let mut arguments = SearchArguments::from(filter::read(query, Timestamp::now())?);
    arguments.cursor = query.get("cursor").map(str::to_owned);
    Ok(visit.service.search(arguments).await?)
}

pub(crate) async fn page(visit: &Visit) -> Result<Page, Problem> {
    let conditions = visit.query.without(&filter::OTHERS);
    let form = filter::form(&visit.query, &visit.function_names());
    let (found, page) = (search(visit, &visit.query).await, |content| {
        Page::new("Operations", html! { h1 { "Operations" } (form) (content) })
            .under(Section::Operations)
    });
    match found {
        Ok(found) => Ok(page(list(visit, &conditions, &found)).live()),
        Err(problem) if problem.will_pass() => Err(problem),
        Err(problem) => Ok(page(problem.alert()).status(problem.status)),
    }
}

fn list(visit: &Visit, conditions: &Fields, found: &extension::Page) -> Markup {
    let (query, first) = (conditions.encoded(), Link::with_query("operations", conditions.clone()));
    let is_later = visit.query.get("cursor").is_some();
    let buttons = |subject: &str| {
        html! {
            @for verb in Verb::FOR_MANY {
                button name="verb" value=(verb.word()) aria-label={ (verb.title()) " " (subject) } { (verb.title()) }
            }
        }
    };
    html! {
        section #list.card aria-label="Matching operations" {
            @if found.operations.is_empty() {
                @if query.is_empty() && !is_later {
                    (parts::empty("No operations yet", html! { "Call a function, or " a href="functions" { "start one from a form" } "." }))
                } @else {
                    (parts::empty("Nothing matches", html! {
                        "Finished operations are kept only for a while. Try fewer filters, or " a href="operations" { "see all operations" } "."
                    }))
                }
            } @else {
                #actions.heading data-keep {
                    form #ticked.buttons action="confirm" {
                        input type="hidden" name="list" value=(query);
                        span #ticked-count role="status" { "Ticked rows:" }
                        (buttons("the ticked rows"))
                    }
                    form.buttons method="post" action="confirm-all" {
                        (visit.stamp)
                        input type="hidden" name="list" value=(query);
                        span { "All that match:" }
                        (buttons("all that match"))
                    }
                }
                (rows::table(&found.operations, true))
            }
            @if is_later || found.next_cursor.is_some() {
                nav #pages.buttons aria-label="Pages" {
                    @if is_later { a.button href=(first) { "Newest" } }
                    @if let Some(cursor) = &found.next_cursor { a.button href=(first.clone().with("cursor", cursor)) { "Older" } }
                }
            }
        }
    }
}
