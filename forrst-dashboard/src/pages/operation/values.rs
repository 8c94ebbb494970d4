//! An operation's JSON values: the beginning of each on the page, and the whole at an address of its own.

use axum::response::IntoResponse;
use forrst_core::{ErrorCode, OperationId, RawJson, operations::Inspection};
use http::{StatusCode, header};
use maud::{Markup, html};

use crate::{
    view::{Link, Problem, json},
    web::{Answer, Visit},
};

const SHOWN_BYTES: usize = 4 << 10;

/// What the visitor may know of the operation that the address names.
pub(super) struct Known {
    pub(super) inspection: Inspection,
    /// Whether it has only the record, since the service cannot tell who is asking.
    is_partial: bool,
}

impl Known {
    pub(super) async fn read(visit: &Visit) -> Result<Self, Problem> {
        let id = visit.query.text("id").trim().into();
        match visit.service.inspect(&id).await {
            Err(error) if error.code == ErrorCode::Forbidden => {
                let inspection = Inspection::new(visit.service.status(&id).await?, RawJson::null());
                Ok(Self { inspection, is_partial: true })
            }
            inspection => Ok(Self { inspection: inspection?, is_partial: false }),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Part<'a> {
    Result,
    Partial,
    Arguments,
    Context,
    Errors,
    /// The output of the step with that name.
    Step(&'a str),
}

const NAMED: [(Part<'static>, &str, &str); 5] = [
    (Part::Result, "result", "Result"),
    (Part::Partial, "partial", "Partial result"),
    (Part::Arguments, "arguments", "Arguments"),
    (Part::Context, "context", "Context"),
    (Part::Errors, "errors", "Errors"),
];

impl Part<'_> {
    pub(super) fn link(self, id: &OperationId) -> Link {
        let link = Link::to("value").with("id", id);
        match self {
            Self::Step(name) => link.with("step", name),
            _ => link.with("part", NAMED.iter().find(|it| it.0 == self).map_or("", |it| it.1)),
        }
    }

    /// Hands its text to `take`, if the operation has it.
    fn read<T>(self, known: &Known, take: impl FnOnce(&str) -> T) -> Option<T> {
        let (it, record, made) = (&known.inspection, &known.inspection.record, &mut None);
        let json = match self {
            Self::Result => record.result.as_ref()?,
            Self::Partial => record.partial.as_ref()?,
            Self::Arguments => Some(&it.arguments).filter(|_| !known.is_partial)?,
            Self::Context if it.context.is_empty() => return None,
            Self::Context => made.insert(RawJson::new(&it.context).ok()?),
            Self::Errors => made.insert(RawJson::new(&record.errors).ok()?),
            Self::Step(name) => record.steps.iter().find(|it| it.name == name)?.output.as_ref()?,
        };
        Some(take(json.as_str()))
    }
}

pub(super) fn sections(known: &Known) -> Markup {
    let id = &known.inspection.record.operation_id;
    html! {
        @for (part, name, title) in NAMED.into_iter().filter(|it| it.0 != Part::Errors) {
            @if let Some(block) = part.read(known, |text| json::block(text, SHOWN_BYTES, Some(part.link(id)))) {
                details.card id=(name) open[part != Part::Context] { summary { (title) } (block) }
            }
        }
        @if known.is_partial {
            section.card {
                h2 { "Arguments" }
                p.hint { "They are not shown, nor are the attempts, since the service has no authenticator to tell who may see them." }
            }
        }
    }
}

/// The value as it is stored. It is sent as plain text, since a browser's viewer for JSON rounds large numbers.
pub(crate) async fn whole(visit: &Visit) -> Result<Answer, Problem> {
    let named = NAMED.iter().find(|it| it.1 == visit.query.text("part")).map(|it| it.0);
    let (part, known) =
        (named.unwrap_or(Part::Step(visit.query.text("step"))), Known::read(visit).await?);
    let text = part.read(&known, str::to_owned).ok_or_else(|| {
        Problem::new(
            StatusCode::NOT_FOUND,
            "No such value",
            "The operation does not have it, or not any more.",
        )
    })?;
    Ok(Answer::Other(([(header::CONTENT_TYPE, "text/plain; charset=utf-8")], text).into_response()))
}
