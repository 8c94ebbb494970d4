//! An operation's ancestors, and the tree of its children and undos.

use forrst_core::{
    OperationId, Record, Status,
    extension::{ListItem, Page},
    operations::SearchArguments,
};
use futures_util::future::BoxFuture;
use maud::{Markup, html};

use crate::{
    view::{Link, Problem, parts, rows, words},
    web::Visit,
};

/// How many ancestors are named.
const TRAIL: usize = 4;
const PAGE: u64 = 20;

/// How many children a branch shows, and how many branches may be open.
const BRANCH: u64 = 10;
const OPEN_BRANCHES: usize = 8;

pub(super) async fn trail(visit: &Visit, record: &Record) -> Result<Markup, Problem> {
    let (mut ancestors, mut next) = (Vec::new(), record.parent_id.clone());
    while ancestors.len() < TRAIL
        && let Some(id) = &next
        && let Ok(parent) = visit.service.summary(id).await
    {
        next.clone_from(&parent.parent_id);
        ancestors.push(parent);
    }
    Ok(html! {
        nav #trail.trail aria-label="Ancestors" {
            a href="operations" { "Operations" }
            @if let Some(id) = &next { (parts::operation_link(id)) }
            @for parent in ancestors.iter().rev() { (rows::title(parent)) }
        }
    })
}

async fn children(
    visit: &Visit,
    parent: &OperationId,
    limit: u64,
    cursor: Option<&str>,
) -> Result<Page, Problem> {
    let mut asked = SearchArguments::default();
    (asked.filter.parent_id, asked.limit) = (Some(parent.clone()), Some(limit));
    asked.cursor = cursor.map(str::to_owned);
    Ok(visit.service.search(asked).await?)
}

pub(super) async fn tree(visit: &Visit, record: &Record, here: &Link) -> Result<Markup, Problem> {
    let (id, cursor) = (&record.operation_id, visit.query.get("children"));
    let undo_ids = record.undo.as_ref().map(|it| &it.operation_ids[..]).unwrap_or_default();
    if record.children.is_empty() && undo_ids.is_empty() {
        return Ok(html! {});
    }
    let mut page = children(visit, id, PAGE, cursor).await?;
    page.operations.retain(|it| !undo_ids.contains(&it.id));
    // They were registered before the children, so they would be on the last page.
    let mut undos = Vec::new();
    for id in undo_ids.iter().rev().take(PAGE as usize).rev() {
        undos.extend(visit.service.summary(id).await.ok());
    }
    let (undos, listed) =
        (branches(visit, undos, here).await?, branches(visit, page.operations, here).await?);
    let first = here.clone().without("children").at("children");
    Ok(html! {
        @if !undo_ids.is_empty() {
            section #undos.card {
                h2 { "Undos" }
                @if undo_ids.len() as u64 > PAGE { p.hint { "These are the last " (PAGE) " of " (undo_ids.len()) "." } }
                (undos)
            }
        }
        @if !record.children.is_empty() {
            section #children.card {
                .heading {
                    h2 { "Children" }
                    .buttons {
                        @for status in Status::ALL {
                            @if let Some(count) = record.children.get(&status).filter(|it| **it > 0) {
                                a href=(Link::list("parent_id", id).with("status", status)) {
                                    (parts::badge(status.into(), &format!("{} {status}", words::number(*count))))
                                }
                            }
                        }
                    }
                }
                (listed)
                @if cursor.is_some() || page.next_cursor.is_some() {
                    nav.buttons aria-label="Pages of children" {
                        @if cursor.is_some() { a.button href=(first) { "Last children" } }
                        @if let Some(next) = &page.next_cursor { a.button href=(first.clone().with("children", next)) { "Earlier children" } }
                    }
                }
            }
        }
    })
}

/// The items, each with its own children if the address has it as `open`.
fn branches<'a>(
    visit: &'a Visit,
    items: Vec<ListItem>,
    here: &'a Link,
) -> BoxFuture<'a, Result<Markup, Problem>> {
    Box::pin(async move {
        let open = Vec::from_iter(visit.query.all("open").take(OPEN_BRANCHES));
        let mut entries = Vec::new();
        for item in &items {
            let is_open = item.has_children && open.contains(&item.id.as_str());
            // The branch that was opened first closes to make room.
            let others = open.iter().filter(|it| **it != item.id.as_str());
            let others = others.skip(usize::from(!is_open && open.len() == OPEN_BRANCHES));
            let closed = others.fold(here.clone().without("open").at("children"), |link, id| {
                link.with("open", id)
            });
            let below = match is_open {
                true => {
                    let page = children(visit, &item.id, BRANCH, None).await?;
                    let all = page.next_cursor.map(|_| Link::list("parent_id", &item.id));
                    let listed = branches(visit, page.operations, here).await?;
                    html! { (listed) @if let Some(all) = all { p.hint { a href=(all) { "List all its children" } } } }
                }
                false => html! {},
            };
            entries.push(html! {
                li id=(item.id) {
                    .branch {
                        span {
                            (rows::title(item))
                            @if is_open { " " a.hint href=(closed) { "Hide its children" } }
                            @else if item.has_children { " " a.hint href=(closed.with("open", &item.id)) { "Show its children" } }
                        }
                        (parts::status(item.status))
                        span.state { (rows::state(item)) }
                    }
                    (below)
                }
            });
        }
        Ok(html! { ul.tree { @for entry in entries { (entry) } } })
    })
}
