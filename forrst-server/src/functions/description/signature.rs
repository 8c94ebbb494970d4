//! What the discovery and OpenRPC documents both say of a service and of a function.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::components::{self, Components};
use crate::{functions::registry::Entry, model::Settings};

#[derive(Serialize, JsonSchema)]
pub(super) struct Info {
    title: String,
    version: String,
}

impl Info {
    pub(super) fn of(settings: &Settings) -> Self {
        Self { title: settings.name.clone(), version: settings.version.clone() }
    }
}

/// An argument or a result.
#[derive(Serialize, JsonSchema)]
pub(super) struct Descriptor {
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) required: Option<bool>,
    schema: Value,
}

/// What a function takes and gives. Its schemas refer to a document's [`Components`].
pub(super) struct Signature {
    pub(super) arguments: Vec<Descriptor>,
    /// The schema of all the arguments together, where a list cannot say what it does: that of a
    /// map, an enum or an array of any length.
    pub(super) whole: Option<Value>,
    pub(super) result: Descriptor,
}

impl Signature {
    /// `order` names the arguments that have a position.
    pub(super) fn new(
        arguments: &Value,
        order: &[String],
        returns: &Value,
        shared: &mut Components,
    ) -> Self {
        // The schema of a newtype only refers to that of its content.
        let object = components::target(arguments, &arguments["$ref"]).unwrap_or(arguments);
        let is_required =
            |name: &str| object["required"].as_array().is_some_and(|it| it.contains(&name.into()));
        let members = object["properties"].as_object().into_iter().flatten();
        let mut listed: Vec<_> =
            members.map(|(name, schema)| (name.clone(), is_required(name), schema)).collect();
        listed.sort_by_key(|(name, ..)| order.iter().position(|it| it == name));
        let items = object["prefixItems"].as_array().into_iter().flatten();
        listed.extend(items.enumerate().map(|(place, schema)| (place.to_string(), true, schema)));

        let unlisted =
            ["additionalProperties", "patternProperties", "items", "allOf", "anyOf", "oneOf"];
        let is_open = unlisted.iter().any(|it| object.get(it).is_some_and(|it| *it != false))
            || object.get("type").is_none();
        let whole = is_open.then(|| shared.adopt(arguments, arguments));
        let descriptor = |(name, required, schema): (String, bool, &Value)| Descriptor {
            name,
            description: schema["description"].as_str().map(str::to_owned),
            required: Some(required),
            schema: shared.adopt(arguments, schema),
        };
        let arguments = listed.into_iter().map(descriptor).collect();
        let schema = shared.adopt(returns, returns);
        let result =
            Descriptor { name: "result".to_owned(), description: None, required: None, schema };
        Self { arguments, whole, result }
    }

    pub(super) fn of(entry: &Entry, returns: &Value, shared: &mut Components) -> Self {
        Self::new(entry.arguments_schema(), entry.checker.positions(), returns, shared)
    }
}
