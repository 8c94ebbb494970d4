//! One child, as its parent's handler holds it.

use std::{fmt, future::IntoFuture, marker::PhantomData, sync::Arc};

use forrst_core::{ErrorObject, OperationId, Status};
use futures_util::future::BoxFuture;
use serde::de::DeserializeOwned;

use super::{
    attempt::Attempt,
    journal::{Source, decode_from, mistake},
    spawn::{self, Litter, Order},
};
use crate::{
    engine::control::write_cancel,
    model::{Error, OpId, Outcome, Scope, Tie},
    store::{Cancel, Manner},
};

/// The end of a child that has not completed.
///
/// `?` makes the child's error the handler's own. That is not retryable, since another attempt would
/// find the same end.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ChildError {
    /// Names the child.
    pub operation_id: OperationId,
    /// It is `failed` or `cancelled`.
    pub status: Status,
    /// What it failed with, or `CANCELLED`.
    pub error: ErrorObject,
}

impl fmt::Display for ChildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}

impl From<ChildError> for Error {
    fn from(child: ChildError) -> Self {
        Self::from_object(child.error).permanent()
    }
}

/// What a handler sees of a child's end. The outer error is for a result that does not fit its type.
pub(super) fn typed<T: DeserializeOwned>(
    step: &str,
    id: OpId,
    outcome: Outcome,
) -> Result<Result<T, ChildError>, Error> {
    let status = outcome.status();
    let error = match outcome {
        Outcome::Completed(result) => return decode_from(Source::Child, step, &result).map(Ok),
        Outcome::Failed(errors) => errors.into_iter().next(),
        Outcome::Cancelled => None,
    };
    let error = error.unwrap_or_else(|| Error::cancelled().publish());
    Ok(Err(ChildError { operation_id: id.to_wire(), status, error }))
}

/// The start of a child, from [`Operation::start`](crate::Operation::start). Awaiting it stores the child.
#[must_use = "a child is not started until this is awaited"]
pub struct StartChild<Output> {
    pub(super) attempt: Arc<Attempt>,
    pub(super) order: Order,
    pub(super) output: PhantomData<fn() -> Output>,
}

impl<Output> StartChild<Output> {
    /// Lets the child go on when its parent ends, however that ends.
    pub fn detached(mut self) -> Self {
        self.order.tie = Tie::Detached;
        self
    }
}

impl<Output: 'static> IntoFuture for StartChild<Output> {
    type Output = Result<Child<Output>, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        let Self { attempt, order, output } = self;
        Box::pin(async move {
            let mut litter = spawn::start(&attempt, order).await?;
            let id = litter
                .only
                .take()
                .ok_or_else(|| mistake(&litter.name, "has lost the id of its child"))?;
            Ok(Child { attempt, litter, id, output })
        })
    }
}

impl<Output> fmt::Debug for StartChild<Output> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StartChild").field("step", &self.order.step).finish_non_exhaustive()
    }
}

/// A child that has been started. Dropping this does nothing to it.
pub struct Child<Output> {
    attempt: Arc<Attempt>,
    litter: Litter,
    id: OperationId,
    output: PhantomData<fn() -> Output>,
}

impl<Output> Child<Output> {
    /// Names the child. It is the same in every replay.
    pub fn id(&self) -> &OperationId {
        &self.id
    }

    /// Waits, with no worker, until the child has ended and its own children and undos have too.
    ///
    /// The inner result is the child's. The outer error is the parent's own: it is being stopped, or
    /// cannot wait here.
    pub async fn join(&self) -> Result<Result<Output, ChildError>, Error>
    where
        Output: DeserializeOwned,
    {
        let (name, mut end) = (&self.litter.name, None);
        let keep = |id, outcome| {
            end = Some((id, outcome));
            Ok(())
        };
        spawn::join(&self.attempt, &self.litter, keep).await?;
        let (id, outcome) = end.ok_or_else(|| mistake(name, "has no child"))?;
        typed(name, id, outcome)
    }

    /// Cancels the child, unless it has ended or cannot be cancelled.
    pub async fn cancel(&self) -> Result<(), Error> {
        self.attempt.check_running()?;
        let Some(id) = OpId::parse(&self.id) else { return Ok(()) };
        let cancel = || {
            write_cancel(
                &self.attempt.held.node,
                Cancel { id, scope: Scope::everything(), manner: Manner::Cancel },
            )
        };
        self.attempt.ask(&self.litter.name, "cannot cancel its child in", cancel).await.map(drop)
    }
}

impl<Output> fmt::Debug for Child<Output> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Child").field("id", &self.id).finish_non_exhaustive()
    }
}
