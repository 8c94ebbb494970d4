//! Messages from a caller to a running handler.

use std::{collections::BTreeMap, sync::Arc};

use forrst_core::{ErrorCode, RawJson};
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use tokio::{sync::Notify, time::sleep};

use super::held::Held;
use crate::{
    model::{Error, Lease, decode},
    store::{MarkRead, StoreError},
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

impl Mailbox {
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
                    let _ = STEP.try_with(|step| {
                        step.1.lock().extend((step.0 == lease).then(|| message.clone()))
                    });
                    return Ok(message);
                }
                Err(fetched) => node.db.messages(lease, fetched).await,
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
                    Ok((kind, body)) => {
                        state.fetched = seq;
                        state.waiting.insert(seq, Message { seq, kind, body });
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
