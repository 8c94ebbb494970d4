//! A hash of a JSON value that does not depend on how the value was written.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

/// Below this depth the text is hashed as it stands, which bounds the recursion.
const MAX_DEPTH: usize = 256;

pub(crate) fn digest(value: &RawValue) -> String {
    let mut hash = Sha256::new();
    feed(&mut hash, value.get(), MAX_DEPTH);
    format!("sha256:{}", hex::encode(hash.finalize()))
}

fn feed(hash: &mut Sha256, text: &str, depth: usize) {
    if depth == 0 || feed_parsed(hash, text, depth - 1).is_err() {
        token(hash, b'?', text);
    }
}

fn feed_parsed(hash: &mut Sha256, text: &str, depth: usize) -> serde_json::Result<()> {
    match text.as_bytes().first() {
        Some(b'{') => {
            let members: BTreeMap<String, &RawValue> = serde_json::from_str(text)?;
            hash.update(b"{");
            for (name, value) in members {
                token(hash, b'k', &name);
                feed(hash, value.get(), depth);
            }
            hash.update(b"}");
        }
        Some(b'[') => {
            let items: Vec<&RawValue> = serde_json::from_str(text)?;
            hash.update(b"[");
            items.into_iter().for_each(|item| feed(hash, item.get(), depth));
            hash.update(b"]");
        }
        Some(b'"') => token(hash, b's', &serde_json::from_str::<String>(text)?),
        Some(b'-' | b'0'..=b'9') => token(hash, b'n', &number(text)),
        _ => token(hash, b'l', text),
    }
    Ok(())
}

fn token(hash: &mut Sha256, kind: u8, text: &str) {
    hash.update([kind]);
    hash.update((text.len() as u64).to_be_bytes());
    hash.update(text);
}

/// Significant digits and an exponent. Going through `f64` would make distinct large integers equal.
fn number(text: &str) -> String {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let Ok(exponent) = exponent.parse::<i64>() else { return text.to_owned() };
    let sign = if mantissa.starts_with('-') { "-" } else { "" };
    let unsigned = mantissa.trim_start_matches('-');
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let digits = format!("{whole}{fraction}");
    let trimmed = digits.trim_end_matches('0');
    let shift = (digits.len() - trimmed.len()) as i128 - fraction.len() as i128;
    match trimmed.trim_start_matches('0') {
        "" => "0".to_owned(),
        significant => format!("{sign}{significant}e{}", i128::from(exponent) + shift),
    }
}
