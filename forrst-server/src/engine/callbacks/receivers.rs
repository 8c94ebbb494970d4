//! Shares a node's deliveries among the receivers, so that those which hang hold only a few of them.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, sleep, timeout_at},
};
use url::{Origin, Url};

/// The tries at once that a receiver begins with, and the most that it can earn by answering.
const FEWEST: usize = 4;
const MOST: usize = 32;

/// The longest wait for a permit, counted from the receiver's last answer.
pub(super) const PATIENCE: Duration = Duration::from_secs(1);

/// The receivers that have a try under way, by scheme, host and port.
#[derive(Default)]
pub(super) struct Receivers(Mutex<HashMap<Origin, Weak<Receiver>>>);

struct Receiver {
    permits: Arc<Semaphore>,
    /// How many permits there are, and when it last answered or was first tried.
    state: Mutex<(usize, Instant)>,
}

pub(super) struct Permit {
    receiver: Arc<Receiver>,
    permit: OwnedSemaphorePermit,
}

impl Receivers {
    /// A permit to post to `url`. A delivery stays in the node's hand while it waits for one, so it
    /// waits briefly, and not at all for a receiver that has gone silent.
    pub(super) async fn permit(&self, url: &Url) -> Option<Permit> {
        let receiver = self.of(url);
        let (_, answered) = *receiver.state.lock();
        let permit =
            timeout_at(answered + PATIENCE, receiver.permits.clone().acquire_owned()).await;
        Some(Permit { receiver, permit: permit.ok()?.ok()? })
    }

    fn of(&self, url: &Url) -> Arc<Receiver> {
        let (mut known, origin) = (self.0.lock(), url.origin());
        known.get(&origin).and_then(Weak::upgrade).unwrap_or_else(|| {
            let (permits, state) =
                (Semaphore::new(FEWEST).into(), Mutex::new((FEWEST, Instant::now())));
            let receiver = Arc::new(Receiver { permits, state });
            known.retain(|_, other| other.strong_count() > 0);
            known.insert(origin, Arc::downgrade(&receiver));
            receiver
        })
    }
}

impl Permit {
    /// An answer earns the receiver another permit, and the lack of one costs it this one. After an
    /// answer that `is_overload` the permit stays taken for a while, which bounds the rate of requests.
    pub(super) fn end(self, is_overload: Option<bool>) {
        let Self { receiver, permit } = self;
        let (count, answered) = &mut *receiver.state.lock();
        match is_overload {
            Some(false) => {
                receiver.permits.add_permits(usize::from(*count < MOST));
                (*count, *answered) = (MOST.min(*count + 1), Instant::now());
            }
            Some(true) => {
                let kept = (receiver.clone(), permit);
                tokio::spawn(async move {
                    sleep(PATIENCE).await;
                    drop(kept);
                });
            }
            None if *count > FEWEST => {
                *count -= 1;
                permit.forget();
            }
            None => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn all_permits(receivers: &Receivers, url: &str) -> Vec<Permit> {
        let (url, mut permits) = (url.parse().unwrap(), Vec::new());
        while let Some(permit) = receivers.permit(&url).await {
            permits.push(permit);
        }
        permits
    }

    #[tokio::test(start_paused = true)]
    async fn a_receiver_that_hangs_gets_few_permits_and_is_waited_for_once() {
        let (receivers, began) = (Receivers::default(), Instant::now());
        let held = all_permits(&receivers, "https://a.example/1").await;
        assert!(all_permits(&receivers, "https://A.example:443/2").await.is_empty());
        assert_eq!((held.len(), began.elapsed()), (FEWEST, PATIENCE));
        assert_eq!(all_permits(&receivers, "https://b.example/1").await.len(), FEWEST);
    }

    #[tokio::test(start_paused = true)]
    async fn answers_earn_permits_and_silence_costs_them() {
        let (receivers, url) = (Receivers::default(), "https://a.example");
        let (mut held, mut counts) = (all_permits(&receivers, url).await, Vec::new());
        for answer in [Some(false), Some(false), Some(false), Some(false), None] {
            // The one that is kept keeps the receiver known.
            held.drain(1..).for_each(|permit| permit.end(answer));
            held.extend(all_permits(&receivers, url).await);
            counts.push(held.len());
        }
        assert_eq!(counts, [7, 13, 25, MOST, FEWEST]);
    }

    #[tokio::test(start_paused = true)]
    async fn an_overloaded_receiver_gets_a_rest_and_is_then_forgotten() {
        let (receivers, busy) = (Receivers::default(), "https://a.example");
        all_permits(&receivers, busy).await.into_iter().for_each(|permit| permit.end(Some(true)));
        assert!(all_permits(&receivers, busy).await.is_empty());
        sleep(2 * PATIENCE).await;
        let _other = all_permits(&receivers, "https://b.example").await;
        assert_eq!(receivers.0.lock().len(), 1);
        assert_eq!(all_permits(&receivers, busy).await.len(), FEWEST);
    }
}
