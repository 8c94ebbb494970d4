//! What serde knows of a struct's fields and its schema does not: their order, and their aliases.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use serde::de::{
    self, DeserializeOwned, DeserializeSeed, IntoDeserializer, MapAccess, Visitor, value::Error,
};
use serde_json::Value;

pub(super) struct Fields {
    /// As the schema has them, in the order of their declaration.
    pub(super) names: Vec<String>,
    /// Each alias, with the name that it stands for.
    pub(super) aliases: Vec<(&'static str, &'static str)>,
}

impl Fields {
    /// They are empty if `T` is no struct.
    pub(super) fn of<T: DeserializeOwned>(schema: &Value) -> Self {
        let (names, others): (Vec<&str>, Vec<&str>) =
            probe::<T>("").known.iter().partition(|name| schema["properties"].get(name).is_some());
        let aliases = others.into_iter().filter_map(|alias| {
            let field = probe::<T>(alias).field?;
            Some((alias, *names.iter().find(|name| probe::<T>(name).field == Some(field))?))
        });
        Self { aliases: aliases.collect(), names: names.into_iter().map(String::from).collect() }
    }
}

/// Offers a type one member, and stops once the type has looked at its name.
#[derive(Default)]
struct Probe {
    member: &'static str,
    /// Every name that the type takes, aliases too.
    known: &'static [&'static str],
    /// The same for all the names of one field.
    field: Option<u64>,
}

fn probe<T: DeserializeOwned>(member: &'static str) -> Probe {
    let mut probe = Probe { member, ..Probe::default() };
    let _ = T::deserialize(&mut probe);
    probe
}

fn enough() -> Error {
    de::Error::custom("only the names are wanted")
}

impl<'de> de::Deserializer<'de> for &mut Probe {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        Err(enough())
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.known = fields;
        visitor.visit_map(self)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf
        option unit unit_struct newtype_struct seq tuple tuple_struct map enum identifier
        ignored_any
    }
}

impl<'de> MapAccess<'de> for Probe {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        key: K,
    ) -> Result<Option<K::Value>, Error> {
        // A derived type reads a name into a private enum that has one variant for each field.
        let variant = key.deserialize(IntoDeserializer::<Error>::into_deserializer(self.member))?;
        let hasher = BuildHasherDefault::<DefaultHasher>::new();
        self.field = Some(hasher.hash_one(std::mem::discriminant(&variant)));
        Err(enough())
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, _: V) -> Result<V::Value, Error> {
        Err(enough())
    }
}
