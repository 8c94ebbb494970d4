//! Which fields are hidden from callers, and how.

mod partial;
mod scan;

use std::{
    collections::BTreeSet,
    sync::{Mutex, PoisonError},
};

use forrst_core::{ErrorObject, Labels, RawJson, extension::RedactMode};
use serde::{Deserialize, Serialize};

use super::outcome::Outcome;

const HIDDEN: &str = "***";

/// What is masked in any call that declares the redact extension.
const USUAL: [&str; 12] = [
    "password",
    "secret",
    "token",
    "api_key",
    "card_number",
    "cvv",
    "account_number",
    "ssn",
    "tax_id",
    "passport_number",
    "email",
    "phone",
];

/// The most paths that a response lists.
const MOST_LISTED: usize = 1000;

/// Fields, each as a name or the end of a dotted path, in lower case. It is part of the stored format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Mask {
    /// Those that nobody is shown.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) never: BTreeSet<String>,
    /// Those that only the mode `none` shows.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) fields: BTreeSet<String>,
    /// The functions whose authors have marked them. Each has a say in who is shown them.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) guards: BTreeSet<String>,
    /// Whether the [`USUAL`] ones are among those.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) usual: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) partial: bool,
}

impl Mask {
    pub(crate) fn add(&mut self, other: &Self) {
        self.never.extend(other.never.iter().cloned());
        self.fields.extend(other.fields.iter().cloned());
        self.guards.extend(other.guards.iter().cloned());
        (self.usual, self.partial) = (self.usual || other.usual, self.partial || other.partial);
    }

    /// All of `masks` in one, if there are any.
    pub(crate) fn union<'a>(masks: impl IntoIterator<Item = Option<&'a Self>>) -> Option<Self> {
        let mut masks = masks.into_iter().flatten();
        let mut all = masks.next()?.clone();
        masks.for_each(|it| all.add(it));
        Some(all)
    }
}

/// What one request has asked to see, and what it has been denied so far.
#[derive(Debug, Default)]
pub(crate) struct View {
    pub(crate) mode: RedactMode,
    pub(crate) asked: Mask,
    /// In the mode `none`, the [guards](Mask::guards) that let this caller see their fields.
    pub(crate) cleared: BTreeSet<String>,
    found: Mutex<BTreeSet<String>>,
}

impl View {
    pub(crate) fn new(mode: RedactMode, asked: Mask) -> Self {
        Self { mode, asked, ..Self::default() }
    }

    /// The paths that have been masked.
    pub(crate) fn found(&self) -> Vec<String> {
        self.found.lock().unwrap_or_else(PoisonError::into_inner).iter().cloned().collect()
    }
}

/// Masks values on their way out. Each method takes the path at which its value stands in the answer.
pub(crate) struct Masker<'a> {
    mask: Mask,
    view: Option<&'a View>,
}

impl<'a> Masker<'a> {
    /// There is none if nothing is to be masked.
    pub(crate) fn new(masks: [Option<&Mask>; 2], view: Option<&'a View>) -> Option<Self> {
        let mut mask = Mask::union(masks.into_iter().chain([view.map(|it| &it.asked)]))?;
        match view {
            Some(View { mode: RedactMode::None, cleared, .. })
                if mask.guards.is_subset(cleared) =>
            {
                (mask.fields, mask.usual) = (BTreeSet::new(), false);
            }
            Some(view) => mask.partial = view.mode == RedactMode::Partial,
            None => {}
        }
        Some(Self { mask, view })
    }

    /// What stands in for the member whose names from the top are `names`, if it is masked.
    fn replacement(
        &self,
        names: &[String],
        text: impl FnOnce() -> Option<String>,
    ) -> Option<String> {
        let name = names.last()?;
        let is_among = |fields: &BTreeSet<String>| {
            fields.iter().any(|field| {
                let mut names = names.iter().rev();
                field == name
                    || field.rsplit('.').all(|part| names.next().is_some_and(|it| it == part))
            })
        };
        if is_among(&self.mask.never) {
            return Some(HIDDEN.to_owned());
        }
        let is_masked =
            is_among(&self.mask.fields) || (self.mask.usual && USUAL.contains(&&**name));
        let in_part = || partial::of(name, &text()?);
        is_masked
            .then(|| self.mask.partial.then(in_part).flatten().unwrap_or_else(|| HIDDEN.to_owned()))
    }

    fn note(&self, base: &str, path: impl FnOnce() -> String) {
        let Some(view) = self.view else { return };
        let mut found = view.found.lock().unwrap_or_else(PoisonError::into_inner);
        if found.len() < MOST_LISTED {
            let dot = if base.is_empty() { "" } else { "." };
            found.insert(format!("{base}{dot}{}", super::text::cut(&path(), 1000)));
        }
    }

    /// All else in the text stays as it is.
    pub(crate) fn json(&self, base: &str, value: &mut RawJson) {
        self.json_as(base, value, |_| None);
    }

    /// `alias` gives other names that a member goes by, beside those that lead to it.
    fn json_as(
        &self,
        base: &str,
        value: &mut RawJson,
        alias: impl Fn(&[String]) -> Option<Vec<String>>,
    ) {
        let masked = scan::replace_members(value.as_str(), |place, text| {
            let as_text = || {
                serde_json::from_str(text())
                    .ok()
                    .or_else(|| text().parse::<u64>().ok().map(|it| it.to_string()))
            };
            let by_alias = || self.replacement(&alias(place.names())?, as_text);
            let hidden = self.replacement(place.names(), as_text).or_else(by_alias)?;
            self.note(base, || place.path());
            Some(serde_json::Value::from(hidden).to_string())
        });
        if let Some(text) = masked {
            *value = RawJson::from_string(text).unwrap_or_default();
        }
    }

    pub(crate) fn maybe(&self, base: &str, value: &mut Option<RawJson>) {
        value.iter_mut().for_each(|it| self.json(base, it));
    }

    /// For a value that is masked as a whole if its `name` is that of a field, as a step's output is.
    pub(crate) fn named(&self, base: &str, name: &str, value: &mut Option<RawJson>) {
        let Some(json) = value else { return };
        match self.replacement(&[name.to_lowercase()], || json.parse().ok()) {
            Some(hidden) => {
                self.note("", || base.to_owned());
                *json = serde_json::Value::from(hidden).into();
            }
            None => self.json_as(base, json, |names| Some(below(name, names))),
        }
    }

    /// For the output of a step that has taken a message, whose `body` goes by the message's type.
    pub(crate) fn message(&self, base: &str, value: &mut Option<RawJson>) {
        #[derive(Deserialize)]
        struct Typed {
            r#type: String,
        }
        let Some(json) = value else { return };
        let Ok(Typed { r#type }) = json.parse() else { return };
        self.json_as(base, json, |names| {
            names.split_first().filter(|it| it.0 == "body").map(|it| below(&r#type, it.1))
        });
    }

    /// Whether `value` has a mask where this would put one, as a copy of an answer does.
    pub(crate) fn is_in(&self, value: &RawJson) -> bool {
        let found = scan::replace_members(value.as_str(), |place, text| {
            self.replacement(place.names(), || None).filter(|_| text().contains(HIDDEN))
        });
        found.is_some()
    }

    pub(crate) fn errors<'e>(
        &self,
        base: &str,
        errors: impl IntoIterator<Item = &'e mut ErrorObject>,
    ) {
        for (place, error) in errors.into_iter().enumerate() {
            self.maybe(&format!("{base}.{place}.details"), &mut error.details);
        }
    }

    pub(crate) fn outcome(&self, outcome: &mut Outcome) {
        match outcome {
            Outcome::Completed(result) => self.json("", result),
            Outcome::Failed(errors) => self.errors("errors", errors),
            Outcome::Cancelled => {}
        }
    }

    pub(crate) fn labels(&self, labels: &mut Labels) {
        for (name, value) in labels {
            if let Some(hidden) = self.replacement(&[name.to_lowercase()], || Some(value.clone())) {
                self.note("labels", || name.clone());
                *value = hidden;
            }
        }
    }
}

/// The last of `names`, as they stand within a member `name`. No field's path is longer than those.
fn below(name: &str, names: &[String]) -> Vec<String> {
    let last = &names[names.len().saturating_sub(128)..];
    [name.to_lowercase()].into_iter().chain(last.iter().cloned()).collect()
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};
    use serde_json::Value;

    use super::*;

    fn mask(fields: &[&str]) -> Mask {
        Mask { fields: fields.iter().map(|it| it.to_string()).collect(), ..Mask::default() }
    }

    fn masked(mask: &Mask, view: Option<&View>, text: &str) -> String {
        let mut value: RawJson = text.parse().unwrap();
        Masker::new([Some(mask), None], view).unwrap().json("", &mut value);
        value.into()
    }

    #[test]
    fn a_name_matches_at_any_depth_however_it_is_written_and_the_rest_stays_as_it_is() {
        let text = r#"{"n": 123456789012345678901234567890, "PIN" : {"pin": [1]}, "a": ["pin", {"\u0070in":null , "b":"\"pin\":"}], "pin":1e3}"#;
        let expected = r#"{"n": 123456789012345678901234567890, "PIN" : "***", "a": ["pin", {"\u0070in":"***" , "b":"\"pin\":"}], "pin":"***"}"#;
        let view = View::default();
        assert_eq!(masked(&mask(&["pin"]), Some(&view), text), expected);
        assert_eq!(view.found(), ["PIN", "a.1.pin", "pin"]);
    }

    #[test]
    fn a_dotted_name_matches_the_end_of_a_path_through_lists() {
        let text = r#"{"id":1,"users":[{"id":2,"team":{"id":3}}],"users.id":4}"#;
        let expected = r#"{"id":1,"users":[{"id":"***","team":{"id":3}}],"users.id":"***"}"#;
        assert_eq!(masked(&mask(&["users.id"]), None, text), expected);
    }

    #[test]
    fn no_mode_shows_what_is_never_shown() {
        let marks = Mask { never: ["phone".to_owned()].into(), ..mask(&["email"]) };
        let shown = [RedactMode::Full, RedactMode::Partial, RedactMode::None].map(|mode| {
            masked(
                &marks,
                Some(&View::new(mode, Mask::default())),
                r#"{"email":"al@b.org","phone":"555 123 4567"}"#,
            )
        });
        let expected = ["***", "a***@***.org", "al@b.org"]
            .map(|it| format!(r#"{{"email":"{it}","phone":"***"}}"#));
        assert_eq!(shown, expected);
    }

    #[test]
    fn depth_costs_no_stack() {
        let nested =
            |inner| format!("{}{inner}{}", r#"{"a":["#.repeat(100_000), "]}".repeat(100_000));
        assert!(
            masked(&mask(&["pin"]), None, &nested(r#"{"pin":1}"#)) == nested(r#"{"pin":"***"}"#)
        );
    }

    fn any_json() -> impl Strategy<Value = Value> {
        let text = r#"[a{}\[\],:"\\ é]{0,4}"#;
        let leaf = prop_oneof![
            Just(Value::Null),
            any::<i64>().prop_map(Value::from),
            text.prop_map(Value::from)
        ];
        leaf.prop_recursive(4, 24, 4, move |inner| {
            let members =
                prop::collection::btree_map(prop_oneof!["pin", text], inner.clone(), 0..4);
            prop_oneof![
                prop::collection::vec(inner, 0..4).prop_map(Value::from),
                members.prop_map(Value::from_iter)
            ]
        })
    }

    fn by_recursion(value: &mut Value) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(by_recursion),
            Value::Object(members) => {
                members.iter_mut().for_each(|(name, it)| match name == "pin" {
                    true => *it = HIDDEN.into(),
                    false => by_recursion(it),
                })
            }
            _ => {}
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 1000, rng_seed: RngSeed::Fixed(18), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn the_scan_agrees_with_a_walk_through_the_parsed_value(mut value in any_json(), is_spaced: bool) {
            let text = if is_spaced { format!("{value:#}") } else { value.to_string() };
            by_recursion(&mut value);
            prop_assert_eq!(masked(&mask(&["pin"]), None, &text).parse::<Value>().unwrap(), value);
        }
    }
}
