//! The document of the discovery extension.

use forrst_core::{
    Protocol, Version,
    extension::{Deprecated, Extension, Spelling},
    system::Served,
};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::{
    components::Components,
    signature::{Descriptor, Info, Signature},
};
use crate::{functions::registry::Entry, model::Settings};

/// The version of the discovery document's format.
const FORMAT: &str = "0.1";

/// A service and its functions.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Discovery")]
pub(crate) struct DiscoveryDocument {
    forrst: String,
    discovery: &'static str,
    info: Info,
    functions: Vec<Described>,
    components: Components,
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
    #[serde(skip_serializing_if = "Option::is_none")]
    deprecated: Option<Deprecated>,
    /// The async extension if the function is an operation, and those that its author has turned on.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    extensions: Vec<Served>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Stability {
    Experimental,
    Stable,
}

impl DiscoveryDocument {
    pub(crate) fn of(entries: Vec<&Entry>, settings: &Settings) -> Self {
        let mut components = Components::default();
        let described = |entry: &Entry| {
            let Signature { arguments, whole, result } =
                Signature::of(entry, &entry.returns, &mut components);
            let extensions = entry.runnable.iter().map(|_| &Extension::Async).chain(&entry.offers);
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
                deprecated: entry.described.deprecated.clone(),
                extensions: extensions.map(|it| Served::new(it.urn(Spelling::Forrst))).collect(),
            }
        };
        let functions = entries.into_iter().map(described).collect();
        let forrst = Protocol::CURRENT.version.into_owned();
        Self { forrst, discovery: FORMAT, info: Info::of(settings), functions, components }
    }
}
