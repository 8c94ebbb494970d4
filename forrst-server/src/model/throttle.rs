//! The rule of a throttle: a bucket that fills at a steady rate. It reads no clock.

use std::time::Duration;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Throttle {
    /// The microseconds in which one start is earned.
    pub(crate) interval: i64,
    pub(crate) burst: i64,
    /// Whether each caller or key has a bucket of its own.
    pub(crate) is_keyed: bool,
}

/// When a bucket is full again, in the store's microseconds. One that was never used has been so always.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Bucket(pub(crate) i64);

impl Throttle {
    pub(crate) fn new(
        starts: u32,
        period: Duration,
        burst: u32,
        is_keyed: bool,
    ) -> Result<Self, String> {
        const LONGEST: Duration = Duration::from_secs(366 * 86_400);
        if starts == 0 || period.as_millis() == 0 || period > LONGEST {
            return Err("a throttle needs at least 1 start, in a period of 1ms to 366 days".into());
        }
        if !(1..=100_000).contains(&burst) {
            return Err("a throttle's burst must be from 1 to 100,000".into());
        }
        let interval = period.as_micros().div_ceil(starts.into()) as i64;
        Ok(Self { interval, burst: burst.into(), is_keyed })
    }

    /// A bucket that a slower rule has emptied owes no more than this one allows. A small excess stays,
    /// since another node may have taken from it after this one's transaction read the clock.
    pub(crate) fn adopt(self, bucket: Bucket, now: i64) -> Bucket {
        const LONGEST_TRANSACTION: i64 = 20_000_000;
        let empty = now * 1000 + self.burst * self.interval;
        if bucket.0 > empty + LONGEST_TRANSACTION { Bucket(empty) } else { bucket }
    }

    /// How many may start now.
    pub(crate) fn room(self, bucket: Bucket, now: i64) -> usize {
        let owed = ((bucket.0 - now * 1000).max(0) as u64).div_ceil(self.interval as u64);
        (self.burst as u64).saturating_sub(owed) as usize
    }

    pub(crate) fn take(self, bucket: Bucket, now: i64) -> Bucket {
        Bucket(bucket.0.max(now * 1000) + self.interval)
    }

    /// The first millisecond in which one may start.
    pub(crate) fn open_at(self, bucket: Bucket) -> i64 {
        ((bucket.0 - (self.burst - 1) * self.interval).max(0) as u64).div_ceil(1000) as i64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn starts(throttle: Throttle, count: usize) -> Vec<i64> {
        let (mut bucket, mut now) = (Bucket::default(), 5000);
        let start = |_| {
            if throttle.room(bucket, now) == 0 {
                now = throttle.open_at(bucket);
                assert_eq!([throttle.room(bucket, now - 1), throttle.room(bucket, now)], [0, 1]);
            }
            bucket = throttle.take(bucket, now);
            now - 5000
        };
        (0..count).map(start).collect()
    }

    #[test]
    fn a_burst_goes_at_once_and_the_rest_at_the_rate() {
        let per_second =
            |starts, burst| Throttle::new(starts, Duration::from_secs(1), burst, false).unwrap();
        assert_eq!(starts(per_second(5, 1), 4), [0, 200, 400, 600]);
        assert_eq!(starts(per_second(5, 3), 5), [0, 0, 0, 200, 400]);
        assert_eq!(starts(per_second(3, 2), 5), [0, 0, 334, 667, 1001]);
    }

    #[test]
    fn a_faster_rule_does_not_wait_out_a_slower_ones_debt() {
        let fast = Throttle::new(1, Duration::from_secs(1), 1, false).unwrap();
        assert_eq!(fast.open_at(fast.adopt(Bucket(86_400_000_000), 7000)), 8000);
        assert_eq!(fast.open_at(fast.adopt(Bucket(8_050_000), 7000)), 8050);
    }
}
