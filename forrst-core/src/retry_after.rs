//! The HTTP header `Retry-After`, which the client and the sender of callbacks both obey.

use std::time::{Duration, SystemTime};

/// Reads `Retry-After`, in seconds or as a date, from the headers that `header` gives by name.
///
/// A date counts from the response's own `Date`, as the clocks may differ, or else from `now`.
pub fn read_retry_after<'a>(
    header: impl Fn(&str) -> Option<&'a str>,
    now: SystemTime,
) -> Option<Duration> {
    let value = header("retry-after").map(str::trim).filter(|value| !value.is_empty())?;
    if value.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(Duration::from_secs(value.parse().unwrap_or(u64::MAX)));
    }
    let sent = header("date").and_then(|date| httpdate::parse_http_date(date).ok());
    let due = httpdate::parse_http_date(value).ok()?;
    Some(due.duration_since(sent.unwrap_or(now)).unwrap_or_default())
}
