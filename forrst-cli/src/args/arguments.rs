//! A call's arguments: JSON on the command line, in a file or on standard input.

use std::{
    fs::File,
    io::{self, Read},
};

use forrst_core::RawJson;

use crate::failure::Failure;

/// Far above what a server takes, and low enough that a wrong file does not fill the memory.
const MAX_BYTES: u64 = 64 << 20;

/// Reads `JSON`, `@FILE` or `-`.
pub(crate) fn read(source: &str) -> Result<RawJson, Failure> {
    let (place, text) = match source.strip_prefix('@') {
        Some(path) => (path, File::open(path).and_then(text_of)),
        None if source == "-" => ("standard input", text_of(io::stdin().lock())),
        None => ("the command line", Ok(source.to_owned())),
    };
    let wrong = |why: String| Failure::Usage(format!("the arguments from {place} {why}"));
    let text = text.map_err(|error| wrong(format!("cannot be read: {error}")))?;
    text.parse().map_err(|error: serde_json::Error| {
        let advice =
            slip(&text, &error).unwrap_or("give an object such as '{\"year\": 2024}', @FILE or -");
        wrong(format!("are not JSON: {error}; {advice}"))
    })
}

/// Names a common way in which `text` has stopped being JSON.
fn slip(text: &str, error: &serde_json::Error) -> Option<&'static str> {
    let lines = text.split_inclusive('\n').take(error.line().saturating_sub(1));
    let offset = (lines.map(str::len).sum::<usize>() + error.column()).saturating_sub(1);
    let (before, rest) = text.split_at(text.floor_char_boundary(offset));
    let (before, begins) =
        (before.trim_end(), |starts: &[&str]| starts.iter().any(|it| rest.starts_with(it)));
    Some(match () {
        () if text.trim().is_empty() => "there is no text at all; for no arguments, give {}",
        () if begins(&["```"]) => "remove the ``` lines around them",
        () if begins(&["//", "/*", "#"]) => "JSON has no comments",
        () if begins(&["}", "]"]) && before.ends_with(',') => {
            "JSON has no comma after the last item"
        }
        () if begins(&["NaN", "Infinity"]) => "JSON has only finite numbers",
        () if begins(&["True", "False", "None"]) => "JSON has true, false and null, in lower case",
        () if begins(&["'", "‘", "“", "”"]) => "JSON needs straight double quotes",
        () if before.ends_with('{') && rest.starts_with(char::is_alphabetic) => {
            "a name needs double quotes, which a shell removes unless the whole is in single quotes"
        }
        () => return None,
    })
}

/// Reads text as editors and shells on any system save it: UTF-8 or UTF-16, marked or not.
pub(crate) fn text_of(input: impl Read) -> io::Result<String> {
    let mut bytes = Vec::new();
    if input.take(MAX_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_BYTES {
        return Err(io::Error::other(format!("it is larger than {} MiB", MAX_BYTES >> 20)));
    }
    let text = match bytes[..] {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(&bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(&bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes).map_err(|error| {
            String::from_utf8_lossy(&error.as_bytes()[..error.utf8_error().valid_up_to()]).into()
        }),
    };
    let text = text.map_err(|before: String| {
        let line = before.split('\n').count();
        io::Error::other(format!("line {line} is neither UTF-8 nor UTF-16 text; save it as UTF-8"))
    })?;
    Ok(text.strip_prefix('\u{feff}').map(str::to_owned).unwrap_or(text))
}

/// The error is the text before the fault.
fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let ((pairs, odd), mut text) = (bytes.as_chunks(), String::new());
    for decoded in char::decode_utf16(pairs.iter().copied().map(unit)) {
        let Ok(character) = decoded else { return Err(text) };
        text.push(character);
    }
    if odd.is_empty() { Ok(text) } else { Err(text) }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str = "{\"name\": \"é😀\"}\r\n";

    #[test]
    fn every_encoding_reads_like_a_clean_file() {
        for text in [CLEAN.to_owned(), format!("\u{feff}{CLEAN}")] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(text_of(bytes).unwrap(), CLEAN);
            }
        }
    }

    #[test]
    fn a_common_slip_in_json_is_named() {
        for (text, advice) in [
            (" ", "no text at all"),
            ("```json\n{}\n```", "remove the ```"),
            ("{\n  // a remark\n}", "no comments"),
            ("{\"é\": 1,\n}", "no comma after"),
            (r#"{"a": NaN}"#, "finite numbers"),
            (r#"{"a": True}"#, "lower case"),
            ("{'a': 1}", "straight double quotes"),
            ("{“a”: 1}", "straight double quotes"),
            ("{a:1}", "a shell removes"),
            ("a=1", "give an object such as"),
        ] {
            let Err(Failure::Usage(message)) = read(text) else { panic!("{text}") };
            assert!(message.contains(advice), "{text}: {message}");
        }
    }

    #[test]
    fn broken_or_endless_text_is_refused() {
        for bytes in [&b"{\r\n\"a\": \"\xE9\"}\n"[..], b"\xFF\xFE\n\0}", b"\xFF\xFE\n\0\0\xD8\n\0"]
        {
            let error = text_of(bytes).unwrap_err().to_string();
            assert!(error.starts_with("line 2 is neither UTF-8"), "{error}");
        }
        assert!(text_of(io::repeat(b' ')).unwrap_err().to_string().contains("64 MiB"));
    }
}
