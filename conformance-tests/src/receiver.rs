//! The listener that takes a server's callbacks. All cases share it, each under a path of its own.

use std::{collections::HashMap, sync::Arc, time::Duration};

use axum::{
    Router,
    body::Bytes,
    extract::{DefaultBodyLimit, State},
    response::{IntoResponse, Response},
};
use forrst_core::callback::Secret;
use http::{HeaderMap, Method, StatusCode, Uri, header};
use parking_lot::Mutex;
use tokio::{
    net::TcpListener,
    sync::{mpsc, oneshot},
    time::timeout,
};
use url::Url;

use crate::{Callbacks, SetupError, session::unique};

const MAX_BODY_BYTES: usize = 16 << 20;
/// Deliveries beyond this many that a case has not read are dropped.
const MAX_UNREAD: usize = 4;

/// Listens until it is dropped.
pub(crate) struct Receiver {
    base: Url,
    pub(crate) secret: Option<Secret>,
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
    RedirectTo(String),
}

/// A request that has reached the receiver.
pub(crate) struct Delivery {
    pub(crate) method: Method,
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
        let secret = secret.as_deref().map(Secret::new).transpose().map_err(SetupError::new)?;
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
        Ok(Self { base, secret, slots, _stop: stop })
    }

    /// A fresh URL, which gives the answers of `script` in turn, and 200 after them.
    pub(crate) fn inbox(&self, script: Vec<Answer>) -> Inbox {
        let (name, mut url) = (unique("callback"), self.base.clone());
        url.set_path(&format!("{}/{name}", self.base.path().trim_end_matches('/')));
        let (sender, deliveries) = mpsc::channel(MAX_UNREAD);
        self.slots.lock().insert(name, Slot { script: script.into_iter(), deliveries: sender });
        Inbox { url: url.into(), deliveries }
    }
}

impl Inbox {
    pub(crate) async fn next_within(&mut self, patience: Duration) -> Option<Delivery> {
        timeout(patience, self.deliveries.recv()).await.ok().flatten()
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
    let _ = slot.deliveries.try_send(Delivery { method, headers, body });
    match slot.script.next() {
        Some(Answer::Status(status)) => status.into_response(),
        Some(Answer::RedirectTo(url)) => {
            (StatusCode::TEMPORARY_REDIRECT, [(header::LOCATION, url)]).into_response()
        }
        None => StatusCode::OK.into_response(),
    }
}
