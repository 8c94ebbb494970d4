//! An answer as JSON for programs, or as lines for a person at a terminal.

use std::io::{self, IsTerminal};

use serde::Serialize;

use super::output;
use crate::failure::Failure;

/// Prints `value` as JSON if that was asked for or standard output is no terminal.
pub(crate) fn print<T: Serialize>(
    json: bool,
    value: &T,
    lines: impl FnOnce(&T) -> Vec<String>,
) -> Result<(), Failure> {
    if json || !io::stdout().is_terminal() {
        return output::json(value);
    }
    lines(value).iter().try_for_each(output::line)
}

/// A line for each value, under its name. The name stands only before the first.
pub(crate) fn field(name: &str, values: impl IntoIterator<Item: ToString>) -> Vec<String> {
    let names = std::iter::once(name).chain(std::iter::repeat(""));
    names.zip(values).map(|(name, value)| format!("{name:<11} {}", value.to_string())).collect()
}
