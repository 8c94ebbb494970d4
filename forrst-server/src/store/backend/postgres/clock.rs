//! The database's time, between two readings of it. This node's wall clock is never read.

use std::{
    sync::atomic::{AtomicI64, Ordering},
    time::Instant,
};

use crate::store::sql::millis;

pub(super) struct Clock {
    opened: Instant,
    /// The database's time at `opened`.
    opened_at: AtomicI64,
}

impl Clock {
    /// `time` has just come from the database.
    pub(super) fn new(time: i64) -> Self {
        Self { opened: Instant::now(), opened_at: time.into() }
    }

    pub(super) fn at(&self, instant: Instant) -> i64 {
        self.opened_at.load(Ordering::Relaxed) + millis(instant - self.opened)
    }

    /// The database read `time` at some moment between `asked` and `answered`. The clock moves no further
    /// than it has to for that to be so. Set back by each slow answer, it would cut sleeps short.
    pub(super) fn correct(&self, time: i64, asked: Instant, answered: Instant) {
        let [least, most] = [answered, asked].map(|it| time - millis(it - self.opened));
        self.opened_at.fetch_max(least, Ordering::Relaxed);
        self.opened_at.fetch_min(most, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_slow_answer_does_not_set_it_back_and_a_change_of_the_databases_time_does() {
        let clock = Clock::new(5000);
        let after = |ms| clock.opened + Duration::from_millis(ms);
        clock.correct(5101, after(100), after(2100));
        assert_eq!(clock.at(after(2100)), 7100);
        clock.correct(1000, after(3000), after(3002));
        assert_eq!(clock.at(after(3002)), 1002);
        clock.correct(9000, after(4000), after(4002));
        assert_eq!(clock.at(after(4002)), 9000);
    }
}
