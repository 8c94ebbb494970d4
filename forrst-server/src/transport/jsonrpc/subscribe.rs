//! `forrst.subscribe`, `forrst.event` and `forrst.unsubscribe`.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use forrst_core::{ErrorCode, ErrorObject, OperationId};
use jsonrpsee::types::{ErrorObjectOwned, Params};
use parking_lot::Mutex;
use serde::Deserialize;
use tokio_util::sync::CancellationToken;

use super::{
    error::{self, Outcome},
    frame,
};
use crate::{
    engine::{Detail, Interest, Subscription},
    model::{Budget, Share, decode},
    pipeline::Inbound,
    service::Service,
};

pub(super) const SUBSCRIBE: &str = "forrst.subscribe";
pub(super) const UNSUBSCRIBE: &str = "forrst.unsubscribe";
pub(super) const EVENT: &str = "forrst.event";

/// A misspelt member is refused, because without an id the subscription is to all operations.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Wanted {
    operation_id: Option<OperationId>,
}

pub(super) async fn begin(
    service: &Service,
    params: Option<&str>,
    inbound: &Inbound,
    share: Share,
) -> Outcome<Subscription> {
    let scope = inbound.scope().map_err(error::refusal)?;
    let wanted: Result<Wanted, ErrorObject> = decode(params.unwrap_or("{}"), "/params");
    let id = wanted.map_err(error::invalid_params)?.operation_id;
    let engine = service.host().require_engine().map_err(error::refusal)?;
    engine
        .subscribe(Interest { id, scope, detail: Detail::Whole, share, view: None })
        .await
        .map_err(error::refusal)
}

/// The answer to a `forrst.subscribe` whose events could not be delivered.
pub(super) fn misplaced() -> ErrorObjectOwned {
    let message = "subscriptions need a WebSocket, and forrst.subscribe cannot be part of a batch";
    error::failure(&[ErrorObject::new(ErrorCode::InvalidRequest, message)], &[])
}

/// The subscriptions of one socket at `/jsonrpc`.
#[derive(Default)]
pub(super) struct Subscriptions {
    begun: AtomicU64,
    open: Mutex<HashMap<u64, CancellationToken>>,
}

/// One of them. It is open until it is dropped.
pub(super) struct Following {
    all: Arc<Subscriptions>,
    number: u64,
    ended: CancellationToken,
    subscription: Subscription,
}

impl Subscriptions {
    pub(super) fn add(self: &Arc<Self>, subscription: Subscription) -> Following {
        let (number, ended) = (self.begun.fetch_add(1, Relaxed) + 1, CancellationToken::new());
        self.open.lock().insert(number, ended.clone());
        Following { all: self.clone(), number, ended, subscription }
    }

    /// Ends the one that `params` name, and says whether there was such a one.
    pub(super) fn end(&self, params: Option<&str>) -> bool {
        let number = Params::new(params).one::<u64>().ok();
        number.and_then(|it| self.open.lock().remove(&it)).inspect(|it| it.cancel()).is_some()
    }
}

impl Following {
    pub(super) fn number(&self) -> u64 {
        self.number
    }

    /// The next notification, or `None` after the last.
    pub(super) async fn next(&mut self, budget: &Budget) -> Option<String> {
        let next = self.ended.run_until_cancelled(self.subscription.next()).await?.transpose()?;
        let next = next.and_then(|event| match budget.check_answer(&event) {
            Ok(()) => Ok(event),
            Err(full) => Err(full.with_detail("operation_id", event.operation.operation_id)),
        });
        if next.is_err() {
            self.ended.cancel();
        }
        Some(frame::event(EVENT, self.number, next.map_err(error::refusal)))
    }
}

impl Drop for Following {
    fn drop(&mut self) {
        self.all.open.lock().remove(&self.number);
    }
}
