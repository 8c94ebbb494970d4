//! Messages from a caller to a running handler.

use std::{collections::BTreeMap, sync::Arc};

use forrst_core::{ErrorCode, RawJson};
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use tokio::{sync::Notify, time::sleep};

use super::held::Held;
use crate::{
    model::{Caller, Error, Lease, decode},
    store::{Letter, MarkRead, StoreError},
};

/// How many messages are read from the store at once.
const FETCH: usize = 16;

/// A message from an operation's mailbox.
#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    seq: i64,
    kind: String,
    body: RawJson,
    sender: Option<Caller>,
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

    /// Who sent it: the authenticator's answer, or without one, the unchecked `context.caller`.
    pub fn sender(&self) -> Option<&Caller> {
        self.sender.as_ref()
    }

    /// Its content as a `T`. The error is not retryable, since a retry would get the same message.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Error> {
        decode::decode(self.body.as_str(), "/body").map_err(|error| {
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

/// A step whose work is running, with the messages that it has received.
#[derive(Clone)]
pub(super) struct InStep(Arc<(Lease, String, Mutex<Vec<Message>>)>);

tokio::task_local! {
    static STEP: InStep;
}

impl InStep {
    pub(super) fn new(lease: Lease, name: &str) -> Self {
        Self(Arc::new((lease, name.to_owned(), Mutex::default())))
    }

    /// The innermost step of that attempt that is being polled.
    pub(super) fn current(lease: Lease) -> Option<Self> {
        STEP.try_with(Self::clone).ok().filter(|step| step.0.0 == lease)
    }

    pub(super) fn name(&self) -> &str {
        &self.0.1
    }

    pub(super) fn enter<T>(&self, work: impl Future<Output = T>) -> impl Future<Output = T> {
        STEP.scope(self.clone(), work)
    }

    /// The numbers of its messages, which it will not put back.
    pub(super) fn use_up(&self) -> Vec<i64> {
        self.0.2.lock().drain(..).map(|message| message.seq).collect()
    }

    pub(super) fn put_back(&self, mailbox: &Mailbox) {
        let messages = std::mem::take(&mut *self.0.2.lock());
        if !messages.is_empty() {
            mailbox.state.lock().waiting.extend(messages.into_iter().map(|it| (it.seq, it)));
            mailbox.returned.notify_waiters();
        }
    }
}

impl Mailbox {
    /// Keeps a message that a wait has taken from being received too.
    pub(super) fn forget(&self, seq: i64) {
        self.state.lock().waiting.remove(&seq);
    }

    pub(super) async fn receive(&self, Held { node, hold }: &Held) -> Result<Message, Error> {
        let lease = hold.lease;
        let mut watcher = node.signals.watch(lease.id);
        while !hold.signal.is_cancelled() {
            let returned = self.returned.notified();
            let next = {
                let mut state = self.state.lock();
                state.waiting.pop_first().ok_or(state.fetched)
            };
            let fetched = match next {
                Ok((seq, message)) => {
                    drop(node.db.write(MarkRead(lease, seq)));
                    if let Some(step) = InStep::current(lease) {
                        step.0.2.lock().push(message.clone());
                    }
                    return Ok(message);
                }
                Err(fetched) => node.db.messages(lease, fetched, FETCH).await,
            };
            let fetched = match fetched {
                Err(damage @ StoreError::Corrupt(_)) => return Err(damage.for_caller()),
                fetched => fetched.unwrap_or_default(),
            };
            if fetched.is_empty() {
                tokio::select! {
                    () = watcher.changed() => {}
                    () = returned => {}
                    () = hold.signal.cancelled() => {}
                    () = sleep(node.settings.poll_period) => {}
                }
            }
            let mut state = self.state.lock();
            for (seq, message) in fetched {
                match message {
                    // Another receiver of this attempt may have read the same ones meanwhile.
                    _ if seq <= state.fetched => {}
                    Ok(Letter { kind, body, sender }) => {
                        state.fetched = seq;
                        state.waiting.insert(
                            seq,
                            Message { seq, kind, body, sender: Caller::of(&sender, false) },
                        );
                    }
                    Err(_) if state.waiting.is_empty() => {
                        let why = format!("message {seq} of the mailbox is damaged in the store");
                        return Err(Error::new(ErrorCode::InternalError, why).permanent());
                    }
                    // Those before it are received first.
                    Err(_) => break,
                }
            }
        }
        Err(Error::cancelled())
    }
}
