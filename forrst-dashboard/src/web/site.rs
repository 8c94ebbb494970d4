//! What all requests share.

use std::{collections::HashMap, sync::Arc};

use forrst_server::{Caller, Service};
use parking_lot::Mutex;

/// Turns the token that a visitor types into a session, which their browser then keeps in a cookie.
///
/// The dashboard stores nothing. With several nodes, each has to know the sessions that another has opened.
#[doc(hidden)]
pub trait SignIn: Send + Sync + 'static {
    /// A new session, if the token is known. It may have letters, digits and any of `-._~+/=`.
    fn open(&self, token: &str) -> Option<String>;

    /// Whose session that is, unless it has ended. This is asked for each request, and every few seconds
    /// while a page is open.
    fn caller(&self, session: &str) -> Option<Caller>;
}

/// The most streams that stay open. Further pages ask again every few seconds.
const STREAMS: usize = 500;

/// The same for one browser, which has only six connections over HTTP/1.1.
const STREAMS_PER_BROWSER: usize = 3;

pub(crate) struct Site {
    /// It acts as the application, so a page must not use it but to admit a visitor or a token.
    pub(super) service: Service,
    pub(crate) sign_in: Option<Arc<dyn SignIn>>,
    /// How many streams each browser has open.
    streams: Mutex<HashMap<String, usize>>,
}

/// The right to keep a stream open.
pub(super) struct Seat(Arc<Site>, String);

impl Site {
    pub(crate) fn new(service: Service, sign_in: Option<Arc<dyn SignIn>>) -> Arc<Self> {
        Arc::new(Self { service, sign_in, streams: Mutex::default() })
    }

    pub(super) fn seat(self: &Arc<Self>, browser: &str) -> Option<Seat> {
        let mut streams = self.streams.lock();
        let own = streams.get(browser).copied().unwrap_or(0);
        (own < STREAMS_PER_BROWSER && streams.values().sum::<usize>() < STREAMS).then(|| {
            streams.insert(browser.to_owned(), own + 1);
            Seat(self.clone(), browser.to_owned())
        })
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut streams = self.0.streams.lock();
        streams.entry(self.1.clone()).and_modify(|count| *count -= 1);
        streams.retain(|_, count| *count > 0);
    }
}
