//! What the handler of an operation can see and do.

use std::{
    collections::BTreeMap,
    fmt,
    sync::{Arc, OnceLock},
};

use forrst_core::{
    Context, ErrorCode, OperationId, RawJson,
    extension::Trace,
    operations::{LogLevel, LogSource},
};
use serde::{Serialize, de::DeserializeOwned};
use tokio_util::sync::CancellationToken;

use super::{
    held::Held,
    log::{Log, entry_body},
    mailbox::{Mailbox, Message},
    reporter::Reporter,
    steps::{StepName, Steps},
};
use crate::{
    model::{Caller, Error, Origin, Owner, Progress, text},
    store::AttemptRow,
};

/// The first argument of an operation's handler. Clones share the attempt.
///
/// A handler runs at least once: after a crash or a retryable error it starts again from the top.
/// Put what must not be repeated into a [step](Operation::step).
#[derive(Clone)]
pub struct Operation<S = ()> {
    state: S,
    pub(crate) attempt: Arc<Attempt>,
}

/// The state of one attempt, which its handler and its worker share.
pub(crate) struct Attempt {
    pub(crate) held: Held,
    id: OnceLock<OperationId>,
    number: u32,
    owner: Owner,
    pub(crate) origin: Arc<Origin>,
    steps: Steps,
    mailbox: Mailbox,
    pub(crate) reporter: Arc<Reporter>,
    pub(crate) log: Arc<Log>,
}

impl Operation {
    pub(crate) fn new(
        held: Held,
        row: AttemptRow,
        origin: Arc<Origin>,
        progress: Progress,
        plan: Arc<[StepName]>,
    ) -> Self {
        let attempt = Attempt {
            id: OnceLock::new(),
            number: row.attempt,
            owner: row.owner,
            origin,
            steps: Steps::new(row.attempt, row.has_steps, plan),
            mailbox: Mailbox::default(),
            reporter: Reporter::new(held.clone(), progress),
            log: Log::new(held.clone(), row.log),
            held,
        };
        Self { state: (), attempt: Arc::new(attempt) }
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
        let Held { node, hold } = &self.attempt.held;
        let message = text::cut(message.as_ref(), node.settings.limits.progress_message_bytes);
        if fraction.is_none() && message.is_empty() {
            return;
        }
        self.attempt.reporter.change(|progress| {
            if fraction.is_some()
                && fraction < progress.fraction
                && self.attempt.steps.is_replaying()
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
            node.observer.get().inspect(|observe| observe(hold.lease.id, progress));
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
        self.attempt.steps.run(&self.attempt.held, &self.attempt.mailbox, name.into(), work)
    }

    /// Waits for the next message that the caller has sent. It fails once the handler is told to stop,
    /// and dropping the future loses nothing.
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
        self.attempt.mailbox.receive(&self.attempt.held)
    }

    /// Adds an entry to the operation's log, which its caller can read. It does not block.
    ///
    /// The text is cut at 16 KiB, and the newest entries are kept, across attempts.
    pub fn log(&self, level: LogLevel, text: impl AsRef<str>) {
        self.attempt.log.write(level, LogSource::Handler, text.as_ref(), None);
    }

    /// As [`Operation::log`], with a body of JSON for programs. If the body is over 64 KiB or cannot
    /// be serialized, the entry says so in its place.
    pub fn log_with(&self, level: LogLevel, text: impl AsRef<str>, body: impl Serialize) {
        self.attempt.log.write(level, LogSource::Handler, text.as_ref(), Some(entry_body(&body)));
    }

    /// Whether the handler should stop: the operation was cancelled, the attempt timed out, its
    /// lease was lost, or the node is shutting down.
    ///
    /// The handler then has the grace period to tidy up, after which it is dropped. What it returns
    /// is not used.
    pub fn is_cancelled(&self) -> bool {
        self.attempt.held.hold.signal.is_cancelled()
    }

    /// Returns once [`Operation::is_cancelled`] is true.
    pub fn cancelled(&self) -> impl Future<Output = ()> + Send {
        self.attempt.held.hold.signal.cancelled()
    }

    /// The log, for a program's output.
    #[cfg(feature = "commands")]
    pub(crate) fn output(&self) -> &Arc<Log> {
        &self.attempt.log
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
