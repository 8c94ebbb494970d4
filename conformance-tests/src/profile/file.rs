//! Reading a profile as people type it, with a message that names each slip.

use std::str::FromStr;

use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::Profile;
use crate::SetupError;

/// Reads the JSON of a profile file.
impl FromStr for Profile {
    type Err = SetupError;

    fn from_str(text: &str) -> Result<Self, SetupError> {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        let document: Value = serde_json::from_str(text).map_err(|error| {
            let hint = syntax_hint(text, &error).map(|it| format!("; {it}"));
            SetupError::new(format!("the profile is not JSON: {error}{}", hint.unwrap_or_default()))
        })?;
        require_objects(&document)?;
        // From the text again, for the line of a fault and for a member that is given twice.
        serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text))
            .map_err(SetupError::new)
    }
}

fn syntax_hint(text: &str, error: &serde_json::Error) -> Option<&'static str> {
    if text.trim().is_empty() {
        return Some("the file is empty");
    }
    let line = text.lines().nth(error.line().checked_sub(1)?)?;
    let rest = line.get(error.column().checked_sub(1)?..)?;
    match rest.chars().next()? {
        '/' | '#' => Some("JSON has no comments"),
        '\'' | '“' | '”' | '‘' | '’' => Some("write plain double quotes"),
        '\u{a0}' | '\u{200b}' | '\u{feff}' => Some("an invisible character is there"),
        'T' | 'F' | 'N' => Some("write true, false or null, and put text in double quotes"),
        _ => None,
    }
}

/// Serde would read an array as a struct, and would quote a credential that is in the wrong place.
fn require_objects(document: &Value) -> Result<(), SetupError> {
    const SUBJECT: &str = r#"{"name": "reports.generate", "arguments": {}}"#;
    const ARGUMENTS: &str = r#"{"year": 2024}, with no quotes around it"#;
    const HEADERS: &str = r#"{"Authorization": "Bearer TOKEN"}"#;
    if !document.is_object() {
        let example = format!(r#"{{"function": {SUBJECT}}}"#);
        return Err(SetupError::new(format!("the profile must be an object, such as {example}")));
    }
    let places = [
        (&["/function", "/failing", "/quick"][..], SUBJECT),
        (&["/headers", "/second_headers"], HEADERS),
        (&["/callbacks"], r#"{"listen": "127.0.0.1:9000"}"#),
        (&["/function/arguments", "/quick/arguments", "/other_arguments"], ARGUMENTS),
        (&["/failing/arguments", "/invalid_arguments"], ARGUMENTS),
    ];
    for (pointers, example) in places {
        // Arguments may be positional.
        let fits =
            |it: &Value| it.is_object() || it.is_null() || it.is_array() && example == ARGUMENTS;
        if let Some(wrong) = pointers.iter().find(|it| !document.pointer(it).is_none_or(fits)) {
            let member = wrong[1..].replace('/', ".");
            return Err(SetupError::new(format!("{member} must be an object, such as {example}")));
        }
    }
    Ok(())
}

/// Keeps a null apart from a member that is left out.
pub(super) fn present<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Value>, D::Error> {
    Value::deserialize(input).map(Some)
}

pub(super) fn one_or_more<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Value>, D::Error> {
    Ok(match Value::deserialize(input)? {
        Value::Null => Vec::new(),
        Value::Array(several) => several,
        one => vec![one],
    })
}
