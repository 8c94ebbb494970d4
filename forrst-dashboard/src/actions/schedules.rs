//! Creates, edits, runs and deletes schedules.

use forrst_core::operations::{ScheduleState, SchedulesArguments};
use http::StatusCode;
use maud::html;

use crate::{
    forms::{Fields, schedule},
    view::{Link, Notice, Page, Problem, Section, parts},
    web::{Answer, Visit, go_to},
};

async fn find(visit: &Visit, name: &str) -> Result<Option<ScheduleState>, Problem> {
    let all = visit.service.schedules(SchedulesArguments::default()).await?.schedules;
    Ok(all.into_iter().find(|it| it.definition.name == name))
}

/// The form for the schedule that the address names, or for a new one.
pub(crate) async fn edit(visit: &Visit) -> Result<Page, Problem> {
    let typed = match (visit.query.get("name"), find(visit, visit.query.text("name")).await?) {
        (None, _) => visit.query.without(&["editing"]),
        (_, Some(found)) => schedule::filled(&found.definition),
        (_, None) => {
            let why = "It may have been deleted. The page of the schedules lists those that exist.";
            return Err(Problem::new(StatusCode::NOT_FOUND, "No such schedule", why));
        }
    };
    Ok(page(visit, &typed, None))
}

fn page(visit: &Visit, typed: &Fields, problem: Option<Problem>) -> Page {
    let is_edit = typed.get("editing").is_some();
    let title = if is_edit { "Edit a schedule" } else { "New schedule" };
    let body = html! {
        section.card {
            h1 { (title) }
            @if let Some(problem) = &problem { (problem.alert()) }
            (schedule::form(&visit.stamp, typed, &visit.function_names()))
        }
        @if is_edit {
            details.card {
                summary { "Delete this schedule" }
                form method="post" action="delete-schedule" {
                    (visit.stamp)
                    input type="hidden" name="name" value=(typed.text("name"));
                    p { (parts::name(typed.text("name"))) " will start no more operations. Those that it has started stay." }
                    p.buttons { button.primary.danger { "Delete" } }
                }
            }
        }
    };
    Page::new(title, body)
        .under(Section::Schedules)
        .status(problem.map(|it| it.status).unwrap_or_default())
}

pub(crate) async fn set(visit: &Visit, form: &Fields) -> Result<Answer, Problem> {
    let saved = async {
        let definition = schedule::read(form)?;
        let other = find(visit, &definition.name).await?.filter(|it| it.definition != definition);
        if form.get("editing").is_none() && other.is_some() {
            let why = "Another schedule has this name. Choose a new one, or edit the other.";
            return Err(Problem::new(StatusCode::CONFLICT, "That was refused", why));
        }
        Ok(visit.service.set_schedule(definition).await?)
    };
    Ok(match saved.await {
        Ok(_) => go_to(Notice::Saved.on(Link::to("schedules"), 1)),
        Err(problem) => page(visit, form, Some(problem)).into(),
    })
}

pub(crate) async fn run(visit: &Visit, form: &Fields) -> Result<Answer, Problem> {
    let accepted =
        visit.service.run_schedule(form.text("name")).idempotency_key(form.key()).await?;
    Ok(go_to(Notice::Started.on(Link::operation(&accepted.operation_id), 1)))
}

pub(crate) async fn delete(visit: &Visit, form: &Fields) -> Result<Answer, Problem> {
    visit.service.delete_schedule(form.text("name")).await?;
    Ok(go_to(Notice::Removed.on(Link::to("schedules"), 1)))
}
