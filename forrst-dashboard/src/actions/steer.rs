//! Cancels, kills, retries or deletes the operations that a visitor has named or ticked.

use forrst_core::{ErrorCode, ErrorObject, OperationId, extension::ListItem};
use forrst_server::Service;
use futures_util::future::join_all;
use http::StatusCode;
use maud::html;

use crate::{
    forms::{Fields, Verb},
    view::{Link, Page, Problem, Section, parts, rows, words},
    web::{Answer, Visit, go_to},
};

/// The most that one form may name. A page has half as many rows.
const MOST: usize = 100;

fn named(fields: &Fields) -> Result<Vec<OperationId>, Problem> {
    let mut ids = Vec::from_iter(fields.all("id").map(OperationId::from));
    ids.sort_by(|one, other| other.cmp(one));
    ids.dedup();
    match ids.len() {
        0 => Err(Problem::unfit("No operation is ticked. Go back and tick at least one.")),
        1..=MOST => Ok(ids),
        _ => Err(Problem::unfit(format!(
            "At most {MOST} operations can be ticked. Use the action on all that match."
        ))),
    }
}

/// The list that the visitor has come from, if they have come from one.
fn list(fields: &Fields) -> Option<Link> {
    let query = fields.pairs().find(|it| it.0 == "list")?.1;
    Some(Link::with_query("operations", Fields::parse(query.as_bytes())))
}

/// Leaves out those whose work the retry of another of them does anew.
async fn without_descendants(service: &Service, items: Vec<ListItem>) -> Vec<ListItem> {
    let is_covered = async |item: &ListItem| {
        let mut next = item.parent_id.clone().filter(|_| items.len() > 1);
        while let Some(id) = next {
            if items.iter().any(|it| it.id == id) {
                return true;
            }
            let above = service.summary(&id).await.ok();
            next = above.filter(|it| Verb::Retry.applies_to(it.status)).and_then(|it| it.parent_id);
        }
        false
    };
    let covered = join_all(items.iter().map(is_covered)).await;
    items.into_iter().zip(covered).filter(|(_, is_covered)| !is_covered).map(|it| it.0).collect()
}

/// Asks first, and says how many of those that were named it is about.
pub(crate) async fn confirm(visit: &Visit) -> Result<Page, Problem> {
    let (verb, ids, list) = (Verb::among(&visit.query)?, named(&visit.query)?, list(&visit.query));
    let mut items: Vec<ListItem> = Vec::new();
    for found in join_all(ids.iter().map(|id| visit.service.summary(id))).await {
        match found {
            Err(error) if error.code == ErrorCode::AsyncOperationNotFound && list.is_some() => {}
            found => items.push(found?),
        }
    }
    // On its own page, an operation that has been retried may be retried again.
    let is_repeat = |it: &ListItem| verb.is_retry() && it.retried_as.is_some() && list.is_some();
    items.retain(|it| verb.applies_to(it.status) && !is_repeat(it));
    if verb.is_retry() {
        items = without_descendants(&visit.service, items).await;
    }
    let what = format!("{} {}", verb.title(), words::counted(items.len() as u64, "operation"));
    let title = if items.is_empty() {
        format!("Nothing to {}", verb.title().to_lowercase())
    } else {
        format!("{what}?")
    };
    let body = html! {
        section.card {
            h1 { (title) }
            @if !items.is_empty() { p { (verb.effect()) } }
            @if items.len() < ids.len() {
                p.hint { "This leaves out " (ids.len() - items.len()) " of " (ids.len()) ". " (verb.exception()) }
            }
            @if !items.is_empty() { (rows::table(&items, false)) }
            form.buttons method="post" action="steer" {
                (visit.stamp)
                input type="hidden" name="verb" value=(verb.word());
                @if list.is_some() { input type="hidden" name="list" value=(visit.query.text("list")); }
                @for item in &items { input type="hidden" name="id" value=(item.id); }
                @if !items.is_empty() { button.primary.danger[!verb.is_retry()] { (what) } }
                a.button href=(list.clone().unwrap_or_else(|| Link::operation(&ids[0]))) { "Back" }
            }
        }
    };
    Ok(Page::new(title, body).under(Section::Operations))
}

pub(crate) async fn steer(visit: &Visit, form: &Fields) -> Result<Answer, Problem> {
    let (verb, ids, key) = (Verb::among(form)?, named(form)?, form.key());
    let mut ends = join_all(ids.iter().map(|id| apply(&visit.service, verb, id, &key))).await;
    let Some(list) = list(form).or_else(|| (ids.len() > 1).then(|| Link::to("operations"))) else {
        let next = ends.remove(0)?.map_or(Link::to("operations"), |id| Link::operation(&id));
        return Ok(go_to(verb.notice().on(next, 1)));
    };
    let refused =
        Vec::from_iter(ids.iter().zip(ends).filter_map(|(id, end)| Some((id, end.err()?))));
    let done = (ids.len() - refused.len()) as u64;
    if refused.is_empty() {
        return Ok(go_to(verb.notice().on(list, done)));
    }
    let title = format!(
        "{done} of {} {}",
        words::counted(ids.len() as u64, "operation"),
        verb.notice().word()
    );
    let body = html! {
        section.card {
            h1 { (title) }
            p { "These were left as they are:" }
            ul { @for (id, error) in &refused { li { (parts::operation_link(id)) " " (words::sentence(&error.message)) } } }
            p.buttons { a.button href=(list) { "Back to the list" } }
        }
    };
    Ok(Page::new(title, body).under(Section::Operations).status(StatusCode::CONFLICT).into())
}

/// The operation to look at afterwards, if there is one.
async fn apply(
    service: &Service,
    verb: Verb,
    id: &OperationId,
    key: &str,
) -> Result<Option<OperationId>, ErrorObject> {
    let retry = match verb {
        Verb::Cancel => return service.cancel(id).await.map(|()| Some(id.clone())),
        Verb::Kill => return service.kill(id).await.map(|_| Some(id.clone())),
        Verb::Delete => return service.delete(id).await.map(|_| None),
        Verb::Retry => service.retry(id),
        Verb::RetryFresh => service.retry_fresh(id),
    };
    Ok(Some(retry.idempotency_key(format!("{key}-{id}")).await?.operation_id))
}
