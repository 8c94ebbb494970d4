//! The form that creates or edits a schedule.

use forrst_core::operations::{Missed, Overlap, ScheduleDefinition};
use maud::{Markup, html};

use super::values::{self, unfit};
use crate::view::{Fields, Problem, Stamp, parts};

const MISSED: [(Missed, &str, &str); 3] = [
    (Missed::Latest, "latest", "Run the latest"),
    (Missed::Skip, "skip", "Skip them"),
    (Missed::All, "all", "Run all, up to 100"),
];

const OVERLAP: [(Overlap, &str, &str); 3] = [
    (Overlap::Skip, "skip", "Skip this run"),
    (Overlap::Allow, "allow", "Run both"),
    (Overlap::Replace, "replace", "Cancel the earlier run"),
];

/// The fields of a schedule that exists.
pub(crate) fn filled(it: &ScheduleDefinition) -> Fields {
    let every = it.every.and_then(|it| jiff::SignedDuration::try_from(it.to_std()).ok());
    let mut fields = Fields::default();
    for (name, value) in [
        ("editing", Some("yes".to_owned())),
        ("name", Some(it.name.clone())),
        ("function", Some(it.function.clone())),
        ("version", it.version.as_ref().map(ToString::to_string)),
        ("arguments", it.arguments.as_ref().map(ToString::to_string)),
        ("cron", it.cron.clone()),
        ("every", every.map(|it| format!("{it:#}"))),
        ("timezone", it.timezone.clone()),
        ("missed", MISSED.iter().find(|known| known.0 == it.missed).map(|it| it.1.to_owned())),
        ("overlap", OVERLAP.iter().find(|known| known.0 == it.overlap).map(|it| it.1.to_owned())),
    ] {
        fields.push(name, value.unwrap_or_default());
    }
    fields
}

pub(crate) fn form(stamp: &Stamp, typed: &Fields, functions: &[String]) -> Markup {
    let is_edit = typed.get("editing").is_some();
    let text = |name: &str, example: &str| html! { input name=(name) placeholder=(example) value=(typed.text(name)); };
    html! {
        form method="post" action="set-schedule" {
            (stamp)
            input type="hidden" name="editing" value=(typed.text("editing"));
            .fields {
                (parts::field("Name", html! { input name="name" required readonly[is_edit] value=(typed.text("name")); }, "Its operations get this as their label \"schedule\"."))
                (parts::field("Function", html! { input name="function" list="functions" required value=(typed.text("function")); }, ""))
                (parts::field("Version", text("version", "The newest"), ""))
            }
            datalist #functions { @for name in functions { option value=(name) {} } }
            .fields {
                (parts::field("Cron line", text("cron", "30 2 * * *"), "Five fields, or @daily and the like."))
                (parts::field("Time zone", text("timezone", "UTC"), "That of the cron line, such as Europe/Berlin."))
                (parts::field("Or every", text("every", "15m"), "In place of a cron line."))
            }
            (parts::field("Arguments", parts::text_area("arguments", typed.text("arguments"), "{}"), "A JSON object. Leave it empty for none."))
            .fields {
                (parts::field("Runs missed while no node was up", parts::select("missed", typed.text("missed"), &MISSED.map(|it| (it.1, it.2))), ""))
                (parts::field("If the last run is still going", parts::select("overlap", typed.text("overlap"), &OVERLAP.map(|it| (it.1, it.2))), ""))
            }
            p.buttons { button.primary { "Save" } a.button href="schedules" { "Back" } }
        }
    }
}

pub(crate) fn read(typed: &Fields) -> Result<ScheduleDefinition, Problem> {
    fn parsed<T: std::str::FromStr>(
        typed: &Fields,
        name: &str,
        why: &str,
    ) -> Result<Option<T>, Problem> {
        typed.trimmed(name).map(|text| text.parse().map_err(|_| unfit(name, text, why))).transpose()
    }
    // The name of one that exists may begin or end with a space.
    let name =
        if typed.get("editing").is_some() { typed.text("name") } else { typed.text("name").trim() };
    let mut it = ScheduleDefinition::new(name, typed.text("function").trim());
    it.version = parsed(typed, "version", "is not a version such as 1.0.0")?;
    it.arguments =
        typed.trimmed("arguments").map(|it| values::json("Arguments", it)).transpose()?;
    [it.cron, it.timezone] =
        ["cron", "timezone"].map(|name| typed.trimmed(name).map(str::to_owned));
    it.every =
        typed.trimmed("every").map(|it| values::duration("Every", it)).transpose()?.map(Into::into);
    it.missed = parsed(typed, "missed", "is not among the choices")?.unwrap_or_default();
    it.overlap = parsed(typed, "overlap", "is not among the choices")?.unwrap_or_default();
    Ok(it)
}
