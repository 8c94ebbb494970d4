//! The webhook extension: an operation's end, and its handler's own events, are signed and posted.

use forrst_core::{
    Status,
    extension::{self, SignatureVersion, WebhookData, WebhookOptions},
    spelling,
};

use crate::{
    functions::{Entry, Equipment},
    model::{Error, Settings, Webhook, text},
    pipeline::{Asked, Exchange, Extension, Name, Next, Verdict},
};

const PREFIX: &str = "forrst.";
const MOST_EVENTS: usize = 100;

/// The types of event that a function's handler emits.
pub(crate) struct OwnEvents(pub(crate) Vec<String>);

impl Equipment for OwnEvents {
    fn extension(&self) -> extension::Extension {
        extension::Extension::Webhook
    }

    fn unfit(&self, entry: &Entry) -> Option<&'static str> {
        (entry.built_in || entry.runnable.is_none())
            .then_some("only an operation of the application has events")
    }

    fn attach(&self, entry: &mut Entry, settings: &mut Settings) -> Result<(), String> {
        if let Some(kind) = self
            .0
            .iter()
            .find(|it| !text::is_name(it) || it.starts_with(PREFIX) || it.starts_with("operation."))
        {
            return Err(format!(
                "the type {kind:?} has to be {}, and cannot begin with `forrst.` or `operation.`",
                text::NAME_RULE
            ));
        }
        settings.events.entry(entry.name.clone()).or_default().extend(self.0.iter().cloned());
        Ok(())
    }
}

pub(super) struct Webhooks;

impl Extension for Webhooks {
    type Options = WebhookOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Webhook);
    const NEEDS_STORE: bool = true;

    async fn around_call(
        &self,
        asked: Option<Asked<WebhookOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let Some(asked) = asked else { return next.run(exchange).await };
        if exchange.entry.runnable.is_none() {
            let why = "only an operation has events, and this function answers inline";
            return Err(asked.not_applicable(Self::NAME, &exchange.entry.name, why).into());
        }
        let (webhook, mut data) = (checked(&asked, exchange)?, WebhookData::default());
        (data.callback_url, data.signature_version) = (webhook.url.clone(), webhook.signature);
        data.events = asked
            .options
            .events
            .filter(|it| !it.is_empty())
            .unwrap_or_else(|| webhook.events.clone());
        exchange.facts.origin.webhook = Some(Box::new(webhook));
        let (verdict, report) = (next.run(exchange).await, &mut *exchange.report);
        if report.operation.is_some() {
            // The repeat of a key changes nothing, so its URL gets events only if the first request gave it too.
            data.registered = report.is_stored
                || report.operation.as_ref().is_some_and(|it| it.posts_to(&data.callback_url));
            report.replies.add(Self::NAME, &data);
        }
        verdict
    }
}

fn checked(asked: &Asked<WebhookOptions>, exchange: &Exchange<'_>) -> Result<Webhook, Error> {
    let (WebhookOptions { callback_url, events, signature_version, .. }, engine) =
        (&asked.options, exchange.host.require_engine()?);
    engine.check_callback(callback_url).map_err(|why| asked.invalid("callback_url", why))?;
    let signature = signature_version.unwrap_or_default();
    if signature != SignatureVersion::V1 && engine.webhook_key().is_none() {
        return Err(asked.invalid("signature_version", "this server has no Ed25519 key; use v1"));
    }
    let own =
        exchange.host.settings.events.get(&exchange.entry.name).into_iter().flatten().cloned();
    let known = Vec::from_iter(
        [Status::Completed, Status::Failed, Status::Cancelled]
            .map(Webhook::event_of)
            .into_iter()
            .chain(own),
    );
    let wanted = events.as_deref().unwrap_or_default();
    if wanted.len() > MOST_EVENTS {
        return Err(asked.invalid("events", format!("expected at most {MOST_EVENTS} types")));
    }
    let names =
        |kind: &String, given: &String| kind == given || kind.strip_prefix(PREFIX) == Some(given);
    // A receiver would wait for ever for a type that is misspelt.
    if let Some(place) =
        wanted.iter().position(|given| !known.iter().any(|kind| names(kind, given)))
    {
        let hint = spelling::hint(text::cut(&wanted[place], 255), known.iter().map(String::as_str));
        return Err(asked
            .invalid(&format!("events/{place}"), format!("the function has no such event{hint}"))
            .with_detail("available", known));
    }
    let events = known
        .into_iter()
        .filter(|kind| wanted.is_empty() || wanted.iter().any(|given| names(kind, given)));
    Ok(Webhook { url: callback_url.clone(), events: events.collect(), signature })
}
