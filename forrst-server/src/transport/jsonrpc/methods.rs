//! The service's functions, `forrst.call` and `rpc.discover` as jsonrpsee methods.

use std::{collections::BTreeSet, sync::Arc};

use forrst_core::{
    ErrorCode, ErrorObject, RawJson, Request, Response,
    extension::{Declaration, Extension, Reply, Spelling},
};
use http::Extensions;
use jsonrpsee::{
    MethodCallback, MethodResponse, ResponsePayload, RpcModule,
    types::{ErrorObjectOwned, Id, Params},
};
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::{Value, json};

use super::{error, sender, subscribe};
use crate::{Service, service::Inbound};

type Outcome<T> = Result<T, ErrorObjectOwned>;

impl Service {
    /// The service as JSON-RPC 2.0 methods, to merge into a jsonrpsee server's own module.
    ///
    /// Give the server [`Service::rpc_layer`] too. Without it, a service that has an authenticator
    /// refuses every caller, and one that has none answers pages of any origin.
    pub fn rpc_module(&self) -> RpcModule<()> {
        let mut module = RpcModule::new(());
        // No registration can fail: these names differ, and the others are reserved.
        for name in self.entries().iter().map(|entry| intern(&entry.name)).collect::<BTreeSet<_>>()
        {
            self.register(&mut module, name, move |call| call.function(name));
        }
        self.register(&mut module, "forrst.call", MethodCall::envelope);
        self.register(&mut module, "rpc.discover", async |call| call.discover());
        subscribe::register(self.clone(), &mut module);
        module
    }

    /// As `RpcModule::register_async_method`, whose methods do not learn the request's id.
    fn register<T, Fut>(
        &self,
        module: &mut RpcModule<()>,
        name: &'static str,
        method: impl Fn(MethodCall) -> Fut + Send + Sync + 'static,
    ) where
        T: Serialize + Clone,
        Fut: Future<Output = Outcome<T>> + Send + 'static,
    {
        let service = self.clone();
        let callback = MethodCallback::Async(Arc::new(move |id, params, _, limit, extensions| {
            let outcome = method(MethodCall::new(&service, &id, params, &extensions));
            Box::pin(async move { respond(id, outcome.await, limit).with_extensions(extensions) })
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

pub(super) fn respond<T: Serialize + Clone>(
    id: Id<'_>,
    outcome: Outcome<T>,
    limit: usize,
) -> MethodResponse {
    match outcome {
        Ok(result) => MethodResponse::response(id, ResponsePayload::success(result), limit),
        Err(error) => MethodResponse::error(id, error),
    }
}

/// One call of a method.
pub(super) struct MethodCall {
    service: Service,
    id: String,
    params: Params<'static>,
    inbound: Inbound,
}

/// The result of `forrst.call`.
#[derive(Clone, Serialize)]
struct Envelope {
    result: RawJson,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    extensions: Vec<Reply>,
}

impl MethodCall {
    pub(super) fn new(
        service: &Service,
        id: &Id<'_>,
        params: Params<'static>,
        extensions: &Extensions,
    ) -> Self {
        Self::of(service, id, params, sender::inbound(service, extensions))
    }

    pub(super) fn of(
        service: &Service,
        id: &Id<'_>,
        params: Params<'static>,
        inbound: Inbound,
    ) -> Self {
        // Unlike JSON-RPC, Forrst has no request without an id, and no empty one.
        let id = match id {
            Id::Number(number) => number.to_string(),
            Id::Str(text) if !text.is_empty() => text.to_string(),
            _ => uuid::Uuid::now_v7().to_string(),
        };
        Self { service: service.clone(), id, params, inbound }
    }

    /// Calls the function `name` with the params as its arguments.
    pub(super) async fn function(self, name: &str) -> Outcome<RawJson> {
        let (function, arguments) = (json!(name), self.params.as_str().unwrap_or("{}"));
        let parts = format!(r#"{{"call":{{"function":{function},"arguments":{arguments}}}}}"#);
        let mut request = self.request(&parts)?;
        let entry = self.service.method_entry(name);
        request.call.version = entry.map(|entry| entry.version.clone());
        if entry.is_none_or(|entry| entry.runnable.is_none()) {
            return Ok(self.dispatch(request).await?.result);
        }
        let urn = Extension::Async.urn(Spelling::default());
        request.extensions.extend(Declaration::new(urn, &json!({"preferred": true})));
        let response = self.dispatch(request).await?;
        Ok(response.data(Extension::Async).cloned().unwrap_or(response.result))
    }

    async fn envelope(self) -> Outcome<Envelope> {
        let Some(parts) = self.params.as_str().filter(|_| self.params.is_object()) else {
            let message = "params: expected an object with the member `call`";
            let error = ErrorObject::new(ErrorCode::InvalidRequest, message);
            return Err(error::invalid_params(error));
        };
        let request = self.request(parts)?;
        let Response { result, extensions, .. } = self.dispatch(request).await?;
        Ok(Envelope { result, extensions })
    }

    fn discover(self) -> Outcome<Value> {
        self.inbound.scope().map_err(error::refusal)?;
        Ok(self.service.openrpc())
    }

    fn request(&self, parts: &str) -> Outcome<Request> {
        Request::from_parts(self.id.clone(), parts, self.service.settings().limits.nesting)
            .map_err(error::invalid_params)
    }

    async fn dispatch(self, request: Request) -> Outcome<Response> {
        drop(self.params);
        let response = self.service.dispatch(request, self.inbound).await.response;
        match response.errors.is_empty() {
            true => Ok(response),
            false => Err(error::failure(&response.errors, &response.extensions)),
        }
    }
}
