//! The settings of a client.

use std::{fmt, time::Duration};

use forrst_core::{Context, extension::Spelling};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::{
    Client, Error,
    client::Settings,
    error::BoxError,
    retry::Bounds,
    schedule::FOREVER,
    transport::{Auth, Endpoint, Http, Options, read_roots},
};

/// Sets up a [`Client`]. A bad setting is reported by [`build`](Self::build).
#[must_use]
pub struct ClientBuilder {
    url: String,
    options: Options,
    http_client: Option<reqwest::Client>,
    jsonrpc: bool,
    settings: Settings,
    mistake: Option<Error>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            spelling: Spelling::default(),
            caller: None,
            context: Context::default(),
            transport_timeout: Duration::from_secs(60),
            bounds: Bounds { retries: 4, window: Duration::from_secs(120) },
            automatic_keys: true,
            live_updates: true,
        }
    }
}

impl ClientBuilder {
    pub(crate) fn new(url: String) -> Self {
        let settings = Settings::default();
        let options = Options {
            headers: HeaderMap::new(),
            auth: None,
            roots: Vec::new(),
            timeout: settings.transport_timeout,
            max_response_bytes: 32 << 20,
        };
        Self { url, options, http_client: None, jsonrpc: false, settings, mistake: None }
    }

    /// The spelling of extension URNs. The PHP server takes only [`Spelling::Cline`].
    pub fn spelling(mut self, spelling: Spelling) -> Self {
        self.settings.spelling = spelling;
        self
    }

    /// Sends `Authorization: Bearer TOKEN`.
    pub fn bearer_token(self, token: impl AsRef<str>) -> Self {
        self.header("authorization", format!("Bearer {}", token.as_ref()))
    }

    /// Sends a header with every request, in place of an earlier one of that name.
    pub fn header(mut self, name: impl AsRef<str>, value: impl AsRef<str>) -> Self {
        match header(name.as_ref(), value.as_ref()) {
            Ok((name, value)) => drop(self.options.headers.insert(name, value)),
            Err(error) => self.mistake = self.mistake.or(Some(error)),
        }
        self
    }

    /// Gets credentials that expire. `hook` runs before the first request, and again when the
    /// server answers 401; the refused request is then sent once more. Its headers replace fixed
    /// ones of the same name.
    pub fn auth<Hook, Fut, E>(mut self, hook: Hook) -> Self
    where
        Hook: Fn() -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<HeaderMap, E>> + Send + 'static,
        E: Into<BoxError>,
    {
        self.options.auth = Some(Auth::new(Box::new(move || {
            let headers = hook();
            Box::pin(async move { headers.await.map_err(Into::into) })
        })));
        self
    }

    /// The name that this service gives itself in `context.caller`. A server without
    /// authentication scopes keys and lists by it.
    pub fn caller(mut self, caller: impl Into<String>) -> Self {
        self.settings.caller = Some(caller.into());
        self
    }

    /// Context members for every request. Those of a call go on top.
    pub fn context(mut self, context: Context) -> Self {
        self.settings.context = context;
        self
    }

    /// The time for one request and its response: 60 s by default. It does not bound an operation.
    pub fn transport_timeout(mut self, timeout: Duration) -> Self {
        self.settings.transport_timeout = timeout.min(FOREVER);
        self.options.timeout = self.settings.transport_timeout;
        self
    }

    /// The largest response body, in bytes: 32 MiB by default.
    pub fn max_response_bytes(mut self, bytes: usize) -> Self {
        self.options.max_response_bytes = bytes;
        self
    }

    /// How often a request is tried again: 4 by default, and 0 for never. The polls of `wait` and
    /// `updates` are bounded by [`retry_window`](Self::retry_window) alone.
    pub fn max_retries(mut self, retries: u32) -> Self {
        self.settings.bounds.retries = retries;
        self
    }

    /// How long after a request's first fault it is still tried again: 2 minutes by default. This
    /// is the longest outage that `wait` rides out.
    pub fn retry_window(mut self, window: Duration) -> Self {
        self.settings.bounds.window = window;
        self
    }

    /// Whether `start`, `send` and `retry` make up an idempotency key, as they do by default.
    /// Without a key, a request that may have arrived is not tried again.
    pub fn automatic_keys(mut self, automatic: bool) -> Self {
        self.settings.automatic_keys = automatic;
        self
    }

    /// Whether operations are followed by long polls or subscriptions where the server offers them,
    /// as they are by default. Without them the client only polls, as often as the server asks.
    pub fn live_updates(mut self, live: bool) -> Self {
        self.settings.live_updates = live;
        self
    }

    /// Trusts the certificate authorities in `pem`, beside those of the system.
    pub fn root_certificates(mut self, pem: impl AsRef<[u8]>) -> Self {
        match read_roots(pem.as_ref()) {
            Ok(roots) => self.options.roots.extend(roots),
            Err(error) => self.mistake = self.mistake.or(Some(error)),
        }
        self
    }

    /// Uses your own HTTP client, for a proxy of your choice or mutual TLS. Its
    /// redirect policy applies, so build it with `redirect(Policy::none())`. Its total timeout
    /// gives way to [`transport_timeout`](Self::transport_timeout).
    pub fn http_client(mut self, client: reqwest::Client) -> Self {
        self.http_client = Some(client);
        self
    }

    /// Whether an `http://` or `https://` URL is a JSON-RPC 2.0 endpoint, such as this project's
    /// `/jsonrpc`. A `ws://` or `wss://` URL always is.
    #[cfg(feature = "jsonrpc")]
    pub fn jsonrpc(mut self, jsonrpc: bool) -> Self {
        self.jsonrpc = jsonrpc;
        self
    }

    /// Checks the settings. No connection is made yet.
    pub fn build(self) -> Result<Client, Error> {
        if let Some(mistake) = self.mistake {
            return Err(mistake);
        }
        if self.options.timeout.is_zero() {
            return Err(Error::invalid("the transport timeout must be longer than zero"));
        }
        if self.http_client.is_some() && !self.options.roots.is_empty() {
            let message = "root_certificates cannot change an http_client; add them to that client";
            return Err(Error::invalid(message));
        }
        let endpoint = Endpoint::new(&self.url, self.options)?;
        match endpoint.socket_file()? {
            #[cfg(unix)]
            Some(path) if !self.jsonrpc && self.http_client.is_none() => {
                return Ok(Client::over(
                    crate::transport::Unix::new(endpoint, path),
                    self.settings,
                ));
            }
            Some(_) => {
                return Err(Error::invalid(
                    "a unix: URL needs a Unix system, and takes neither JSON-RPC nor an http_client",
                ));
            }
            None => {}
        }
        match (self.jsonrpc || endpoint.is_socket(), self.http_client) {
            (false, client) => Ok(Client::over(Http::new(endpoint, client)?, self.settings)),
            (true, Some(_)) => {
                Err(Error::invalid("JSON-RPC cannot use an http_client; leave one of the two out"))
            }
            #[cfg(feature = "jsonrpc")]
            (true, None) => {
                Ok(Client::over(crate::transport::JsonRpc::new(endpoint)?, self.settings))
            }
            #[cfg(not(feature = "jsonrpc"))]
            (true, None) => Err(Error::invalid(
                "a ws:// or wss:// URL needs the feature `jsonrpc` of forrst-client",
            )),
        }
    }
}

/// Any header may hold a secret, so none is shown, not even a malformed name.
fn header(name: &str, value: &str) -> Result<(HeaderName, HeaderValue), Error> {
    let name = HeaderName::try_from(name).map_err(|_| {
        Error::invalid("a header's name is invalid; use letters, digits and hyphens only")
    })?;
    let mut value = HeaderValue::try_from(value).map_err(|_| {
        Error::invalid(format!("the {name} header has a line break or another control character"))
    })?;
    value.set_sensitive(true);
    Ok((name, value))
}

impl fmt::Debug for ClientBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientBuilder").field("settings", &self.settings).finish_non_exhaustive()
    }
}
