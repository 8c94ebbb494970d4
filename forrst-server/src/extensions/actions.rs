//! What a caller can do to an operation, with the hooks asked. Single calls and bulk actions both come here.

use std::sync::Arc;

use forrst_core::{
    ErrorCode, OperationId,
    extension::{Acceptance, Cancellation},
    operations::{SendArguments, Sent, ShareArguments, Shared},
};

use super::{atomic_lock, quota::Allotment};
use crate::{
    engine::{Precedent, Submission},
    functions::{Call, Prepared},
    model::{Caller, Error, KeyHold, Keys, LabelSet, Refusal, Scope, Stakes, Ticket},
    pipeline::{ActionKind, Host},
};

#[derive(Clone, Copy)]
pub(crate) struct Actor<'a> {
    pub(crate) host: &'a Host,
    pub(crate) scope: &'a Scope,
}

/// How an operation is retried.
#[derive(Default)]
pub(super) struct Retrying {
    pub(super) is_fresh: bool,
    pub(super) only_once: bool,
    pub(super) key: Option<KeyHold>,
}

impl Actor<'_> {
    pub(crate) async fn cancel(self, id: &OperationId, kill: bool) -> Result<Cancellation, Error> {
        let scope = self
            .host
            .permit(self.scope, id, if kill { ActionKind::Kill } else { ActionKind::Cancel })
            .await?;
        Ok(Cancellation::new(
            id.clone(),
            self.host.require_engine()?.cancel(id, &scope, kill).await?,
        ))
    }

    pub(super) async fn delete(self, id: &OperationId) -> Result<(), Error> {
        let scope = self.host.permit(self.scope, id, ActionKind::Delete).await?;
        self.host.require_engine()?.delete(id, &scope).await
    }

    pub(super) async fn send(
        self,
        message: SendArguments,
        key: Option<KeyHold>,
    ) -> Result<Sent, Error> {
        let scope = self
            .host
            .permit(
                self.scope,
                &message.operation_id,
                ActionKind::Send { message_type: message.kind.clone() },
            )
            .await?;
        self.host.require_engine()?.send(message, &scope, key).await
    }

    pub(super) async fn share(self, asked: ShareArguments) -> Result<Shared, Error> {
        let scope = self
            .host
            .permit(self.scope, &asked.operation_id, ActionKind::Share { may_cancel: asked.cancel })
            .await?;
        self.host.require_engine()?.share(asked, &scope).await
    }

    /// Starts a new operation from a failed or cancelled one, for the same owner.
    pub(super) async fn retry(
        self,
        id: &OperationId,
        how: Retrying,
        ticket: &Ticket,
    ) -> Result<Acceptance, Error> {
        let (host, scope) =
            (self.host, &self.host.permit(self.scope, id, ActionKind::Retry).await?);
        let engine = host.require_engine()?;
        let Precedent {
            mut progress,
            function,
            version,
            owner,
            priority,
            origin,
            labels,
            mut arguments,
        } = engine.precedent(id, how.is_fresh, scope, ticket).await?;
        // A child or an undo may be of an internal function.
        let entry = host.find_any(&function, Some(&version))?;
        if entry.built_in {
            return Err(Error::new(
                ErrorCode::Conflict,
                "a bulk action cannot be retried; ask for it again",
            ));
        }
        let prepared = host.prepare(entry, &mut arguments, scope, &owner).await;
        let prepared = prepared.map_err(|failure| Error::from_object(failure.into_first()))?;
        let (queue, keys) = match (prepared, &entry.deferred) {
            (Prepared::Operation { queue, keys }, _) => (queue, keys),
            (Prepared::Inline(_), Some(deferred)) => {
                (deferred.start.queue.clone(), Keys::default())
            }
            _ => {
                return Err(Error::new(
                    ErrorCode::Conflict,
                    "the function no longer runs as an operation",
                ));
            }
        };
        // A retry is more work of the same kind, so it is no way around a quota or a lock.
        let allotment = Allotment::of(entry, &owner, Caller::of(&owner, origin.admin)).await?;
        let lock = atomic_lock::for_retry(engine, origin.lock.as_deref(), &owner).await?;
        let stakes = Stakes { quotas: allotment.draws.clone(), token: None, lock: lock.clone() };
        ticket.release();
        progress.only_once = how.only_once;
        let (labels, idempotency, run_at) = (Some(Arc::new(LabelSet::stored(labels))), None, None);
        let submission = Submission {
            queue,
            owner,
            origin,
            arguments,
            priority,
            keys,
            idempotency,
            labels,
            run_at,
        };
        engine.resume(progress, submission, stakes, how.key).await?.map_err(|refusal| {
            match (refusal, lock) {
                (Refusal::Quota(place, reading), _) => allotment.exceeded(place, reading),
                (_, Some(lock)) => atomic_lock::held(&lock, None),
                _ => "a retry was refused what it had not asked for".into(),
            }
        })
    }
}

impl Call<Arc<Host>> {
    pub(super) fn actor(&self) -> Actor<'_> {
        Actor { host: &self.state, scope: &self.facts.scope }
    }
}
