//! What a caller can do with an operation that exists.

use std::time::Duration;

use forrst_core::{ErrorCode, OperationId, Timestamp};
use tokio::time::{Instant, sleep, sleep_until};

use super::{Engine, lifecycle::Backoff};
use crate::{
    Error,
    model::text,
    store::{Cancel, Cancelled, Delete, Deletion, OpId, OperationRow, Phase, Scope},
};

/// What a wait is for, beside the operation's end.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Until {
    pub(crate) deadline: Option<Instant>,
    pub(crate) after_revision: Option<u64>,
}

/// A deletion on another node leaves no change to find, so a waiter looks again this often.
const RECHECK: Duration = Duration::from_secs(30);

/// The one answer for an id that is malformed, unknown, expired or another caller's.
pub(crate) fn not_found(id: &OperationId) -> Error {
    Error::new(ErrorCode::AsyncOperationNotFound, "no such operation; it may have expired")
        .with_detail("operation_id", text::cut(id.as_str(), 1024))
}

pub(crate) fn key_of(id: &OperationId) -> Result<OpId, Error> {
    OpId::parse(id).ok_or_else(|| not_found(id))
}

impl Engine {
    pub(crate) async fn find(
        &self,
        id: &OperationId,
        scope: &Scope,
    ) -> Result<OperationRow, Error> {
        let stored = self.db.get(key_of(id)?, scope).await.map_err(Error::unavailable)?;
        stored.ok_or_else(|| not_found(id))
    }

    /// The operation once it is final or `until` is met, or as it stands when the node stops.
    pub(crate) async fn wait(
        &self,
        id: &OperationId,
        scope: &Scope,
        until: Until,
    ) -> Result<OperationRow, Error> {
        let mut watcher = self.db.signals().watch(key_of(id)?);
        loop {
            let over = self.stopped.is_cancelled()
                || until.deadline.is_some_and(|it| it <= Instant::now());
            let pause = match self.find(id, scope).await {
                Ok(stored) => {
                    let newer = until.after_revision.is_some_and(|seen| stored.revision > seen);
                    if over || newer || stored.status.is_final() {
                        return Ok(stored);
                    }
                    RECHECK
                }
                Err(error) if over || !error.is_retryable() => return Err(error),
                Err(_) => self.settings.poll_period,
            };
            let next = Instant::now() + pause;
            tokio::select! {
                () = watcher.changed() => {}
                () = self.stopped.cancelled() => {}
                () = sleep_until(until.deadline.map_or(next, |deadline| deadline.min(next))) => {}
            }
        }
    }

    /// Returns once the handler of a cancelled operation has stopped, which no signal tells.
    pub(crate) async fn await_stop(
        &self,
        stored: &OperationRow,
        scope: &Scope,
    ) -> Result<(), Error> {
        let (id, mut phase) = (stored.key.id(), stored.phase);
        let (give_up, mut looks) = (Instant::now() + self.settings.sync_wait, 0);
        while phase == Phase::Stopping {
            if Instant::now() >= give_up {
                let error =
                    Error::new(ErrorCode::Conflict, "the operation's handler is still stopping");
                return Err(error
                    .with_detail("operation_id", id)
                    .retry_after(Duration::from_secs(1)));
            }
            looks += 1;
            sleep(Backoff::STORE.delay(looks, 0.0)).await;
            phase = self.find(&id, scope).await?.phase;
        }
        Ok(())
    }

    /// Makes the operation final now. With `kill`, its handler gets no grace period.
    pub(crate) async fn cancel(
        self: &std::sync::Arc<Self>,
        id: &OperationId,
        scope: &Scope,
        kill: bool,
    ) -> Result<Timestamp, Error> {
        let cancel = Cancel { key: key_of(id)?, scope: scope.clone(), kill, free_key: false };
        match self.write_cancel(cancel).await? {
            Cancelled::At(time) => Ok(time),
            Cancelled::Unknown => Err(not_found(id)),
            Cancelled::Refused(status) => {
                let message = match status.is_final() {
                    true => format!("the operation is already {status}"),
                    false => {
                        "the operation has started, and its function cannot be cancelled".into()
                    }
                };
                let error = Error::new(ErrorCode::AsyncCannotCancel, message);
                Err(error.with_detail("operation_id", id).with_detail("status", status))
            }
        }
    }

    /// Cancels an operation that nobody waits for any more, and frees its idempotency key.
    pub(crate) async fn abandon(
        self: &std::sync::Arc<Self>,
        key: OpId,
        scope: Scope,
    ) -> Result<Cancelled, Error> {
        self.write_cancel(Cancel { key, scope, kill: false, free_key: true }).await
    }

    async fn write_cancel(self: &std::sync::Arc<Self>, cancel: Cancel) -> Result<Cancelled, Error> {
        let (engine, key, kill) = (self.clone(), cancel.key, cancel.kill);
        let cancelled = self.db.write_then(cancel, move |cancelled| {
            if let Cancelled::At(_) = cancelled {
                engine.signal_cancel(key, kill);
            }
            cancelled
        });
        cancelled.await.map_err(Error::unavailable)
    }

    pub(crate) async fn delete(&self, id: &OperationId, scope: &Scope) -> Result<(), Error> {
        let key = key_of(id)?;
        match self.db.write(Delete(key, scope.clone())).await.map_err(Error::unavailable)? {
            Deletion::Done => {
                self.db.signals().deleted(key);
                Ok(())
            }
            Deletion::Unknown => Err(not_found(id)),
            Deletion::Unfinished(status) => {
                Err(Error::new(ErrorCode::Conflict, "the operation has not ended; cancel it first")
                    .with_detail("operation_id", id)
                    .with_detail("status", status))
            }
        }
    }
}
