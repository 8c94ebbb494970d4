//! Shares a node's deliveries among the receivers, so that a slow one does not hold them all.

use std::{
    collections::HashMap,
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, sleep, timeout},
};
use url::{Origin, Url};

/// The most tries at once to one receiver.
const TURNS: usize = 32;

/// The longest wait for a turn. A receiver that takes longer than this to answer is slow.
pub(super) const PATIENCE: Duration = Duration::from_secs(1);

/// The receivers that have a try under way, by scheme, host and port.
#[derive(Default)]
pub(super) struct Receivers(Mutex<HashMap<Origin, Weak<Receiver>>>);

struct Receiver {
    turns: Arc<Semaphore>,
    slow: AtomicBool,
}

pub(super) struct Permit {
    receiver: Arc<Receiver>,
    began: Instant,
    _permit: OwnedSemaphorePermit,
}

impl Receivers {
    /// A turn to post to `url`. A delivery keeps the node's slot while it waits for one, so it
    /// waits briefly, and not at all for a slow receiver.
    pub(super) async fn turn(&self, url: &Url) -> Option<Permit> {
        let receiver = self.of(url);
        let patience = if receiver.slow.load(Relaxed) { Duration::ZERO } else { PATIENCE };
        let Ok(permit) = timeout(patience, receiver.turns.clone().acquire_owned()).await else {
            receiver.slow.store(true, Relaxed);
            return None;
        };
        Some(Permit { receiver, began: Instant::now(), _permit: permit.ok()? })
    }

    fn of(&self, url: &Url) -> Arc<Receiver> {
        let (mut known, origin) = (self.0.lock(), url.origin());
        known.get(&origin).and_then(Weak::upgrade).unwrap_or_else(|| {
            let receiver =
                Arc::new(Receiver { turns: Semaphore::new(TURNS).into(), slow: false.into() });
            known.retain(|_, other| other.strong_count() > 0);
            known.insert(origin, Arc::downgrade(&receiver));
            receiver
        })
    }
}

impl Permit {
    /// After an answer that says `overloaded` the turn stays taken for a while, which bounds the
    /// rate of requests to that receiver.
    pub(super) fn end(self, overloaded: bool) {
        self.receiver.slow.store(overloaded || self.began.elapsed() > PATIENCE, Relaxed);
        if overloaded {
            tokio::spawn(async move {
                sleep(PATIENCE).await;
                drop(self);
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    async fn fill(receivers: &Receivers, url: &Url) -> Vec<Permit> {
        let turns = join_all((0..TURNS).map(|_| receivers.turn(url))).await;
        turns.into_iter().map(Option::unwrap).collect()
    }

    fn url(text: &str) -> Url {
        text.parse().unwrap()
    }

    #[tokio::test(start_paused = true)]
    async fn a_receiver_that_hangs_is_waited_for_once_and_takes_no_turn_from_another() {
        let (receivers, began) = (Receivers::default(), Instant::now());
        let _held = fill(&receivers, &url("https://a.example/1")).await;
        for path in ["https://a.example/2", "https://A.example:443/3"] {
            assert!(receivers.turn(&url(path)).await.is_none());
        }
        fill(&receivers, &url("https://b.example/1")).await;
        assert!(began.elapsed() < 2 * PATIENCE);
    }

    #[tokio::test(start_paused = true)]
    async fn a_quick_receiver_passes_its_turns_on_even_if_it_was_slow() {
        let (receivers, url) = (Receivers::default(), url("https://a.example"));
        let mut held = fill(&receivers, &url).await;
        assert!(receivers.turn(&url).await.is_none());
        held.pop().unwrap().end(false);
        receivers.turn(&url).await.unwrap().end(false);

        let last = receivers.turn(&url).await.unwrap();
        let answer = async {
            sleep(PATIENCE / 2).await;
            last.end(false);
        };
        assert!(tokio::join!(receivers.turn(&url), answer).0.is_some());
    }

    #[tokio::test(start_paused = true)]
    async fn an_overloaded_receiver_gets_a_rest_and_is_then_forgotten() {
        let (receivers, busy) = (Receivers::default(), url("https://a.example"));
        fill(&receivers, &busy).await.into_iter().for_each(|turn| turn.end(true));
        assert!(receivers.turn(&busy).await.is_none());
        sleep(2 * PATIENCE).await;
        fill(&receivers, &url("https://b.example")).await;
        assert_eq!(receivers.0.lock().len(), 1);
        fill(&receivers, &busy).await;
    }
}
