//! The listener that takes a server's callbacks. All cases share it, each under a path of its own.

use std::{collections::HashMap, sync::Arc, time::Duration};

use axum::{
    Router,
    body::Bytes,
    extract::{DefaultBodyLimit, State},
    response::{IntoResponse, Response},
};
use base64::prelude::{BASE64_STANDARD, Engine};
use forrst_core::callback::Secret;
use http::{HeaderMap, Method, StatusCode, Uri, header};
use parking_lot::Mutex;
use tokio::{
    net::TcpListener,
    sync::{mpsc, oneshot},
    time::timeout,
};
use url::Url;

use crate::{
    Callbacks, SetupError,
    session::{Session, unique},
};

const MAX_BODY_BYTES: usize = 16 << 20;
/// Deliveries beyond this many that a case has not read are dropped.
const MAX_UNREAD: usize = 4;

/// Listens until it is dropped.
pub(crate) struct Receiver {
    base: Url,
    /// The keys that the shared secret may stand for; none if it was not given.
    pub(crate) keys: Vec<Secret>,
    slots: Slots,
    _stop: oneshot::Sender<()>,
}

/// By the last segment of the path.
type Slots = Arc<Mutex<HashMap<String, Slot>>>;

struct Slot {
    script: std::vec::IntoIter<Answer>,
    deliveries: mpsc::Sender<Delivery>,
}

/// What the receiver says to one delivery.
pub(crate) enum Answer {
    Status(StatusCode),
    Redirect(StatusCode, String),
}

/// A request that has reached the receiver.
pub(crate) struct Delivery {
    pub(crate) method: Method,
    pub(crate) uri: Uri,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Bytes,
}

/// What arrives at one URL.
pub(crate) struct Inbox {
    pub(crate) url: String,
    deliveries: mpsc::Receiver<Delivery>,
}

impl Receiver {
    pub(crate) async fn open(settings: &Callbacks) -> Result<Self, SetupError> {
        let Callbacks { listen, url, secret } = settings;
        let keys = secret.as_deref().map(keys_of).transpose()?.unwrap_or_default();
        let unable =
            |why| SetupError::new(format!("cannot listen for callbacks on {listen:?}: {why}"));
        let listener = TcpListener::bind(listen).await.map_err(unable)?;
        let address = listener.local_addr().map_err(unable)?;
        if url.is_none() && address.ip().is_unspecified() {
            return Err(SetupError::new(format!(
                "a server cannot send callbacks to {listen:?}; give the URL under which it reaches this machine"
            )));
        }
        let base = Url::parse(&url.clone().unwrap_or_else(|| format!("http://{address}"))).ok();
        let base = base.filter(|base| matches!(base.scheme(), "http" | "https"));
        let base = base.ok_or_else(|| {
            SetupError::new("the URL for callbacks must begin with http:// or https://")
        })?;

        let (slots, (stop, stopped)) = (Slots::default(), oneshot::channel());
        let app = Router::new().fallback(take).layer(DefaultBodyLimit::max(MAX_BODY_BYTES));
        let server = axum::serve(listener, app.with_state(slots.clone()));
        tokio::spawn(
            server
                .with_graceful_shutdown(async { stopped.await.unwrap_or_default() })
                .into_future(),
        );
        Ok(Self { base, keys, slots, _stop: stop })
    }

    /// A fresh URL, which gives the answers of `script` in turn, and 200 after them.
    pub(crate) fn inbox(&self, script: Vec<Answer>) -> Inbox {
        let (name, mut url) = (unique("callback"), self.base.clone());
        url.set_path(&format!("{}/{name}", self.base.path().trim_end_matches('/')));
        url.query_pairs_mut().append_pair("from", "conformance");
        let (sender, deliveries) = mpsc::channel(MAX_UNREAD);
        self.slots.lock().insert(name, Slot { script: script.into_iter(), deliveries: sender });
        Inbox { url: url.into(), deliveries }
    }
}

/// That `whsec_` announces base64 is this project's custom, so the text's own bytes are a key too.
fn keys_of(secret: &str) -> Result<Vec<Secret>, SetupError> {
    let decoded = Secret::new(secret).map_err(SetupError::new)?;
    let literal = Secret::new(&format!("whsec_{}", BASE64_STANDARD.encode(secret)));
    Ok([decoded].into_iter().chain(literal).collect())
}

impl Inbox {
    /// Waits off the case's clock.
    pub(crate) async fn next_within(
        &mut self,
        session: &Session,
        patience: Duration,
    ) -> Option<Delivery> {
        session.clock.stopped_for(timeout(patience, self.deliveries.recv())).await.ok().flatten()
    }
}

async fn take(
    State(slots): State<Slots>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    let mut slots = slots.lock();
    let Some(slot) = uri.path().rsplit('/').next().and_then(|name| slots.get_mut(name)) else {
        return StatusCode::NOT_FOUND.into_response();
    };
    let _ = slot.deliveries.try_send(Delivery { method, uri, headers, body });
    match slot.script.next() {
        Some(Answer::Status(status)) => status.into_response(),
        Some(Answer::Redirect(status, url)) => (status, [(header::LOCATION, url)]).into_response(),
        None => StatusCode::OK.into_response(),
    }
}
