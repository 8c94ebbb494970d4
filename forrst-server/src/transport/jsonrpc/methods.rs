//! The service's functions, `forrst.call` and `rpc.discover` as JSON-RPC methods.

use forrst_core::{
    ErrorCode, ErrorObject, Invocation, JsonObject, RawJson, Request, Response,
    extension::{Acceptance, Reply},
};
use serde::Serialize;
use serde_json::{Value, value::RawValue};

use super::error::{self, Outcome};
use crate::{
    extensions::asynchronous::Async,
    functions::openrpc,
    model::Ticket,
    pipeline::{Answer, CallRequest, Inbound},
    service::Service,
};

pub(super) const CALL: &str = "forrst.call";
pub(super) const DISCOVER: &str = "rpc.discover";

/// One call of a method.
pub(super) struct MethodCall {
    service: Service,
    id: String,
    inbound: Inbound,
}

/// A method's result.
#[derive(Clone, Serialize)]
#[serde(untagged)]
pub(super) enum Output {
    Plain(RawJson),
    Accepted(Box<Acceptance>),
    Envelope {
        result: RawJson,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        extensions: Vec<Reply>,
        #[serde(skip_serializing_if = "Option::is_none")]
        meta: Option<JsonObject>,
    },
    Document(Value),
}

impl MethodCall {
    pub(super) fn new(service: &Service, id: String, inbound: Inbound, ticket: Ticket) -> Self {
        // Unlike JSON-RPC, Forrst has no request without an id, and no empty one.
        let id = if id.is_empty() { uuid::Uuid::now_v7().to_string() } else { id };
        Self { service: service.clone(), id, inbound: Inbound { ticket, ..inbound } }
    }

    /// An unknown method goes to the dispatcher too, which tells a stranger nothing of what exists.
    pub(super) async fn answer(self, method: &str, params: Option<&RawValue>) -> Outcome<Output> {
        let (host, id) = (self.service.host(), self.id);
        let request = match method {
            DISCOVER => {
                let scope = self.inbound.scope().map_err(error::refusal)?;
                let document =
                    openrpc(host.registry.seen_by(&scope), &host.settings, host.engine.is_some());
                return Ok(Output::Document(document));
            }
            CALL => envelope(&self.service, id, params),
            name => function(&self.service, id, name, params),
        };
        let request = request.map_err(error::invalid_params)?;
        let Answer { response, acceptance, .. } =
            self.service.dispatch(request, self.inbound).await;
        let Response { result, errors, extensions, meta, .. } = response;
        match (method, acceptance) {
            _ if !errors.is_empty() => Err(error::failure(&errors, &extensions)),
            (CALL, _) => Ok(Output::Envelope { result, extensions, meta }),
            (_, Some(acceptance)) => Ok(Output::Accepted(acceptance)),
            (_, None) => Ok(Output::Plain(result)),
        }
    }
}

/// The request that calls the function `name`. An operation is accepted at once.
fn function(
    service: &Service,
    id: String,
    name: &str,
    params: Option<&RawValue>,
) -> Result<CallRequest, ErrorObject> {
    let (entry, nesting) =
        (service.host().registry.all().method(name), service.settings().limits.nesting);
    let version = entry.map(|entry| entry.version.clone());
    let arguments = params.map_or_else(RawJson::empty_object, RawJson::from);
    let mut request = CallRequest::new(id, Invocation::checked(name, version, arguments, nesting)?);
    request
        .extensions
        .extend(entry.and_then(|it| it.runnable.as_ref()).map(|_| Async::preferred()));
    Ok(request)
}

/// The request whose members are the `params` of `forrst.call`.
fn envelope(
    service: &Service,
    id: String,
    params: Option<&RawValue>,
) -> Result<CallRequest, ErrorObject> {
    let Some(parts) = params.map(RawValue::get).filter(|params| params.starts_with('{')) else {
        let message = "params: expected an object with the member `call`";
        return Err(ErrorObject::new(ErrorCode::InvalidRequest, message));
    };
    Request::from_parts(id, parts, service.settings().limits.nesting).map(Into::into)
}
