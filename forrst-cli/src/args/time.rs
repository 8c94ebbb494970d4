//! Points in time on the command line.

use forrst_core::Timestamp;

use super::duration;

const FORM: &str =
    "a date and time with an offset, such as 2030-01-31T09:00Z or 2030-01-31T09:00+01:00";

/// Reads RFC 3339, also with a space for the `T` or without seconds. A time without an offset is
/// refused, since the user's zone and the server's may differ.
pub(crate) fn parse(text: &str) -> Result<Timestamp, String> {
    let text = text.trim();
    text.parse().map_err(|why| match text.parse::<jiff::civil::DateTime>() {
        Ok(time) if !text.contains(['+', 'Z', 'z']) => {
            format!("the time has no offset; write {time}Z for UTC, or add one such as +01:00")
        }
        _ if is_dated(text) => format!("expected {FORM}: {why}"),
        _ => format!("expected {FORM}"),
    })
}

/// Reads a time, or a duration as the time that long ago.
pub(crate) fn parse_past(text: &str) -> Result<Timestamp, String> {
    parse_near(text, i64::saturating_sub)
}

/// Reads a time, or a duration as the time that long from now.
pub(crate) fn parse_future(text: &str) -> Result<Timestamp, String> {
    parse_near(text, i64::saturating_add)
}

fn parse_near(text: &str, shift: fn(i64, i64) -> i64) -> Result<Timestamp, String> {
    if is_dated(text.trim()) {
        return parse(text);
    }
    let millis = i64::try_from(duration::parse(text)?.as_millis()).unwrap_or(i64::MAX);
    Ok(Timestamp::from_unix_millis(shift(Timestamp::now().unix_millis(), millis)))
}

fn is_dated(text: &str) -> bool {
    text.split_once('-').is_some_and(|(year, _)| year.parse::<u16>().is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_read_as_people_and_date_write_it() {
        for text in [
            "2030-01-31T08:00:00Z",
            "2030-01-31T08:00Z",
            " 2030-01-31 09:00:00+01:00\n",
            "2030-01-31T03:00:00-0500",
        ] {
            assert_eq!(parse(text).unwrap().to_string(), "2030-01-31T08:00:00Z", "{text}");
            assert_eq!(parse_past(text), parse(text));
        }
    }

    #[test]
    fn a_refusal_says_what_to_write() {
        for (text, advice) in [
            ("2030-01-31 09:00", "write 2030-01-31T09:00:00Z for UTC"),
            ("2030-01-31", "write 2030-01-31T00:00:00Z for UTC"),
            ("2030-02-30T09:00Z", "day"),
            ("tomorrow", "such as 2030-01-31T09:00Z"),
            ("", "such as 2030-01-31T09:00Z"),
        ] {
            assert!(parse(text).unwrap_err().contains(advice), "{text}: {:?}", parse(text));
        }
    }

    #[test]
    fn a_duration_counts_back_from_now() {
        let (before, then, after) =
            (Timestamp::now(), parse_past("12h").unwrap(), Timestamp::now());
        let now = then.unix_millis() + 12 * 3_600_000;
        assert!((before.unix_millis()..=after.unix_millis()).contains(&now));
        assert!(parse_past("7000000d").unwrap().to_string().starts_with("0001-"));
    }
}
