//! The forms of values, judged strictly: the readers in `forrst-core` also take forms that the
//! protocol does not.

use std::time::Duration;

use forrst_core::{Timestamp, Version, WireDuration};
use serde::Deserialize;
use serde_json::Value;

pub(crate) fn is_timestamp(value: &Value) -> bool {
    let Some(text) = value.as_str() else { return false };
    let shape = text.to_ascii_uppercase().replace(|it: char| it.is_ascii_digit(), "0");
    let Some(rest) = shape.strip_prefix("0000-00-00T00:00:00") else { return false };
    let offset = rest.strip_prefix(".0").map_or(rest, |it| it.trim_start_matches('0'));
    matches!(offset, "Z" | "+00:00" | "-00:00") && text.parse::<Timestamp>().is_ok()
}

pub(crate) fn duration(value: &Value) -> Option<Duration> {
    let unit = value["unit"].as_str()?;
    let known = ["millisecond", "second", "minute", "hour", "day"].contains(&unit);
    WireDuration::deserialize(value).ok().filter(|_| known).map(Into::into)
}

pub(crate) fn is_duration(value: &Value) -> bool {
    duration(value).is_some()
}

/// A whole semantic version. Parsing alone would also take `1` and `1.0`.
pub(crate) fn semantic(value: &Value) -> Option<Version> {
    let text = value.as_str()?;
    text.parse::<Version>().ok().filter(|it| it.to_string() == text)
}

pub(crate) fn is_semantic(value: &Value) -> bool {
    semantic(value).is_some()
}

/// Whether it is the member `protocol` of a response or a callback.
pub(crate) fn is_protocol(value: &Value) -> bool {
    match value.as_str().and_then(|text| text.strip_prefix("forrst/")) {
        Some(numbers) => is_semantic(&format!("{numbers}.0").into()),
        None => value["name"] == "forrst" && is_semantic(&value["version"]),
    }
}

pub(crate) fn is_json_type(content_type: Option<&str>) -> bool {
    let media_type = content_type.and_then(|it| it.split(';').next());
    media_type.is_some_and(|it| it.trim().eq_ignore_ascii_case("application/json"))
}

/// Whether it is an array whose items all fit.
pub(crate) fn is_list_of(list: &Value, fits: impl Fn(&Value) -> bool) -> bool {
    list.as_array().is_some_and(|items| items.iter().all(fits))
}

pub(crate) fn is_error_list(value: &Value) -> bool {
    is_list_of(value, |it| it["code"].is_string()) && value.get(0).is_some()
}

/// The items of an array, and none of anything else.
pub(crate) fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// Whether `actual` is the result that a profile expects, in which `"*"` stands for any value.
pub(crate) fn is_expected(expected: &Value, actual: &Value) -> bool {
    match (expected, actual) {
        (Value::String(any), _) if any == "*" => true,
        (Value::Object(expected), Value::Object(actual)) => {
            let fits = |(name, it)| actual.get(name).is_some_and(|actual| is_expected(it, actual));
            expected.len() == actual.len() && expected.iter().all(fits)
        }
        (Value::Array(expected), Value::Array(actual)) => {
            expected.len() == actual.len()
                && expected.iter().zip(actual).all(|(it, actual)| is_expected(it, actual))
        }
        // JSON has one kind of number, so 3 is 3.0.
        (Value::Number(one), Value::Number(other)) if one.is_f64() != other.is_f64() => {
            one.as_f64() == other.as_f64()
        }
        _ => expected == actual,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_timestamp_is_rfc_3339_and_no_other_iso_form() {
        for text in ["2024-01-15T10:30:00Z", "2024-01-15t10:30:00.123456+05:30"] {
            assert!(is_timestamp(&text.into()), "{text}");
        }
        let ends = ["10:30Z", "10:30:00", "10:30:00+0530", "10:30:00,5Z", "25:30:00Z"];
        for text in ends.map(|end| format!("2024-01-15T{end}")) {
            assert!(!is_timestamp(&text.as_str().into()), "{text}");
        }
    }

    #[test]
    fn a_result_has_to_be_the_expected_one_but_for_wildcards() {
        let expected = json!({"pages": [3], "at": "*"});
        assert!(is_expected(&expected, &json!({"at": 17, "pages": [3.0]})));
        let more = json!({"pages": [3], "at": 1, "more": 1});
        for actual in [json!({}), json!(null), json!({"pages": [3, 4], "at": 1}), more] {
            assert!(!is_expected(&expected, &actual), "{actual}");
        }
    }
}
