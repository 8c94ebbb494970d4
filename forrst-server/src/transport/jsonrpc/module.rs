//! The methods as a module for an application's own jsonrpsee server.

use std::{collections::BTreeSet, sync::Arc};

use http::Extensions;
use jsonrpsee::{
    MethodCallback, MethodResponse, PendingSubscriptionSink, ResponsePayload, RpcModule,
    core::{SubscriptionError, SubscriptionResult},
    types::{Id, Params},
};
use parking_lot::Mutex;
use serde_json::value::to_raw_value;

use super::{
    error,
    methods::{CALL, DISCOVER, MethodCall},
    sender,
    subscribe::{self, EVENT, SUBSCRIBE, UNSUBSCRIBE},
};
use crate::service::Service;

impl Service {
    /// The service as JSON-RPC 2.0 methods, to merge into a jsonrpsee server's own module.
    ///
    /// Give the server [`Service::rpc_layer`] too. Without it, a service that has an authenticator
    /// refuses every caller, and one that has none answers pages of any origin.
    pub fn rpc_module(&self) -> RpcModule<()> {
        let mut module = RpcModule::new(());
        // No registration can fail: these names differ, and the others are reserved.
        let functions =
            self.host().registry.all().entries().into_iter().map(|entry| intern(&entry.name));
        for name in functions.chain([CALL, DISCOVER]).collect::<BTreeSet<_>>() {
            self.register(&mut module, name);
        }
        let service = self.clone();
        let method = move |params, pending, _, head| follow(service.clone(), params, pending, head);
        let _ = module.register_subscription(SUBSCRIBE, EVENT, UNSUBSCRIBE, method);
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
                // jsonrpsee has checked that they are JSON.
                let params = params.as_str().and_then(|text| serde_json::from_str(text).ok());
                let response = match call.answer(name, params).await {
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

async fn follow(
    service: Service,
    params: Params<'static>,
    pending: PendingSubscriptionSink,
    extensions: Extensions,
) -> SubscriptionResult {
    let (inbound, share) =
        (sender::inbound(&service, &extensions), service.budget().unbounded_share());
    let mut subscription = match subscribe::begin(&service, params.as_str(), &inbound, share).await
    {
        Ok(subscription) => subscription,
        Err(error) => {
            pending.reject(error).await;
            return Ok(());
        }
    };
    let sink = pending.accept().await?;
    let forward = async {
        // While the socket's buffer is full nothing more is read, so nothing piles up.
        while let Some(next) = subscription.next().await.transpose() {
            match next.map_err(error::refusal) {
                Ok(event) if sink.send(to_raw_value(&event)?).await.is_ok() => {}
                Ok(_) => break,
                Err(why) => return Err(SubscriptionError::from_json(to_raw_value(&why)?)),
            }
        }
        Ok(())
    };
    tokio::select! {
        ended = forward => ended,
        () = sink.closed() => Ok(()),
    }
}
