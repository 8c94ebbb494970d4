//! Forrst over JSON-RPC 2.0, through jsonrpsee's HTTP and WebSocket clients.

mod failure;
mod socket;
mod wire;

use std::{
    fmt,
    sync::{Arc, OnceLock},
    time::Duration,
};

use forrst_core::{OperationId, RawJson, Request, extension::Target, operations::Event};
use futures_util::{StreamExt, TryFutureExt, future::BoxFuture, stream};
use jsonrpsee::{
    core::client::{ClientT, Error as RpcError, Subscription, SubscriptionClientT},
    http_client::HttpClient,
    ws_client::{PingConfig, WsClient, WsClientBuilder},
};
use rustls::ClientConfig;
use tokio::{
    sync::Mutex,
    time::{Instant, timeout},
};

use self::wire::{Named, Parts};
use super::{
    Answer, Endpoint, Fault, Plain, Records, Transport,
    endpoint::{Credentials, POOL_IDLE, refuses_credentials},
    enveloped,
    http::default_client,
    tls,
};
use crate::{Error, error::BoxError};

pub(crate) struct JsonRpc {
    endpoint: Endpoint,
    /// There is one if the URL asks for TLS.
    tls: Option<ClientConfig>,
    /// Locked while connecting, so that requests which begin together share one connection.
    current: Mutex<Option<Arc<Link>>>,
    /// For downloads, which JSON-RPC cannot carry. Most clients never need it.
    plain: OnceLock<reqwest::Client>,
}

/// One of jsonrpsee's clients. Their headers are fixed, so new credentials need a new one.
struct Link {
    client: Rpc,
    credentials: Credentials,
    used: parking_lot::Mutex<Instant>,
}

enum Rpc {
    Http(Box<HttpClient>),
    Socket(Box<WsClient>),
}

impl Link {
    /// Notes a use, and says whether the connections may be about to be closed as idle.
    fn was_idle(&self) -> bool {
        let before = std::mem::replace(&mut *self.used.lock(), Instant::now());
        matches!(self.client, Rpc::Http(_)) && before.elapsed() > POOL_IDLE
    }

    fn is_lost(&self) -> bool {
        matches!(&self.client, Rpc::Socket(socket) if !socket.is_connected())
    }
}

impl JsonRpc {
    pub(crate) fn new(endpoint: Endpoint) -> Result<Self, Error> {
        let secure = matches!(endpoint.url.scheme(), "https" | "wss");
        let tls = secure.then(|| tls::configure(&endpoint.options.roots)).transpose()?;
        Ok(Self { endpoint, tls, current: Mutex::new(None), plain: OnceLock::new() })
    }

    /// The credentials of a socket that was lost. They may be as old as the socket.
    fn stale(&self) -> Credentials {
        // If it is locked, somebody is replacing the socket already.
        let current = self.current.try_lock().ok()?;
        current.as_ref().filter(|link| link.is_lost())?.credentials.clone()
    }

    async fn link(&self, credentials: Credentials) -> Result<Arc<Link>, Error> {
        let link = async {
            let mut current = self.current.lock().await;
            let usable = |link: &&Arc<Link>| {
                !link.is_lost() && !link.was_idle() && link.credentials == credentials
            };
            if let Some(link) = current.as_ref().filter(usable) {
                return Ok(link.clone());
            }
            let client = self.connect(&credentials).await;
            let client = client.map_err(|error| failure::of_connect(&self.endpoint, error))?;
            Ok(current
                .insert(Arc::new(Link { client, credentials, used: Instant::now().into() }))
                .clone())
        };
        let link = timeout(self.endpoint.connect_timeout(), link).await;
        link.map_err(|late| self.endpoint.unreachable(late.into()))?
    }

    async fn connect(&self, credentials: &Credentials) -> Result<Rpc, RpcError> {
        let Endpoint { url, options } = &self.endpoint;
        let mut headers = Endpoint::own_headers();
        headers.insert(forrst_core::reserved::HEADER, 1.into());
        headers.extend(wire::one_line_each(&self.endpoint.headers(credentials)));
        let size = u32::try_from(options.max_response_bytes).unwrap_or(u32::MAX);
        if !self.endpoint.is_socket() {
            let builder = HttpClient::builder()
                .set_headers(headers)
                .connect_timeout(self.endpoint.connect_timeout())
                .request_timeout(options.timeout)
                .max_request_size(u32::MAX)
                .max_response_size(size);
            let builder =
                self.tls.iter().fold(builder, |it, tls| it.with_custom_cert_store(tls.clone()));
            return Ok(Rpc::Http(builder.build(url)?.into()));
        }
        // Nothing else shows that a quiet subscription's socket has died.
        let silence = options.timeout.clamp(Duration::from_secs(1), Duration::from_secs(60));
        let builder = WsClientBuilder::new()
            .set_headers(headers)
            .request_timeout(options.timeout)
            .max_request_size(u32::MAX)
            .max_response_size(size)
            .enable_ws_ping(PingConfig::new().ping_interval(silence / 3).inactive_limit(silence));
        Ok(Rpc::Socket(socket::open(builder, url, self.tls.clone()).await?.into()))
    }

    async fn call(&self, request: &Request, credentials: Credentials) -> Result<Answer, Fault> {
        let (link, params) = (self.link(credentials).await?, Named(Parts::of(request)));
        let outcome: Result<RawJson, _> = match &link.client {
            Rpc::Http(http) => http.request(wire::CALL, params).await,
            Rpc::Socket(socket) => socket.request(wire::CALL, params).await,
        };
        let response = match outcome {
            Ok(result) => wire::success(&result)?,
            Err(RpcError::Call(error)) => wire::failure(&error),
            Err(error) => return Err(failure::of_exchange(&self.endpoint, error).into()),
        };
        Ok(Answer { response, retry_after: None })
    }

    async fn open(
        self: Arc<Self>,
        id: &OperationId,
        credentials: Credentials,
    ) -> Result<Records, Fault> {
        let link = self.link(credentials).await?;
        let Rpc::Socket(socket) = &link.client else { return Ok(stream::empty().boxed()) };
        let params = Named(Target::new(id.clone()));
        let events = match socket.subscribe(wire::SUBSCRIBE, params, wire::UNSUBSCRIBE).await {
            Ok(events) => events,
            Err(RpcError::Call(error)) => {
                return Err(Error::server(wire::failure(&error).errors).into());
            }
            Err(error) => return Err(failure::of_exchange(&self.endpoint, error).into()),
        };
        Ok(self.records(link, events))
    }

    /// The stream holds its link, which would otherwise close when new credentials replace it.
    fn records(self: Arc<Self>, link: Arc<Link>, events: Subscription<RawJson>) -> Records {
        let read = |event: serde_json::Result<RawJson>| {
            let checked = enveloped(&event?).ok_or("it has a member of a reserved name")?;
            Ok(checked.result.parse::<Event>()?.operation)
        };
        let unreadable =
            |why: BoxError| Error::protocol(format!("an event of a subscription: {why}")).into();
        let records = events.map(move |event| read(event).map_err(unreadable));
        let end = stream::once(async move {
            let cause = match &link.client {
                Rpc::Socket(socket) if link.is_lost() => socket.on_disconnect().await,
                _ => RpcError::Transport("the subscription ended early".into()),
            };
            Err(failure::of_exchange(&self.endpoint, cause).into())
        });
        records.chain(end).boxed()
    }
}

impl Transport for JsonRpc {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Answer, Fault>> {
        let call = move |credentials| self.call(request, credentials);
        Box::pin(self.endpoint.authorized(self.stale(), call, refuses_credentials))
    }

    /// The server's router has `/forrst` beside `/jsonrpc`.
    fn plain(&self) -> Result<Plain<'_>, Error> {
        let (endpoint, mut base) = (&self.endpoint, self.endpoint.url.clone());
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        let prefix = endpoint.url.path().trim_end_matches('/').strip_suffix("/jsonrpc");
        let (Some(prefix), Ok(())) = (prefix, base.set_scheme(scheme)) else {
            return Err(Error::invalid(
                "the JSON-RPC URL does not end in /jsonrpc, so the server's plain HTTP routes \
                 cannot be found; use a client of its Forrst endpoint for this",
            ));
        };
        base.set_path(&format!("{prefix}/forrst"));
        let client = match self.plain.get() {
            Some(client) => client,
            None => {
                let client = default_client(endpoint, false)?;
                self.plain.get_or_init(|| client)
            }
        };
        Ok(Plain { endpoint, client, base })
    }

    fn subscribe(self: Arc<Self>, id: &OperationId) -> Option<Records> {
        let id = self.endpoint.is_socket().then(|| id.clone())?;
        let records = async move {
            let open = |credentials| self.clone().open(&id, credentials);
            self.endpoint.authorized(self.stale(), open, |_| false).await
        };
        Some(records.try_flatten_stream().boxed())
    }
}

impl fmt::Debug for JsonRpc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("JsonRpc").field(&self.endpoint).finish()
    }
}
