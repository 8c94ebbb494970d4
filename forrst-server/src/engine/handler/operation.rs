//! What the handler of an operation can see and do.

use std::{collections::BTreeMap, fmt, sync::Arc};

use forrst_core::{Context, ErrorCode, OperationId, RawJson, extension::Trace};
use serde::{Serialize, de::DeserializeOwned};
use tokio_util::sync::CancellationToken;

use super::{attempt::Attempt, steps};
use crate::{Caller, Error, engine::StepName, model::text};

/// The first argument of an operation's handler. Clones share the attempt.
///
/// A handler runs at least once: after a crash or a retryable error it starts again from the top.
/// Put what must not be repeated into a [step](Operation::step).
#[derive(Clone)]
pub struct Operation<S = ()> {
    state: S,
    pub(crate) attempt: Arc<Attempt>,
}

impl Operation {
    pub(crate) fn new(attempt: Arc<Attempt>) -> Self {
        Self { state: (), attempt }
    }

    pub(crate) fn with_state<S>(self, state: S) -> Operation<S> {
        Operation { state, attempt: self.attempt }
    }
}

impl<S> Operation<S> {
    /// The value given to [`Builder::state`](crate::Builder::state).
    pub fn state(&self) -> &S {
        &self.state
    }

    /// Names the operation. It is the same in every attempt, so it serves as an idempotency key for
    /// what the handler asks of other services. A caller's `retry` makes a new operation, with a new id.
    pub fn id(&self) -> &OperationId {
        self.attempt.id.get_or_init(|| self.attempt.lease.key.id())
    }

    /// The number of this attempt, from 1.
    pub fn attempt(&self) -> u32 {
        self.attempt.number
    }

    /// The id of the request that started the operation.
    pub fn request_id(&self) -> &str {
        &self.attempt.origin.request_id
    }

    /// Who owns the operation: the authenticator's answer, or without one, the unchecked
    /// `context.caller`.
    pub fn caller(&self) -> Option<Caller> {
        Caller::of(&self.attempt.owner, self.attempt.origin.admin)
    }

    /// The request's context, to read or to pass to a downstream call.
    pub fn context(&self) -> &Context {
        &self.attempt.origin.context
    }

    /// The operation's span in the request's trace, to pass to a downstream call.
    pub fn trace(&self) -> Option<&Trace> {
        self.attempt.origin.trace.as_ref()
    }

    /// Reports the part that is done, a message, or both. It does not block.
    ///
    /// `None` or NaN leaves the fraction as it was, and `""` the message. The fraction is kept
    /// within 0 and 1, and a long message is cut. While saved steps are replayed, a report with a
    /// lower fraction than the record has is ignored.
    pub fn progress(&self, fraction: impl Into<Option<f64>>, message: impl AsRef<str>) {
        let fraction = fraction.into().filter(|fraction| !fraction.is_nan());
        let engine = &self.attempt.engine;
        let message = text::cut(message.as_ref(), engine.settings.limits.progress_message_bytes);
        if fraction.is_none() && message.is_empty() {
            return;
        }
        self.attempt.report(|live| {
            if fraction.is_some() && fraction < live.progress && self.attempt.steps.is_replaying() {
                return;
            }
            if let Some(fraction) = fraction {
                live.progress = Some(fraction.clamp(0.0, 1.0).abs());
                live.at = Some(engine.db.now());
            }
            if !message.is_empty() {
                live.message = Some(message.to_owned());
            }
            engine.observer.get().inspect(|observe| observe(self.id(), live));
        });
    }

    /// Merges the members of an object into the record's partial result. It does not block.
    ///
    /// It fails, and changes nothing, if `members` is no object or the whole would pass the limit.
    pub fn emit(&self, members: impl Serialize) -> Result<(), Error> {
        let members: BTreeMap<String, RawJson> =
            RawJson::new(&members).and_then(|members| members.parse()).map_err(|cause| {
                let error =
                    Error::new(ErrorCode::InternalError, "a partial result must be an object");
                error.with_cause(cause).permanent()
            })?;
        let limit = self.attempt.engine.settings.limits.partial_bytes;
        self.attempt.report(|live| {
            let mut merged = live.partial.clone();
            merged.extend(members);
            match RawJson::new(&merged)?.as_str().len() {
                size if size > limit => Err(Error::too_large("the partial result", size, limit)),
                _ => {
                    live.partial = merged;
                    Ok(())
                }
            }
        })
    }

    /// Runs `work` and saves its value under `name`. If an earlier attempt has saved one, it returns
    /// that and does not run `work`.
    ///
    /// Steps can run side by side, and each needs a name of its own. The value always comes back
    /// through JSON, so the first run and a replay return the same. A crash between the end of
    /// `work` and the save runs it again.
    ///
    /// ```
    /// # use forrst_server::{Error, Operation};
    /// async fn mirror(op: Operation, _: ()) -> Result<usize, Error> {
    ///     let (left, right) = tokio::try_join!(
    ///         op.step("left", || async { Ok(std::env::var("LEFT")?) }),
    ///         op.step(("right", "Read the other side"), || async { Ok(std::env::var("RIGHT")?) }),
    ///     )?;
    ///     Ok(left.len() + right.len())
    /// }
    /// ```
    pub fn step<T, Work, Fut>(
        &self,
        name: impl Into<StepName>,
        work: Work,
    ) -> impl Future<Output = Result<T, Error>>
    where
        T: Serialize + DeserializeOwned,
        Work: FnOnce() -> Fut,
        Fut: Future<Output = Result<T, Error>>,
    {
        steps::run(&self.attempt, name.into(), work)
    }

    /// Whether the handler should stop: the operation was cancelled, the attempt timed out, its
    /// lease was lost, or the node is shutting down.
    ///
    /// The handler then has the grace period to tidy up, after which it is dropped. What it returns
    /// is not used.
    pub fn is_cancelled(&self) -> bool {
        self.attempt.signal.is_cancelled()
    }

    /// Returns once [`Operation::is_cancelled`] is true.
    pub fn cancelled(&self) -> impl Future<Output = ()> + Send {
        self.attempt.signal.cancelled()
    }

    /// A token to pass on, which is cancelled with the handler and when the attempt ends.
    pub fn cancellation_token(&self) -> CancellationToken {
        self.attempt.signal.child_token()
    }
}

impl<S> fmt::Debug for Operation<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Operation")
            .field("id", self.id())
            .field("attempt", &self.attempt())
            .finish_non_exhaustive()
    }
}
