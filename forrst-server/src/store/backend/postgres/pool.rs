//! Connections. Their sockets belong to one of the store's own threads, which handlers cannot block.
//!
//! The pools of the ecosystem hand a connection out again while its abandoned statement still runs.
//! This one cancels the statement, and counts the connection until the server has stopped.

use std::{pin::pin, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    runtime::Handle,
    sync::{OwnedSemaphorePermit, Semaphore},
    task::AbortHandle,
    time::{Instant, sleep, timeout},
};
use tokio_postgres::Client;

use super::{
    connect::{Canceller, Dialed, Dialer},
    error::{PATIENCE, unreachable},
    session::Session,
};
use crate::store::sql::Result;

/// How long an abandoned read may go on. Most end by then, and their connections are kept.
const LAST_CHANCE: Duration = Duration::from_millis(50);

/// How often and how far apart a cancel is sent. One that comes before its statement does nothing.
const CANCELS: (u32, Duration) = (4, Duration::from_millis(500));

pub(super) struct Pool {
    dialer: Arc<Dialer>,
    runtime: Handle,
    permits: Arc<Semaphore>,
    idle: Mutex<Vec<Connection>>,
}

struct Connection {
    session: Session,
    /// The task that owns the socket. Left alone, it outlives its client until every answer has come.
    socket: AbortHandle,
    canceller: Canceller,
    opened: Instant,
}

impl Connection {
    fn cancel(&self) -> impl Future<Output = ()> + use<> {
        let cancel = self.canceller.clone().cancel();
        async { drop(timeout(CANCELS.1, cancel).await) }
    }
}

impl Pool {
    pub(super) fn new(dialer: Arc<Dialer>, runtime: Handle, size: usize) -> Arc<Self> {
        Arc::new(Self {
            dialer,
            runtime,
            permits: Semaphore::new(size).into(),
            idle: Mutex::default(),
        })
    }

    pub(super) async fn get(self: &Arc<Self>) -> Result<Pooled> {
        let got = timeout(PATIENCE, self.get_in_any_time()).await;
        got.map_err(|_| unreachable("no connection came free in time"))?
    }

    /// It ends all the same, as each host has its timeout.
    pub(super) async fn get_in_any_time(self: &Arc<Self>) -> Result<Pooled> {
        let permit = self.permits.clone().acquire_owned().await.map_err(unreachable)?;
        let mut idle = std::iter::from_fn(|| self.idle.lock().pop());
        let (found, pool) = (idle.find(|it| !it.session.client.is_closed()), self.clone());
        if let Some(connection) = found {
            return Ok(Pooled { pool, held: Some((connection, permit)), usage: Usage::Idle });
        }
        // If nobody waits for it any more, it counts while it is made and then goes to the pool.
        let connecting = self.runtime.spawn(async move {
            let Dialed { client, connection, canceller, is_direct } = pool.dialer.connect().await?;
            let (socket, opened) = (tokio::spawn(connection).abort_handle(), Instant::now());
            let connection =
                Connection { session: Session::new(client, is_direct), socket, canceller, opened };
            Ok(Pooled { pool, held: Some((connection, permit)), usage: Usage::Idle })
        });
        connecting.await.map_err(unreachable)?
    }

    /// Waits for the statement that a connection runs to end, and cancels it if that takes long.
    async fn recover(self: Arc<Self>, connection: Connection, _permit: OwnedSemaphorePermit) {
        let is_reusable = {
            let mut ended = pin!(connection.session.client.batch_execute(""));
            match timeout(LAST_CHANCE, &mut ended).await {
                Ok(ended) => ended.is_ok(),
                Err(_) => {
                    let cancelling = async {
                        for _ in 0..CANCELS.0 {
                            tokio::join!(connection.cancel(), sleep(CANCELS.1));
                        }
                    };
                    tokio::select! {
                        _ = ended => {}
                        () = cancelling => {}
                    }
                    // A cancel may still be on its way, and would hit the next statement.
                    false
                }
            }
        };
        if is_reusable { self.idle.lock().push(connection) } else { connection.socket.abort() }
    }
}

/// What becomes of a connection that is dropped now.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Usage {
    /// It goes back to the pool.
    Idle,
    /// It goes back once its read has ended.
    Reading,
    /// Its statement is cancelled, and it is closed, which rolls back.
    Stuck,
    /// It is closed. A commit is never cancelled, since it may be waiting for a standby.
    Spent,
}

pub(super) struct Pooled {
    pool: Arc<Pool>,
    held: Option<(Connection, OwnedSemaphorePermit)>,
    pub(super) usage: Usage,
}

impl Pooled {
    pub(super) fn client(&self) -> Result<&Client> {
        Ok(&self.session()?.client)
    }

    pub(super) fn session(&self) -> Result<&Session> {
        self.held
            .as_ref()
            .map(|(it, _)| &it.session)
            .ok_or_else(|| unreachable("the connection is closed"))
    }

    pub(super) fn age(&self) -> Duration {
        self.held.as_ref().map_or(Duration::ZERO, |(it, _)| it.opened.elapsed())
    }
}

impl Drop for Pooled {
    fn drop(&mut self) {
        let (Some((connection, permit)), pool) = (self.held.take(), &self.pool) else { return };
        match self.usage {
            Usage::Idle => pool.idle.lock().push(connection),
            Usage::Reading => drop(pool.runtime.spawn(pool.clone().recover(connection, permit))),
            Usage::Stuck | Usage::Spent => {
                if self.usage == Usage::Stuck && !connection.session.client.is_closed() {
                    pool.runtime.spawn(connection.cancel());
                }
                connection.socket.abort();
                // What has cut off one has probably cut off the others, and each would take as long to tell.
                pool.idle.lock().clear();
            }
        }
    }
}
