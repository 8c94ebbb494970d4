//! The one bound on the memory of requests, answers and callbacks.
//!
//! A node has a [`Budget`], and refuses what can be sent or asked for again when that runs low, large
//! messages first. A connection has a [`Share`] of it, and its calls wait while that is full of unread
//! answers. A call has a [`Ticket`], with which it reserves room before it reads anything large from
//! the store, so a call that waits holds nothing.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use forrst_core::ErrorCode;
use parking_lot::Mutex;
use serde::Serialize;
use tokio::{
    sync::{Notify, OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

use super::{error::Error, settings::Limits};

/// What a message counts beside its text, so that small ones are bounded too. One that is no larger
/// than this is small: it needs no reservation, and as an answer it is never dropped.
pub(crate) const SMALL: usize = 8 << 10;

/// The longest wait for the reads of other calls, which all hang while the store is away.
const PATIENCE: Duration = Duration::from_secs(15);

/// Counts bytes that are in memory, and tells when they are under a mark.
pub(crate) struct Gauge {
    level: AtomicUsize,
    mark: usize,
    lowered: Notify,
}

/// Bytes that count until this is dropped.
pub(crate) struct Charge {
    gauge: Arc<Gauge>,
    bytes: usize,
}

impl Gauge {
    pub(crate) fn new(mark: usize) -> Arc<Self> {
        Arc::new(Self { level: AtomicUsize::new(0), mark, lowered: Notify::new() })
    }

    fn level(&self) -> usize {
        self.level.load(SeqCst)
    }

    fn is_full(&self) -> bool {
        self.level() >= self.mark
    }

    pub(crate) fn charge(self: &Arc<Self>, bytes: usize) -> Charge {
        let mut charge = Charge { gauge: self.clone(), bytes: 0 };
        charge.grow(bytes);
        charge
    }

    /// Returns once the level is under the mark.
    pub(crate) async fn room(&self) {
        while self.is_full() {
            let lowered = Box::pin(self.lowered.notified());
            if self.is_full() {
                lowered.await;
            }
        }
    }
}

impl Charge {
    pub(crate) fn grow(&mut self, bytes: usize) {
        self.gauge.level.fetch_add(bytes, SeqCst);
        self.bytes += bytes;
    }

    /// The size of the message that [`Budget::charge`] has counted.
    pub(crate) fn message_bytes(&self) -> usize {
        self.bytes.saturating_sub(SMALL)
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        let before = self.gauge.level.fetch_sub(self.bytes, SeqCst);
        if before >= self.gauge.mark && before - self.bytes < self.gauge.mark {
            self.gauge.lowered.notify_waiters();
        }
    }
}

/// Bytes that are given out in the order of asking. What is larger than the whole takes the whole.
pub(crate) struct Allowance {
    free: Arc<Semaphore>,
    whole: u32,
}

impl Allowance {
    pub(crate) fn new(bytes: usize) -> Self {
        let whole = bytes.min(1 << 28) as u32;
        Self { free: Arc::new(Semaphore::new(whole as usize)), whole }
    }

    pub(crate) async fn take(
        &self,
        bytes: usize,
        patience: Duration,
    ) -> Option<OwnedSemaphorePermit> {
        let bytes = bytes.min(self.whole as usize) as u32;
        timeout(patience, self.free.clone().acquire_many_owned(bytes)).await.ok()?.ok()
    }
}

/// The bytes of a whole node.
pub(crate) struct Budget {
    /// From its mark on, what is left is for small messages.
    held: Arc<Gauge>,
    limit: usize,
    /// For what is on its way from the store into an answer, which waits for no client.
    reading: Allowance,
    answer_bytes: usize,
}

impl Budget {
    pub(crate) fn new(limits: &Limits) -> Arc<Self> {
        let (limit, answer_bytes) = (limits.buffer_bytes, limits.answer_bytes());
        let (held, reading) = (Gauge::new(limit - limit / 4), Allowance::new(limit / 8));
        Arc::new(Self { held, limit, reading, answer_bytes })
    }

    /// Counts a message of that size, whether or not there is room.
    pub(crate) fn charge(&self, bytes: usize) -> Charge {
        // A size that a client has only announced may be any number.
        self.held.charge(bytes.min(u32::MAX as usize / 2) + SMALL)
    }

    /// Counts a large message that is yet to arrive, once there is room.
    pub(crate) async fn charge_when_free(&self, bytes: usize) -> Charge {
        self.held.room().await;
        self.charge(bytes)
    }

    /// Whether there is room for small messages only.
    pub(crate) fn is_crowded(&self) -> bool {
        self.held.is_full()
    }

    /// Fails if there is no room for a request of that size, which is counted already.
    pub(crate) fn check_request(&self, bytes: usize) -> Result<(), Error> {
        match self.held.level() <= if bytes <= SMALL { self.limit } else { self.held.mark } {
            true => Ok(()),
            false => Err(self.refusal(ErrorCode::RateLimited, "the request was not carried out")),
        }
    }

    /// Fails if there is no room for `answer`, which has to be one that can be asked for again.
    pub(crate) fn check_answer(&self, answer: &impl Serialize) -> Result<(), Error> {
        match self.is_crowded() && serde_json::to_writer(&mut vec![0; SMALL][..], answer).is_err() {
            true => Err(self.no_room_to_answer()),
            false => Ok(()),
        }
    }

    fn no_room_to_answer(&self) -> Error {
        self.refusal(ErrorCode::Unavailable, "ask for this answer again")
    }

    fn refusal(&self, code: ErrorCode, then: &str) -> Error {
        let limit = self.limit;
        let message = format!(
            "the node has no room within its limit of {limit} bytes of buffered messages; {then}"
        );
        Error::new(code, message).with_detail("limit", limit).retry_after(Duration::from_secs(1))
    }

    /// The share of a connection that runs calls side by side. It is full with one largest answer.
    pub(crate) fn share(self: &Arc<Self>) -> Share {
        let limit = self.answer_bytes.saturating_mul(5);
        let gauges = (Gauge::new(self.answer_bytes), Gauge::new(limit));
        Share { budget: self.clone(), gauges: Some(gauges) }
    }

    /// The share of a connection that has one answer at a time, and so needs no bound of its own.
    pub(crate) fn unbounded_share(self: &Arc<Self>) -> Share {
        Share { budget: self.clone(), gauges: None }
    }
}

/// The bytes of one connection.
#[derive(Clone)]
pub(crate) struct Share {
    budget: Arc<Budget>,
    /// Its unread answers and reservations; and the parts of answers that are not whole yet, which
    /// nothing may wait for. The second mark is the limit of both together.
    gauges: Option<(Arc<Gauge>, Arc<Gauge>)>,
}

/// An answer, which counts for its connection and for the node until this is dropped.
pub(crate) struct Unsent {
    _connection: Option<Charge>,
    _node: Charge,
}

impl Share {
    pub(crate) fn is_of(&self, budget: &Arc<Budget>) -> bool {
        Arc::ptr_eq(&self.budget, budget)
    }

    pub(crate) fn is_bounded(&self) -> bool {
        self.gauges.is_some()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.gauges.as_ref().is_some_and(|(unread, _)| unread.is_full())
    }

    /// Returns once a call may begin.
    pub(crate) async fn room(&self) {
        if let Some((unread, _)) = &self.gauges {
            unread.room().await;
        }
    }

    /// Fails, with what to answer instead, if an answer of that size has to be dropped. That happens
    /// to the application's functions, which cannot be held up once they run.
    pub(crate) fn check_unsent(&self, bytes: usize) -> Result<(), Error> {
        match &self.gauges {
            Some((unread, parts))
                if bytes > SMALL && unread.level() + parts.level() >= parts.mark =>
            {
                let limit = parts.mark;
                let message = format!(
                    "the call was carried out, but its answer is dropped: the connection has \
                     reached its limit of {limit} bytes of unread answers; make fewer calls at once"
                );
                Err(Error::new(ErrorCode::ResultTooLarge, message).with_detail("limit", limit))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn charge(&self, bytes: usize) -> Unsent {
        let _connection = self.gauges.as_ref().map(|(unread, _)| unread.charge(bytes + SMALL));
        Unsent { _connection, _node: self.budget.charge(bytes) }
    }

    /// Counts a part of an answer that cannot be sent yet.
    #[cfg(feature = "jsonrpc")]
    pub(crate) fn charge_part(&self, bytes: usize) -> Unsent {
        let _connection = self.gauges.as_ref().map(|(_, parts)| parts.charge(bytes));
        Unsent { _connection, _node: self.budget.charge(bytes) }
    }

    pub(crate) fn ticket(&self) -> Ticket {
        Ticket(Some(Arc::new((self.clone(), Mutex::default()))))
    }
}

type Reservation = (Option<Charge>, OwnedSemaphorePermit);

/// What one call has reserved. Whoever makes it keeps it until the answer is charged, and waits for no
/// client meanwhile. The default is for the application's own calls, which are never held up.
#[derive(Clone, Default)]
pub(crate) struct Ticket(Option<Arc<(Share, Mutex<Option<Reservation>>)>>);

// It holds only counts, which no panic leaves half changed. `Call` has one, and is both.
impl std::panic::UnwindSafe for Ticket {}
impl std::panic::RefUnwindSafe for Ticket {}

impl Ticket {
    pub(crate) fn share(&self) -> Option<&Share> {
        self.0.as_deref().map(|(share, _)| share)
    }

    /// Gives up what it had, and waits for room to read that many bytes.
    pub(crate) async fn reserve(&self, bytes: usize) -> Result<(), Error> {
        let Some((share, reserved)) = self.0.as_deref() else { return Ok(()) };
        self.release();
        share.room().await;
        let charge = share.gauges.as_ref().map(|(unread, _)| unread.charge(bytes));
        let permit = Box::pin(share.budget.reading.take(bytes, PATIENCE)).await;
        *reserved.lock() = Some((charge, permit.ok_or_else(|| share.budget.no_room_to_answer())?));
        Ok(())
    }

    pub(crate) fn release(&self) {
        self.0.iter().for_each(|it| *it.1.lock() = None);
    }

    /// Calls `read` with the size that it may load, until it has not left anything out. It returns
    /// what it has read, and the size that the whole has.
    pub(crate) async fn fetch<T, Fut>(&self, mut read: impl FnMut(usize) -> Fut) -> Result<T, Error>
    where
        Fut: Future<Output = Result<(T, usize), Error>>,
    {
        let mut room = if self.0.is_some() { SMALL } else { usize::MAX };
        loop {
            match read(room).await? {
                (whole, size) if size <= room => return Ok(whole),
                // An answer is a second copy, and what is read may still be growing.
                (_, size) => room = size.saturating_mul(2),
            }
            self.reserve(room).await?;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use futures_util::{FutureExt, future::join_all};
    use tokio::time::{Instant, sleep};

    use super::*;

    const MIB: usize = 1 << 20;

    fn budget() -> Arc<Budget> {
        Budget::new(&Limits { buffer_bytes: 64 * MIB, ..Limits::default() })
    }

    #[tokio::test(start_paused = true)]
    async fn calls_that_end_at_once_read_an_eighth_of_the_budget_at_a_time() {
        let (share, reading, most) = (budget().unbounded_share(), Cell::new(0), Cell::new(0));
        let read = async |room| {
            if room >= MIB {
                most.set(most.get().max(reading.replace(reading.get() + 1) + 1));
                sleep(Duration::from_millis(10)).await;
                reading.set(reading.get() - 1);
            }
            Ok(((), MIB))
        };
        join_all((0..100).map(async |_| share.ticket().fetch(&read).await.unwrap())).await;
        assert_eq!(most.get(), 4, "each reserves twice its size");
    }

    #[tokio::test(start_paused = true)]
    async fn a_full_share_holds_up_its_own_large_reads_and_nothing_else() {
        let budget = budget();
        let (stalled, other) = (budget.share(), budget.share());
        let unread = stalled.charge(budget.answer_bytes);
        let ticket = stalled.ticket();
        let mut large = Box::pin(ticket.reserve(MIB));
        assert!((&mut large).now_or_never().is_none());
        assert!(stalled.ticket().fetch(async |_| Ok(((), SMALL))).now_or_never().is_some());
        other.ticket().reserve(8 * MIB).await.unwrap();
        drop(unread);
        large.await.unwrap();
    }

    #[tokio::test(start_paused = true)]
    async fn behind_reads_that_hang_a_call_fails_in_time_and_the_applications_own_pass() {
        let (share, began) = (budget().unbounded_share(), Instant::now());
        let hanging = share.ticket();
        hanging.reserve(100 * MIB).await.unwrap();
        assert!(share.ticket().reserve(MIB).await.is_err() && began.elapsed() == PATIENCE);
        Ticket::default().reserve(MIB).await.unwrap();
    }
}
