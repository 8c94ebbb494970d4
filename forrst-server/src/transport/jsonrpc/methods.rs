//! The service's functions, `forrst.call` and `rpc.discover` as jsonrpsee methods.

use std::{collections::BTreeSet, sync::Arc};

use forrst_core::{
    ErrorCode, ErrorObject, RawJson, Request, Response,
    extension::{Declaration, Extension, Reply, Spelling},
};
use jsonrpsee::{
    MethodCallback, MethodResponse, ResponsePayload, RpcModule,
    types::{ErrorObjectOwned, Id},
};
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::{Value, json};

use super::{error, sender, subscribe};
use crate::{
    model::Ticket,
    service::{Inbound, Service},
};

pub(super) type Outcome<T> = Result<T, ErrorObjectOwned>;

const CALL: &str = "forrst.call";
const DISCOVER: &str = "rpc.discover";

impl Service {
    /// The service as JSON-RPC 2.0 methods, to merge into a jsonrpsee server's own module.
    ///
    /// Give the server [`Service::rpc_layer`] too. Without it, a service that has an authenticator
    /// refuses every caller, and one that has none answers pages of any origin.
    pub fn rpc_module(&self) -> RpcModule<()> {
        let mut module = RpcModule::new(());
        // No registration can fail: these names differ, and the others are reserved.
        let functions = self.entries().into_iter().map(|entry| intern(&entry.name));
        for name in functions.chain([CALL, DISCOVER]).collect::<BTreeSet<_>>() {
            self.register(&mut module, name);
        }
        subscribe::register(self.clone(), &mut module);
        module
    }

    /// As `RpcModule::register_async_method`, whose methods do not learn the request's id.
    fn register(&self, module: &mut RpcModule<()>, name: &'static str) {
        let service = self.clone();
        let callback = MethodCallback::Async(Arc::new(move |id, params, _, limit, extensions| {
            let text = if id == Id::Null { String::new() } else { id.to_string() };
            let (inbound, share) =
                (sender::inbound(&service, &extensions), service.budget().unbounded_share());
            let call = MethodCall::new(&service, text, inbound, share.ticket());
            Box::pin(async move {
                let response = match call.answer(name, params.as_str()).await {
                    Ok(result) => {
                        MethodResponse::response(id, ResponsePayload::success(result), limit)
                    }
                    Err(error) => MethodResponse::error(id, error),
                };
                response.with_extensions(extensions)
            })
        }));
        let _ = module.verify_and_insert(name, callback);
    }
}

/// jsonrpsee takes only names that live for ever, so each is leaked, but only once.
fn intern(name: &str) -> &'static str {
    static NAMES: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
    let mut names = NAMES.lock();
    let name = names.get(name).copied().unwrap_or_else(|| name.to_owned().leak());
    names.insert(name);
    name
}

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
    Envelope {
        result: RawJson,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        extensions: Vec<Reply>,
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
    pub(super) async fn answer(self, method: &str, params: Option<&str>) -> Outcome<Output> {
        let (request, is_operation) = match method {
            DISCOVER => {
                self.inbound.scope().map_err(error::refusal)?;
                return Ok(Output::Document(self.service.openrpc()));
            }
            CALL => (self.envelope(params)?, false),
            name => self.function(name, params.unwrap_or("{}"))?,
        };
        let response = self.service.dispatch(request, self.inbound).await.response;
        if !response.errors.is_empty() {
            return Err(error::failure(&response.errors, &response.extensions));
        }
        let acceptance = response.data(Extension::Async).filter(|_| is_operation).cloned();
        let Response { result, extensions, .. } = response;
        Ok(match method {
            CALL => Output::Envelope { result, extensions },
            _ => Output::Plain(acceptance.unwrap_or(result)),
        })
    }

    /// The request that calls the function `name`, and whether that is an operation.
    fn function(&self, name: &str, arguments: &str) -> Outcome<(Request, bool)> {
        let function = json!(name);
        let parts = format!(r#"{{"call":{{"function":{function},"arguments":{arguments}}}}}"#);
        let (mut request, entry) = (self.request(&parts)?, self.service.method_entry(name));
        request.call.version = entry.map(|entry| entry.version.clone());
        let is_operation = entry.is_some_and(|entry| entry.runnable.is_some());
        if is_operation {
            let urn = Extension::Async.urn(Spelling::default());
            request.extensions.extend(Declaration::new(urn, &json!({"preferred": true})));
        }
        Ok((request, is_operation))
    }

    fn envelope(&self, params: Option<&str>) -> Outcome<Request> {
        let Some(parts) = params.filter(|params| params.starts_with('{')) else {
            let message = "params: expected an object with the member `call`";
            let error = ErrorObject::new(ErrorCode::InvalidRequest, message);
            return Err(error::invalid_params(error));
        };
        self.request(parts)
    }

    fn request(&self, parts: &str) -> Outcome<Request> {
        Request::from_parts(self.id.clone(), parts, self.service.settings().limits.nesting)
            .map_err(error::invalid_params)
    }
}
