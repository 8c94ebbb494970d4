//! Accepts connections.

use std::{fmt, path::Path, sync::Arc, time::Duration};

use tokio::{
    net::UnixListener,
    sync::Semaphore,
    task::JoinSet,
    time::{sleep, timeout},
};

use super::{connection, file::SocketFile};
use crate::{model::StartError, service::Service};

/// A service on a bound Unix socket. It answers once it is run.
#[must_use = "a socket answers nothing until it is run"]
pub struct UnixSocket {
    service: Service,
    // It goes first, so that the file that it removes cannot be a successor's.
    file: SocketFile,
    listener: UnixListener,
}

impl Service {
    /// Binds a Unix socket at `path`, which only this process's user can connect to. A socket that a server has
    /// left behind there is replaced.
    ///
    /// The authenticator gets a request head with no headers, and a [`UnixPeer`](crate::UnixPeer) in its
    /// extensions. Without an authenticator, whoever connects is an operator.
    pub async fn bind_unix(&self, path: impl AsRef<Path>) -> Result<UnixSocket, StartError> {
        let path = path.as_ref();
        let failed = |source| StartError::Listen { address: path.display().to_string(), source };
        let (file, listener) = SocketFile::create(path).await.map_err(failed)?;
        Ok(UnixSocket { service: self.clone(), file, listener })
    }
}

impl UnixSocket {
    /// Answers until the service has [shut down](Service::shutdown). Then it removes its file, and gives the
    /// calls that are under way the grace period.
    ///
    /// Run it beside whatever shuts the service down: `tokio::join!(socket.run(), service.work())`.
    pub async fn run(self) {
        let Self { service, file, listener } = self;
        let slots = Arc::new(Semaphore::new(
            service.settings().limits.connections.min(Semaphore::MAX_PERMITS),
        ));
        let mut connections = JoinSet::new();
        let accepting = async {
            // At the limit, further clients wait in the system's queue.
            while let Ok(slot) = slots.clone().acquire_owned().await {
                match listener.accept().await {
                    Ok((stream, _)) => {
                        drop(connections.spawn(connection::serve(service.clone(), stream, slot)))
                    }
                    Err(error) => {
                        tracing::error!(%error, "cannot accept a connection");
                        sleep(Duration::from_millis(250)).await;
                    }
                }
                while connections.try_join_next().is_some() {}
            }
        };
        service.host().stopped.run_until_cancelled(accepting).await;
        drop((file, listener));
        let ending = async { while connections.join_next().await.is_some() {} };
        let _ = timeout(service.settings().grace, ending).await;
    }
}

impl fmt::Debug for UnixSocket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UnixSocket").field("path", &self.file.path).finish_non_exhaustive()
    }
}
