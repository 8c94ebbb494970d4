//! What the handler of an operation can see and do.

use std::{collections::BTreeMap, fmt, sync::Arc};

use forrst_core::{
    Context, ErrorCode, Labels, OperationId, RawJson, Timestamp,
    extension::Trace,
    operations::{LogLevel, LogSource},
};
use serde::{Serialize, de::DeserializeOwned};
use tokio_util::sync::CancellationToken;

use super::{
    attempt::Attempt,
    held::Held,
    log::entry_body,
    mailbox::{InStep, Message},
    step_name::StepName,
    steps,
    tried::{self, StepPolicy},
};
use crate::{
    engine::holds::Stop,
    model::{Caller, Error, LabelSet, Role, Scope, text},
    store::Relabel,
};

/// Why a handler is being stopped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum StopReason {
    /// The operation was cancelled or killed, or its parent has ended.
    Cancelled,
    /// The attempt has reached its function's timeout.
    Timeout,
    /// The node is shutting down, and another will go on with the operation.
    Shutdown,
    /// The node was silent for too long, and another may have the operation now.
    LeaseLost,
    /// The handler is waiting, and will run again. It has no grace period, so only a `Drop` sees this.
    Suspended,
}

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
        self.attempt.id.get_or_init(|| self.attempt.held.hold.lease.id.to_wire())
    }

    /// The number of this attempt, from 1.
    pub fn attempt(&self) -> u32 {
        self.attempt.row.attempt
    }

    /// The id of the request that started the operation.
    pub fn request_id(&self) -> &str {
        &self.attempt.origin.request_id
    }

    /// Who owns the operation: the authenticator's answer, or without one, the unchecked
    /// `context.caller`.
    pub fn caller(&self) -> Option<Caller> {
        Caller::of(&self.attempt.row.owner, self.attempt.origin.admin)
    }

    /// The request's context, to read or to pass to a downstream call.
    pub fn context(&self) -> &Context {
        &self.attempt.origin.context
    }

    /// The operation's span in the request's trace, to pass to a downstream call.
    pub fn trace(&self) -> Option<&Trace> {
        self.attempt.trace()
    }

    /// The time that the operation was to start at: that of a delayed start, or a schedule's tick.
    pub fn run_at(&self) -> Option<Timestamp> {
        self.attempt.row.run_at
    }

    /// The operation whose child or undo this is, or was before it was retried.
    pub fn parent_id(&self) -> Option<&OperationId> {
        self.attempt.origin.lineage.as_ref().map(|it| &it.parent)
    }

    /// The operation's labels.
    pub fn labels(&self) -> Labels {
        self.attempt.labels.lock().as_ref().map(|it| it.pairs.clone()).unwrap_or_default()
    }

    /// Sets a label, by which `search` finds the operation and the children that it starts from now on.
    ///
    /// An operation has at most 16, with names of 1 to 63 bytes and values of up to 255.
    pub fn label(
        &self,
        name: impl Into<String>,
        value: impl Into<String>,
    ) -> impl Future<Output = Result<(), Error>> + Send {
        let (attempt, name, value) = (&*self.attempt, name.into(), value.into());
        async move {
            attempt.check_running()?;
            {
                let mut labels = attempt.labels.lock();
                let mut pairs = labels.as_ref().map(|it| it.pairs.clone()).unwrap_or_default();
                if pairs.insert(name, value.clone()) == Some(value) {
                    return Ok(());
                }
                let unfit = |why| {
                    Error::new(ErrorCode::InternalError, format!("cannot set a label: {why}"))
                        .permanent()
                };
                *labels = Some(Arc::new(LabelSet::new(pairs).map_err(unfit)?));
            }
            let write = || {
                attempt.held.node.db.write(Relabel(
                    attempt.held.hold.lease,
                    attempt.labels.lock().clone().unwrap_or_default(),
                ))
            };
            if attempt.ask("label", "cannot be saved in", write).await? {
                Ok(())
            } else {
                Err(attempt.lost().await)
            }
        }
    }

    /// Reports the part that is done, a message, or both. It does not block.
    ///
    /// `None` or NaN leaves the fraction as it was, and `""` the message. The fraction is kept
    /// within 0 and 1, and a long message is cut. While saved steps are replayed, a report with a
    /// lower fraction than the record has is ignored.
    pub fn progress(&self, fraction: impl Into<Option<f64>>, message: impl AsRef<str>) {
        let fraction = fraction.into().filter(|fraction| !fraction.is_nan());
        let Held { node, hold } = &self.attempt.held;
        let message = text::cut(message.as_ref(), node.settings.limits.progress_message_bytes);
        if fraction.is_none() && message.is_empty() {
            return;
        }
        self.attempt.reporter.change(|progress| {
            if fraction.is_some()
                && fraction < progress.fraction
                && self.attempt.journal.is_replaying()
            {
                return;
            }
            if let Some(fraction) = fraction {
                progress.fraction = Some(fraction.clamp(0.0, 1.0).abs());
                progress.at = Some(node.db.now());
            }
            if !message.is_empty() {
                progress.message = Some(message.to_owned());
            }
            node.observer.get().inspect(|it| it.progressed(hold.lease.id, progress));
        });
    }

    /// As [`Operation::progress`], for the step whose work calls it. The record shows it in that step
    /// while the step runs. Outside a step it does nothing.
    pub fn step_progress(&self, fraction: impl Into<Option<f64>>, message: impl AsRef<str>) {
        let Held { node, hold } = &self.attempt.held;
        let Some(step) = InStep::current(hold.lease) else { return };
        let fraction = fraction.into().filter(|it| !it.is_nan()).map(|it| it.clamp(0.0, 1.0).abs());
        let message = text::cut(message.as_ref(), node.settings.limits.progress_message_bytes);
        self.attempt.reporter.change(|progress| {
            let own = progress.steps.entry(step.name().to_owned()).or_default();
            own.fraction = fraction.or(own.fraction);
            if !message.is_empty() {
                own.message = Some(message.to_owned());
            }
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
        let limit = self.attempt.held.node.settings.limits.partial_bytes;
        self.attempt.reporter.change(|progress| {
            let mut merged = progress.partial.clone();
            merged.extend(members);
            match RawJson::new(&merged)?.as_str().len() {
                size if size > limit => Err(Error::too_large("the partial result", size, limit)),
                _ => {
                    progress.partial = merged;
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

    /// As [`Operation::step`], with attempts and a timeout of its own. Its failures cost the operation
    /// no attempt, and it waits out each backoff with no worker.
    ///
    /// Its last error is saved too. A replay gives that again, and it is not retryable.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use forrst_server::{Error, Operation, StepPolicy};
    /// async fn sync(op: Operation, _: ()) -> Result<String, Error> {
    ///     let patiently = StepPolicy::new().attempts(10).timeout(Duration::from_secs(30));
    ///     op.step_with("read", patiently, || async { Ok(std::fs::read_to_string("/mnt/share/list")?) }).await
    /// }
    /// ```
    pub fn step_with<T, Work, Fut>(
        &self,
        name: impl Into<StepName>,
        policy: StepPolicy,
        work: Work,
    ) -> impl Future<Output = Result<T, Error>>
    where
        T: Serialize + DeserializeOwned,
        Work: FnMut() -> Fut,
        Fut: Future<Output = Result<T, Error>>,
    {
        tried::run(&self.attempt, name.into(), policy, work)
    }

    /// Waits for the next message that the caller has sent. It fails once the handler is told to stop,
    /// and dropping the future loses nothing. It keeps its worker; for a long wait, use [`Operation::wait_for`].
    ///
    /// Each attempt gets the messages again from the first, so none is lost to a crash. Those that
    /// were received within a [step](Operation::step), on its own task, are used up when it is saved.
    ///
    /// ```
    /// # use forrst_server::{Error, Operation};
    /// async fn deploy(op: Operation, _: ()) -> Result<bool, Error> {
    ///     op.step("approval", || async { Ok(op.receive().await?.kind() == "approve") }).await
    /// }
    /// ```
    pub fn receive(&self) -> impl Future<Output = Result<Message, Error>> + Send {
        let attempt = &*self.attempt;
        async move {
            let _busy = attempt.waits.work();
            attempt.mailbox.receive(&attempt.held).await.inspect(|_| attempt.journal.caught_up())
        }
    }

    /// Adds an entry to the operation's log, which its caller can read. It does not block.
    ///
    /// The text is cut at 16 KiB, and the newest entries are kept, across attempts. A handler that
    /// wakes from a wait does not write again what it wrote before the wait.
    pub fn log(&self, level: LogLevel, text: impl AsRef<str>) {
        if !self.attempt.journal.is_catching_up() {
            self.attempt.log.write(level, LogSource::Handler, text.as_ref(), None);
        }
    }

    /// As [`Operation::log`], with a body of JSON for programs. If the body is over 64 KiB or cannot
    /// be serialized, the entry says so in its place.
    pub fn log_with(&self, level: LogLevel, text: impl AsRef<str>, body: impl Serialize) {
        if !self.attempt.journal.is_catching_up() {
            self.attempt.log.write(
                level,
                LogSource::Handler,
                text.as_ref(),
                Some(entry_body(&body)),
            );
        }
    }

    /// Whether the handler should stop: the operation was cancelled, the attempt timed out, its
    /// lease was lost, or the node is shutting down.
    ///
    /// The handler then has the grace period to tidy up, after which it is dropped. What it returns
    /// is not used.
    pub fn is_cancelled(&self) -> bool {
        self.attempt.held.hold.signal.is_cancelled()
    }

    /// Why the handler is being stopped, if it is.
    pub fn stop_reason(&self) -> Option<StopReason> {
        self.attempt.held.hold.reason().map(|stop| match stop {
            Stop::Cancelled => StopReason::Cancelled,
            Stop::Timeout(_) => StopReason::Timeout,
            Stop::Shutdown => StopReason::Shutdown,
            Stop::LeaseLost => StopReason::LeaseLost,
            Stop::Suspended => StopReason::Suspended,
        })
    }

    /// Returns once [`Operation::is_cancelled`] is true.
    pub fn cancelled(&self) -> impl Future<Output = ()> + Send {
        self.attempt.held.hold.signal.cancelled()
    }

    /// What the handler may reach. Only a bulk action has more than its owner's own or its tenant's.
    pub(crate) fn scope(&self) -> Scope {
        let Attempt { origin, row, .. } = &*self.attempt;
        origin
            .role
            .unwrap_or(if origin.admin { Role::Admin } else { Role::Own })
            .of(row.owner.clone())
    }

    /// A member of the partial result, as an earlier attempt has left it.
    pub(crate) fn emitted<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        self.attempt.reporter.change(|progress| progress.partial.get(name)?.parse().ok())
    }

    /// The log, for a program's output.
    #[cfg(feature = "commands")]
    pub(crate) fn output(&self) -> &Arc<super::log::Log> {
        &self.attempt.log
    }

    /// Whether it has been woken from a wait, and has done nothing new yet.
    #[cfg(feature = "commands")]
    pub(crate) fn is_catching_up(&self) -> bool {
        self.attempt.journal.is_catching_up()
    }

    /// Whether its function has more than one attempt.
    #[cfg(feature = "commands")]
    pub(crate) fn may_repeat(&self) -> bool {
        self.attempt.setting.own.queue.max_attempts > 1
    }

    /// A token to pass on, which is cancelled with the handler and when the attempt ends.
    pub fn cancellation_token(&self) -> CancellationToken {
        self.attempt.held.hold.signal.child_token()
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
