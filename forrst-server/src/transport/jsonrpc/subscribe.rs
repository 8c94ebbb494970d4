//! `forrst.subscribe`, `forrst.event` and `forrst.unsubscribe`.

use forrst_core::{ErrorCode, ErrorObject, OperationId};
use http::Extensions;
use jsonrpsee::{
    PendingSubscriptionSink, RpcModule,
    core::{SubscriptionError, SubscriptionResult},
    types::{ErrorObjectOwned, Params},
};
use serde::Deserialize;
use serde_json::value::to_raw_value;
use tokio_util::task::TaskTracker;

use super::{error, sender};
use crate::{Service, decode::decode, engine::Subscription};

pub(super) const SUBSCRIBE: &str = "forrst.subscribe";

/// The subscriptions of one socket, which it waits for before it closes at a shutdown.
#[derive(Clone, Default)]
pub(super) struct Open(pub(super) TaskTracker);

/// A misspelt member is refused, because without an id the subscription is to all operations.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Wanted {
    operation_id: Option<OperationId>,
}

pub(super) fn register(service: Service, module: &mut RpcModule<()>) {
    let method =
        move |params, pending, _, extensions| follow(service.clone(), params, pending, extensions);
    let _ = module.register_subscription(SUBSCRIBE, "forrst.event", "forrst.unsubscribe", method);
}

async fn follow(
    service: Service,
    params: Params<'static>,
    pending: PendingSubscriptionSink,
    extensions: Extensions,
) -> SubscriptionResult {
    let _open = extensions.get::<Open>().map(|open| open.0.token());
    let mut subscription = match begin(&service, params, &extensions).await {
        Ok(subscription) => subscription,
        Err(error) => {
            pending.reject(error).await;
            return Ok(());
        }
    };
    let sink = pending.accept().await?;
    let forward = async {
        // While the socket's buffer is full nothing more is read, so nothing piles up.
        loop {
            match subscription.next().await {
                Ok(Some(event)) if sink.send(to_raw_value(&event)?).await.is_ok() => {}
                Ok(_) => return Ok(()),
                Err(why) => {
                    return Err(SubscriptionError::from_json(to_raw_value(&error::refusal(why))?));
                }
            }
        }
    };
    tokio::select! {
        ended = forward => ended,
        () = sink.closed() => Ok(()),
    }
}

async fn begin(
    service: &Service,
    params: Params<'static>,
    extensions: &Extensions,
) -> Result<Subscription, ErrorObjectOwned> {
    let scope = sender::inbound(service, extensions).scope().map_err(error::refusal)?;
    let wanted: Result<Wanted, ErrorObject> = decode(params.as_str().unwrap_or("{}"), "/params");
    let id = wanted.map_err(error::invalid_params)?.operation_id;
    let engine = service.require_engine().map_err(error::refusal)?;
    engine.subscribe(id, scope).await.map_err(error::refusal)
}

/// The answer to a `forrst.subscribe` whose events could not be delivered.
pub(super) fn misplaced() -> ErrorObjectOwned {
    let message = "forrst.subscribe needs a WebSocket, and cannot be part of a batch";
    error::failure(&[ErrorObject::new(ErrorCode::InvalidRequest, message)], &[])
}
