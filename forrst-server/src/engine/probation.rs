//! Keeps a node's suspects apart. A suspect is an operation that has lost two workers in a row, and so
//! may be what kills its process.
//!
//! After two crashes in a row all of a node's work is suspect, and any of it may run for days. So a
//! suspect keeps the next from starting only for a while, which shrinks as the others' wait grows.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    sync::Semaphore,
    time::{Instant, timeout},
};

use crate::model::bounded;

/// About how long a suspect waits for the others at most.
const MOST_LEASES: u32 = 8;
/// How much of that a wait before this node started can use up. Nobody knows whether it was for other
/// suspects or for a node that was down, so it leaves the first suspect a lease to itself.
const INHERITED_LEASES: u32 = MOST_LEASES - 2;

pub(super) struct Probation {
    lease: Duration,
    /// One permit, which a suspect holds.
    permit: Arc<Semaphore>,
    series: Mutex<Series>,
}

/// Probations that follow each other with no gap of a lease.
struct Series {
    began: Instant,
    /// For how long before that this node held no suspect back.
    idle: Duration,
    last_ended: Instant,
}

impl Probation {
    pub(super) fn new(lease: Duration) -> Arc<Self> {
        let now = Instant::now();
        let series = Mutex::new(Series { began: now, idle: Duration::ZERO, last_ended: now });
        Arc::new(Self { lease, permit: Arc::new(Semaphore::new(1)), series })
    }

    pub(super) fn is_free(&self) -> bool {
        self.permit.available_permits() > 0
    }

    /// Holds other suspects back from now until this one has `ended` or has had its time. It has been in
    /// its queue for as long as it has `waited`.
    pub(super) fn begin<Ended: Future>(
        self: &Arc<Self>,
        waited: Duration,
        ended: Ended,
    ) -> impl Future<Output = ()> + use<Ended> {
        let (this, permit) = (self.clone(), self.permit.clone().try_acquire_owned());
        let left = self.lease.saturating_mul(MOST_LEASES).saturating_sub(self.held_back(waited));
        async move {
            let _ = timeout(bounded(left / 2), ended).await;
            this.series.lock().last_ended = Instant::now();
            drop(permit);
        }
    }

    /// The part of a wait that was for other suspects, here or before this node started. A wait for
    /// anything else, such as the end of a pause, must not shorten a probation.
    fn held_back(&self, waited: Duration) -> Duration {
        let mut series = self.series.lock();
        if series.last_ended.elapsed() > self.lease {
            (series.began, series.idle) = (Instant::now(), series.last_ended.elapsed());
        }
        let here = series.began.elapsed();
        let before = waited.saturating_sub(series.idle).saturating_sub(here);
        waited.min(here + before.min(self.lease.saturating_mul(INHERITED_LEASES)))
    }
}

#[cfg(test)]
mod tests {
    use std::future::pending;

    use super::*;

    const LEASE: Duration = Duration::from_secs(16);

    /// The seconds for which each of four suspects that never end holds back the next.
    async fn lengths(probation: &Arc<Probation>, waited_before: Duration) -> [u64; 4] {
        let (first, mut lengths) = (Instant::now(), [0; 4]);
        for length in &mut lengths {
            let (began, waited) = (Instant::now(), waited_before + first.elapsed());
            let running = probation.begin(waited, pending::<()>());
            assert!(!probation.is_free());
            running.await;
            *length = began.elapsed().as_secs();
        }
        lengths
    }

    #[tokio::test(start_paused = true)]
    async fn each_gets_half_of_the_time_that_is_left_and_a_pause_takes_none_of_it() {
        let probation = Probation::new(LEASE);
        assert_eq!(lengths(&probation, Duration::ZERO).await, [64, 32, 16, 8]);
        tokio::time::sleep(100 * LEASE).await;
        assert_eq!(lengths(&probation, 100 * LEASE).await, [64, 32, 16, 8]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_node_that_crashes_again_and_again_does_not_begin_the_wait_anew() {
        assert_eq!(lengths(&Probation::new(LEASE), 4 * LEASE).await, [32, 16, 8, 4]);
        assert_eq!(lengths(&Probation::new(LEASE), 6 * LEASE).await, [16, 8, 4, 2]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_node_that_was_down_for_long_still_keeps_suspects_apart() {
        assert_eq!(lengths(&Probation::new(LEASE), 100 * LEASE).await, [16, 8, 4, 2]);
    }
}
