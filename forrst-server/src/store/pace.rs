//! Holds back the reads for a client that does not take its answers.
//!
//! One small request can read a record of many megabytes, and a thousand long polls can end at once.
//! The moment before a read is the one place where such a call can wait without holding either the
//! record or anything that other clients need.

use std::{cell::RefCell, future::poll_fn, sync::Arc};

use futures_util::FutureExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

/// Counts bytes that are in memory, and tells when they are under a mark.
#[derive(Clone)]
pub(crate) struct Gauge {
    level: watch::Sender<usize>,
    mark: usize,
}

/// Bytes that count until this is dropped.
pub(crate) struct Charge(Gauge, usize);

impl Gauge {
    pub(crate) fn new(mark: usize) -> Self {
        Self { level: watch::Sender::new(0), mark }
    }

    pub(crate) fn level(&self) -> usize {
        *self.level.borrow()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.level() >= self.mark
    }

    pub(crate) fn charge(&self, bytes: usize) -> Charge {
        self.level.send_if_modified(|level| {
            *level += bytes;
            false
        });
        Charge(self.clone(), bytes)
    }

    /// Returns once the level is under the mark.
    pub(crate) async fn room(&self) {
        if self.is_full() {
            let _ = self.level.subscribe().wait_for(|level| *level < self.mark).await;
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        let Self(Gauge { level, mark }, bytes) = self;
        level.send_if_modified(|level| {
            let was_full = level >= mark;
            *level -= *bytes;
            was_full && level < mark
        });
    }
}

/// Lets a few of one connection's calls read at a time, and none while its gauge is full.
#[derive(Clone)]
pub(crate) struct Pace {
    pub(crate) gauge: Gauge,
    turns: Arc<Semaphore>,
}

type Turn = Arc<OwnedSemaphorePermit>;

struct Paced {
    pace: Pace,
    turn: RefCell<Option<Turn>>,
}

tokio::task_local! {
    static CURRENT: Option<Paced>;
}

fn current<T>(ask: impl FnOnce(&Paced) -> Option<T>) -> Option<T> {
    CURRENT.try_with(|paced| ask(paced.as_ref()?)).ok()?
}

impl Pace {
    pub(crate) const TURNS: usize = 4;

    pub(crate) fn new(gauge: Gauge) -> Self {
        Self { gauge, turns: Arc::new(Semaphore::new(Self::TURNS)) }
    }

    /// Runs `work` at this pace. It takes a turn at a read, and keeps it until it ends or waits for
    /// anything but a read, so it can put what it has read on the gauge before the next one reads.
    pub(crate) fn run<F: Future>(&self, work: F) -> impl Future<Output = F::Output> + use<F> {
        let mut work = Box::pin(work);
        let work = poll_fn(move |cx| {
            let polled = work.as_mut().poll(cx);
            current(|it| it.turn.borrow_mut().take_if(|turn| Arc::strong_count(turn) == 1));
            polled
        });
        CURRENT.scope(Some(Paced { pace: self.clone(), turn: RefCell::default() }), work)
    }

    /// Frees the application's code from any pace. It may hold a lock that other clients wait for.
    pub(crate) fn only_if<F: Future>(applies: bool, work: F) -> impl Future<Output = F::Output> {
        match applies {
            true => work.left_future(),
            false => CURRENT.scope(None, work).right_future(),
        }
    }
}

/// What a read holds while it runs. Outside [`Pace::run`] that is nothing, and it does not wait.
pub(super) async fn turn() -> Option<Turn> {
    let (pace, held) = current(|it| Some((it.pace.clone(), it.turn.borrow().clone())))?;
    if held.is_some() {
        return held;
    }
    let waiting = Box::pin(async move {
        let turn = pace.turns.acquire_owned().await.ok();
        pace.gauge.room().await;
        turn
    });
    let turn = Arc::new(waiting.await?);
    current(|it| it.turn.replace(Some(turn.clone())));
    Some(turn)
}
