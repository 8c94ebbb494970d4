//! The built-in listener, for HTTP/1.1 and HTTP/2.

use std::{
    fmt, io,
    net::SocketAddr,
    pin::pin,
    sync::{Arc, OnceLock},
    time::Duration,
};

use axum::Router;
use tokio::{
    net::{TcpListener, TcpSocket, lookup_host},
    sync::Semaphore,
    task::JoinSet,
    time::{Instant, sleep},
};
use tokio_util::sync::CancellationToken;

#[cfg(feature = "tls")]
use super::tls::Tls;
use super::{
    connection::{self, Site},
    signals::termination,
};
use crate::{
    model::StartError,
    service::Service,
    transport::{guard, http},
};

/// What connections get for their last messages, after the grace that their calls get. If the drain has
/// used up all the time of a stop, they still get half of it.
const FAREWELL: Duration = Duration::from_secs(1);

/// A service on a bound socket. It answers once it is run.
#[must_use = "a server answers nothing until it is run"]
pub struct Server {
    service: Service,
    listener: TcpListener,
    address: SocketAddr,
    router: Router,
    #[cfg(feature = "tls")]
    tls: Option<Tls>,
}

impl Service {
    /// Serves `/forrst` on `address` until SIGINT or SIGTERM, then [shuts down](Service::shutdown).
    /// It also shuts down if it cannot listen.
    ///
    /// Without an authenticator it refuses an address that is not loopback, and requests whose
    /// `Host` or `Origin` is foreign, unless
    /// [`allow_unauthenticated`](crate::Builder::allow_unauthenticated) is set.
    pub async fn serve(&self, address: impl fmt::Display) -> Result<(), StartError> {
        let address = address.to_string();
        match self.bind(address).await {
            Ok(server) => server.run().await,
            Err(error) => {
                // The workers run already, and a process that just ended would cost them an attempt.
                self.shutdown().await;
                return Err(error);
            }
        }
        Ok(())
    }

    /// Binds `address` for [`Server::run`], as [`Service::serve`] would. Port 0 picks a free one.
    ///
    /// If this fails the workers go on, so [shut down](Service::shutdown) before the process ends.
    pub async fn bind(&self, address: impl fmt::Display) -> Result<Server, StartError> {
        let address = address.to_string();
        let failed = |source| StartError::Listen { address: address.clone(), source };
        let found: Vec<SocketAddr> = lookup_host(&address).await.map_err(failed)?.collect();
        if guard::applies(self) && !found.iter().all(guard::is_loopback) {
            return Err(StartError::config(format!(
                "{address} can be reached from other machines, and the service has no \
                 authenticator; add one, listen on 127.0.0.1, or allow unauthenticated callers"
            )));
        }
        let nowhere = Err(io::ErrorKind::AddrNotAvailable.into());
        let listener =
            found.into_iter().fold(nowhere, |bound, next| bound.or_else(|_| listen(next)));
        let listener = listener.map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        Ok(Server {
            service: self.clone(),
            listener,
            address,
            router: self.router(),
            #[cfg(feature = "tls")]
            tls: None,
        })
    }

    /// Runs operations without a listener until SIGINT or SIGTERM, then
    /// [shuts down](Service::shutdown).
    pub async fn work(&self) {
        termination(|| ()).await;
        self.shutdown().await;
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // Elsewhere this lets a restart take the port at once. On Windows it lets others steal it.
    socket.set_reuseaddr(!cfg!(windows))?;
    socket.bind(address)?;
    socket.listen(4096)
}

impl Server {
    /// The address that is bound.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// The URL of the Forrst endpoint, for a client.
    pub fn url(&self) -> String {
        #[cfg(feature = "tls")]
        if self.tls.is_some() {
            return format!("https://{}/forrst", self.address);
        }
        format!("http://{}/forrst", self.address)
    }

    /// Speaks HTTPS, and nothing else, with the certificate of `tls`.
    #[cfg(feature = "tls")]
    pub fn tls(mut self, tls: Tls) -> Self {
        self.tls = Some(tls);
        self
    }

    /// Serves the routes of `router` too, but not its fallback.
    ///
    /// # Panics
    ///
    /// If it has a route that the server has already, as [`Router::merge`] does.
    pub fn merge(mut self, router: Router) -> Self {
        self.router = self.router.merge(router);
        self
    }

    /// Answers until SIGINT or SIGTERM, then as [`Server::run_until`]. A second signal cuts the
    /// drain short. SIGHUP reloads the TLS certificate, if there is one.
    ///
    /// The signals are caught from this call on, even before the future is awaited.
    pub fn run(self) -> impl Future<Output = ()> + Send {
        #[cfg(feature = "tls")]
        let first = {
            let tls = self.tls.clone();
            termination(move || tls.iter().for_each(Tls::reload_in_background))
        };
        #[cfg(not(feature = "tls"))]
        let first = termination(|| ());
        let service = self.service.clone();
        async move {
            let (began, beginning) = tokio::sync::oneshot::channel();
            let mut running = pin!(self.run_until(async {
                first.await;
                let _ = began.send(termination(|| ()));
            }));
            let second = async {
                match beginning.await {
                    Ok(second) => second.await,
                    Err(_) => std::future::pending().await,
                }
            };
            tokio::select! {
                () = &mut running => return,
                () = second => service.engine().inspect(|engine| engine.hurry()),
            };
            running.await;
        }
    }

    /// Answers until `stop`, and on through the service's [shutdown](Service::shutdown), so that
    /// clients get the results of what drains. Then it closes the connections, WebSockets too.
    pub async fn run_until(self, stop: impl Future<Output = ()>) {
        let Self { service, listener, router, .. } = self;
        let settings = service.settings();
        let unknown =
            async || http::respond(*http::refusal(404, "nothing is here; Forrst is at /forrst"));
        let site = Arc::new(Site {
            service: service.clone(),
            router: router.fallback_service(service.with_cors(Router::new().fallback(unknown))),
            closing: CancellationToken::new(),
            slots: Semaphore::new(settings.limits.connections.min(Semaphore::MAX_PERMITS)).into(),
            deadline: OnceLock::new(),
            #[cfg(feature = "tls")]
            tls: self.tls,
        });
        let mut connections = JoinSet::new();
        let accepting = async {
            // At the limit, further clients wait in the system's queue.
            while let Ok(slot) = site.slots.clone().acquire_owned().await {
                match listener.accept().await {
                    Ok((tcp, peer)) => {
                        drop(connections.spawn(connection::serve(site.clone(), tcp, peer, slot)))
                    }
                    Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                    Err(error) => {
                        tracing::error!(%error, "cannot accept a connection");
                        sleep(Duration::from_millis(250)).await;
                    }
                }
                while connections.try_join_next().is_some() {}
            }
        };
        let stopping = async {
            stop.await;
            tracing::info!("shutting down");
            let end = Instant::now() + settings.drain + settings.grace;
            service.shutdown().await;
            end
        };
        let end = tokio::select! {
            () = accepting => Instant::now(),
            end = stopping => end,
        };
        drop(listener);
        let now = Instant::now();
        let deadline = *site
            .deadline
            .get_or_init(|| end.min(now + settings.grace + FAREWELL).max(now + FAREWELL / 2));
        site.closing.cancel();
        while connections.join_next().await.is_some() {}
        if let Some(engine) = service.engine() {
            engine.close(deadline).await;
        }
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("address", &self.address).finish_non_exhaustive()
    }
}
