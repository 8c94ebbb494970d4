//! The `context` of a request.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use serde_json::Value;

use crate::{JsonObject, RawJson, members::reason, reserved};

/// Free-form facts about a call, which pass unchanged to the handler and to downstream calls.
#[derive(Debug, Clone, Default, JsonSchema)]
#[serde(transparent)]
pub struct Context {
    members: JsonObject,
    /// The members with a number that `members` holds as a float, as they came.
    #[serde(skip)]
    texts: BTreeMap<String, RawJson>,
}

impl Context {
    /// The name that the calling service gives itself. It is not authenticated.
    pub fn caller(&self) -> Option<&str> {
        self.get("caller")?.as_str()
    }

    /// One member. A `Value` rounds an integer past 64 bits, which [`Context::raw`] does not.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.members.get(name)
    }

    /// One member, with all the digits of its numbers. This is what is passed on.
    pub fn raw(&self, name: &str) -> Option<RawJson> {
        self.texts.get(name).cloned().or_else(|| RawJson::new(self.get(name)?).ok())
    }

    /// Sets one member.
    pub fn insert(&mut self, name: impl Into<String>, value: impl Into<Value>) {
        let name = name.into();
        self.texts.remove(&name);
        self.members.insert(name, value.into());
    }

    /// Removes one member.
    pub fn remove(&mut self, name: &str) {
        self.texts.remove(name);
        self.members.remove(name);
    }

    /// Sets every member that `other` has.
    pub fn merge(&mut self, other: Self) {
        other.members.into_iter().for_each(|(name, value)| self.insert(name, value));
        self.texts.extend(other.texts);
    }

    /// All members, as [`Context::get`] gives them.
    pub fn members(&self) -> &JsonObject {
        &self.members
    }

    /// Whether there are no members.
    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    pub(crate) fn parse(text: &str) -> serde_json::Result<Self> {
        let mut context = Self::from(reserved::from_str::<JsonObject>(text)?);
        if context.members.values().any(has_float) {
            context.texts = serde_json::from_str(text)?;
            context.texts.retain(|name, _| context.members.get(name).is_some_and(has_float));
        }
        Ok(context)
    }
}

fn has_float(value: &Value) -> bool {
    match value {
        Value::Number(number) => number.is_f64(),
        Value::Array(items) => items.iter().any(has_float),
        Value::Object(members) => members.values().any(has_float),
        _ => false,
    }
}

impl From<JsonObject> for Context {
    fn from(members: JsonObject) -> Self {
        Self { members, texts: BTreeMap::new() }
    }
}

impl PartialEq for Context {
    fn eq(&self, other: &Self) -> bool {
        let digest = |context: &Self, name| context.raw(name).map(|json| json.digest());
        let mut exact = self.texts.keys().chain(other.texts.keys());
        self.members == other.members && exact.all(|name| digest(self, name) == digest(other, name))
    }
}

impl Serialize for Context {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        #[serde(untagged)]
        enum Member<'a> {
            Text(&'a RawJson),
            Value(&'a Value),
        }
        output.collect_map(self.members.iter().map(|(name, value)| {
            (name, self.texts.get(name).map_or(Member::Value(value), Member::Text))
        }))
    }
}

impl<'de> Deserialize<'de> for Context {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::parse(RawJson::deserialize(input)?.masked()).map_err(|it| Error::custom(reason(&it)))
    }
}
