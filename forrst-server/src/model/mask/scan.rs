//! Replaces members in JSON text, in one pass and without recursion. A parsed value would lose the order
//! of its members and the digits of its numbers.

use serde::de::IgnoredAny;
use serde_json::Deserializer;

enum Level {
    /// In an object, at the member of that name, or before a name.
    Object(Option<String>),
    Array(usize),
}

/// Where a member stands.
#[derive(Default)]
pub(super) struct Place {
    levels: Vec<Level>,
    names: Vec<String>,
}

impl Place {
    /// The names that lead to it, in lower case.
    pub(super) fn names(&self) -> &[String] {
        &self.names
    }

    /// Its names and indexes, with dots between them. Of a very deep one it has the last.
    pub(super) fn path(&self) -> String {
        let parts =
            self.levels[self.levels.len().saturating_sub(64)..].iter().map(|level| match level {
                Level::Object(name) => name.clone().unwrap_or_default(),
                Level::Array(index) => index.to_string(),
            });
        Vec::from_iter(parts).join(".")
    }

    fn end_item(&mut self) {
        match self.levels.last_mut() {
            Some(Level::Object(name @ Some(_))) => drop((name.take(), self.names.pop())),
            Some(Level::Array(index)) => *index += 1,
            _ => {}
        }
    }
}

/// The end of the value that begins at `start`.
fn end_of(text: &str, start: usize) -> usize {
    let mut values = Deserializer::from_str(&text[start..]).into_iter::<IgnoredAny>();
    values.next().and_then(Result::ok).map_or(text.len(), |_| start + values.byte_offset())
}

/// `text`, which is valid JSON, with each member's value replaced for which `judge` gives other JSON.
/// It is given a way to the value's text. If nothing is replaced, there is no result.
pub(super) fn replace_members<'t>(
    text: &'t str,
    mut judge: impl FnMut(&Place, &dyn Fn() -> &'t str) -> Option<String>,
) -> Option<String> {
    let (mut place, mut changed, mut copied, mut at) = (Place::default(), String::new(), 0, 0);
    while let Some(byte) = text.as_bytes().get(at) {
        let start = at;
        at = if *byte == b'"' { end_of(text, start) } else { at + 1 };
        match (byte, place.levels.last_mut()) {
            (b'{', _) => place.levels.push(Level::Object(None)),
            (b'[', _) => place.levels.push(Level::Array(0)),
            (b',', _) => place.end_item(),
            (b'}' | b']', _) => {
                place.end_item();
                place.levels.pop();
            }
            (b'"', Some(Level::Object(name @ None))) => {
                // Half a surrogate pair is valid JSON, and no field's name.
                let read: String = serde_json::from_str(&text[start..at]).unwrap_or_default();
                place.names.push(read.to_lowercase());
                *name = Some(read);
            }
            (b':', _) => {
                let value = text.len() - text[at..].trim_ascii_start().len();
                if let Some(other) = judge(&place, &|| &text[value..end_of(text, value)]) {
                    changed.extend([&text[copied..value], &other]);
                    copied = end_of(text, value);
                    at = copied;
                }
            }
            _ => {}
        }
    }
    (copied > 0).then(|| changed + &text[copied..])
}
