//! Where a loop's scan of the timers begins.
//!
//! While any transaction in a PostgreSQL database stays open, every old version of a row keeps its place
//! in the indexes. A scan from the start would then read all that has happened since, again and again.

use std::time::Duration;

use tokio::time::Instant;

use crate::store::sql::{Db, Result};

/// A scan from the start that takes no longer than this is made every time.
const CHEAP: Duration = Duration::from_millis(20);

/// Any other takes at most this part of the time. It finds only what a clock or a person has set back.
pub(super) const DUTY: u32 = 50;

pub(crate) struct Floor {
    /// Whether old versions of rows can pile up, as they do on a server.
    is_needed: bool,
    /// No timer that matters is earlier than this.
    from: i64,
    /// Until when scans begin there.
    until: Option<Instant>,
}

impl Db {
    pub(crate) fn floor(&self) -> Floor {
        Floor { is_needed: self.keeps_old_rows(), from: i64::MIN, until: None }
    }
}

impl Floor {
    /// Runs `scan` with the time to begin at. Beside its output, it gives the time for the next one.
    pub(super) async fn scan<T, Fut>(&mut self, scan: impl FnOnce(i64) -> Fut) -> Result<T>
    where
        Fut: Future<Output = Result<(T, i64)>>,
    {
        let began = Instant::now();
        let is_whole = self.until.is_none_or(|until| until <= began);
        let scanned = scan(if is_whole { i64::MIN } else { self.from }).await;
        if is_whole && began.elapsed() > CHEAP && self.is_needed {
            self.until = Some(began + began.elapsed() * DUTY);
        }
        let (output, from) = scanned?;
        self.from = from;
        Ok(output)
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::sleep;

    use super::*;

    /// Where a scan begins that takes so long, and after which the next can begin at 7.
    async fn start_of(floor: &mut Floor, takes: Duration) -> i64 {
        let scan = |from| async move {
            sleep(takes).await;
            Ok((from, 7))
        };
        floor.scan(scan).await.unwrap()
    }

    #[tokio::test(start_paused = true)]
    async fn only_a_slow_scan_from_the_start_is_put_off_and_it_is_made_again_in_time() {
        let mut floor = Floor { is_needed: true, from: i64::MIN, until: None };
        assert_eq!(start_of(&mut floor, CHEAP).await, i64::MIN);
        assert_eq!(start_of(&mut floor, 2 * CHEAP).await, i64::MIN);
        assert_eq!(start_of(&mut floor, 2 * CHEAP).await, 7);
        sleep(2 * CHEAP * (DUTY - 2)).await;
        assert_eq!(start_of(&mut floor, CHEAP).await, i64::MIN);
    }
}
