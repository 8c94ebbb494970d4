//! Cancels, retries or deletes all operations that meet a filter.

use std::time::Duration;

use forrst_core::{
    Timestamp,
    operations::{BULK, BulkArguments, Filter},
};
use http::StatusCode;
use maud::html;
use tokio::time::timeout;

use crate::{
    forms::{Fields, Verb, filter},
    view::{Link, Notice, Page, Problem, Section, words},
    web::{Answer, Visit, go_to},
};

/// Counting is an operation, and so takes a node that has workers.
const PATIENCE: Duration = Duration::from_secs(25);

/// The filter in the field `list`, for what was there at the time `at`. So what arrives while the visitor
/// reads the count is not touched.
fn filter_at(form: &Fields, at: Timestamp) -> Result<Filter, Problem> {
    let mut filter = filter::read(&Fields::parse(form.text("list").as_bytes()), at)?;
    filter.created_before = Some(filter.created_before.map_or(at, |time| time.min(at)));
    Ok(filter)
}

pub(crate) async fn confirm(visit: &Visit, form: &Fields) -> Result<Answer, Problem> {
    let (verb, at) =
        (Verb::among(form)?, Timestamp::from_unix_millis(Timestamp::now().unix_millis() + 1));
    let mut asked = BulkArguments::new(verb.in_bulk()?, filter_at(form, at)?);
    asked.dry_run = true;
    // The count is an operation too, and must not be among those that it has counted.
    tokio::time::sleep(Duration::from_millis(2)).await;
    let found = timeout(PATIENCE, visit.service.bulk(asked.clone())).await.map_err(|_| {
        let why = "Counting the operations takes too long, so nothing was changed. Narrow the filter, and check that a node has workers.";
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, "Nothing was done", why)
    })??;
    let count = found.matched - found.skipped;
    let what = format!("{} {}", verb.title(), words::counted(count, "operation"));
    let title = if count == 0 { format!("Nothing to {}", verb.word()) } else { format!("{what}?") };
    let body = html! {
        section.card {
            h1 { (title) }
            @if count > 0 { p { (verb.effect()) } }
            @if found.skipped > 0 {
                p.hint { "This leaves out " (words::number(found.skipped)) " of the " (words::number(found.matched)) " that match. " (verb.exception()) }
            }
            @if count > 0 { p.hint { "Operations that are created from now on are left alone. An older one that ends or starts before you confirm may come to match, and is then included." } }
            (filter::summary(&asked.filter))
            form.buttons method="post" action="steer-all" {
                (visit.stamp)
                input type="hidden" name="verb" value=(verb.word());
                input type="hidden" name="list" value=(form.text("list"));
                input type="hidden" name="at" value=(at);
                @if count > 0 { button.primary.danger[!verb.is_retry()] { (what) } }
                a.button href=(Link::with_query("operations", Fields::parse(form.text("list").as_bytes()))) { "Back" }
            }
        }
    };
    Ok(Page::new(title, body).under(Section::Operations).into())
}

/// Leads to the page of the operation that does the work, which shows its progress.
pub(crate) async fn start(visit: &Visit, form: &Fields) -> Result<Answer, Problem> {
    let at = form
        .text("at")
        .parse()
        .map_err(|_| Problem::unfit("This action has to be confirmed first."))?;
    let asked = BulkArguments::new(Verb::among(form)?.in_bulk()?, filter_at(form, at)?);
    let id = visit.service.submit(BULK, &asked).idempotency_key(form.key()).await?;
    Ok(go_to(Notice::Started.on(Link::operation(&id), 1)))
}
