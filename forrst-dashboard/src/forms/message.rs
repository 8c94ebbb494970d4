//! The form that sends a message to an operation.

use forrst_core::{OperationId, operations::SendArguments};
use maud::{Markup, html};

use super::values;
use crate::view::{Fields, Problem, Stamp, parts};

pub(crate) fn form(id: &OperationId, stamp: &Stamp, typed: &Fields) -> Markup {
    html! {
        form #message-form method="post" action="send" data-keep {
            (stamp)
            input type="hidden" name="id" value=(id);
            .fields.stacked {
                (parts::field("Type", html! { input name="type" required maxlength="255" value=(typed.text("type")); }, ""))
                (parts::field("Body", parts::text_area("body", typed.text("body"), ""), "Any JSON. Leave it empty for none."))
            }
            p.buttons { button.primary { "Send" } }
        }
    }
}

pub(crate) fn read(typed: &Fields) -> Result<SendArguments, Problem> {
    let body = typed.trimmed("body").map(|it| values::json("Body", it)).transpose()?;
    Ok(SendArguments::new(
        typed.text("id").into(),
        typed.text("type").trim(),
        body.unwrap_or_default(),
    ))
}
