//! The stream extension: the operation is accepted at once, and followed. The transport writes the
//! events.

use std::collections::BTreeSet;

use forrst_core::{
    RawJson,
    extension::{self, Acceptance, RedactData, Reply, StreamOptions},
};
use serde_json::json;

use super::{asynchronous::Async, redact::Redact};
use crate::{
    engine::{Detail, Interest},
    model::View,
    pipeline::{Asked, Exchange, Extension, Name, Next, Patience, Stage, Streamed, Verdict},
};

pub(super) struct Stream;

impl Extension for Stream {
    type Options = StreamOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Stream);
    const STAGE: Stage = Stage::Found;
    const NEEDS_STORE: bool = true;

    async fn around_call(
        &self,
        asked: Option<Asked<StreamOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let Some(asked) = asked.filter(|it| it.options.accept) else {
            return next.run(exchange).await;
        };
        let refuse = |why| Err(asked.not_applicable(Self::NAME, &exchange.entry.name, why).into());
        if exchange.entry.runnable.is_none() {
            return refuse("an inline function has nothing to stream");
        }
        let Some(share) = exchange.facts.ticket.share().filter(|_| exchange.can_stream).cloned()
        else {
            return refuse(
                "only Forrst over HTTP answers with a stream; subscribe to the operation instead",
            );
        };
        exchange.terms.patience = Patience::None;
        let verdict = next.run(exchange).await;
        let Some(acceptance) = exchange.report.acceptance.as_deref().cloned() else {
            return verdict;
        };
        let (id, scope) = (Some(acceptance.operation_id.clone()), exchange.facts.scope.clone());
        let (detail, view) = (Detail::WithoutSteps, exchange.facts.view.clone());
        let interest = Interest { id, scope, detail, share, view };
        // If the operation cannot be followed, the acceptance stands.
        let subscription = exchange.host.require_engine()?.subscribe(interest).await.ok();
        exchange.report.replies.add(Self::NAME, &json!({"enabled": subscription.is_some()}));
        exchange.report.stream =
            subscription.map(|subscription| Box::new(Streamed { acceptance, subscription }));
        verdict
    }
}

/// Brings the replies that went with an acceptance up to date, for the last event of its stream.
pub(crate) fn conclude(replies: &mut [Reply], acceptance: &Acceptance, view: Option<&View>) {
    for reply in replies {
        if Async::NAME.is(&reply.urn) {
            reply.data = RawJson::new(acceptance).ok();
        } else if let Some(view) = view.filter(|_| Redact::NAME.is(&reply.urn)) {
            let mut data: RedactData =
                reply.data.as_ref().and_then(|it| it.parse().ok()).unwrap_or_default();
            // The paths are a record's, and this is a response.
            let found = view
                .found()
                .into_iter()
                .map(|it| it.strip_prefix("result.").unwrap_or(&it).to_owned());
            data.redacted_fields = BTreeSet::from_iter(found).into_iter().collect();
            reply.data = RawJson::new(&data).ok();
        } else if Stream::NAME.is(&reply.urn) {
            let (kind, completed) = ("text/event-stream", acceptance.status.is_final());
            reply.data =
                Some(json!({"enabled": true, "content_type": kind, "completed": completed}).into());
        }
    }
}
