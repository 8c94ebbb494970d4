//! Durations, timestamps and deadlines.

use std::time::Duration;

use forrst_core::{
    Timestamp, WireDuration,
    extension::{DeadlineData, DeadlineOptions},
};
use proptest::prelude::*;
use serde_json::json;

use crate::{read, seeded, written};

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn whole_milliseconds_cross_the_wire_exactly(millis in 0..1_u64 << 53) {
        let duration = Duration::from_millis(millis);
        let sent = written(&WireDuration::from(duration));
        prop_assert!(sent["value"].is_u64());
        prop_assert_eq!(read::<WireDuration>(&sent).to_std(), duration);
    }

    #[test]
    fn any_instant_is_written_as_rfc_3339_in_utc(millis: i64, shift in 0..40) {
        let time = Timestamp::from_unix_millis(millis >> shift);
        let text = time.to_string();
        prop_assert!(text.ends_with('Z') && text.find('-') == Some(4), "{}", text);
        prop_assert_eq!(text.parse::<Timestamp>()?, time);
    }
}

#[test]
fn a_delay_is_rounded_up_to_whole_seconds_and_at_least_one() {
    for (millis, seconds) in [(0, 1), (1, 1), (1_000, 1), (1_001, 2), (59_999, 60)] {
        let delay = WireDuration::whole_seconds(Duration::from_millis(millis));
        assert_eq!(written(&delay), json!({"value": seconds, "unit": "second"}));
    }
}

#[test]
fn a_huge_duration_saturates() {
    let huge: WireDuration = read(&json!({"value": 1e308, "unit": "day"}));
    assert_eq!(huge.to_std(), Duration::MAX);
}

#[test]
fn a_bad_deadline_is_refused_with_the_cause() {
    for (options, cause) in [
        (json!({}), "unit is missing"),
        (json!({"unit": "second"}), "value is missing"),
        (json!({"value": -1, "unit": "second"}), "negative"),
        (json!({"value": 1, "unit": "week"}), "millisecond"),
        (json!({"value": "soon", "unit": "second"}), "value:"),
        (json!({"value": 1, "unit": "iso8601"}), "value:"),
        (json!({"deadline": "2030-01-02T03:04:05"}), "deadline:"),
        (json!({"timeout": {"value": 1}}), "timeout:"),
    ] {
        let error = serde_json::from_value::<DeadlineOptions>(options).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_deadline_at_any_offset_leaves_the_time_until_then_or_none() {
    let deadline: DeadlineOptions = read(&json!({"deadline": "2030-01-02T05:04:05+02:00"}));
    assert_eq!(written(&deadline)["value"], "2030-01-02T03:04:05Z");
    for (now, millis) in [("2030-01-02T03:04:03.5Z", 1_500), ("2031-01-01T00:00:00Z", 0)] {
        assert_eq!(deadline.budget(now.parse().unwrap()).as_millis(), millis);
    }
}

#[test]
fn utilization_stays_between_zero_and_one() {
    for (budget, elapsed, remaining, used) in
        [(200, 50, 150, 0.25), (9, 10, 0, 1.0), (0, 0, 0, 1.0)]
    {
        let [budget, elapsed] = [budget, elapsed].map(Duration::from_millis);
        let data = DeadlineData::new(DeadlineOptions::After(budget.into()), budget, elapsed);
        assert_eq!((data.remaining.to_std().as_millis(), data.utilization), (remaining, used));
    }
}

#[test]
fn the_span_between_two_timestamps_is_never_negative() {
    let [early, late] = [1000, 6000].map(Timestamp::from_unix_millis);
    assert_eq!(late.saturating_duration_since(early).as_secs(), 5);
    assert!(early.saturating_duration_since(late).is_zero());
}
