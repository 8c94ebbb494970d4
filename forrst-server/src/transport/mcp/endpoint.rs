//! `/forrst/mcp`: streamable HTTP with no sessions, behind the checks of every other transport.

use std::sync::Arc;

use axum::{
    Router,
    body::Body,
    extract::{Request, State},
    response::Response,
    routing::any,
};
use forrst_core::{ErrorCode, ErrorObject, reserved};
use rmcp::transport::streamable_http_server::{
    StreamableHttpServerConfig, StreamableHttpService, session::never::NeverSessionManager,
};
use serde_json::json;

use super::{handler::Handler, local::Local};
use crate::{
    model::Error,
    pipeline::Answer,
    service::Service,
    transport::{
        cors, guard,
        http::{inbound, read_post, respond},
    },
};

impl Service {
    /// A router that serves MCP at `/forrst/mcp`, to merge into the application's or into
    /// [`Server`](crate::Server). Each function that a caller may use is then a tool for their AI agent.
    ///
    /// [`Builder::tool`](crate::Builder::tool) hides or marks functions.
    pub fn mcp_router<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        let router = Router::new().route("/forrst/mcp", any(serve).with_state(self.clone()));
        cors::layer(self.settings()).into_iter().fold(router, Router::route_layer)
    }
}

async fn serve(State(service): State<Service>, request: Request) -> Response {
    Box::pin(admit(service, request)).await.unwrap_or_else(|refusal| refused(*refusal))
}

async fn admit(service: Service, request: Request) -> Result<Response, Box<Answer>> {
    let refusal = |error| Box::new(forrst_core::Response::failure(None, vec![error]).into());
    let (head, body) = request.into_parts();
    let (body, _held) = read_post(&service, &head, body).await?;
    guard::check_origin(&head.uri, &head.headers, &service.settings().origins)
        .map_err(|why| refusal(ErrorObject::new(ErrorCode::Forbidden, why)))?;
    let inbound = inbound(&service, head.clone()).await;
    let scope = inbound.scope().map_err(Error::publish).map_err(refusal)?;

    let (body, local) = (reserved::mask(&body).into_owned(), Local { service, inbound, scope });
    // The listener's guard has judged `Host`, and the body has met the service's own limit.
    let config = StreamableHttpServerConfig::default()
        .with_legacy_session_mode(false)
        .with_json_response(true)
        .disable_allowed_hosts()
        .with_max_request_body_bytes(body.len());
    let handler = move || Ok(Handler::new(local.clone()));
    let inner =
        StreamableHttpService::new(handler, Arc::new(NeverSessionManager::default()), config);
    Ok(inner.handle(Request::from_parts(head, Body::from(body))).await.map(Body::new))
}

/// The status and the headers are those of Forrst over HTTP, and the body is JSON-RPC.
fn refused(answer: Answer) -> Response {
    let message = answer.response.errors.first().map(ToString::to_string);
    let body = json!({"jsonrpc": "2.0", "id": null, "error": {"code": -32600, "message": message}});
    respond(answer).map(|_| body.to_string().into())
}
