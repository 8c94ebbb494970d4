//! Pauses or resumes a function or a schedule.

use forrst_core::operations::PauseArguments;

use crate::{
    forms::Fields,
    view::{Link, Notice, Problem},
    web::{Answer, Visit, go_to},
};

pub(crate) async fn pause(visit: &Visit, form: &Fields) -> Result<Answer, Problem> {
    let name = form.text("name");
    let (target, next) = match form.text("from") {
        "schedules" => (PauseArguments::schedule(name), Link::to("schedules")),
        "function" => (PauseArguments::function(name), Link::function(name)),
        _ => (PauseArguments::function(name), Link::to("functions")),
    };
    let (call, notice) = match form.get("resume") {
        Some(_) => (visit.service.resume(target), Notice::Resumed),
        None => (visit.service.pause(target), Notice::Paused),
    };
    call.await?;
    Ok(go_to(notice.on(next, 1)))
}
