//! The messages that an operation has got, and the form that sends another.

use forrst_core::{
    RawJson, Status, StepKind,
    operations::{Inspection, KeptMessage},
};
use maud::{Markup, html};
use serde::Deserialize;

use super::values::Part;
use crate::{
    forms::{Fields, message},
    view::{Link, json, parts, words},
    web::Visit,
};

/// The most that waits have taken which are shown. The timeline has them all.
const TAKEN: usize = 20;
const BODY_BYTES: usize = 500;

/// The output of a wait that has got its message.
#[derive(Deserialize)]
struct Taken {
    #[serde(rename = "type")]
    kind: String,
    #[serde(default)]
    body: RawJson,
    sender: Option<String>,
}

pub(super) fn section(visit: &Visit, it: &Inspection) -> Markup {
    let (record, id) = (&it.record, &it.record.operation_id);
    let waits = record.steps.iter().filter(|step| step.kind == Some(StepKind::Message));
    let taken =
        waits.rev().filter_map(|step| Some((step, step.output.as_ref()?.parse::<Taken>().ok()?)));
    let taken = Vec::from_iter(taken.take(TAKEN));
    let open = record.steps.iter().filter(|step| step.status == Status::Processing);
    let awaited = Vec::from_iter(open.filter_map(|step| step.message_type.as_deref()));
    let mut typed = Fields::default();
    typed.push("type", awaited.first().unwrap_or(&""));
    html! {
        @if !taken.is_empty() || !it.messages.is_empty() {
            section #messages.card {
                h2 { "Messages" }
                @for (step, Taken { kind, body, sender }) in taken.into_iter().rev() {
                    @let note = html! { "taken by the step " (parts::name(&step.title)) };
                    (entry(&kind, sender.as_deref(), note, Some(&body), Some(Part::Step(&step.name).link(id))))
                }
                @for kept in &it.messages { (entry(&kept.kind, kept.sender.as_deref(), in_mailbox(kept), kept.body.as_ref(), None)) }
            }
        }
        @if !record.status.is_final() {
            details #send.card open[!awaited.is_empty()] {
                summary { "Send a message" }
                @for kind in &awaited { p.hint { "It waits for one of the type " code { (parts::name(kind)) } "." } }
                (message::form(id, &visit.stamp, &typed))
            }
        }
    }
}

fn in_mailbox(it: &KeptMessage) -> Markup {
    html! { "in the mailbox, " (words::size(it.size)) @if let Some(time) = it.sent_at { ", sent " (parts::ago(time)) } }
}

fn entry(
    kind: &str,
    sender: Option<&str>,
    note: Markup,
    body: Option<&RawJson>,
    whole: Option<Link>,
) -> Markup {
    // One in the mailbox has no address, and is small.
    let most = if whole.is_some() { BODY_BYTES } else { 16 * BODY_BYTES };
    html! {
        .message {
            p { strong { (parts::name(kind)) } " " span.hint { @if let Some(sender) = sender { "from " (parts::name(sender)) ", " } (note) } }
            @if let Some(body) = body.filter(|it| !it.is_null()) { (json::block(body.as_str(), most, whole)) }
        }
    }
}
