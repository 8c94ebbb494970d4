//! When to poll. No I/O and no clock: the hint and the chance go in, the pause comes out.

use std::time::Duration;

/// The shortest pause, so that a hint of zero does not make a busy loop.
pub(crate) const FLOOR: Duration = Duration::from_millis(50);
/// Stands for "never", and can still be added to an instant.
pub(crate) const FOREVER: Duration = Duration::from_secs(10 * 365 * 86_400);

const FIRST: Duration = Duration::from_millis(200);
const LONGEST: Duration = Duration::from_secs(5);

/// The pause after `earlier` others. It doubles up to a cap, and `jitter` (0 to 1) takes up to half
/// of it off, so that clients which began together drift apart.
pub(crate) fn backoff(earlier: u32, jitter: f64) -> Duration {
    FIRST.saturating_mul(2u32.saturating_pow(earlier)).min(LONGEST).mul_f64(1.0 - jitter / 2.0)
}

/// The pause that obeys a server's hint.
pub(crate) fn obey(hint: Duration) -> Duration {
    hint.clamp(FLOOR, FOREVER)
}

/// The pauses between the polls of one operation.
#[derive(Debug, Default)]
pub(crate) struct Schedule {
    latest_hint: Duration,
    unhinted: u32,
}

impl Schedule {
    /// The pause after an answer that came with `hint`.
    pub(crate) fn next(&mut self, hint: Option<Duration>, jitter: f64) -> Duration {
        if let Some(hint) = hint {
            *self = Self { latest_hint: obey(hint), unhinted: 0 };
            return self.latest_hint;
        }
        let pause = backoff(self.unhinted, jitter);
        self.unhinted = self.unhinted.saturating_add(1);
        // Most servers give their hint once, in the acceptance, and mean it for every poll.
        pause.max(self.latest_hint)
    }

    /// The pause that the server last asked for between polls.
    pub(crate) fn latest_hint(&self) -> Duration {
        self.latest_hint
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn without_hints_pauses_double_up_to_a_cap() {
        let mut schedule = Schedule::default();
        let pauses: Vec<_> = (0..7).map(|_| schedule.next(None, 0.0).as_millis()).collect();
        assert_eq!(pauses, [200, 400, 800, 1600, 3200, 5000, 5000]);
        assert_eq!(backoff(u32::MAX, 0.0), LONGEST);
        assert_eq!(backoff(u32::MAX, 1.0), LONGEST / 2);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn no_pause_is_shorter_than_the_latest_hint_or_the_floor(
            answers in prop::collection::vec((prop::option::of(0..20_000u64), 0.0..1.0), 1..40),
        ) {
            let (mut schedule, mut latest) = (Schedule::default(), None);
            for (hint, jitter) in answers {
                let hint = hint.map(Duration::from_millis);
                latest = hint.or(latest);
                prop_assert!(schedule.next(hint, jitter) >= latest.unwrap_or_default().max(FLOOR));
            }
        }
    }
}
