//! The digest by which a key's arguments are compared.

use forrst_core::RawJson;
use proptest::prelude::*;
use serde_json::Value;

use crate::{documents, seeded};

fn digest(text: &str) -> String {
    text.parse::<RawJson>().unwrap().digest()
}

/// The same value with its members reversed, every character escaped and other spacing.
fn respelled(value: &Value) -> String {
    let escaped = |text: &str| {
        let units: Vec<_> = text.encode_utf16().map(|unit| format!("\\u{unit:04X}")).collect();
        format!("\"{}\"", units.concat())
    };
    match value {
        Value::String(text) => escaped(text),
        Value::Array(items) => {
            format!("[ {}\n]", items.iter().map(respelled).collect::<Vec<_>>().join(" ,\t"))
        }
        Value::Object(members) => {
            let member = |(name, value): (&String, _)| escaped(name) + " : " + &respelled(value);
            format!("{{ {} }}", members.iter().rev().map(member).collect::<Vec<_>>().join(",\r\n"))
        }
        other => other.to_string(),
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn spacing_order_and_escapes_do_not_count(value in documents::value()) {
        prop_assert_eq!(digest(&value.to_string()), digest(&respelled(&value)));
    }

    #[test]
    fn only_equal_values_share_a_digest(a in documents::value(), b in documents::value()) {
        let plain = |value: &Value| !value.is_f64();
        prop_assume!(plain(&a) && plain(&b));
        prop_assert_eq!(digest(&a.to_string()) == digest(&b.to_string()), a == b);
    }

    #[test]
    fn the_spelling_of_a_number_does_not_count(number in 1..u128::MAX, shift in 1..30_usize) {
        let (zeros, digits) = ("0".repeat(shift), number.to_string().len());
        for spelling in [
            format!("{number}.{zeros}"),
            format!("{number}{zeros}e-{shift}"),
            format!("0.{zeros}{number}E+{}", shift + digits),
        ] {
            prop_assert_eq!(digest(&spelling), digest(&number.to_string()), "{}", spelling);
        }
    }

    #[test]
    fn neighbouring_big_integers_differ(number in 1_u128 << 53..u128::MAX) {
        prop_assert_ne!(digest(&number.to_string()), digest(&(number + 1).to_string()));
    }
}

#[test]
fn values_that_look_alike_differ() {
    let values = r#"0 1 -1 10 0.1 "1" "1e0" true "true" null "null" "" [] {} [[]] [null] [1,2]
        [2,1] [12] [[1],2] [[1,2]] ["a","b"] ["ab"] {"a":"b"} {"ab":""} {"a":null} {"A":null}
        9007199254740992 9007199254740993 1e999 1e998 "\ud800" "\ud801" {"\ud800":1} {"\ud800":2}
        1e99999999999999999999 2e99999999999999999999"#;
    let mut seen = std::collections::HashMap::new();
    for value in values.split_whitespace() {
        assert_eq!(seen.insert(digest(value), value), None, "{value}");
    }
}

#[test]
fn every_zero_is_the_same() {
    for zero in ["-0", "0.000", "0e7", "-0.0E-3"] {
        assert_eq!(digest(zero), digest("0"), "{zero}");
    }
}

/// Stores keep digests, so a change would turn replays into conflicts after an upgrade.
#[test]
fn the_digest_is_stable_across_releases() {
    assert_eq!(
        digest(r#"{"b": [150, true], "a": "x"}"#),
        "sha256:893135548319c392abed46c8bf71d0cbdb8ff8976650e950b2a2c936ca0a649e"
    );
}

#[test]
fn deep_nesting_does_not_overflow_the_stack() {
    let nested = |core| format!("{}{core}{}", "[".repeat(5_000), "]".repeat(5_000));
    assert_ne!(digest(&nested(1)), digest(&nested(2)));
}
