//! Schedules, for a person at a terminal.

use forrst_client::{ScheduleList, ScheduleState};
use forrst_core::spoken;
use serde::Serialize;

use super::{output, report::field};

/// A paragraph for each schedule, and one for the paused functions.
pub(crate) fn list(list: &ScheduleList) -> Vec<String> {
    let mut paragraphs = Vec::from_iter(list.schedules.iter().map(lines));
    if paragraphs.is_empty() {
        paragraphs.push(vec!["no schedules".to_owned()]);
    }
    if !list.paused_functions.is_empty() {
        paragraphs.push(vec![format!("paused functions: {}", list.paused_functions.join(", "))]);
    }
    paragraphs.join(&String::new())
}

pub(crate) fn lines(state: &ScheduleState) -> Vec<String> {
    let schedule = &state.definition;
    let function = match &schedule.version {
        Some(version) => format!("{} {version}", schedule.function),
        None => schedule.function.clone(),
    };
    let zone = schedule.timezone.as_deref().unwrap_or("UTC");
    let activity = if state.paused { "paused" } else { "active" };
    let origin = if state.declared { ", declared by the server" } else { "" };
    [
        field("schedule", [&schedule.name]),
        field("state", [format!("{activity}{origin}")]),
        field("function", [function]),
        field("arguments", schedule.arguments.iter().map(|it| output::one_line(it.as_str()))),
        field("cron", schedule.cron.iter().map(|line| format!("{line} in {zone}"))),
        field("every", schedule.every.map(|period| spoken(period.into()))),
        field("missed", word(schedule.missed)),
        field("overlap", word(schedule.overlap)),
        field("upcoming", &state.upcoming),
        field("last run", &state.last_operation_id),
        field("error", state.error.iter().map(|it| format!("{}: {}", it.code, it.message))),
    ]
    .concat()
}

/// A rule as the wire and the flags spell it.
fn word(rule: impl Serialize) -> Option<String> {
    serde_json::to_value(rule).ok()?.as_str().map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use forrst_client::{ErrorObject, ScheduleDefinition, Timestamp};

    use super::*;

    #[test]
    fn a_schedule_shows_its_ticks_and_why_it_cannot_start() {
        let mut state = ScheduleState::new(ScheduleDefinition::new("nightly", "files.clean"));
        (state.definition.cron, state.declared) = (Some("@daily".into()), true);
        state.upcoming = [0, 86_400_000].map(Timestamp::from_unix_millis).into();
        state.error = Some(ErrorObject::new("FUNCTION_NOT_FOUND", "it is gone"));
        let mut all = ScheduleList::default();
        assert_eq!(list(&all), ["no schedules"]);
        (all.schedules, all.paused_functions) = (vec![state], vec!["a".into(), "b".into()]);
        assert_eq!(
            list(&all),
            [
                "schedule    nightly",
                "state       active, declared by the server",
                "function    files.clean",
                "cron        @daily in UTC",
                "missed      latest",
                "overlap     skip",
                "upcoming    1970-01-01T00:00:00Z",
                "            1970-01-02T00:00:00Z",
                "error       FUNCTION_NOT_FOUND: it is gone",
                "",
                "paused functions: a, b",
            ]
        );
    }
}
