//! Sends a message to an operation.

use forrst_core::{OperationId, operations::SEND};
use maud::html;

use crate::{
    forms::{Fields, message},
    view::{Link, Notice, Page, Problem, Section, parts},
    web::{Answer, Visit, go_to},
};

pub(crate) async fn send(visit: &Visit, form: &Fields) -> Result<Answer, Problem> {
    let id = OperationId::from(form.text("id"));
    let sent = async {
        Ok(visit.service.call(SEND, &message::read(form)?).idempotency_key(form.key()).await?)
    };
    let problem: Problem = match sent.await {
        Ok(_) => return Ok(go_to(Notice::Sent.on(Link::operation(&id), 1))),
        Err(problem) => problem,
    };
    let body = html! {
        section.card.narrow {
            h1 { "Send a message to " (parts::operation_link(&id)) }
            (problem.alert())
            (message::form(&id, &visit.stamp, form))
        }
    };
    Ok(Page::new("Send a message", body).under(Section::Operations).status(problem.status).into())
}
