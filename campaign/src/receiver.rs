//! Takes the nodes' callbacks.

use std::{collections::HashSet, net::SocketAddr, sync::Arc};

use axum::{Router, body::Bytes, extract::State, http::StatusCode, routing::post};
use forrst_client::{CallbackVerifier, HeaderMap, OperationId};
use parking_lot::Mutex;
use tokio::{net::TcpListener, sync::watch};

use crate::{
    Result,
    history::{Event, Log, View},
    node::SECRET,
    plan::WORK,
};

/// The first try of one callback in this many is refused.
const REFUSE_EVERY: usize = 20;

pub(crate) struct Receiver {
    pub(crate) address: SocketAddr,
    log: Arc<Log>,
    verifier: CallbackVerifier,
    tried: Mutex<HashSet<OperationId>>,
    taken: watch::Sender<HashSet<OperationId>>,
}

impl Receiver {
    pub(crate) async fn start(log: Arc<Log>) -> Result<Arc<Self>> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let receiver = Arc::new(Self {
            address: listener.local_addr()?,
            log,
            verifier: CallbackVerifier::new(SECRET)?,
            tried: Mutex::default(),
            taken: watch::Sender::default(),
        });
        let router = Router::new().route("/", post(receive)).with_state(receiver.clone());
        tokio::spawn(axum::serve(listener, router).into_future());
        Ok(receiver)
    }

    /// Returns once the callback of that operation has been taken.
    pub(crate) async fn taken(&self, id: &OperationId) {
        let _ = self.taken.subscribe().wait_for(|taken| taken.contains(id)).await;
    }

    fn refuses(&self, id: &OperationId) -> bool {
        let mut tried = self.tried.lock();
        tried.insert(id.clone()) && tried.len().is_multiple_of(REFUSE_EVERY)
    }
}

async fn receive(State(it): State<Arc<Receiver>>, headers: HeaderMap, body: Bytes) -> StatusCode {
    let Ok(callback) = it.verifier.verify(&headers, &body) else {
        return StatusCode::UNAUTHORIZED;
    };
    let id = callback.operation_id();
    if it.refuses(id) {
        return StatusCode::SERVICE_UNAVAILABLE;
    }
    let view = View { status: callback.status(), result: callback.result(WORK).ok(), steps: None };
    it.log.event(id, Event::CalledBack(view));
    it.taken.send_if_modified(|taken| taken.insert(id.clone()));
    StatusCode::NO_CONTENT
}
