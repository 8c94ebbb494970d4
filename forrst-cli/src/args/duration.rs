//! Durations on the command line and in the config file.

use std::time::Duration;

use jiff::{Span, SpanRelativeTo};

use crate::ui::output;

const FORM: &str = "a positive duration with a unit, such as 500ms, 15s, 10m, 24h or 7d";

/// Reads a positive duration such as `500ms`, `15s`, `1h30m`, `1.5d` or `1 Hour`.
pub(crate) fn parse(text: &str) -> Result<Duration, String> {
    let text = text.trim();
    let (lower, is_iso) = (text.to_lowercase(), text.starts_with(['P', 'p']));
    let units = || text.split(|it: char| !it.is_alphabetic());
    if !is_iso && units().any(|unit| unit == "M") {
        return Err(
            "M could mean minutes or months; write m for minutes, or days such as 30d".into()
        );
    }
    let span = text.parse::<Span>().or_else(|_| lower.parse()).ok();
    if span.is_some_and(|it| it.get_months() != 0 || it.get_years() != 0) {
        return Err("months and years differ in length; write days, such as 30d or 365d".into());
    }
    let signed = span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()).ok());
    let duration =
        signed.and_then(|it| Duration::try_from(it).ok()).or_else(|| part_of_days(&lower));
    let duration =
        duration.filter(|it| !it.is_zero()).ok_or_else(|| match text.parse::<u32>() {
            Ok(number @ 1..) => format!("expected {FORM}; for seconds, write {number}s"),
            _ => format!("expected {FORM}"),
        })?;
    let fraction =
        text.split_once(',').map(|it| it.1.bytes().take_while(u8::is_ascii_digit).count());
    if fraction == Some(3) {
        output::note(format_args!("warning: the comma in {text:?} is read as a decimal point"));
    }
    Ok(duration)
}

/// The library has fractions only of hours and less.
fn part_of_days(text: &str) -> Option<Duration> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic)?);
    let hours = match unit {
        "d" | "day" | "days" => 24,
        "w" | "wk" | "wks" | "week" | "weeks" => 7 * 24,
        _ => return None,
    };
    let each = format!("{}h", number.trim_end()).parse::<jiff::SignedDuration>().ok()?;
    Duration::try_from(each).ok()?.checked_mul(hours)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_is_read_as_people_write_it() {
        const HOUR: u64 = 3_600_000;
        for (texts, millis) in [
            (&["500ms", "500MS", "0.5s", "0,5 s"][..], 500),
            (&["1h", "1H", "1 Hour", " 1 hr ", "60 Min", "PT1H", "PT60M"], HOUR),
            (&["1h30m", "1H 30m", "1.5h"], HOUR * 3 / 2),
            (&["1.5d", "1.5 Days", "1d12h"], 36 * HOUR),
            (&["7d", "7D", "1w", "1 Week"], 7 * 24 * HOUR),
        ] {
            for text in texts {
                assert_eq!(parse(text), Ok(Duration::from_millis(millis)), "{text}");
            }
        }
    }

    #[test]
    fn a_refusal_says_what_to_write() {
        for (texts, advice) in [
            (&["", "0s", "-5s", "-1.5d", "soon", "1 fortnight"][..], "such as 500ms"),
            (&["15"], "write 15s"),
            (&["1mo", "1 Month", "1y", "P1M"], "write days"),
            (&["1M", "1H30M"], "write m for minutes"),
        ] {
            for text in texts {
                assert!(parse(text).unwrap_err().contains(advice), "{text}");
            }
        }
    }
}
