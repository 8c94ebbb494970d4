//! The form that calls a function.

use std::time::Duration;

use forrst_core::{Invocation, Labels, RawJson, extension::Priority};
use forrst_server::FunctionInfo;
use maud::{Markup, html};

use super::{arguments, values};
use crate::view::{Fields, Link, Problem, Stamp, parts};

const PRIORITIES: [(&str, &str); 5] = [
    ("critical", "Critical"),
    ("high", "High"),
    ("normal", "Normal"),
    ("low", "Low"),
    ("bulk", "Bulk"),
];

pub(crate) struct Start {
    pub(crate) call: Invocation,
    pub(crate) labels: Labels,
    pub(crate) delay: Option<Duration>,
    pub(crate) priority: Option<Priority>,
}

/// With `as=json` among the `typed` fields, the arguments are one text.
pub(crate) fn form(function: &FunctionInfo, stamp: &Stamp, typed: &Fields) -> Markup {
    let (members, is_json) = (arguments::members(&function.arguments), typed.text("as") == "json");
    let page = Link::function(&function.name).with("version", &function.version);
    html! {
        form #start-form method="post" action="start" data-keep {
            (stamp)
            input type="hidden" name="name" value=(function.name);
            input type="hidden" name="version" value=(function.version);
            @match members.as_ref().filter(|_| !is_json) {
                Some(members) => .fields.stacked { @for member in members { (member.field(typed)) } },
                None => {
                    input type="hidden" name="as" value="json";
                    (parts::field("Arguments", parts::text_area("arguments", typed.text("arguments"), "{}"), "A JSON object. Leave it empty for none."))
                }
            }
            @if function.policy.is_some() {
                details open[typed.get("label").or(typed.get("delay")).is_some()] {
                    summary { "Label, delay and priority" }
                    .fields {
                        (parts::field("Label", html! { input name="label" placeholder="name=value" value=(typed.text("label")); }, ""))
                        (parts::field("Delay", html! { input name="delay" placeholder="10m" value=(typed.text("delay")); }, ""))
                        (parts::field("Priority", parts::select("priority", typed.get("priority").unwrap_or("normal"), &PRIORITIES), ""))
                    }
                }
            }
            p.buttons {
                button.primary { @if function.policy.is_some() { "Start" } @else { "Call" } }
                @match (members.is_some(), is_json) {
                    (true, false) => a href=(page.with("as", "json")) { "Write the arguments as JSON" },
                    (true, true) => a href=(page) { "Use the form" },
                    _ => {}
                }
            }
        }
    }
}

pub(crate) fn read(function: &FunctionInfo, typed: &Fields) -> Result<Start, Problem> {
    let members = arguments::members(&function.arguments).filter(|_| typed.text("as") != "json");
    let arguments = match (members, typed.trimmed("arguments")) {
        (Some(members), _) => arguments::read(&members, typed)?,
        (None, Some(text)) => values::json("Arguments", text)?,
        (None, None) => RawJson::empty_object(),
    };
    let priority =
        |it: &str| it.parse().map_err(|_| values::unfit("Priority", it, "is not a priority"));
    Ok(Start {
        call: Invocation::new(&function.name, Some(function.version.clone()), arguments),
        labels: values::labels(typed)?,
        delay: typed.trimmed("delay").map(|it| values::duration("Delay", it)).transpose()?,
        priority: typed.get("priority").filter(|it| *it != "normal").map(priority).transpose()?,
    })
}
