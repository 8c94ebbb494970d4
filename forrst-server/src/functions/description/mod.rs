//! One model of the service's functions, and the discovery document that is made of it.

mod components;
#[cfg(feature = "jsonrpc")]
mod openrpc;

use forrst_core::{
    ErrorObject, Function, Protocol, Version,
    extension::{Extension, Spelling},
    system::Served,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use self::components::Components;
use super::call::Call;
use crate::{
    model::{Error, invalid},
    service::{Entry, Service},
};

pub(crate) const DISCOVER: Function<Selection, Discovery> =
    Function::new("urn:cline:forrst:ext:discovery:fn:describe", "1.0.0")
        .with_description("Describes the service's functions");

/// The version of the discovery document's format.
const FORMAT: &str = "0.1";

/// The functions to describe.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct Selection {
    /// Describes this function only.
    function: Option<String>,
    /// Describes this version of it only.
    version: Option<Version>,
}

/// A service and its functions.
#[derive(Serialize, JsonSchema)]
pub(crate) struct Discovery {
    forrst: String,
    discovery: &'static str,
    info: Info,
    functions: Vec<Described>,
    components: Components,
}

#[derive(Serialize, JsonSchema)]
struct Info {
    title: String,
    version: String,
}

#[derive(Serialize, JsonSchema)]
struct Described {
    name: String,
    version: Version,
    stability: Stability,
    #[serde(skip_serializing_if = "Option::is_none")]
    summary: Option<String>,
    arguments: Vec<Descriptor>,
    #[serde(rename = "x-arguments-schema", skip_serializing_if = "Option::is_none")]
    whole: Option<Value>,
    result: Descriptor,
    /// The async extension, if the function is an operation.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    extensions: Vec<Served>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Stability {
    Experimental,
    Stable,
}

/// An argument or a result.
#[derive(Serialize, JsonSchema)]
struct Descriptor {
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    required: Option<bool>,
    schema: Value,
}

/// What a function takes and gives. Its schemas refer to a document's [`Components`].
struct Signature {
    arguments: Vec<Descriptor>,
    /// The schema of all the arguments together, where a list cannot say what it does: that of a
    /// map, an enum or an array of any length.
    whole: Option<Value>,
    result: Descriptor,
}

impl Signature {
    /// `order` names the arguments that have a position.
    fn new(arguments: &Value, order: &[String], returns: &Value, shared: &mut Components) -> Self {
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

    fn of(entry: &Entry, returns: &Value, shared: &mut Components) -> Self {
        Self::new(entry.arguments_schema(), entry.checker.positions(), returns, shared)
    }
}

impl Service {
    fn info(&self) -> Info {
        Info { title: self.settings().name.clone(), version: self.settings().version.clone() }
    }
}

pub(crate) async fn discover(call: Call<Service>, asked: Selection) -> Result<Discovery, Error> {
    let service = &call.state;
    let entries = match (&asked.function, &asked.version) {
        (Some(name), version) => {
            service.0.registry.select(name, version.as_ref())?.iter().collect()
        }
        (None, None) => Vec::from_iter(service.entries().into_iter().filter(|it| !it.built_in)),
        (None, Some(_)) => return Err(Error::from_object(version_alone())),
    };
    let mut components = Components::default();
    let described = |entry: &Entry| {
        let Signature { arguments, whole, result } =
            Signature::of(entry, &entry.returns, &mut components);
        let asynchronous = |_| Served::new(Extension::Async.urn(Spelling::Forrst));
        Described {
            name: entry.name.clone(),
            version: entry.version.clone(),
            stability: match entry.version.prerelease() {
                Some(_) => Stability::Experimental,
                None => Stability::Stable,
            },
            summary: entry.description.clone(),
            arguments,
            whole,
            result,
            extensions: entry.runnable.iter().map(asynchronous).collect(),
        }
    };
    let functions = entries.into_iter().map(described).collect();
    let forrst = Protocol::CURRENT.version.into_owned();
    Ok(Discovery { forrst, discovery: FORMAT, info: service.info(), functions, components })
}

fn version_alone() -> ErrorObject {
    invalid("/call/arguments", "/version", "it needs `function` beside it")
}
