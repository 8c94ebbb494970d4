//! One operation, with all that is known of it.

mod family;
pub(crate) mod files;
mod heading;
mod log;
mod messages;
mod timeline;
pub(crate) mod values;

use maud::html;

use crate::{
    view::{Link, Notice, Page, Problem, Section},
    web::Visit,
};

pub(crate) async fn page(visit: &Visit) -> Result<Page, Problem> {
    let known = values::Known::read(visit).await?;
    let (it, record) = (&known.inspection, &known.inspection.record);
    // Each part that has pages keeps the others' places in its links.
    let here = Link::with_query("operation", visit.query.without(&[Notice::FIELD]));
    let (trail, children, log) = tokio::try_join!(
        family::trail(visit, record),
        family::tree(visit, record, &here),
        log::section(visit, record, &here),
    )?;
    let body = html! {
        (trail)
        (heading::heading(visit, it))
        (heading::summary(it))
        (timeline::section(visit, it, &here))
        (children)
        #details.columns {
            #values { (values::sections(&known)) }
            #parts { (files::section(record)) (messages::section(visit, it)) (heading::sharing(visit, record)) }
        }
        (log)
    };
    Ok(Page::new(record.function.as_deref().unwrap_or("Operation"), body)
        .under(Section::Operations)
        .live())
}
