//! Answers one message at `/jsonrpc`, whether it came as a POST or over a socket.

use std::sync::Arc;

use forrst_core::reserved;
use jsonrpsee::types::{
    ErrorObjectOwned,
    error::{OVERSIZED_RESPONSE_CODE, OVERSIZED_RESPONSE_MSG, reject_too_big_batch_response},
};
use serde_json::value::RawValue;
use tokio::sync::Semaphore;

use super::{
    error, frame,
    frame::{Entry, Id, Invocation, Message},
    methods::MethodCall,
    subscribe,
    subscribe::{Following, SUBSCRIBE, Subscriptions, UNSUBSCRIBE},
};
use crate::{
    model::{Error, Share},
    pipeline::Inbound,
    service::Service,
};

/// The most calls that one socket may have running.
const CALLS: usize = 1000;

/// What the messages of one socket share.
pub(super) struct Shared {
    calls: Semaphore,
    subscriptions: Arc<Subscriptions>,
}

impl Default for Shared {
    fn default() -> Self {
        Self { calls: Semaphore::new(CALLS), subscriptions: Arc::default() }
    }
}

#[derive(Clone)]
pub(super) struct Responder {
    pub(super) service: Service,
    pub(super) inbound: Inbound,
    pub(super) share: Share,
    pub(super) socket: Option<Arc<Shared>>,
    /// Whether the client has sent [`reserved::HEADER`].
    pub(super) keeps_masks: bool,
}

impl Responder {
    /// A message as it is to be sent.
    pub(super) fn spell(&self, text: String) -> String {
        if self.keeps_masks { text } else { reserved::edited(text, reserved::unmask).into() }
    }

    /// The answer, which notifications do not get, and the subscription that is to follow it.
    pub(super) async fn answer(&self, message: &[u8]) -> (Option<String>, Option<Following>) {
        let message = &*reserved::mask(message);
        match (Message::read(message), &self.socket) {
            (Message::Single(Entry::Call(id, call)), Some(socket)) if call.method == SUBSCRIBE => {
                let begun = Box::pin(subscribe::begin(
                    &self.service,
                    call.params.map(RawValue::get),
                    &self.inbound,
                    self.share.clone(),
                ));
                match begun.await.map(|subscription| socket.subscriptions.add(subscription)) {
                    Ok(new) => (Some(frame::answer(id, Ok(new.number()))), Some(new)),
                    Err(error) => (Some(frame::refusal(id, error)), None),
                }
            }
            (Message::Single(entry), _) => (self.entry(entry).await, None),
            (Message::Batch(entries), _) if entries.iter().any(Entry::is_notification) => {
                (self.detached_batch(message.to_vec()).await, None)
            }
            (Message::Batch(entries), _) => (Box::pin(self.batch(entries)).await, None),
        }
    }

    /// Runs a batch in a task of its own, so that all its notifications outlive the connection.
    async fn detached_batch(&self, message: Vec<u8>) -> Option<String> {
        let responder = self.clone();
        let work = async move {
            let Message::Batch(entries) = Message::read(&message) else { return None };
            responder.batch(entries).await
        };
        tokio::spawn(work).await.ok()?
    }

    async fn batch(&self, entries: Vec<Entry<'_>>) -> Option<String> {
        let limit = self.service.settings().limits.answer_bytes();
        let (mut answers, mut charges) = (String::new(), Vec::new());
        for entry in entries {
            let Some(answer) = self.entry(entry).await else { continue };
            if answers.len() + answer.len() > limit {
                return Some(frame::refusal(Id::NULL, reject_too_big_batch_response(limit)));
            }
            if let Err(full) = self.share.check_unsent(answers.len() + answer.len()) {
                return Some(frame::refusal(Id::NULL, error::refusal(full)));
            }
            charges.push(self.share.charge_part(answer.len()));
            answers.push(if answers.is_empty() { '[' } else { ',' });
            answers += &answer;
        }
        (!answers.is_empty()).then(|| answers + "]")
    }

    async fn entry(&self, entry: Entry<'_>) -> Option<String> {
        match entry {
            Entry::Call(id, call) => {
                let answer = self.call(id, call).await;
                Some(answer.unwrap_or_else(|error| frame::refusal(id, error)))
            }
            Entry::Notification(call) => {
                self.carry_out(call).await;
                None
            }
            Entry::Refused(id, error) => Some(frame::refusal(id, error)),
        }
    }

    async fn call(&self, id: Id<'_>, call: Invocation<'_>) -> Result<String, ErrorObjectOwned> {
        match (call.method.as_str(), &self.socket) {
            (UNSUBSCRIBE, Some(socket)) => {
                return Ok(frame::answer(
                    id,
                    Ok(socket.subscriptions.end(call.params.map(RawValue::get))),
                ));
            }
            (SUBSCRIBE | UNSUBSCRIBE, _) => return Err(subscribe::misplaced()),
            _ => {}
        }
        self.share.room().await;
        if self.socket.is_some() {
            let bytes = call.params.map_or(0, |params| params.get().len());
            self.service.budget().check_request(bytes).map_err(error::refusal)?;
        }
        let running = self.socket.as_ref().map(|socket| socket.calls.try_acquire());
        let _running = running.transpose().map_err(|_| too_many_calls())?;
        let ticket = self.share.ticket();
        let method =
            MethodCall::new(&self.service, id.text(), self.inbound.clone(), ticket.clone());
        let answer = frame::answer(id, method.answer(&call.method, call.params).await);
        let limit = self.service.settings().limits.answer_bytes();
        if answer.len() > limit {
            let why = Some(format!("Exceeded max limit of {limit}"));
            return Err(ErrorObjectOwned::owned(
                OVERSIZED_RESPONSE_CODE,
                OVERSIZED_RESPONSE_MSG,
                why,
            ));
        }
        self.share.check_unsent(answer.len()).map_err(error::refusal)?;
        Ok(answer)
    }

    /// Runs a notification in a task of its own, because its sender has no reason to stay connected.
    async fn carry_out(&self, call: Invocation<'_>) {
        let Self { service, inbound, share, socket, .. } = self.clone();
        let (name, params) = (call.method, call.params.map(RawValue::to_owned));
        let work = async move {
            // Nobody could be told of a refusal, so it waits for its place.
            let _running = match &socket {
                Some(socket) => Some(socket.calls.acquire().await),
                None => None,
            };
            let method = MethodCall::new(&service, String::new(), inbound, share.ticket());
            drop(Box::pin(method.answer(&name, params.as_deref())).await);
        };
        let _ = tokio::spawn(work).await;
    }
}

fn too_many_calls() -> ErrorObjectOwned {
    let message = format!("the socket has reached its limit of {CALLS} running calls");
    error::refusal(Error::rate_limited(message, CALLS))
}
