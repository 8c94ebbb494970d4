//! Going without an extension that the client added by itself and that the server refuses.

use std::collections::HashSet;

use forrst_core::{
    ErrorCode, ErrorObject, Source,
    extension::{Declaration, Extension},
};
use parking_lot::Mutex;

/// A tool may call any number of functions. Forgetting one costs a round trip.
const MAX_REMEMBERED: usize = 1024;

/// An extension that the server lacks, or that does not apply to one function.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Refusal {
    pub(crate) extension: Extension,
    function: Option<String>,
}

/// The refusals that a client has met.
#[derive(Debug, Default)]
pub(crate) struct Refusals(Mutex<HashSet<Refusal>>);

impl Refusals {
    pub(crate) fn covers(&self, extension: Extension, function: &str) -> bool {
        let known = self.0.lock();
        !known.is_empty()
            && [None, Some(function.to_owned())]
                .into_iter()
                .any(|function| known.contains(&Refusal { extension, function }))
    }

    pub(crate) fn remember(&self, refusal: Refusal) {
        let mut known = self.0.lock();
        if known.len() >= MAX_REMEMBERED {
            known.retain(|refusal| refusal.function.is_none());
        }
        known.insert(refusal);
    }
}

/// What to leave out of the next try.
#[derive(Debug)]
pub(crate) enum Fallback {
    /// The server named these.
    Named(Vec<Refusal>),
    /// The server named none, so this one is left out on trial.
    Guessed(Refusal),
}

/// Whether `errors` refuse extensions and nothing else.
fn is_refusal(errors: &[ErrorObject]) -> bool {
    use ErrorCode::{ExtensionNotApplicable, ExtensionNotSupported};
    !errors.is_empty()
        && errors
            .iter()
            .all(|error| matches!(error.code, ExtensionNotSupported | ExtensionNotApplicable))
}

/// The way around `errors`, if they refuse only extensions that are `optional` among those `sent`.
pub(crate) fn fallback(
    errors: &[ErrorObject],
    function: &str,
    sent: &[Declaration],
    optional: &[Extension],
) -> Option<Fallback> {
    if !is_refusal(errors) {
        return None;
    }
    let refusal = |error: &ErrorObject, extension| Refusal {
        extension,
        function: (error.code == ErrorCode::ExtensionNotApplicable).then(|| function.to_owned()),
    };
    let mut named = Vec::new();
    for error in errors {
        for urn in urns(error, sent) {
            let extension = Extension::of(&urn).filter(|named| optional.contains(named))?;
            named.push(refusal(error, extension));
        }
    }
    if named.is_empty() {
        return Some(Fallback::Guessed(refusal(errors.first()?, *optional.last()?)));
    }
    Some(Fallback::Named(named))
}

fn urns(error: &ErrorObject, sent: &[Declaration]) -> Vec<String> {
    let single = || ["unsupported", "extension", "urn"].iter().find_map(|name| error.detail(name));
    let pointed = || {
        let Some(Source::Pointer(pointer)) = &error.source else { return None };
        let index: usize = pointer.strip_prefix("/extensions/")?.split('/').next()?.parse().ok()?;
        Some(sent.get(index)?.urn.clone())
    };
    error.detail("unsupported").unwrap_or_else(|| single().or_else(pointed).into_iter().collect())
}
