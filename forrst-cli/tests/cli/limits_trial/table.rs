//! Inputs with what has to become of them, and the values that they are made of.

use serde_json::{Value, json};

pub(super) const KIB: usize = 1 << 10;
pub(super) const MIB: usize = 1 << 20;
/// A length that is far past the limit of any name, and still fits a request.
pub(super) const LONG: usize = 500_000;
/// The same for the members of a list.
pub(super) const MANY: usize = 20_000;
/// More levels than a parser that recurses has stack for.
pub(super) const DEEP: usize = 100_000;

/// The text of an acceptance, or of a refusal.
pub(super) type Reply = Result<String, String>;

pub(super) struct Row<Input> {
    pub(super) name: String,
    pub(super) input: Input,
    /// What the refusal has to say. With none, the input has to be accepted.
    pub(super) cause: Option<&'static str>,
}

pub(super) struct Table<Input>(pub(super) Vec<Row<Input>>);

impl<Input> Table<Input> {
    pub(super) fn new() -> Self {
        Self(Vec::new())
    }

    pub(super) fn accepts(&mut self, name: &str, input: Input) {
        self.0.push(Row { name: name.into(), input, cause: None });
    }

    pub(super) fn refuses(&mut self, name: &str, cause: &'static str, input: Input) {
        self.0.push(Row { name: name.into(), input, cause: Some(cause) });
    }

    /// An input of the size `limit` is accepted. The next size is refused, and so is `far`.
    pub(super) fn limit(
        &mut self,
        name: &str,
        [limit, far]: [usize; 2],
        cause: &'static str,
        make: impl Fn(usize) -> Input,
    ) {
        self.accepts(&format!("{name} at {limit}"), make(limit));
        self.past(name, [limit, far], cause, make);
    }

    /// As [`Table::limit`], where an input at the limit is costly or hard to make.
    pub(super) fn past(
        &mut self,
        name: &str,
        [limit, far]: [usize; 2],
        cause: &'static str,
        make: impl Fn(usize) -> Input,
    ) {
        for size in [limit + 1, far] {
            self.refuses(&format!("{name} at {size}"), cause, make(size));
        }
    }

    /// So many inputs in a row are accepted, and the next is refused.
    pub(super) fn count(
        &mut self,
        name: &str,
        limit: usize,
        cause: &'static str,
        make: impl Fn(usize) -> Input,
    ) {
        for number in 1..=limit {
            self.accepts(&format!("{name} number {number}"), make(number));
        }
        self.refuses(&format!("{name} past {limit}"), cause, make(limit + 1));
    }
}

pub(super) fn text(bytes: usize) -> String {
    "x".repeat(bytes)
}

/// A string that has so many bytes as JSON.
pub(super) fn quoted(bytes: usize) -> String {
    text(bytes - 2)
}

/// `start`, and then spaces.
pub(super) fn padded(start: &str, bytes: usize) -> String {
    start.to_owned() + &" ".repeat(bytes - start.len())
}

pub(super) fn names(count: usize) -> Vec<String> {
    (0..count).map(|number| format!("n{number}")).collect()
}

/// An object with so many members.
pub(super) fn pairs(count: usize) -> Value {
    names(count).into_iter().map(|name| (name, "v")).collect()
}

pub(super) fn span(value: usize, unit: &str) -> Value {
    json!({"value": value, "unit": unit})
}

/// The JSON of arrays within each other.
pub(super) fn nested(levels: usize) -> String {
    "[".repeat(levels) + &"]".repeat(levels)
}

/// The JSON of an array that has `item` so many times.
pub(super) fn repeated(item: &str, count: usize) -> String {
    format!("[{}{item}]", format!("{item},").repeat(count - 1))
}

/// The JSON of `value`, with `json` in place of the string `"@"`.
pub(super) fn spliced(value: Value, json: &str) -> String {
    value.to_string().replace(r#""@""#, json)
}
