//! Bounds the memory of the requests and answers that a node holds for all its clients together.
//!
//! Only what a client can send or ask for again is refused, so nothing is lost. Large messages go
//! first, so that polls and cancellations still pass.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use forrst_core::ErrorCode;
use serde::Serialize;

use crate::Error;

/// What a message counts beside its text, so that small ones are bounded too. One that is no larger
/// than this is small, and a small answer is never dropped.
pub(crate) const OVERHEAD: usize = 8 << 10;

#[derive(Clone)]
pub(crate) struct Buffers {
    level: Arc<AtomicUsize>,
    limit: usize,
}

/// Bytes that count until this is dropped.
pub(crate) struct Held {
    buffers: Buffers,
    bytes: usize,
}

impl Buffers {
    pub(super) fn new(limit: usize) -> Self {
        Self { level: Arc::default(), limit }
    }

    /// Counts a message of that size, whether or not there is room.
    pub(crate) fn hold(&self, bytes: usize) -> Held {
        let mut held = Held { buffers: self.clone(), bytes: 0 };
        // A size that a client has only announced may be any number.
        held.grow(bytes.min(u32::MAX as usize / 2) + OVERHEAD);
        held
    }

    /// Counts a large message that is yet to arrive, once there is room.
    #[cfg(any(feature = "jsonrpc", feature = "slop"))]
    pub(crate) async fn reserve(&self, bytes: usize) -> Held {
        // Looking now and then spares every other message the cost of a signal.
        while self.level.load(Relaxed) >= self.mark() {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        self.hold(bytes)
    }

    /// Fails if there is no room for a request of that size, which is held already.
    pub(crate) fn admit_request(&self, bytes: usize) -> Result<(), Error> {
        let bound = if bytes <= OVERHEAD { self.limit } else { self.mark() };
        match self.level.load(Relaxed) <= bound {
            true => Ok(()),
            false => Err(self.refusal(ErrorCode::RateLimited, "the request was not carried out")),
        }
    }

    /// Fails if there is no room for `answer`, which has to be one that can be asked for again.
    pub(crate) fn admit_answer(&self, answer: &impl Serialize) -> Result<(), Error> {
        let is_small = || serde_json::to_writer(&mut vec![0; OVERHEAD][..], answer).is_ok();
        match self.level.load(Relaxed) < self.mark() || is_small() {
            true => Ok(()),
            false => Err(self.refusal(ErrorCode::Unavailable, "ask for this answer again")),
        }
    }

    /// What is left from here on is for small messages.
    fn mark(&self) -> usize {
        self.limit - self.limit / 4
    }

    fn refusal(&self, code: ErrorCode, then: &str) -> Error {
        let limit = self.limit;
        let message = format!(
            "the node has no room within its limit of {limit} bytes of buffered messages; {then}"
        );
        Error::new(code, message).with_detail("limit", limit).retry_after(Duration::from_secs(1))
    }
}

impl Held {
    pub(crate) fn grow(&mut self, bytes: usize) {
        self.buffers.level.fetch_add(bytes, Relaxed);
        self.bytes += bytes;
    }

    /// Fails if this is a request for which there is no room.
    pub(crate) fn admit(&self) -> Result<(), Error> {
        self.buffers.admit_request(self.bytes - OVERHEAD)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.buffers.level.fetch_sub(self.bytes, Relaxed);
    }
}
