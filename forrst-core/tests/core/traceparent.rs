//! The W3C `traceparent` header.

use forrst_core::extension::Trace;
use proptest::prelude::*;

use crate::seeded;

const TRACE: &str = "0123456789abcdef0123456789abcdef";
const SPAN: &str = "fedcba9876543210";

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn a_traceparent_round_trips(trace in 1..=u128::MAX, span in 1..=u64::MAX) {
        let header = format!("00-{trace:032x}-{span:016x}-01");
        prop_assert_eq!(Trace::from_traceparent(&header).unwrap().traceparent(), Some(header));
    }
}

#[test]
fn the_known_flags_are_kept_and_later_versions_are_read() {
    for (header, flags) in [
        (format!(" 00-{TRACE}-{SPAN}-00\t"), "00"),
        (format!("00-{TRACE}-{SPAN}-03"), "03"),
        (format!("7f-{TRACE}-{SPAN}-09-more"), "01"),
    ] {
        let trace = Trace::from_traceparent(&header).unwrap();
        assert_eq!(trace.traceparent(), Some(format!("00-{TRACE}-{SPAN}-{flags}")), "{header}");
        assert_eq!(trace.is_sampled(), flags != "00");
    }
}

#[test]
fn a_tracestate_is_passed_on_in_whole_entries_or_not_at_all() {
    let kept = |header: &str| Trace::new(TRACE, SPAN).with_tracestate(header).tracestate;
    let entries = |count, size: usize| {
        Vec::from_iter((10..10 + count).map(|n| format!("k{n}={}", "v".repeat(size)))).join(",")
    };
    assert_eq!(kept(&entries(32, 1)), Some(entries(32, 1)));
    assert_eq!(kept(&entries(9, 96)), Some(entries(5, 96)));
    assert_eq!(kept(&format!("long={},{}", "v".repeat(200), entries(4, 96))), Some(entries(4, 96)));
    for malformed in
        ["", "a", "a=", "A=1", "a=1=2", "a=1\r\nb: 2", "a=é", &entries(33, 1), &entries(1, 257)]
    {
        assert_eq!(kept(malformed), None, "{malformed}");
    }
}

#[test]
fn a_malformed_traceparent_is_ignored() {
    for header in [
        String::new(),
        format!("00-{TRACE}-{SPAN}"),
        format!("00-{TRACE}-{SPAN}-01-more"),
        format!("00-{TRACE}-{SPAN}-1"),
        format!("00-{TRACE}-{SPAN}-zz"),
        format!("ff-{TRACE}-{SPAN}-01"),
        format!("0-{TRACE}-{SPAN}-01"),
        format!("00-{SPAN}-{TRACE}-01"),
        format!("00-{}-{SPAN}-01", TRACE.to_uppercase()),
        format!("00-{:032}-{SPAN}-01", 0),
        format!("00-{TRACE}-{:016}-01", 0),
    ] {
        assert_eq!(Trace::from_traceparent(&header), None, "{header}");
    }
}

#[test]
fn ids_of_another_form_make_no_header() {
    for trace in [Trace::new("tr_1", SPAN), Trace::new(TRACE, "a\r\nb: c"), Trace::default()] {
        assert_eq!(trace.traceparent(), None, "{trace:?}");
    }
}

#[test]
fn a_child_keeps_the_trace_and_its_baggage_and_names_its_parent() {
    let mut parent = Trace::new(TRACE, SPAN);
    parent.baggage.insert("tier".into(), "gold".into());
    let child = parent.child("next");
    assert_eq!((child.trace_id, child.baggage), (parent.trace_id, parent.baggage));
    assert_eq!((child.span_id.as_deref(), child.parent_span_id), (Some("next"), parent.span_id));
}
