//! `/jsonrpc`: jsonrpsee's server as a route, for HTTP and WebSocket, under the service's limits.

use std::sync::Arc;

use axum::{
    Json,
    body::Body,
    extract::{Request, State},
    response::{IntoResponse, Response},
    routing::{MethodRouter, any},
};
use http::{HeaderValue, Method, StatusCode, header::CONTENT_TYPE, request::Parts};
use jsonrpsee::{
    MethodResponse, Methods,
    server::{
        BatchRequestConfig, PingConfig, Server, ServerConfig, ServerHandle, StopHandle,
        TowerServiceBuilder, middleware::rpc::RpcServiceBuilder, stop_channel, ws,
    },
    types::Id,
};
use tokio::time::timeout;
use tower::{ServiceExt, layer::util::Identity};

use super::{
    error,
    methods::{self, MethodCall},
    rules::{self, Rules, Unanswered},
    sender,
    subscribe::Open,
};
use crate::{
    Service,
    transport::{self, sse, websocket},
};

/// The most requests in one batch.
const BATCH: u32 = 100;

/// The messages that may wait for a socket's reader before its subscriptions pause.
const BUFFER: u32 = 16;

struct Endpoint {
    service: Service,
    methods: Methods,
    server: TowerServiceBuilder<Identity, Identity>,
}

pub(crate) fn endpoint<S: Clone + Send + Sync + 'static>(service: &Service) -> MethodRouter<S> {
    let limits = &service.settings().limits;
    let cut = |limit: usize| u32::try_from(limit).unwrap_or(u32::MAX);
    let pings = PingConfig::new().ping_interval(sse::keep_alive(limits));
    let config = ServerConfig::builder()
        .max_request_body_size(cut(limits.request_bytes))
        .max_response_body_size(cut(rules::response_bytes(limits)))
        // The listener bounds the connections, and the engine the subscriptions. These two are only
        // kept under what a semaphore can hold on any machine.
        .max_connections(u32::MAX >> 3)
        .max_subscriptions_per_connection(u32::MAX >> 3)
        .set_batch_request_config(BatchRequestConfig::Limit(BATCH))
        .set_message_buffer_capacity(BUFFER)
        .enable_ws_ping(pings.inactive_limit(limits.client_timeout))
        .build();
    let server = Server::builder().set_config(config).to_service_builder();
    let methods = service.rpc_module().into();
    any(serve).with_state(Arc::new(Endpoint { service: service.clone(), methods, server }))
}

async fn serve(State(endpoint): State<Arc<Endpoint>>, request: Request) -> Response {
    match ws::is_upgrade_request(&request) {
        true => endpoint.open(request).await,
        false => endpoint.post(request).await,
    }
}

impl Endpoint {
    async fn post(&self, request: Request) -> Response {
        let ((mut head, body), service) = (request.into_parts(), &self.service);
        let body = match transport::http::read(body, &service.settings().limits).await {
            Ok(body) => body,
            Err(refusal) => {
                let status = StatusCode::from_u16(refusal.http_status).unwrap_or_default();
                let error = error::failure(&refusal.response.errors, &[]);
                return (status, Json(MethodResponse::error(Id::Null, error).into_json()))
                    .into_response();
            }
        };
        // A single call of a function is the common case, and needs none of a server's machinery.
        if let Some(call) = self.single_call(&head, &body) {
            let inbound = websocket::judge(service, head).await.inbound;
            let outcome = MethodCall::of(service, &call.id, call.params().into_owned(), inbound);
            let limit = rules::response_bytes(&service.settings().limits);
            let answer = methods::respond(call.id, outcome.function(&call.method).await, limit);
            let mut response =
                Response::new(String::from(Box::<str>::from(answer.into_json())).into());
            response
                .headers_mut()
                .insert(CONTENT_TYPE, HeaderValue::from_static("application/json; charset=utf-8"));
            return response;
        }
        let inbound = websocket::judge(service, head.clone()).await.inbound;
        sender::attach(service, inbound, &mut head.extensions);
        let (stop, _running) = stop_channel();
        let response = self.hand_over(Request::from_parts(head, Body::from(body)), stop).await;
        match response.extensions().get::<Unanswered>() {
            Some(_) => StatusCode::NO_CONTENT.into_response(),
            None => response,
        }
    }

    fn single_call<'a>(
        &self,
        head: &Parts,
        body: &'a [u8],
    ) -> Option<jsonrpsee::types::Request<'a>> {
        let plain = head.method == Method::POST && transport::http::is_json(&head.headers);
        let text = str::from_utf8(body).ok().filter(|text| plain && text.starts_with('{'))?;
        let call: jsonrpsee::types::Request<'_> = serde_json::from_str(text).ok()?;
        self.service.method_entry(&call.method).map(|_| call)
    }

    async fn open(&self, request: Request) -> Response {
        let (mut head, body) = request.into_parts();
        let handshake = match websocket::handshake(&self.service, head.clone()).await {
            Ok(handshake) => handshake,
            Err(refusal) => return *refusal,
        };
        let (open, (stop, socket)) = (Open::default(), stop_channel());
        sender::attach(&self.service, handshake.inbound, &mut head.extensions);
        head.extensions.insert(open.clone());
        tokio::spawn(close_at_shutdown(self.service.clone(), open, socket));
        let mut response = self.hand_over(Request::from_parts(head, body), stop).await;
        sender::confirm(handshake.protocol, &mut response);
        // jsonrpsee explains a faulty handshake under the status 200.
        if response.status() == StatusCode::OK {
            *response.status_mut() = StatusCode::BAD_REQUEST;
        }
        response
    }

    async fn hand_over(&self, request: Request, stop: StopHandle) -> Response {
        let (service, methods) = (self.service.clone(), self.methods.clone());
        let is_socket = ws::is_upgrade_request(&request);
        let rules = RpcServiceBuilder::new()
            .layer_fn(move |inner| Rules::new(inner, service.clone(), methods.clone(), is_socket));
        let server = self.server.clone().set_rpc_middleware(rules);
        match server.build(self.methods.clone(), stop).oneshot(request).await {
            Ok(response) => response.map(Body::new),
            Err(error) => {
                tracing::error!(%error, "cannot serve a JSON-RPC request");
                StatusCode::INTERNAL_SERVER_ERROR.into_response()
            }
        }
    }
}

/// Closes a socket once the service has stopped and its subscriptions have sent their last events.
async fn close_at_shutdown(service: Service, Open(subscriptions): Open, socket: ServerHandle) {
    tokio::select! {
        () = socket.clone().stopped() => return,
        () = service.stopped() => subscriptions.close(),
    };
    let _ = timeout(service.settings().grace, subscriptions.wait()).await;
    let _ = socket.stop();
}
