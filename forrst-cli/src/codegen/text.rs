//! A server's text in code, where it has to stay text.

use serde_json::Value;

use super::model::Source;

pub(super) const HEADING: &str =
    "Written by `forrst generate`. Run that again when the server's functions change.";

/// Whether it could end a line, or make code look other than it is.
fn is_unsafe(it: char) -> bool {
    it.is_control()
        || matches!(it, '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

/// A string literal that means the same in both languages.
pub(super) fn quoted(text: &str) -> String {
    let escape = |it: char| if is_unsafe(it) { format!("\\u{:04x}", it as u32) } else { it.into() };
    Value::from(text).to_string().chars().map(escape).collect()
}

/// The lines of a description, with a space for each character that is unsafe.
pub(super) fn lines(text: &str) -> Vec<String> {
    text.trim().lines().map(|it| it.replace(is_unsafe, " ").trim_end().to_owned()).collect()
}

/// The warning for a function that is deprecated.
pub(super) fn deprecation(source: &Source) -> Option<String> {
    let mark = source.version.deprecated.as_ref()?;
    let sunset = mark.sunset.as_ref().map(|it| format!(" (until {it})"));
    Some(lines(&format!("{}{}", mark.reason, sunset.unwrap_or_default())).join(" "))
}
