//! Messages from a caller to a running handler.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use forrst_core::{ErrorCode, RawJson, operations::SendArguments};
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use tokio::{sync::Notify, time::sleep};

use crate::{
    Error,
    engine::{Engine, Operation, control::key_of, not_found},
    model::text,
    store::{Lease, MarkRead, Post, Posted, Scope},
};

/// A message from an operation's mailbox.
#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    seq: i64,
    kind: String,
    body: RawJson,
}

impl Message {
    /// Its place in the mailbox, from 1.
    pub fn seq(&self) -> u64 {
        self.seq as u64
    }

    /// Its `type`.
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// Its content, which is null if none was sent.
    pub fn body(&self) -> &RawJson {
        &self.body
    }

    /// Its content as a `T`. The error is not retryable, since a retry would get the same message.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Error> {
        crate::model::decode::decode(self.body.as_str(), "/body").map_err(|error| {
            Error::new(
                error.code,
                format!("message {} ({:?}): {}", self.seq, self.kind, error.message),
            )
        })
    }
}

/// The mailbox as one attempt sees it.
#[derive(Default)]
pub(crate) struct Mailbox {
    state: Mutex<State>,
    /// A step that was not saved has put its messages back.
    returned: Notify,
}

#[derive(Default)]
struct State {
    /// The last message that was read from the store.
    fetched: i64,
    waiting: BTreeMap<i64, Message>,
}

/// The messages that a running step has received.
#[derive(Clone)]
pub(crate) struct Receipts(Lease, Arc<Mutex<Vec<Message>>>);

tokio::task_local! {
    static STEP: Receipts;
}

impl Receipts {
    pub(crate) fn new(lease: Lease) -> Self {
        Self(lease, Arc::default())
    }

    pub(crate) fn collect<T>(&self, work: impl Future<Output = T>) -> impl Future<Output = T> {
        STEP.scope(self.clone(), work)
    }

    pub(crate) fn numbers(&self) -> Vec<i64> {
        self.1.lock().iter().map(|message| message.seq).collect()
    }

    pub(crate) fn put_back(&self, mailbox: &Mailbox) {
        let messages = std::mem::take(&mut *self.1.lock());
        mailbox.state.lock().waiting.extend(messages.into_iter().map(|it| (it.seq, it)));
        mailbox.returned.notify_waiters();
    }
}

impl<S> Operation<S> {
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
        let attempt = &self.attempt;
        async move {
            let (db, lease, mailbox) = (&attempt.engine.db, attempt.lease, &attempt.mailbox);
            let mut watcher = db.signals().watch(lease.key);
            while !attempt.signal.is_cancelled() {
                let returned = mailbox.returned.notified();
                let next = {
                    let mut state = mailbox.state.lock();
                    state.waiting.pop_first().ok_or(state.fetched)
                };
                let fetched = match next {
                    Ok((seq, message)) => {
                        drop(db.write(MarkRead(lease, seq)));
                        let _ = STEP.try_with(|step| {
                            step.1.lock().extend((step.0 == lease).then(|| message.clone()))
                        });
                        return Ok(message);
                    }
                    Err(fetched) => db.messages(lease, fetched).await.unwrap_or_default(),
                };
                if fetched.is_empty() {
                    tokio::select! {
                        () = watcher.changed() => {}
                        () = returned => {}
                        () = attempt.signal.cancelled() => {}
                        () = sleep(attempt.engine.settings.poll_period) => {}
                    }
                }
                let mut state = mailbox.state.lock();
                for (seq, kind, body) in fetched {
                    // Another receiver of this attempt may have read the same ones meanwhile.
                    if seq > state.fetched {
                        state.fetched = seq;
                        state.waiting.insert(seq, Message { seq, kind, body });
                    }
                }
            }
            Err(Error::cancelled())
        }
    }
}

impl Engine {
    /// Stores a message, and returns its place in the mailbox.
    pub(crate) async fn send(&self, message: SendArguments, scope: &Scope) -> Result<u64, Error> {
        let (SendArguments { operation_id: id, kind, body, .. }, limits) =
            (message, &self.settings.limits);
        if !text::is_name(&kind) {
            return Err(Error::invalid_argument(
                "type",
                format!("type: expected {}", text::NAME_RULE),
            ));
        }
        if body.as_str().len() > limits.message_bytes {
            let message = format!("body: over the limit of {} bytes", limits.message_bytes);
            return Err(
                Error::invalid_argument("body", message).with_detail("limit", limits.message_bytes)
            );
        }
        let post = Post {
            key: key_of(&id)?,
            scope: scope.clone(),
            kind,
            body,
            max_unread: limits.unread_messages,
        };
        let error = match self.db.write(post).await.map_err(Error::unavailable)? {
            Posted::As(seq) => return Ok(seq),
            Posted::Unknown => return Err(not_found(&id)),
            Posted::Ended(status) => {
                Error::new(ErrorCode::Conflict, format!("the operation is already {status}"))
                    .with_detail("status", status)
            }
            Posted::Unread(limit) => Error::new(
                ErrorCode::RateLimited,
                format!("the mailbox has reached its limit of {limit} unread messages"),
            )
            .with_detail("limit", limit)
            .retry_after(Duration::from_secs(1)),
            Posted::Full(limit) => {
                let message = format!(
                    "the mailbox has reached its limit of {limit} messages that no step has used up"
                );
                Error::new(ErrorCode::Conflict, message).with_detail("limit", limit)
            }
        };
        Err(error.with_detail("operation_id", id))
    }
}
