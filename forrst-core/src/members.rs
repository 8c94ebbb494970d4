//! Reads an object member by member, for the types that accept more forms than they write.

use std::{borrow::Cow, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeOwned, MapAccess, SeqAccess, Visitor},
};
use serde_json::value::RawValue;

use crate::{RawJson, reserved};

/// The members of an object. `null` and `[]` (PHP's empty map) read as an object without any.
#[derive(Default)]
pub(crate) struct Members<'a>(Vec<(Cow<'a, str>, &'a RawValue)>);

impl<'a> Members<'a> {
    pub(crate) fn parse(text: &'a str) -> serde_json::Result<Self> {
        serde_json::from_str(text)
    }

    /// The member, even if it is null. Of duplicates the last counts, as in most parsers.
    pub(crate) fn raw(&self, name: &str) -> Option<&'a RawValue> {
        self.0.iter().rev().find(|(key, _)| key == name).map(|(_, value)| *value)
    }

    /// The member, unless it is null.
    pub(crate) fn get(&self, name: &str) -> Option<&'a RawValue> {
        self.raw(name).filter(|value| value.get() != "null")
    }

    pub(crate) fn json(&self, name: &str) -> Option<RawJson> {
        self.raw(name).map(RawJson::from)
    }

    /// The member if it fits `T`. Another server may use the name for something else.
    pub(crate) fn lenient<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        reserved::from_str(self.get(name)?.get()).ok()
    }

    /// The member, which must fit `T` if it is there.
    pub(crate) fn optional<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, String> {
        let read = |value: &RawValue| reserved::from_str(value.get());
        self.get(name).map(read).transpose().map_err(|error| format!("{name}: {}", reason(&error)))
    }

    /// The first of `names` that is there.
    pub(crate) fn required<T: DeserializeOwned>(&self, names: &[&str]) -> Result<T, String> {
        let found = names.iter().find_map(|name| self.optional(name).transpose());
        found.unwrap_or_else(|| Err(format!("{} is missing", names.join(" or "))))
    }
}

/// A serde_json message without its line and column, which count from a fragment's start.
pub(crate) fn reason(error: &serde_json::Error) -> String {
    let mut text = error.to_string();
    if let Some(at) = text.rfind(" at line ").filter(|_| error.line() > 0) {
        text.truncate(at);
    }
    text
}

/// Implements `Deserialize` by a function from [`Members`].
macro_rules! deserialize_from_members {
    ($type:ty, $read:expr) => {
        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                use serde::de::Error;
                use $crate::members::{Members, reason};
                let read: fn(&Members<'_>) -> Result<Self, String> = $read;
                let raw = $crate::RawJson::deserialize(input)?;
                let members = Members::parse(raw.masked());
                read(&members.map_err(|error| Error::custom(reason(&error)))?)
                    .map_err(Error::custom)
            }
        }
    };
}
pub(crate) use deserialize_from_members;

#[derive(Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(MembersVisitor)
    }
}

struct MembersVisitor;

impl<'de> Visitor<'de> for MembersVisitor {
    type Value = Members<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut members = Vec::with_capacity(6);
        while let Some((Name(name), value)) = map.next_entry()? {
            members.push((name, value));
        }
        Ok(Members(members))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        match items.next_element::<de::IgnoredAny>()? {
            None => Ok(Members::default()),
            Some(_) => Err(de::Error::invalid_type(de::Unexpected::Other("array"), &self)),
        }
    }

    fn visit_unit<E: de::Error>(self) -> Result<Self::Value, E> {
        Ok(Members::default())
    }
}

/// Another server may give a member of the same name in another form.
pub(crate) fn or_default<'de, D: Deserializer<'de>, T: DeserializeOwned + Default>(
    input: D,
) -> Result<T, D::Error> {
    Ok(RawJson::deserialize(input)?.parse().unwrap_or_default())
}

/// A map, for which PHP writes `[]` when it is empty.
pub(crate) fn map<'de, D: Deserializer<'de>, T: DeserializeOwned + Default>(
    input: D,
) -> Result<T, D::Error> {
    match serde_json::Value::deserialize(input)? {
        serde_json::Value::Null => Ok(T::default()),
        serde_json::Value::Array(items) if items.is_empty() => Ok(T::default()),
        other => serde_json::from_value(other).map_err(de::Error::custom),
    }
}
