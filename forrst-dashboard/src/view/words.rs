//! Numbers, durations and other people's text, as a reader wants them.

use std::{borrow::Cow, time::Duration};

/// With a comma between thousands.
pub(crate) fn number(value: u64) -> String {
    let digits = value.to_string();
    let mut groups = Vec::from_iter(digits.as_bytes().rchunks(3).map(String::from_utf8_lossy));
    groups.reverse();
    groups.join(",")
}

pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", number(count), if count == 1 { "" } else { "s" })
}

/// In its two largest units.
pub(crate) fn duration(length: Duration) -> String {
    let (millis, seconds) = (length.as_millis(), length.as_secs());
    let two = |large, unit, small, lesser| match small {
        0 => format!("{large} {unit}"),
        _ => format!("{large} {unit} {small} {lesser}"),
    };
    match seconds {
        0 if millis == 0 && !length.is_zero() => format!("{} µs", length.as_micros()),
        0 => format!("{millis} ms"),
        1..10 if millis % 1000 >= 100 => format!("{seconds}.{} s", millis % 1000 / 100),
        1..60 => format!("{seconds} s"),
        60..3600 => two(seconds / 60, "min", seconds % 60, "s"),
        3600..86_400 => two(seconds / 3600, "h", seconds % 3600 / 60, "min"),
        _ => two(seconds / 86_400, "d", seconds % 86_400 / 3600, "h"),
    }
}

pub(crate) fn size(bytes: u64) -> String {
    match bytes {
        0..1024 => counted(bytes, "byte"),
        1024..0x10_0000 => format!("{:.1} KiB", bytes as f64 / 1024.0),
        _ => format!("{:.1} MiB", bytes as f64 / 1024.0 / 1024.0),
    }
}

/// It is rounded down, so that only finished work shows 100%.
pub(crate) fn percent(fraction: f64) -> String {
    format!("{}%", (fraction * 100.0 + 1e-9).floor())
}

/// An error's message as a sentence. One that begins with a member's name keeps its spelling.
pub(crate) fn sentence(message: &str) -> String {
    let mut text = shown(message, 2000).into_owned();
    let first_word = text.split(' ').next().unwrap_or_default();
    if first_word.bytes().all(|it| it.is_ascii_lowercase()) {
        text.get_mut(..1).into_iter().for_each(str::make_ascii_uppercase);
    }
    if text.ends_with(['.', '?', '!', '…']) { text } else { text + "." }
}

/// Up to `most` bytes of somebody's text. A character that has no shape, or that turns the text around,
/// is written as its escape.
pub(crate) fn shown(text: &str, most: usize) -> Cow<'_, str> {
    let is_hidden = |it: char| {
        (it.is_control() && !matches!(it, '\n' | '\t'))
            || matches!(it, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let kept = &text[..text.floor_char_boundary(most)];
    if kept.len() == text.len() && !text.contains(is_hidden) {
        return text.into();
    }
    let mut shown = String::new();
    for it in kept.chars() {
        match is_hidden(it) {
            true => shown += &format!("\\u{:04x}", u32::from(it)),
            false => shown.push(it),
        }
    }
    (shown + if kept.len() < text.len() { "…" } else { "" }).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_read_as_people_write_them() {
        assert_eq!([0, 999, 1000, 1_234_567].map(number), ["0", "999", "1,000", "1,234,567"]);
        let lengths = [0, 999, 1000, 1950, 59_999, 61_000, 3_600_000, 93_600_000];
        assert_eq!(
            lengths.map(|it| duration(Duration::from_millis(it))),
            ["0 ms", "999 ms", "1 s", "1.9 s", "59 s", "1 min 1 s", "1 h", "1 d 2 h"]
        );
        assert_eq!([0.0, 0.29, 0.9999, 1.0].map(percent), ["0%", "29%", "99%", "100%"]);
    }

    #[test]
    fn text_is_cut_between_characters_and_hides_nothing() {
        assert_eq!(shown("報告書", 7), "報告…");
        assert_eq!(shown("a\u{1b}[2J\u{202e}b\n\0", 99), "a\\u001b[2J\\u202eb\n\\u0000");
        assert_eq!(["no such", "ttl: bad", "é"].map(sentence), ["No such.", "ttl: bad.", "é."]);
    }
}
