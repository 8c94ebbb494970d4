//! Mutated durations, sizes, times and labels.

use std::time::Duration;

use forrst_core::Timestamp;
use forrst_testkit::fuzz::{self, Parser};

use super::{duration, label, size, time};

#[test]
fn fuzz_durations_sizes_times_and_labels() {
    let durations = ["500ms", "15s", "10m", "7d", "1h30m", "1.5 Days", "0,5 s", "2.5w", "P1DT1H"];
    let sizes = ["65536", "64KiB", "10MB", " 4 mi ", "1.5GiB"];
    let times = ["2030-01-31T08:00:00.123Z", "2030-01-31 09:00+01:00", "9999-12-30T03:00:00-0500"];
    fuzz::run([
        Parser::of_text("durations", &durations, duration),
        Parser::of_text("sizes", &sizes, size),
        Parser::of_text("times", &times, time),
        Parser::of_text("labels", &["order=4711", "a=b=c", "é="], |text| {
            let Ok(label) = label::parse(text) else { return false };
            assert!(!label.name.is_empty() && !label.name.contains('='));
            assert_eq!(format!("{}={}", label.name, label.value), text);
            true
        }),
    ]);
}

/// The value of a whole number that is followed by one of `units`, if it is not huge.
fn plain(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let (digits, unit) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    let number: u16 = digits.parse().ok().filter(|_| digits.len() < 10)?;
    Some(u64::from(number) * units.iter().find(|it| it.0 == unit)?.1)
}

/// Such a duration is read with a warning, which would fill the output.
fn warns(text: &str) -> bool {
    text.split_once(',').is_some_and(|it| it.1.bytes().take_while(u8::is_ascii_digit).count() == 3)
}

fn duration(text: &str) -> bool {
    if warns(text) {
        return false;
    }
    let read = duration::parse(text);
    let units = [("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000), ("d", 86_400_000)];
    if let Some(millis @ 1..) = plain(text, &units) {
        assert_eq!(read, Ok(Duration::from_millis(millis)));
    }
    match read {
        Ok(length) => {
            assert!(!length.is_zero());
            let (past, now) = (time::parse_past(text).unwrap(), Timestamp::now());
            assert!(past <= now && now <= time::parse_future(text).unwrap());
            true
        }
        Err(why) => {
            assert!(why.contains("such as"), "{why}");
            false
        }
    }
}

fn size(text: &str) -> bool {
    let read = size::parse(text);
    if let Some(bytes) = plain(text, &[("", 1), ("KiB", 1 << 10), ("MB", 1_000_000)]) {
        assert_eq!(read.clone().map(|it| it as u64), Ok(bytes));
    }
    match read {
        Ok(bytes) => {
            assert!(!text.contains('-') && isize::try_from(bytes).is_ok());
            assert_eq!(size::parse(&bytes.to_string()), Ok(bytes));
            true
        }
        Err(why) => {
            assert!(why.contains("such as") || why.contains("too large"), "{why}");
            false
        }
    }
}

fn time(text: &str) -> bool {
    match time::parse(text) {
        Ok(read) => {
            assert_eq!(time::parse(&read.to_string()), Ok(read));
            let exact = text.trim().parse::<jiff::Timestamp>().unwrap();
            assert!((exact.as_millisecond() - read.unix_millis()).abs() <= 1, "{read}");
            true
        }
        Err(why) => {
            assert!(why.contains("such as"), "{why}");
            false
        }
    }
}
