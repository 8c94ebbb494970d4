//! Says in words how an object differs from what a requirement asks for.

use serde_json::Value;

use crate::forms::{is_duration, is_expected, is_timestamp};

/// A kind of value, and its name in a finding.
#[derive(Clone, Copy)]
pub(crate) struct Form(pub(crate) &'static str, pub(crate) fn(&Value) -> bool);

pub(crate) const TEXT: Form = Form("a string", Value::is_string);
pub(crate) const NAME: Form =
    Form("a string that is not empty", |it| it.as_str().is_some_and(|it| !it.is_empty()));
pub(crate) const SWITCH: Form = Form("a boolean", Value::is_boolean);
pub(crate) const COUNT: Form = Form("an integer of 0 or more", Value::is_u64);
pub(crate) const NUMBER: Form = Form("a number", Value::is_number);
pub(crate) const OBJECT: Form = Form("an object", Value::is_object);
pub(crate) const LIST: Form = Form("an array", Value::is_array);
pub(crate) const TIME: Form = Form("a timestamp", is_timestamp);
pub(crate) const SPAN: Form = Form("a duration", is_duration);

/// An object that is being judged. It remembers the first thing that is amiss.
#[must_use]
pub(crate) struct Shape<'a> {
    place: &'a str,
    object: &'a Value,
    /// Completes the sentence "expected …".
    pub(crate) amiss: Option<String>,
}

/// `place` names `object` in a finding.
pub(crate) fn shape<'a>(place: &'a str, object: &'a Value) -> Shape<'a> {
    Shape { place, object, amiss: None }
}

impl Shape<'_> {
    fn expect(mut self, holds: bool, what: impl std::fmt::Display, name: &str) -> Self {
        if !holds {
            self.amiss.get_or_insert_with(|| format!("{what} as {name} in {}", self.place));
        }
        self
    }

    /// It has each member of `expected`, with that value.
    pub(crate) fn is(self, expected: Value) -> Self {
        expected.as_object().into_iter().flatten().fold(self, |it, (name, value)| {
            let holds = is_expected(value, &it.object[name]);
            it.expect(holds, value, name)
        })
    }

    /// `names` are separated by spaces.
    pub(crate) fn has(self, names: &str, Form(what, fits): Form) -> Self {
        names.split(' ').fold(self, |it, name| {
            let holds = fits(&it.object[name]);
            it.expect(holds, what, name)
        })
    }

    pub(crate) fn may_have(self, names: &str, form: Form) -> Self {
        let object = self.object;
        names
            .split(' ')
            .filter(|it| !object[it].is_null())
            .fold(self, |it, name| it.has(name, form))
    }

    pub(crate) fn one_of(self, name: &str, words: &[&str]) -> Self {
        let holds = words.iter().any(|it| self.object[name] == *it);
        self.expect(holds, format_args!("one of {}", words.join(", ")), name)
    }

    /// Judges the items of the array `name`, if it is there.
    pub(crate) fn each(self, name: &str, judge: impl for<'b> Fn(Shape<'b>) -> Shape<'b>) -> Self {
        let (mut it, place) = (self.may_have(name, LIST), format!("each of {name}"));
        let mut items = crate::forms::items(&it.object[name]).iter();
        it.amiss = it.amiss.or_else(|| items.find_map(|item| judge(shape(&place, item)).amiss));
        it
    }
}
