//! Pauses or resumes a function or a schedule.

use crate::{
    forms::Fields,
    view::{Link, Notice, Problem},
    web::{Answer, Visit, go_to},
};

pub(crate) async fn pause(visit: &Visit, form: &Fields) -> Result<Answer, Problem> {
    let (name, from, service) = (form.text("name"), form.text("from"), &visit.service);
    let next = match from {
        "schedules" => Link::to("schedules"),
        "function" => Link::function(name),
        _ => Link::to("functions"),
    };
    let (call, notice) = match (form.get("resume"), from) {
        (Some(_), "schedules") => (service.resume_schedule(name), Notice::Resumed),
        (Some(_), _) => (service.resume(name), Notice::Resumed),
        (None, "schedules") => (service.pause_schedule(name), Notice::Paused),
        (None, _) => (service.pause(name), Notice::Paused),
    };
    call.await?;
    Ok(go_to(notice.on(next, 1)))
}
