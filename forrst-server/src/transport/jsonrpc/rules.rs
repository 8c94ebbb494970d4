//! What `/jsonrpc` does otherwise than jsonrpsee alone, which drops notifications unrun, answers a
//! subscription in a batch twice, and runs any number of a socket's calls at once.

use std::{sync::Arc, time::Duration};

use forrst_core::ErrorCode;
use jsonrpsee::{
    BatchResponseBuilder, MethodResponse, Methods,
    server::middleware::rpc::{Batch, BatchEntry, Notification, RpcService, RpcServiceT},
    types::{Id, Request},
};
use tokio::sync::Semaphore;

use super::{
    error,
    methods::{self, MethodCall},
    subscribe::{self, SUBSCRIBE},
};
use crate::{Error, Limits, Service};

/// The most calls that one socket may have running.
const CALLS: usize = 1000;

/// Marks the answer to notifications, which over HTTP has to be empty.
#[derive(Clone)]
pub(super) struct Unanswered;

/// The size of a response: room for the largest record, its result twice, and an echoed id.
pub(super) fn response_bytes(limits: &Limits) -> usize {
    let parts =
        [limits.record_bytes, limits.result_bytes, limits.result_bytes, limits.request_bytes];
    parts.into_iter().fold(1 << 20, usize::saturating_add)
}

/// The RPC middleware of one socket or HTTP request.
#[derive(Clone)]
pub(super) struct Rules {
    inner: RpcService,
    service: Service,
    methods: Methods,
    is_socket: bool,
    calls: Arc<Semaphore>,
}

impl Rules {
    pub(super) fn new(
        inner: RpcService,
        service: Service,
        methods: Methods,
        is_socket: bool,
    ) -> Self {
        Self { inner, service, methods, is_socket, calls: Arc::new(Semaphore::new(CALLS)) }
    }

    async fn answer(&self, request: Request<'_>, may_subscribe: bool) -> MethodResponse {
        let Ok(_running) = self.calls.try_acquire() else {
            let message = format!("the socket has reached its limit of {CALLS} running calls");
            let error = Error::new(ErrorCode::RateLimited, message).with_detail("limit", CALLS);
            let error = error::refusal(error.retry_after(Duration::from_secs(1)));
            return MethodResponse::error(request.id, error);
        };
        if request.method == SUBSCRIBE && !may_subscribe {
            return MethodResponse::error(request.id, subscribe::misplaced());
        }
        if self.methods.method(&request.method).is_some() {
            return self.inner.call(request).await;
        }
        // The dispatcher names what is unknown, and tells a stranger nothing of what exists.
        let params = request.params().into_owned();
        let call = MethodCall::new(&self.service, &request.id, params, &request.extensions);
        let outcome = Box::pin(call.function(&request.method)).await;
        methods::respond(request.id, outcome, response_bytes(&self.service.settings().limits))
    }

    async fn carry_out(&self, notification: Notification<'_>) {
        let params = notification.params.map(|params| params.into_owned());
        let mut request = Request::owned(notification.method.into_owned(), params, Id::Null);
        request.extensions = notification.extensions;
        // In a task of its own, because its sender has no reason to stay connected.
        let rules = self.clone();
        let _ = tokio::spawn(async move { drop(rules.answer(request, false).await) }).await;
    }

    async fn answer_all(&self, batch: Batch<'_>) -> MethodResponse {
        let limit = response_bytes(&self.service.settings().limits);
        let (mut answers, is_empty) =
            (BatchResponseBuilder::new_with_limit(limit), batch.is_empty());
        for entry in batch {
            let answer = match entry {
                Ok(BatchEntry::Call(request)) => self.answer(request, false).await,
                Ok(BatchEntry::Notification(notification)) => {
                    self.carry_out(notification).await;
                    continue;
                }
                Err(invalid) => {
                    let (error, id) = invalid.into_parts();
                    MethodResponse::error(id, error)
                }
            };
            if let Err(too_large) = answers.append(answer) {
                return too_large;
            }
        }
        match answers.is_empty() && !is_empty {
            true => unanswered(),
            false => MethodResponse::from_batch(answers.finish()),
        }
    }
}

fn unanswered() -> MethodResponse {
    let mut response = MethodResponse::notification();
    response.extensions_mut().insert(Unanswered);
    response
}

impl RpcServiceT for Rules {
    type MethodResponse = MethodResponse;
    type NotificationResponse = MethodResponse;
    type BatchResponse = MethodResponse;

    fn call<'a>(&self, request: Request<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        let rules = self.clone();
        async move { rules.answer(request, rules.is_socket).await }
    }

    fn batch<'a>(&self, batch: Batch<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        let rules = self.clone();
        async move { rules.answer_all(batch).await }
    }

    fn notification<'a>(
        &self,
        notification: Notification<'a>,
    ) -> impl Future<Output = MethodResponse> + Send + 'a {
        let rules = self.clone();
        async move {
            rules.carry_out(notification).await;
            unanswered()
        }
    }
}
