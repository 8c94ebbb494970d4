//! Starts an operation, or calls an inline function.

use forrst_core::RawJson;
use forrst_server::FunctionInfo;
use maud::html;

use crate::{
    forms::{Fields, start},
    view::{Link, Notice, Page, Problem, Section, json, parts},
    web::{Answer, Visit, go_to},
};

/// An inline result has no address of its own, so the page shows more of it than it would of others.
const RESULT_BYTES: usize = 256 << 10;

enum Done {
    Started(Link),
    Returned(RawJson),
}

pub(crate) async fn start(visit: &Visit, form: &Fields) -> Result<Answer, Problem> {
    let is_meant = |it: &FunctionInfo| {
        it.name == form.text("name") && it.version.to_string() == form.text("version")
    };
    let function = visit.service.functions().into_iter().find(is_meant);
    let function = function.ok_or_else(|| {
        Problem::unfit(
            "This node does not have that version of the function. Go back and reload the page.",
        )
    })?;
    let outcome = match call(visit, &function, form).await {
        Ok(Done::Started(link)) => return Ok(go_to(Notice::Started.on(link, 1))),
        Ok(Done::Returned(result)) => Ok(result),
        Err(problem) => Err(problem),
    };
    let body = html! {
        section.card {
            h1 { a href=(Link::function(&function.name)) { (parts::name(&function.name)) } " " small { (function.version) } }
            @match &outcome {
                Ok(result) => { h2 { "Result" } (json::block(result.as_str(), RESULT_BYTES, None)) h2 { "Call it again" } }
                Err(problem) => (problem.alert()),
            }
            (start::form(&function, &visit.stamp, form))
        }
    };
    let status = outcome.err().map(|it| it.status).unwrap_or_default();
    Ok(Page::new(&function.name, body).under(Section::Functions).status(status).into())
}

async fn call(visit: &Visit, function: &FunctionInfo, form: &Fields) -> Result<Done, Problem> {
    let asked = start::read(function, form)?;
    if function.policy.is_none() {
        return Ok(Done::Returned(visit.service.call_raw(asked.call).await?));
    }
    let mut call = visit.service.submit_raw(asked.call).idempotency_key(form.key());
    call = asked.labels.into_iter().fold(call, |call, (name, value)| call.label(name, value));
    call = asked.delay.into_iter().fold(call, |call, delay| call.delay(delay));
    call = asked.priority.into_iter().fold(call, |call, level| call.priority(level));
    Ok(Done::Started(Link::operation(&call.await?)))
}
