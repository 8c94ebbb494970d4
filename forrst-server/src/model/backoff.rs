//! The delays between two tries. Each takes a `jitter` from 0 to 1, and reads no clock.

use std::time::Duration;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Backoff {
    pub(crate) first: Duration,
    pub(crate) cap: Duration,
}

impl Backoff {
    pub(crate) const DEFAULT: Self =
        Self { first: Duration::from_secs(1), cap: Duration::from_secs(300) };

    /// For the store's own failures.
    pub(crate) const STORE: Self =
        Self { first: Duration::from_millis(5), cap: Duration::from_millis(250) };

    /// The delay after that attempt, counted from 1. The jitter takes up to a fifth off.
    pub(crate) fn delay(self, attempt: u32, jitter: f64) -> Duration {
        let factor = 2u32.checked_pow(attempt.saturating_sub(1)).unwrap_or(u32::MAX);
        let full = self.first.saturating_mul(factor).min(self.cap);
        full - full.mul_f64(jitter.clamp(0.0, 1.0) / 5.0)
    }

    /// The delay after an operation has lost that many workers in a row. It is spread over the whole
    /// span, because all that a node ran are lost in the same moment.
    pub(crate) fn after_loss(losses: u32, lease: Duration, jitter: f64) -> Duration {
        let first = (lease / 3).min(Duration::from_secs(1));
        Self { first, cap: 30 * first }.delay(losses, 0.0).mul_f64(jitter.clamp(0.0, 1.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn backoff_doubles_up_to_the_cap_for_any_attempt() {
        let backoff = Backoff { first: SECOND, cap: 300 * SECOND };
        let delays = [1, 2, 3, 9, 10, 33, u32::MAX].map(|it| backoff.delay(it, 0.0).as_secs());
        assert_eq!(delays, [1, 2, 4, 256, 300, 300, 300]);
        assert_eq!(backoff.delay(u32::MAX, 1.0), 240 * SECOND);
    }

    #[test]
    fn lost_work_is_spread_over_a_span_that_doubles_with_each_loss() {
        let after = |losses, jitter| Backoff::after_loss(losses, 15 * SECOND, jitter).as_millis();
        assert_eq!(
            [after(1, 0.1), after(1, 1.0), after(3, 0.5), after(99, 1.0)],
            [100, 1000, 2000, 30_000]
        );
    }
}
