//! Carries what a request's head says of its sender to the methods, to which jsonrpsee gives only
//! the request's extensions.

use std::{
    sync::Arc,
    task::{Context, Poll},
};

use forrst_core::{ErrorCode, ErrorObject};
use futures_util::future::BoxFuture;
use http::{
    Extensions, HeaderValue, Request, Response, StatusCode, header::SEC_WEBSOCKET_PROTOCOL,
};

use crate::{
    pipeline::{Identity, Inbound},
    service::Service,
    transport::websocket::{self, Handshake},
};

struct Sender {
    /// Whose authenticator has judged it. Another service must not take its word.
    service: Service,
    inbound: Inbound,
}

fn attach(service: &Service, inbound: Inbound, extensions: &mut Extensions) {
    extensions.insert(Arc::new(Sender { service: service.clone(), inbound }));
}

/// The sender of a call. If nobody has judged it, a service with an authenticator refuses it.
pub(super) fn inbound(service: &Service, extensions: &Extensions) -> Inbound {
    match extensions.get::<Arc<Sender>>() {
        Some(sender) if std::ptr::eq(sender.service.settings(), service.settings()) => {
            sender.inbound.clone()
        }
        _ if service.host().access.authenticates() => {
            let message = "the server cannot tell who is calling; it must add the service's \
                           `rpc_layer()` to its HTTP middleware";
            Identity::Refused(ErrorObject::new(ErrorCode::Unauthorized, message)).into()
        }
        _ => Identity::Unchecked.into(),
    }
}

/// Names the chosen subprotocol in the answer to a handshake, as a browser demands.
fn confirm<B>(protocol: Option<HeaderValue>, response: &mut Response<B>) {
    if let Some(protocol) = protocol
        && response.status() == StatusCode::SWITCHING_PROTOCOLS
    {
        response.headers_mut().insert(SEC_WEBSOCKET_PROTOCOL, protocol);
    }
}

impl Service {
    /// The HTTP middleware for a jsonrpsee server that has merged [`Service::rpc_module`].
    ///
    /// It applies the authenticator and the rule on origins to the service's methods. It turns no
    /// request away, so the server's other methods work as before. Add it after the layers whose
    /// extensions the authenticator reads.
    pub fn rpc_layer(&self) -> RpcLayer {
        RpcLayer(self.clone())
    }
}

/// The tower layer that [`Service::rpc_layer`] returns.
#[derive(Debug, Clone)]
pub struct RpcLayer(Service);

impl<S> tower::Layer<S> for RpcLayer {
    type Service = RpcMiddleware<S>;

    fn layer(&self, inner: S) -> Self::Service {
        RpcMiddleware { service: self.0.clone(), inner }
    }
}

/// What an [`RpcLayer`] makes of a tower service.
#[derive(Debug, Clone)]
pub struct RpcMiddleware<S> {
    service: Service,
    inner: S,
}

impl<S, In, Out> tower::Service<Request<In>> for RpcMiddleware<S>
where
    S: tower::Service<Request<In>, Response = Response<Out>> + Clone + Send + 'static,
    S::Future: Send,
    In: Send + 'static,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<S::Response, S::Error>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        // The one that was polled is the one that is ready.
        let Self { service, mut inner } = std::mem::replace(self, self.clone());
        Box::pin(async move {
            let (mut head, body) = request.into_parts();
            let Handshake { inbound, protocol } = websocket::judge(&service, head.clone()).await;
            attach(&service, inbound, &mut head.extensions);
            let mut response = inner.call(Request::from_parts(head, body)).await?;
            confirm(protocol, &mut response);
            Ok(response)
        })
    }
}
