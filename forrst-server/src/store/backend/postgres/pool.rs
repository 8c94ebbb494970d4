//! Connections. Their sockets belong to the store's own runtime, which handlers cannot block.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    runtime::Handle,
    sync::{Semaphore, SemaphorePermit},
    task::AbortHandle,
    time::timeout,
};
use tokio_postgres::{Client, error::SqlState};

use super::config::Target;
use crate::store::{StoreError, sql::driver::Result};

/// The longest wait for a connection or an answer. A network that drops packets gives no error.
pub(super) const PATIENCE: Duration = Duration::from_secs(15);

pub(super) struct Pool {
    target: Arc<Target>,
    background: Handle,
    turns: Semaphore,
    idle: Mutex<Vec<Connection>>,
}

struct Connection {
    client: Client,
    /// The task that owns the socket. Left alone, it outlives its client until every answer has come.
    socket: AbortHandle,
}

impl Pool {
    pub(super) fn new(target: Arc<Target>, background: Handle, size: usize) -> Self {
        Self { target, background, turns: Semaphore::new(size), idle: Mutex::default() }
    }

    pub(super) async fn get(&self) -> Result<Pooled<'_>> {
        let get = async {
            let turn = self.turns.acquire().await.map_err(unreachable)?;
            let mut idle = std::iter::from_fn(|| self.idle.lock().pop());
            let connection = match idle.find(|it| !it.client.is_closed()) {
                Some(connection) => connection,
                None => self.connect().await?,
            };
            Ok(Pooled { pool: self, connection: Some(connection), reusable: true, _turn: turn })
        };
        timeout(PATIENCE, get).await.map_err(|_| unreachable("no connection came free in time"))?
    }

    async fn connect(&self) -> Result<Connection> {
        let target = self.target.clone();
        let connecting = self.background.spawn(async move {
            let (client, connection) = patiently(target.config.connect(target.tls.clone())).await?;
            Ok(Connection { client, socket: tokio::spawn(connection).abort_handle() })
        });
        connecting.await.map_err(unreachable)?
    }
}

/// A connection that goes back to its pool if it is `reusable`, and is closed otherwise.
pub(super) struct Pooled<'a> {
    pool: &'a Pool,
    connection: Option<Connection>,
    pub(super) reusable: bool,
    _turn: SemaphorePermit<'a>,
}

impl Pooled<'_> {
    pub(super) fn client(&self) -> Result<&Client> {
        self.connection
            .as_ref()
            .map(|it| &it.client)
            .ok_or_else(|| unreachable("the connection is closed"))
    }
}

impl Drop for Pooled<'_> {
    fn drop(&mut self) {
        let Some(connection) = self.connection.take() else { return };
        if self.reusable {
            self.pool.idle.lock().push(connection);
        } else {
            connection.socket.abort();
            // What has cut off one has probably cut off the others, and each would take as long to tell.
            self.pool.idle.lock().clear();
        }
    }
}

pub(super) async fn patiently<T>(
    request: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T> {
    Ok(timeout(PATIENCE, request).await.map_err(|_| unreachable("no answer in time"))??)
}

pub(super) fn unreachable(why: impl std::fmt::Display) -> StoreError {
    StoreError::Unreachable(format!("PostgreSQL: {why}"))
}

impl From<tokio_postgres::Error> for StoreError {
    fn from(error: tokio_postgres::Error) -> Self {
        use std::error::Error;
        let Some(refusal) = error.as_db_error() else {
            let causes = std::iter::successors(error.source(), |cause| (*cause).source());
            return unreachable(
                causes.fold(error.to_string(), |text, cause| format!("{text}: {cause}")),
            );
        };
        if *refusal.code() == SqlState::LOCK_NOT_AVAILABLE {
            return Self::Locked;
        }
        // The detail is left out: it quotes rows, and so users' arguments.
        let text = format!("{} ({})", refusal.message(), refusal.code().code());
        let ends_session =
            refusal.parsed_severity() != Some(tokio_postgres::error::Severity::Error);
        match ends_session || *refusal.code() == SqlState::READ_ONLY_SQL_TRANSACTION {
            true => unreachable(text),
            false => Self::Refused(format!("PostgreSQL: {text}")),
        }
    }
}
