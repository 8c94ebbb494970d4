//! Counters that begin again after a time, on which rate limits and quotas stand. These rules read no clock.

use std::{collections::BTreeMap, time::Duration};

use forrst_core::{ErrorCode, Timestamp, extension::QuotaPeriod};
use jiff::{ToSpan, tz::TimeZone};

use super::{caller::Owner, error::Error, ids::hash, text};

/// The end of a period that has none.
const NEVER: i64 = i64::MAX;

/// When a counter begins again.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Cycle {
    /// This long after its first use.
    Window(Duration),
    /// By the calendar. A billing cycle ends at the given time, or when it was last said to.
    Period(QuotaPeriod, Option<Timestamp>),
}

impl Cycle {
    fn end_after(self, now: i64) -> i64 {
        let next = |length: i64| (now.div_euclid(length) + 1) * length;
        match self {
            Self::Window(length) => now.saturating_add_unsigned(length.as_millis() as u64),
            Self::Period(QuotaPeriod::Minute, _) => next(60_000),
            Self::Period(QuotaPeriod::Hour, _) => next(3_600_000),
            Self::Period(QuotaPeriod::Day, _) => next(86_400_000),
            Self::Period(QuotaPeriod::Month, _) => next_month(now).unwrap_or(NEVER),
            Self::Period(..) => NEVER,
        }
    }
}

fn next_month(now: i64) -> Result<i64, jiff::Error> {
    let today = jiff::Timestamp::from_millisecond(now)?.to_zoned_datetime(TimeZone::UTC).date();
    let first = today.first_of_month().checked_add(1.month())?;
    Ok(first.to_zoned_datetime(TimeZone::UTC)?.timestamp().as_millisecond())
}

/// Where a counter stands. The default is one that has never been used.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Reading {
    pub(crate) used: i64,
    pub(crate) ends_at: i64,
}

impl Reading {
    /// Where it stands at `now`.
    pub(crate) fn at(self, cycle: Cycle, now: i64) -> Self {
        let kept =
            if self.ends_at > now { self } else { Self { used: 0, ends_at: cycle.end_after(now) } };
        match cycle {
            Cycle::Period(QuotaPeriod::BillingCycle, Some(end)) if end.unix_millis() > now => {
                Self { ends_at: end.unix_millis(), ..kept }
            }
            _ => kept,
        }
    }

    pub(crate) fn resets_at(self) -> Option<Timestamp> {
        (self.ends_at != NEVER).then(|| Timestamp::from_unix_millis(self.ends_at))
    }
}

/// An amount to add to a counter.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Draw {
    /// A hash of what the counter counts, and for whom.
    pub(crate) counter: i64,
    pub(crate) cycle: Cycle,
    pub(crate) amount: i64,
    /// It is refused if the counter has reached this.
    pub(crate) limit: Option<i64>,
}

/// Some counters, by their hashes.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Counters(pub(crate) BTreeMap<i64, Reading>);

impl Counters {
    pub(crate) fn reading(&self, draw: &Draw, now: i64) -> Reading {
        self.0.get(&draw.counter).copied().unwrap_or_default().at(draw.cycle, now)
    }

    /// The place of the draw that has to wait longest for room, if any has to.
    pub(crate) fn refusal(&self, draws: &[Draw], now: i64) -> Option<usize> {
        let read = draws.iter().map(|it| (it.limit, self.reading(it, now))).enumerate().rev();
        let spent = read.filter(|(_, (limit, reading))| limit.is_some_and(|it| reading.used >= it));
        spent.max_by_key(|(_, (_, reading))| reading.ends_at).map(|(place, _)| place)
    }

    pub(crate) fn add(&mut self, draws: &[Draw], now: i64) {
        for draw in draws {
            let mut reading = self.reading(draw, now);
            reading.used = reading.used.saturating_add(draw.amount).max(0);
            self.0.insert(draw.counter, reading);
        }
    }

    /// Makes all of `draws` or none.
    pub(crate) fn draw(&mut self, draws: &[Draw], now: i64) -> Drawn {
        let refused = self.refusal(draws, now);
        if refused.is_none() {
            self.add(draws, now);
        }
        Drawn { readings: draws.iter().map(|it| self.reading(it, now)).collect(), refused, now }
    }
}

/// What came of some draws.
pub(crate) struct Drawn {
    /// One for each, as it stands afterwards.
    pub(crate) readings: Vec<Reading>,
    pub(crate) refused: Option<usize>,
    pub(crate) now: i64,
}

/// How a quota is counted.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Meter {
    pub(crate) period: QuotaPeriod,
    pub(crate) per_tenant: bool,
}

impl Meter {
    /// Adds `amount` to what `owner` has used of the quota `name`.
    pub(crate) fn draw(self, name: &str, owner: &Owner, amount: i64) -> Draw {
        // No caller has a tab in its name.
        let who = if self.per_tenant { "\t" } else { &owner.id };
        let counter = hash(&["quota", name, self.word(), &owner.tenant, who]);
        Draw { counter, cycle: Cycle::Period(self.period, None), amount, limit: None }
    }

    /// Its period as it is stored.
    pub(crate) fn word(self) -> &'static str {
        match self.period {
            QuotaPeriod::Minute => "minute",
            QuotaPeriod::Hour => "hour",
            QuotaPeriod::Day => "day",
            QuotaPeriod::Month => "month",
            _ => "billing_cycle",
        }
    }
}

/// The quotas of one function that its handler reports to, by name.
#[derive(Debug, Clone, Default)]
pub(crate) struct Meters(pub(crate) BTreeMap<String, Meter>);

impl Meters {
    pub(crate) fn find(meters: Option<&Self>, name: &str) -> Result<Meter, Error> {
        meters.and_then(|it| it.0.get(name)).copied().ok_or_else(|| {
            let name = text::abridged(name, 255);
            let why = format!("the function has no quota named {name:?} that takes reports; add it with `Builder::quota`");
            Error::new(ErrorCode::InternalError, why).permanent()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn millis(time: &str) -> i64 {
        time.parse::<Timestamp>().unwrap().unix_millis()
    }

    #[test]
    fn a_period_ends_with_the_calendar() {
        use QuotaPeriod::*;
        let ends = |now| {
            [Minute, Hour, Day, Month].map(|it| Cycle::Period(it, None).end_after(millis(now)))
        };
        assert_eq!(ends("2027-12-31T23:59:59.999Z"), [millis("2028-01-01T00:00:00Z"); 4]);
        let expected = [
            "2028-02-29T00:01:00Z",
            "2028-02-29T01:00:00Z",
            "2028-03-01T00:00:00Z",
            "2028-03-01T00:00:00Z",
        ];
        assert_eq!(ends("2028-02-29T00:00:00Z"), expected.map(millis));
    }

    #[test]
    fn a_refused_draw_counts_nowhere_and_names_the_limit_that_lasts_longest() {
        let draw = |counter, seconds, limit| Draw {
            counter,
            cycle: Cycle::Window(Duration::from_secs(seconds)),
            amount: 1,
            limit: Some(limit),
        };
        let (draws, mut counters) =
            ([draw(1, 1, 1), draw(2, 60, 2), draw(3, 99, 9)], Counters::default());
        let refused =
            [0, 999, 1000, 1001, 2000, 60_000].map(|now| counters.draw(&draws, now).refused);
        assert_eq!(refused, [None, Some(0), None, Some(1), Some(1), None]);
        assert_eq!(counters.0[&3].used, 3);
    }

    #[test]
    fn a_billing_cycle_ends_when_it_was_last_said_to() {
        let cycle = |end: Option<i64>| {
            Cycle::Period(QuotaPeriod::BillingCycle, end.map(Timestamp::from_unix_millis))
        };
        let used = Reading { used: 5, ends_at: 100 };
        assert_eq!(used.at(cycle(None), 99), used);
        assert_eq!(used.at(cycle(Some(200)), 99), Reading { used: 5, ends_at: 200 });
        assert_eq!(used.at(cycle(Some(200)), 100), Reading { used: 0, ends_at: 200 });
        assert_eq!(used.at(cycle(Some(50)), 100).resets_at(), None);
    }
}
