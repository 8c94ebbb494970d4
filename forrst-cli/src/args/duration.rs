//! Durations on the command line.

use std::time::Duration;

use jiff::{Span, SpanRelativeTo};

/// Reads a positive duration such as `500ms`, `15s`, `1h30m` or `7d`.
pub(crate) fn parse(text: &str) -> Result<Duration, String> {
    let span = text.parse::<Span>().ok();
    let signed = span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()).ok());
    let duration = signed.and_then(|signed| Duration::try_from(signed).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or_else(|| {
        "expected a positive duration with a unit, such as 500ms, 15s, 10m, 24h or 7d".to_owned()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_is_positive_and_has_a_unit() {
        for (text, millis) in
            [("500ms", 500), ("1.5s", 1500), ("1h30m", 5_400_000), ("1d", 86_400_000)]
        {
            assert_eq!(parse(text), Ok(Duration::from_millis(millis)));
        }
        for text in ["", "15", "0s", "-5s", "1mo", "soon"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
