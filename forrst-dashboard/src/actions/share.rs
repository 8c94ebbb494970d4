//! Makes and revokes the links that open one operation to anybody.

use forrst_core::{OperationId, WireDuration, operations::ShareArguments};
use maud::html;

use crate::{
    forms::Fields,
    view::{Link, Notice, Page, Problem, Section, parts},
    web::{Answer, Visit, go_to},
};

/// The answer is the only place where the token is ever shown, so it is a page and leads nowhere.
pub(crate) async fn share(visit: &Visit, form: &Fields) -> Result<Answer, Problem> {
    let id = OperationId::from(form.text("id"));
    let seconds = form
        .text("seconds")
        .parse()
        .map_err(|_| Problem::unfit("Choose how long the link works."))?;
    let mut asked = ShareArguments::new(id.clone(), WireDuration::seconds(seconds));
    asked.cancel = form.get("cancel").is_some();
    let shared = visit.service.share(asked.clone()).await?;
    let link = Link::to("shared").with("token", &shared.token);
    let body = html! {
        section.card.narrow {
            h1 { "The link is ready" }
            p {
                "Anybody who has it can follow this operation, read its result and download its files"
                @if asked.cancel { ", and cancel it" } ", until " (parts::date(shared.expires_at)) "."
            }
            p.secret { a #shared-link href=(link) data-spelled { (link) } }
            p.hint { "Copy it now. The server keeps only its hash, and cannot show it again." }
            p.buttons {
                button.primary type="button" data-copy="shared-link" { "Copy the link" }
                a.button href=(Link::operation(&id)) { "Back to the operation" }
            }
        }
    };
    Ok(Page::new("The link is ready", body).under(Section::Operations).into())
}

pub(crate) async fn unshare(visit: &Visit, form: &Fields) -> Result<Answer, Problem> {
    let id = form.text("id").into();
    let revoked = visit.service.unshare(&id).await?.revoked;
    Ok(go_to(Notice::Revoked.on(Link::operation(&id), revoked)))
}
