//! Holds back the reads of clients' calls, so that few records are in memory at once.
//!
//! One small request can read a record of many megabytes, and a thousand long polls can end at once.
//! The moment before a read is the one place where such a call can wait without holding either the
//! record or anything that other clients need. It waits there for a turn of its connection, which
//! gives none while its client takes no answers, and then for a turn of the node.

use std::{cell::RefCell, future::poll_fn, sync::Arc, time::Duration};

use futures_util::FutureExt;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, watch},
    time::timeout,
};

use super::{StoreError, sql::driver::Result};

/// The longest wait for a turn of the node, which reads of a store that is away may all hold.
const PATIENCE: Duration = Duration::from_secs(15);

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

#[derive(Default)]
struct Paced {
    pace: Option<Pace>,
    of_connection: RefCell<Option<Turn>>,
    of_node: RefCell<Option<Turn>>,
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

    /// Runs `work` at the pace of the node, and of its connection if that has one. It takes its turns
    /// at a read, and keeps them until it ends or waits for anything but a read, so it can count what
    /// it has read before the next one reads.
    pub(crate) fn run<F: Future>(
        pace: Option<Self>,
        work: F,
    ) -> impl Future<Output = F::Output> + use<F> {
        let mut work = Box::pin(work);
        let work = poll_fn(move |cx| {
            let polled = work.as_mut().poll(cx);
            let _ = CURRENT.try_with(|paced| {
                for turn in paced.iter().flat_map(|it| [&it.of_connection, &it.of_node]) {
                    turn.borrow_mut().take_if(|turn| Arc::strong_count(turn) == 1);
                }
            });
            polled
        });
        CURRENT.scope(Some(Paced { pace, ..Paced::default() }), work)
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
///
/// Without the `node`'s turns it takes none of them, and only keeps one that it has.
pub(crate) async fn turns(node: Option<&Arc<Semaphore>>) -> Result<[Option<Turn>; 2]> {
    let paced = current(|it| {
        Some((it.pace.clone(), it.of_connection.borrow().clone(), it.of_node.borrow().clone()))
    });
    let Some((pace, mut own, mut shared)) = paced else { return Ok([None, None]) };
    if let (Some(pace), None) = (pace, &own) {
        let waiting = Box::pin(async move {
            let turn = pace.turns.acquire_owned().await.ok();
            pace.gauge.room().await;
            turn
        });
        own = waiting.await.map(Arc::new);
        current(|it| it.of_connection.replace(own.clone()));
    }
    if let (Some(node), None) = (node, &shared) {
        let turn = match node.clone().try_acquire_owned() {
            Ok(turn) => Some(turn),
            Err(_) => {
                let waiting = Box::pin(timeout(PATIENCE, node.clone().acquire_owned()));
                let late = |_| StoreError::Unreachable("no turn to read came in time".into());
                waiting.await.map_err(late)?.ok()
            }
        };
        shared = turn.map(Arc::new);
        current(|it| it.of_node.replace(shared.clone()));
    }
    Ok([own, shared])
}

#[cfg(test)]
mod tests {
    use std::{cell::Cell, future::pending};

    use futures_util::future::join_all;
    use tokio::time::{Instant, sleep};

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    async fn read(node: Option<&Arc<Semaphore>>) -> Result<()> {
        let _turns = turns(node).await?;
        sleep(SECOND).await;
        Ok(())
    }

    #[tokio::test(start_paused = true)]
    async fn no_more_calls_hold_a_record_between_two_reads_than_the_node_has_turns() {
        let (node, holding, most) = (Arc::new(Semaphore::new(3)), Cell::new(0), Cell::new(0));
        let call = async || {
            read(Some(&node)).await.unwrap();
            holding.set(holding.get() + 1);
            most.set(most.get().max(holding.get()));
            read(None).await.unwrap();
            holding.set(holding.get() - 1);
        };
        join_all((0..12).map(|_| Pace::run(None, call()))).await;
        assert_eq!(most.get(), 3);
    }

    #[tokio::test(start_paused = true)]
    async fn a_long_poll_holds_no_turn_while_it_waits() {
        let (node, began) = (Arc::new(Semaphore::new(1)), Instant::now());
        let poll = async || {
            read(Some(&node)).await.unwrap();
            sleep(10 * SECOND).await;
        };
        join_all((0..3).map(|_| Pace::run(None, poll()))).await;
        assert_eq!(began.elapsed(), 13 * SECOND);
    }

    #[tokio::test(start_paused = true)]
    async fn behind_reads_that_hang_a_call_fails_in_time_and_the_node_s_own_reads_pass() {
        let (node, began) = (Arc::new(Semaphore::new(1)), Instant::now());
        let mut hanging = Box::pin(Pace::run(None, async {
            let _turns = turns(Some(&node)).await;
            pending::<()>().await
        }));
        assert!((&mut hanging).now_or_never().is_none());
        let late = Pace::run(None, read(Some(&node))).await;
        assert!(matches!(late, Err(StoreError::Unreachable(_))) && began.elapsed() == PATIENCE);
        assert!(read(Some(&node)).await.is_ok());
    }
}
