//! Forrst over a message queue, apart from any broker.

use std::time::Duration;

use bytes::Bytes;
use forrst_core::{
    ErrorCode, ErrorObject, Request, Response, Timestamp, WireDuration,
    extension::{DeadlineOptions, Extension, RetryData},
};
use tokio::time::Instant;

use super::document;
use crate::{
    extensions::{asynchronous::Async, deadline::Deadline, tracing::named},
    model::{Caller, text},
    pipeline::{CallRequest, Identity, Inbound, declare},
    service::Service,
};

/// How often a message is tried before it goes to the dead letters.
const DELIVERIES: u32 = 5;

/// A message that a broker has delivered, for [`Service::deliver`]. Set the members that it has.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Delivery {
    /// One request.
    pub body: Bytes,
    /// If the message has one, it must be `application/json`.
    pub content_type: Option<String>,
    /// It goes back with the reply, where the body has no id that can be read.
    pub correlation_id: Option<String>,
    /// Where the reply goes. Without it there is none, and an operation is only accepted.
    pub reply_to: Option<String>,
    /// When nobody waits for it any more. This is the request's deadline, unless the body has one.
    pub expires_at: Option<Timestamp>,
    /// How often it has been delivered before.
    pub earlier_deliveries: u32,
    /// The header `trace_id`. The body's own trace wins.
    pub trace_id: Option<String>,
    /// The header `span_id`.
    pub span_id: Option<String>,
    /// The header `caller`, which stands in for a missing `context.caller`. Nobody has checked it.
    pub caller: Option<String>,
    /// Whom the broker has authenticated. A service that has an authenticator refuses a message without one.
    pub sender: Option<Caller>,
}

/// What to do about a [`Delivery`]: publish the reply if there is one, and only then settle the message.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "the message has yet to be answered and settled"]
pub struct Delivered {
    /// The message to publish.
    pub reply: Option<QueueReply>,
    /// What to tell the broker afterwards.
    pub settlement: Settlement,
}

/// A response, with the properties of its message. Its content type is `application/json`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct QueueReply {
    /// The request's `reply_to`.
    pub to: String,
    /// The request's id.
    pub correlation_id: Option<String>,
    /// The response.
    pub body: Bytes,
    /// For the header `duration_ms`.
    pub duration: Duration,
    /// For the header `node`, if the node has been given a name.
    pub node: Option<String>,
}

/// What to tell the broker of a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Settlement {
    /// It has been dealt with, whether its call has succeeded or not.
    Acknowledge,
    /// The service could not take it just now. Have it delivered again after that time.
    Requeue(Duration),
    /// It has expired, cannot be read or has failed too often. Reject it, so that it goes to the dead letters.
    DeadLetter,
}

impl Service {
    /// Answers a request that has come by a message queue. Once this returns, an operation that it has accepted is
    /// on disk.
    ///
    /// A broker may deliver a message twice, so a request that must run once needs an idempotency key.
    pub async fn deliver(&self, mut message: Delivery) -> Delivered {
        let began = Instant::now();
        let (response, settlement) = match self.read_delivery(&message) {
            Ok(request) => self.answer_delivery(request, &mut message).await,
            Err(refusal) => (*refusal, Settlement::DeadLetter),
        };
        let reply =
            message.reply_to.filter(|_| !matches!(settlement, Settlement::Requeue(_))).map(|to| {
                QueueReply {
                    to,
                    body: document::write(&response).into(),
                    correlation_id: response.id.or(message.correlation_id),
                    duration: began.elapsed(),
                    node: self.settings().node.clone(),
                }
            });
        Delivered { reply, settlement }
    }

    fn read_delivery(&self, message: &Delivery) -> Result<Request, Box<Response>> {
        let limits = &self.settings().limits;
        let refuse =
            |id, code, why: &str| document::refusal(id, ErrorObject::new(code, why), limits);
        let media_type = message.content_type.as_deref().and_then(|it| it.split(';').next());
        if media_type.is_some_and(|it| !it.trim().eq_ignore_ascii_case("application/json")) {
            return Err(refuse(
                None,
                ErrorCode::InvalidRequest,
                "the content type must be application/json",
            ));
        }
        let request = document::read(&message.body, limits)?;
        if message.expires_at.is_some_and(|at| at <= Timestamp::now())
            && !declares(&request, Extension::Deadline)
        {
            return Err(refuse(
                Some(request.id),
                ErrorCode::DeadlineExceeded,
                "the message expired in its queue",
            ));
        }
        Ok(request)
    }

    async fn answer_delivery(
        &self,
        request: Request,
        message: &mut Delivery,
    ) -> (Response, Settlement) {
        let left = message.expires_at.map(|at| at.saturating_duration_since(Timestamp::now()));
        let deadline = left.filter(|_| !declares(&request, Extension::Deadline));
        let is_unheard = message.reply_to.is_none()
            && self.engine().is_some()
            && !declares(&request, Extension::Async);
        let mut request = CallRequest::from(request);
        request.extensions.extend(
            deadline
                .map(|it| declare::<Deadline>(DeadlineOptions::After(WireDuration::millis(it)))),
        );
        request.extensions.extend(is_unheard.then(Async::preferred));

        let identity = match message.sender.take() {
            Some(caller) => Identity::Caller(caller),
            None if self.host().access.authenticates() => Identity::Refused(ErrorObject::new(
                ErrorCode::Unauthorized,
                "the broker has not said who sent the message",
            )),
            None => Identity::Unchecked,
        };
        let [trace_id, span_id] = [&message.trace_id, &message.span_id]
            .map(|it| it.as_deref().filter(|it| text::is_name(it)));
        let inbound = Inbound {
            trace: named(trace_id, span_id),
            caller: message.caller.take(),
            ..identity.into()
        };
        let _held = self.budget().charge_when_free(message.body.len()).await;
        let response = self.dispatch(request, inbound).await.response;
        let settlement = match delay_before_another(&response) {
            None => Settlement::Acknowledge,
            Some(_) if message.earlier_deliveries >= DELIVERIES - 1 => Settlement::DeadLetter,
            Some(delay) => Settlement::Requeue(delay),
        };
        (response, settlement)
    }
}

fn declares(request: &Request, extension: Extension) -> bool {
    request.extensions.iter().any(|it| Extension::of(&it.urn) == Some(extension))
}

/// There is one if the service was busy or its store away. Any other failure is the request's answer.
fn delay_before_another(response: &Response) -> Option<Duration> {
    use ErrorCode::{IdempotencyProcessing, RateLimited, Unavailable};
    let is_passing =
        matches!(response.errors.first()?.code, Unavailable | RateLimited | IdempotencyProcessing);
    let advice: RetryData = response.data(Extension::Retry)?.parse().ok()?;
    (is_passing && advice.allowed).then(|| response.retry_after().unwrap_or(Duration::from_secs(1)))
}
