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
    RawJson::from_string(text).map_err(|error| {
        wrong(format!(
            "are not JSON: {error}; give an object such as '{{\"year\": 2024}}', @FILE or -"
        ))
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
        _ => String::from_utf8(bytes).ok(),
    };
    let text = text.ok_or_else(|| io::Error::other("it is neither UTF-8 nor UTF-16 text"))?;
    Ok(text.strip_prefix('\u{feff}').map(str::to_owned).unwrap_or(text))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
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
    fn broken_or_endless_text_is_refused() {
        for bytes in [&b"{\"a\": \"\xE9\"}"[..], b"\xFF\xFE{\0}", b"\xFF\xFE\x00\xD8"] {
            assert!(text_of(bytes).unwrap_err().to_string().contains("UTF-8"));
        }
        assert!(text_of(io::repeat(b' ')).unwrap_err().to_string().contains("64 MiB"));
    }
}
