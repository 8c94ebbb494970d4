//! When a schedule ticks, and which ticks run after a time with no node. It reads no clock.

use std::time::Duration;

use croner::{
    Cron,
    parser::{CronParser, Seconds, Year},
};
use forrst_core::operations::{Missed, ScheduleDefinition};
use jiff::tz::TimeZone;

use super::text;

const SHORTEST: Duration = Duration::from_millis(10);
const LONGEST: Duration = Duration::from_secs(100 * 366 * 86_400);
const LINE_BYTES: usize = 255;

/// The most missed ticks that are made up for.
const MOST_MISSED: usize = 100;

/// All times are the store's milliseconds.
#[derive(Debug)]
pub(crate) enum Timetable {
    Cron(Box<Cron>, TimeZone),
    /// At `anchor` and every `period` before and after it.
    Every {
        period: i64,
        anchor: i64,
    },
}

impl Timetable {
    /// An error names the member that is wrong.
    pub(crate) fn new(
        definition: &ScheduleDefinition,
        anchor: i64,
    ) -> Result<Self, (&'static str, String)> {
        let zone = match definition.timezone.as_deref() {
            None => TimeZone::UTC,
            Some(name) => {
                TimeZone::get(name).ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| {
                    let name = text::abridged(name, 100);
                    ("timezone", format!("{name:?} is no IANA time zone, such as Europe/Berlin"))
                })?
            }
        };
        match (&definition.cron, definition.every.map(Duration::from)) {
            (Some(line), None) => {
                let timetable =
                    Self::Cron(Box::new(parse(line).map_err(|why| ("cron", why))?), zone);
                timetable
                    .after(anchor)
                    .ok_or(("cron", "the line names a day that never comes".into()))?;
                Ok(timetable)
            }
            (None, Some(period)) if (SHORTEST..=LONGEST).contains(&period) => {
                Ok(Self::Every { period: period.as_millis() as i64, anchor })
            }
            (None, Some(_)) => Err(("every", "expected from 10 milliseconds to 100 years".into())),
            _ => Err(("cron", "give either `cron` or `every`".into())),
        }
    }

    /// The first tick after `time`, unless that is past the end of the calendar.
    pub(crate) fn after(&self, time: i64) -> Option<i64> {
        let next = match self {
            Self::Every { period, anchor } => time - (time - anchor).rem_euclid(*period) + period,
            Self::Cron(cron, zone) => {
                let from = jiff::Timestamp::from_second(time.div_euclid(1000))
                    .ok()?
                    .to_zoned_datetime(zone.clone());
                cron.find_next_occurrence(&from, false).ok()?.timestamp().as_millisecond()
            }
        };
        jiff::Timestamp::from_millisecond(next).is_ok().then_some(next)
    }

    /// The latest `most` ticks from `first` to `last`, oldest first. It looks back over ever longer
    /// spans, so its cost does not grow with an outage.
    fn latest(&self, first: i64, last: i64, most: usize) -> Vec<i64> {
        let mut span = 1000_i64;
        loop {
            let from = last.saturating_sub(span).max(first - 1);
            let all = std::iter::successors(self.after(from), |tick| self.after(*tick));
            let mut ticks = Vec::from_iter(all.take_while(|tick| *tick <= last));
            if ticks.len() >= most || from < first {
                return ticks.split_off(ticks.len().saturating_sub(most));
            }
            span = span.saturating_mul(2);
        }
    }

    /// The next tick to run by `now`, of those from `first` on. Those before `on_time` were missed.
    pub(crate) fn due(&self, first: i64, on_time: i64, now: i64, missed: Missed) -> Option<i64> {
        let timely = self.after(first.max(on_time) - 1).filter(|tick| *tick <= now);
        let made_up = match missed {
            _ if first >= on_time => 0,
            Missed::All => MOST_MISSED,
            Missed::Latest if timely.is_none() => 1,
            _ => 0,
        };
        let late = (made_up > 0).then(|| self.latest(first, on_time - 1, made_up));
        late.and_then(|ticks| ticks.first().copied()).or(timely)
    }
}

fn parse(line: &str) -> Result<Cron, String> {
    if line.len() > LINE_BYTES {
        return Err(format!("the line is over the limit of {LINE_BYTES} bytes"));
    }
    let fields = Vec::from_iter(line.split_whitespace());
    let line = match fields[..] {
        [word] if word.eq_ignore_ascii_case("@midnight") => "@daily".to_owned(),
        [word] if word.eq_ignore_ascii_case("@reboot") => {
            return Err("@reboot names no time".into());
        }
        [word] if word.starts_with('@') => word.to_owned(),
        [_, _, _, _, _] => fields.join(" "),
        _ => {
            let count = fields.len();
            return Err(format!(
                "expected five fields (minute, hour, day, month, weekday) or a word such as @daily, and found {count}"
            ));
        }
    };
    // As in crontab: a day has to meet only one of the two fields, unless one of them begins with a star.
    let needs_both = matches!(fields[..], [_, _, day, _, weekday] if day.starts_with('*') || weekday.starts_with('*'));
    let parser = CronParser::builder().seconds(Seconds::Disallowed).year(Year::Disallowed);
    let cron = parser.dom_and_dow(needs_both).sloppy_ranges(true).build().parse(&line);
    cron.map_err(|why| format!("cannot read {line:?}: {why}"))
}

#[cfg(test)]
mod tests {
    use forrst_core::Timestamp;

    use super::*;

    fn cron(line: &str, zone: &str) -> Result<Timetable, (&'static str, String)> {
        let mut definition = ScheduleDefinition::new("s", "f");
        (definition.cron, definition.timezone) = (Some(line.into()), Some(zone.into()));
        Timetable::new(&definition, 1_800_000_000_000)
    }

    fn ticks(line: &str, zone: &str, after: &str, count: usize) -> String {
        let (timetable, after) = (cron(line, zone).unwrap(), after.parse::<Timestamp>().unwrap());
        let all =
            std::iter::successors(timetable.after(after.unix_millis()), |it| timetable.after(*it));
        let shown = |tick| Timestamp::from_unix_millis(tick).to_string()[5..16].to_owned();
        Vec::from_iter(all.take(count).map(shown)).join(" ")
    }

    #[test]
    fn a_fixed_time_runs_at_the_end_of_a_gap_and_once_in_a_repeated_hour() {
        let berlin = |line, after, count| ticks(line, "Europe/Berlin", after, count);
        assert_eq!(berlin("30 2 * * *", "2027-03-27T12:00:00Z", 2), "03-28T01:00 03-29T00:30");
        assert_eq!(berlin("30 2 * * *", "2027-10-30T12:00:00Z", 2), "10-31T00:30 11-01T01:30");
        assert_eq!(berlin("30 2 * * *", "2027-10-31T01:10:00Z", 1), "11-01T01:30");
        assert_eq!(
            berlin("30 * * * *", "2027-10-31T00:00:00Z", 3),
            "10-31T00:30 10-31T01:30 10-31T02:30"
        );
        assert_eq!(
            berlin("*/30 2 * * *", "2027-10-30T12:00:00Z", 4),
            "10-31T00:00 10-31T00:30 10-31T01:00 10-31T01:30"
        );
        assert_eq!(berlin("30 * * * *", "2027-03-28T00:00:00Z", 2), "03-28T00:30 03-28T01:30");
    }

    #[test]
    fn a_line_means_what_it_does_in_a_crontab() {
        let next = |line| ticks(line, "UTC", "2027-01-01T00:00:00.500Z", 3);
        assert_eq!(next("0 0 13 * fri"), "01-08T00:00 01-13T00:00 01-15T00:00");
        assert_eq!(next("0 0 */2 * 5"), "01-15T00:00 01-29T00:00 02-05T00:00");
        assert_eq!(next("0 0 * * 7"), next(" 00\t00  * * SUN\n"));
        assert_eq!(next("0 0 * * 5-7"), "01-02T00:00 01-03T00:00 01-08T00:00");
        assert_eq!(next("5/20 * * jan-Mar *"), "01-01T00:05 01-01T00:25 01-01T00:45");
        assert_eq!(next("@midnight"), next("0 0 * * *"));
        assert_eq!(next("@weekly"), next("0 0 * * 0"));
        assert_eq!(next("0 0 29 2 *"), "02-29T00:00 02-29T00:00 02-29T00:00");
    }

    #[test]
    fn a_line_that_cannot_tick_is_refused() {
        for line in [
            "0 0 30 2 *",
            "0 0 31 4,6 *",
            "* * * * * *",
            "",
            "@reboot",
            "@often",
            "61 * * * *",
            "*/0 * * * *",
            "0 0 * * * job",
        ] {
            assert_eq!(cron(line, "UTC").unwrap_err().0, "cron", "{line}");
        }
        for zone in ["Berlin", "", "../../etc/passwd", "Etc/Unknown"] {
            assert_eq!(cron("@daily", zone).unwrap_err().0, "timezone", "{zone}");
        }
        let end = Timestamp::from_unix_millis(i64::MAX).unix_millis();
        assert_eq!(cron("@daily", "Asia/Tokyo").unwrap().after(end), None);
        assert_eq!(Timetable::Every { period: 1000, anchor: 0 }.after(end), None);
    }

    #[test]
    fn missed_ticks_run_as_the_schedule_says() {
        let every = Timetable::Every { period: 10, anchor: 3 };
        let all = [Missed::Skip, Missed::Latest, Missed::All];
        assert_eq!(all.map(|it| every.due(13, 5, 40, it)), [Some(13); 3]);
        assert_eq!(all.map(|it| every.due(13, 38, 40, it)), [None, Some(33), Some(13)]);
        assert_eq!(all.map(|it| every.due(13, 30, 40, it)), [Some(33), Some(33), Some(13)]);
        let year = 31_536_000_000;
        assert_eq!(
            all.map(|it| every.due(13, year, year, it)),
            [None, Some(year - 7), Some(year - 997)]
        );
    }
}
