//! What a caller should know of a request that is answered all the same.

use std::collections::BTreeMap;

use forrst_core::{ErrorObject, RawJson, spelling};
use serde::{Serialize, de::IgnoredAny};

use crate::model::{invalid, segment, text};

const MOST: usize = 10;

/// An item of the response's `meta.warnings`.
#[derive(Serialize)]
pub(crate) struct Warning {
    code: Code,
    message: String,
    pointer: String,
}

#[derive(Serialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum Code {
    UnknownArgument,
}

/// One for each of the `arguments` that is not `known`. They are logged too, since a filter that is
/// passed over makes a list look as if everything had matched.
pub(super) fn of_unknown(arguments: &RawJson, known: &[&str]) -> Vec<Warning> {
    let warn = |name: String| {
        let (name, hint) = (text::cut(&name, 100), spelling::hint(&name, known.iter().copied()));
        let message = format!("the argument {name:?} is not known, and has no effect{hint}");
        tracing::warn!("{message}");
        let pointer = format!("/call/arguments{}", segment(name));
        Warning { code: Code::UnknownArgument, message, pointer }
    };
    unknown(arguments, known).take(MOST).map(warn).collect()
}

/// `pointer` leads to `members` from the call's arguments.
pub(crate) fn refuse_unknown(
    members: &RawJson,
    pointer: &str,
    known: &[&str],
) -> Result<(), ErrorObject> {
    let Some(name) = unknown(members, known).next() else { return Ok(()) };
    let why = format!("is not known{}", spelling::hint(&name, known.iter().copied()));
    Err(invalid("/call/arguments", &format!("{pointer}{}", segment(text::cut(&name, 100))), &why))
}

fn unknown(arguments: &RawJson, known: &[&str]) -> impl Iterator<Item = String> {
    let given = arguments.parse::<BTreeMap<String, IgnoredAny>>().unwrap_or_default();
    given.into_keys().filter(|name| !known.contains(&name.as_str()))
}
