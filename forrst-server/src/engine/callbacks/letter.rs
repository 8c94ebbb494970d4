//! What is posted, and where: an operation's callback, a webhook, or the callback of a queued call.

use std::collections::BTreeMap;

use forrst_core::{
    ErrorObject, RawJson, Status,
    callback::{Callback, CallbackBody},
    extension::{
        Replay, ReplayEvent, ReplayStatus, SignatureVersion, WebhookEvent, WebhookSubject,
    },
};

use crate::{
    model::{Error, Masker, Origin, Outcome, Settings, Webhook},
    store::{Delivery, Notice, NoticeKind},
};

pub(super) struct Letter {
    /// It is the same in every try.
    pub(super) id: String,
    pub(super) body: Vec<u8>,
    pub(super) headers: BTreeMap<String, String>,
    pub(super) signature: SignatureVersion,
}

/// Where it goes, or nowhere if its receiver does not want to hear of such an end.
pub(super) fn address<'a>(delivery: &'a Delivery, notice: Option<&Notice>) -> Option<&'a str> {
    // A damaged origin is a failed try, and not a delivery that is over.
    let Some(origin) = &delivery.origin.0 else { return Some("") };
    let status = delivery.state.status;
    match notice.map(|it| (it.kind, it.topic.is_some())) {
        None => Some(origin.callback_url.as_deref().unwrap_or_default()),
        Some((NoticeKind::Webhook, is_own)) => {
            let is_wanted =
                |it: &&Webhook| is_own || it.events.contains(&Webhook::event_of(status));
            origin.webhook.as_deref().filter(is_wanted).map(|it| &*it.url)
        }
        Some((NoticeKind::Replay, _)) => {
            origin.replay_callback().filter(|_| status != Status::Cancelled).map(|it| &*it.url)
        }
    }
}

impl Letter {
    pub(super) fn new(
        mut delivery: Delivery,
        notice: Option<&Notice>,
        settings: &Settings,
    ) -> serde_json::Result<Self> {
        let origin = delivery.origin.0.take().unwrap_or_default();
        let masker =
            Masker::new([origin.mask.as_deref(), settings.marks.get(&delivery.function)], None);
        let mut outcome =
            delivery.state.outcome.take().unwrap_or_else(|| Outcome::damaged("outcome"));
        masker.as_ref().inspect(|it| it.outcome(&mut outcome));
        let trace = origin.trace.iter().flat_map(|it| it.headers());
        let mut headers = BTreeMap::from_iter(trace.map(|(name, value)| (name.to_owned(), value)));
        let mut signature = SignatureVersion::V1;
        let body = match notice {
            None => serde_json::to_vec(&callback(&delivery, origin, outcome)),
            Some(notice) if notice.kind == NoticeKind::Webhook => {
                signature = origin.webhook.map(|it| it.signature).unwrap_or_default();
                let mut event = webhook(&delivery, notice, outcome);
                masker.inspect(|it| it.maybe("", &mut event.data.body));
                serde_json::to_vec(&event)
            }
            Some(_) => {
                headers.extend(
                    origin.replay_callback().map(|it| it.headers.clone()).unwrap_or_default(),
                );
                serde_json::to_vec(&replay(&delivery, origin, outcome))
            }
        };
        let id = notice.map_or_else(
            || format!("msg_{}", delivery.id),
            |it| format!("msg_{}", it.id.as_ulid()),
        );
        Ok(Self { id, body: forrst_core::reserved::unmasked(body?), headers, signature })
    }
}

fn parts(outcome: Outcome) -> (Option<RawJson>, Vec<ErrorObject>) {
    match outcome {
        Outcome::Completed(result) => (Some(result), Vec::new()),
        Outcome::Failed(errors) => (None, errors),
        Outcome::Cancelled => (None, vec![Error::cancelled().publish()]),
    }
}

fn callback(delivery: &Delivery, origin: Origin, outcome: Outcome) -> CallbackBody {
    let mut callback = Callback::new(delivery.id.to_wire(), outcome.status());
    callback.original_request_id = Some(origin.request_id);
    callback.completed_at = delivery.finished_at;
    (callback.result, callback.errors) = parts(outcome);
    callback.into()
}

fn webhook(delivery: &Delivery, notice: &Notice, outcome: Outcome) -> WebhookEvent {
    let mut data = WebhookSubject::new(delivery.id.to_wire(), Status::Processing);
    (data.function, data.version) = (Some(delivery.function.clone()), delivery.version.0.clone());
    if let Some(topic) = &notice.topic {
        data.body = notice.body.0.clone();
        return WebhookEvent::new(topic, notice.caused_at, data);
    }
    (data.status, data.completed_at) = (outcome.status(), delivery.finished_at);
    (data.result, data.errors) = parts(outcome);
    WebhookEvent::new(Webhook::event_of(data.status), notice.caused_at, data)
}

fn replay(delivery: &Delivery, origin: Origin, outcome: Outcome) -> ReplayEvent {
    let (mut event, mut data) = (ReplayEvent::default(), Replay::default());
    let word;
    (data.status, word) = match (outcome.status(), delivery.started_at) {
        (Status::Completed, _) => (ReplayStatus::Completed, "completed"),
        (_, None) => (ReplayStatus::Expired, "expired"),
        _ => (ReplayStatus::Failed, "failed"),
    };
    (data.replay_id, data.original_request_id) = (delivery.id.as_replay(), Some(origin.request_id));
    (data.function, data.version) = (Some(delivery.function.clone()), delivery.version.0.clone());
    (data.queued_at, data.replayed_at) = (Some(delivery.created_at), delivery.started_at);
    data.attempts = delivery.started_at.map(|_| delivery.attempt);
    (data.result, data.errors) = parts(outcome);
    (event.event, event.timestamp, event.data) =
        (format!("replay.{word}"), delivery.finished_at, data);
    event
}
