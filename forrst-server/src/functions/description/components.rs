//! Moves the definitions of many schemas into one document, as JSON Schema draft 7.

use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;
use schemars::{
    JsonSchema, Schema,
    generate::SchemaSettings,
    transform::{RecursiveTransform, Transform},
};
use serde::Serialize;
use serde_json::Value;

/// The named schemas of a document.
#[derive(Default, Serialize, JsonSchema)]
pub(super) struct Components {
    schemas: BTreeMap<String, Value>,
    #[serde(skip)]
    names: Vec<(Definition, String)>,
}

/// A definition with all that it leads to, by reference. Two that read the same are still different
/// types if what they refer to differs.
#[derive(PartialEq)]
struct Definition {
    reference: String,
    reached: BTreeMap<String, Value>,
}

impl Components {
    /// `part` of the schema `root`, with its references pointing at these components.
    pub(super) fn adopt(&mut self, root: &Value, part: &Value) -> Value {
        let Ok(mut schema) = Schema::try_from(body(part)) else { return part.clone() };
        for_each_reference(&mut schema, |reference| {
            if let Some(name) = self.name(root, reference) {
                *reference = format!("#/components/schemas/{name}").into();
            }
        });
        for mut transform in SchemaSettings::draft07().transforms {
            transform.transform(&mut schema);
        }
        schema.to_value()
    }

    /// The name of what `reference` points at, which is added if it is new.
    fn name(&mut self, root: &Value, reference: &Value) -> Option<String> {
        let (part, text) = (target(root, reference)?, reference.as_str()?);
        let mut definition = Definition { reference: text.to_owned(), reached: BTreeMap::new() };
        definition.reach(root, reference);
        if let Some((_, name)) = self.names.iter().find(|(known, _)| *known == definition) {
            return Some(name.clone());
        }
        let own = text.rsplit_once('/').map(|(_, last)| last).or(root["title"].as_str());
        let own = percent_decode_str(own.unwrap_or("Schema")).decode_utf8_lossy();
        // OpenRPC allows only these in a component's name.
        let own = own.replace(|it: char| !it.is_ascii_alphanumeric() && !".-".contains(it), "_");
        let numbered = (2..).map(|number| format!("{own}{number}"));
        let name = std::iter::once(own.clone())
            .chain(numbered)
            .find(|name| self.names.iter().all(|(_, taken)| taken != name))?;
        // The name is known before the body is read, which ends the recursion of a recursive type.
        self.names.push((definition, name.clone()));
        let schema = self.adopt(root, part);
        self.schemas.insert(name.clone(), schema);
        Some(name)
    }
}

impl Definition {
    fn reach(&mut self, root: &Value, reference: &Value) {
        let (Some(part), Some(text)) = (target(root, reference), reference.as_str()) else {
            return;
        };
        if self.reached.insert(text.to_owned(), body(part)).is_none()
            && let Ok(mut schema) = Schema::try_from(body(part))
        {
            for_each_reference(&mut schema, |next| self.reach(root, next));
        }
    }
}

/// The part of `root` that a `$ref` points at, if it points into `root`.
pub(super) fn target<'a>(root: &'a Value, reference: &Value) -> Option<&'a Value> {
    root.pointer(&percent_decode_str(reference.as_str()?.strip_prefix('#')?).decode_utf8().ok()?)
}

/// A schema without the members that make it a document of its own.
fn body(schema: &Value) -> Value {
    let Some(members) = schema.as_object() else { return schema.clone() };
    let kept = members.iter().filter(|(name, _)| !matches!(&***name, "$schema" | "$id" | "$defs"));
    Value::Object(kept.map(|(name, value)| (name.clone(), value.clone())).collect())
}

/// Visits schemas only, so a `$ref` in a default value or an example stays data.
fn for_each_reference(schema: &mut Schema, mut visit: impl FnMut(&mut Value)) {
    let visit = |schema: &mut Schema| {
        if let Some(reference) = schema.get_mut("$ref") {
            visit(reference);
        }
    };
    RecursiveTransform(visit).transform(schema);
}
