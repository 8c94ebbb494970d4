//! How the values of resources are ordered and tested.

use std::{borrow::Cow, cmp::Ordering};

use forrst_core::{
    Timestamp,
    query::{Condition, Operator, Resource},
};
use serde_json::Value;

pub(super) const ID: &str = "id";

pub(super) fn value_of<'a>(resource: &'a Resource, attribute: &str) -> Cow<'a, Value> {
    match attribute {
        ID => Cow::Owned(resource.id.as_str().into()),
        _ => Cow::Borrowed(resource.attributes.get(attribute).unwrap_or(&Value::Null)),
    }
}

/// Ids that are numbers come first and in their order, so that 9 is before 10.
pub(super) fn order_of_ids(a: &str, b: &str) -> Ordering {
    let length =
        |id: &str| if id.bytes().all(|it| it.is_ascii_digit()) { id.len() } else { usize::MAX };
    (length(a), a).cmp(&(length(b), b))
}

/// The order of two values of `attribute`, unless they are of different kinds.
fn order_within_kind(attribute: &str, a: &Value, b: &Value) -> Option<Ordering> {
    match (a, b) {
        (Value::String(a), Value::String(b)) if attribute == ID => Some(order_of_ids(a, b)),
        (Value::String(a), Value::Number(b)) if attribute == ID => {
            Some(order_of_ids(a, &b.to_string()))
        }
        (Value::String(a), Value::String(b)) => Some(a.cmp(b)),
        (Value::Number(a), Value::Number(b)) => match a.as_i128().zip(b.as_i128()) {
            Some((a, b)) => Some(a.cmp(&b)),
            None => a.as_f64()?.partial_cmp(&b.as_f64()?),
        },
        (Value::Bool(a), Value::Bool(b)) => Some(a.cmp(b)),
        _ => (a == b).then_some(Ordering::Equal),
    }
}

/// The order for a sort, in which null comes first.
pub(super) fn order(attribute: &str, a: &Value, b: &Value) -> Ordering {
    let rank = |it: &Value| {
        [it.is_boolean(), it.is_number(), it.is_string(), !it.is_null()].iter().position(|it| *it)
    };
    rank(a)
        .cmp(&rank(b))
        .then_with(|| order_within_kind(attribute, a, b).unwrap_or(Ordering::Equal))
}

pub(super) fn time_of(value: &Value) -> Option<Timestamp> {
    value.as_str()?.parse().ok()
}

pub(super) fn holds(condition: &Condition, resource: &Resource) -> bool {
    use Operator::*;
    let Condition { attribute, operator, value: given, .. } = condition;
    let value = &*value_of(resource, attribute);
    // One time can be written with many offsets.
    let against = |other: &Value| match time_of(other).and_then(|it| Some((time_of(value)?, it))) {
        Some((own, other)) => Some(own.cmp(&other)),
        None => order_within_kind(attribute, value, other),
    };
    let is = |other: &Value, test: fn(Ordering) -> bool| against(other).is_some_and(test);
    let is_listed = || given.as_array().into_iter().flatten().any(|it| is(it, Ordering::is_eq));
    let fits = || value.as_str().zip(given.as_str()).map(|(text, pattern)| is_like(text, pattern));
    match operator {
        IsNull => value.is_null(),
        _ if value.is_null() => false,
        IsNotNull => true,
        Equals => is(given, Ordering::is_eq),
        NotEquals => !is(given, Ordering::is_eq),
        GreaterThan => is(given, Ordering::is_gt),
        GreaterThanOrEqualTo => is(given, Ordering::is_ge),
        LessThan => is(given, Ordering::is_lt),
        LessThanOrEqualTo => is(given, Ordering::is_le),
        Like => fits() == Some(true),
        NotLike => fits() == Some(false),
        In => is_listed(),
        NotIn => !is_listed(),
        Between => is(&given[0], Ordering::is_ge) && is(&given[1], Ordering::is_le),
        NotBetween => is(&given[0], Ordering::is_lt) || is(&given[1], Ordering::is_gt),
    }
}

/// Taking each part at its first place needs no backtracking, so no pattern is slow.
fn is_like(text: &str, pattern: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('%') else { return text == pattern };
    let (middle, end) = rest.rsplit_once('%').unwrap_or(("", rest));
    let inner = text.strip_prefix(start).and_then(|it| it.strip_suffix(end));
    inner
        .and_then(|it| middle.split('%').try_fold(it, |it, part| Some(it.split_once(part)?.1)))
        .is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_percent_sign_is_special_in_a_pattern() {
        let patterns =
            ["abcab", "%", "a%", "%b", "a%c%b", "%b%b", "ab%%ab", "abc%cab", "a_cab", "ABC%", ""];
        let fitting = Vec::from_iter(patterns.into_iter().filter(|it| is_like("abcab", it)));
        assert_eq!(fitting, patterns[..7]);
    }
}
