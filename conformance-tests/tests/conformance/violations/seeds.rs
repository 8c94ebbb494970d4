//! A short way to write violations. Each call of a method adds one.

use http::HeaderValue;
use serde_json::{Map, Value, json};

use crate::proxy::{Fault, Passing};

pub(super) struct Violation {
    pub(super) requirement: &'static str,
    /// The case whose requests bring it about.
    pub(super) case: &'static str,
    /// Which of those with the same requirement and case it is, from 1.
    pub(super) place: usize,
    pub(super) fault: Fault,
}

#[derive(Default)]
pub(super) struct Seeds {
    pub(super) violations: Vec<Violation>,
    next: (&'static str, &'static str, usize),
}

impl Seeds {
    pub(super) fn of(&mut self, requirement: &'static str, case: &'static str) -> &mut Self {
        self.next = (requirement, case, 0);
        self
    }

    pub(super) fn both(
        &mut self,
        request: impl Fn(&mut Value) + Send + Sync + 'static,
        response: impl Fn(&mut Passing) + Send + Sync + 'static,
    ) -> &mut Self {
        self.next.2 += 1;
        let ((requirement, case, place), fault) = (self.next, Fault::new(request, response));
        self.violations.push(Violation { requirement, case, place, fault });
        self
    }

    /// Changes requests before the server sees them.
    pub(super) fn asking(&mut self, change: fn(&mut Value)) -> &mut Self {
        self.both(change, |_| {})
    }

    /// Changes responses.
    pub(super) fn answering(
        &mut self,
        change: impl Fn(&mut Passing) + Send + Sync + 'static,
    ) -> &mut Self {
        self.both(|_| {}, change)
    }

    /// Changes the responses that `chosen` picks.
    fn when(
        &mut self,
        chosen: impl Fn(&Passing) -> bool + Send + Sync + 'static,
        change: impl Fn(&mut Passing) + Send + Sync + 'static,
    ) -> &mut Self {
        self.answering(move |it| {
            if chosen(it) {
                change(it);
            }
        })
    }

    /// Serves what the server refuses.
    pub(super) fn serving(&mut self, chosen: fn(&Passing) -> bool) -> &mut Self {
        self.when(move |it| it.status >= 400 && chosen(it), |it| it.succeed(json!({})))
    }

    /// Gives an error another code.
    pub(super) fn recoding(&mut self, from: &'static str, to: &'static str) -> &mut Self {
        self.answering(move |it| super::edits::recode(it, from, to))
    }

    /// Sets an option of an extension in each request that declares it.
    pub(super) fn opting(
        &mut self,
        extension: &'static str,
        name: &'static str,
        value: Value,
    ) -> &mut Self {
        self.both(move |it| super::edits::set_option(it, extension, name, value.clone()), |_| {})
    }

    pub(super) fn refusing(&mut self, chosen: fn(&Passing) -> bool) -> &mut Self {
        self.when(chosen, |it| it.fail(500, "INTERNAL_ERROR"))
    }

    pub(super) fn lacking(&mut self, function: &'static str) -> &mut Self {
        self.when(|it| it.calls(function), |it| it.fail(404, "FUNCTION_NOT_FOUND"))
    }

    /// Gives responses of a [kind](Passing::is) another HTTP status.
    pub(super) fn restating(&mut self, kind: &'static str, status: u16) -> &mut Self {
        self.when(|it| it.is(kind), move |it| it.status = status)
    }

    pub(super) fn heading(&mut self, name: &'static str, value: &'static str) -> &mut Self {
        self.answering(move |it| drop(it.headers.insert(name, HeaderValue::from_static(value))))
    }

    /// Sets a member in responses of a [kind](Passing::is), where its parent is.
    pub(super) fn putting(
        &mut self,
        kind: &'static str,
        path: &'static str,
        value: Value,
    ) -> &mut Self {
        self.when(
            |it| it.is(kind),
            move |it| {
                if let Some((members, name)) = member(it, path) {
                    members.insert(name.to_owned(), value.clone());
                }
            },
        )
    }

    pub(super) fn removing(&mut self, kind: &'static str, path: &'static str) -> &mut Self {
        self.when(
            |it| it.is(kind),
            move |it| {
                if let Some((members, name)) = member(it, path) {
                    members.remove(name);
                }
            },
        )
    }
}

/// The parent and the name of the member at `path`: a JSON Pointer into the body, or after an
/// extension's name into its data.
fn member<'a>(
    passing: &'a mut Passing,
    path: &'static str,
) -> Option<(&'a mut Map<String, Value>, &'static str)> {
    let (extension, pointer) = path.split_at(path.find('/')?);
    let (parent, name) = pointer.rsplit_once('/')?;
    let root = if extension.is_empty() { &mut passing.body } else { passing.data(extension)? };
    Some((root.pointer_mut(parent)?.as_object_mut()?, name))
}
