//! An operation's artifacts.

use forrst_core::Record;
use maud::{Markup, html};

use crate::{
    view::{Link, Problem, parts, words},
    web::{Answer, Visit},
};

pub(super) fn section(record: &Record) -> Markup {
    html! {
        @if !record.artifacts.is_empty() {
            section #artifacts.card {
                h2 { "Artifacts" }
                @for file in &record.artifacts {
                    a.button.download href=(Link::to("artifact").with("id", &record.operation_id).with("name", &file.name)) {
                        (parts::name(&file.name)) small { (parts::name(&file.media_type)) ", " (words::size(file.size)) }
                    }
                }
            }
        }
    }
}

pub(crate) async fn download(visit: &Visit) -> Result<Answer, Problem> {
    let (id, name) = (visit.query.text("id").into(), visit.query.text("name"));
    Ok(Answer::Other(visit.service.serve_artifact(&visit.head, &id, name).await?))
}
