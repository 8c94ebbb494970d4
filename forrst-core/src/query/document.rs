//! The result of a query.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    JsonObject,
    members::{deserialize_from_members, map},
};

/// The result of a function that takes a query.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Document {
    /// What was asked for.
    pub data: OneOrMany<Resource>,
    /// The related resources that were asked for, each once.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub included: Vec<Resource>,
    /// Facts about the result.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub meta: Option<DocumentMeta>,
}

impl Document {
    /// A page of resources.
    pub fn page(resources: Vec<Resource>, page: PageInfo) -> Self {
        let meta = Some(DocumentMeta { pagination: Some(page) });
        Self { data: OneOrMany::Many(resources), included: Vec::new(), meta }
    }

    /// A single resource.
    pub fn one(resource: Resource) -> Self {
        Self { data: OneOrMany::One(resource), included: Vec::new(), meta: None }
    }

    /// Where the page stands, if the result is one.
    pub fn pagination(&self) -> Option<&PageInfo> {
        self.meta.as_ref()?.pagination.as_ref()
    }
}

/// One item, or a list.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum OneOrMany<T> {
    /// A list. It comes first, since serde would read a struct from one too.
    Many(Vec<T>),
    /// One item.
    One(T),
}

impl<T> OneOrMany<T> {
    /// The items, however many.
    pub fn as_slice(&self) -> &[T] {
        match self {
            Self::Many(items) => items,
            Self::One(item) => std::slice::from_ref(item),
        }
    }
}

/// Facts about the result of a query.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DocumentMeta {
    /// Where the page stands.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pagination: Option<PageInfo>,
}

/// One thing that a query finds.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Resource {
    /// What kind of thing it is.
    #[serde(rename = "type")]
    pub kind: String,
    /// Which one it is.
    pub id: String,
    /// Its values.
    #[serde(default, deserialize_with = "map", skip_serializing_if = "JsonObject::is_empty")]
    pub attributes: JsonObject,
    /// The resources that it refers to.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty", deserialize_with = "map")]
    pub relationships: BTreeMap<String, Relationship>,
}

impl Resource {
    /// A resource whose attributes are the members of `attributes`, which should be an object.
    pub fn new(kind: &str, id: impl ToString, attributes: serde_json::Value) -> Self {
        let attributes =
            if let serde_json::Value::Object(it) = attributes { it } else { JsonObject::new() };
        Self { kind: kind.into(), id: id.to_string(), attributes, relationships: BTreeMap::new() }
    }

    /// Adds a relationship to one resource, or to none.
    pub fn to_one(mut self, name: &str, other: Option<Identifier>) -> Self {
        self.relationships.insert(name.into(), Relationship { data: other.map(OneOrMany::One) });
        self
    }

    /// Adds a relationship to any number of resources.
    pub fn to_many(mut self, name: &str, others: Vec<Identifier>) -> Self {
        self.relationships
            .insert(name.into(), Relationship { data: Some(OneOrMany::Many(others)) });
        self
    }
}

/// The resources that another refers to under one name.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Relationship {
    /// Which they are, or null.
    pub data: Option<OneOrMany<Identifier>>,
}

/// Names a resource.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Identifier {
    /// What kind of thing it is.
    #[serde(rename = "type")]
    pub kind: String,
    /// Which one it is.
    pub id: String,
}

impl Identifier {
    /// Names the resource of that kind with that id.
    pub fn new(kind: &str, id: impl ToString) -> Self {
        Self { kind: kind.into(), id: id.to_string() }
    }
}

/// Where a page stands among the others, in the style that was asked for.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
#[non_exhaustive]
pub enum PageInfo {
    /// By the number of resources passed over.
    Offset {
        /// The most resources on a page.
        limit: u64,
        /// How many come before this page.
        offset: u64,
        /// How many there are on all pages.
        #[serde(skip_serializing_if = "Option::is_none")]
        total: Option<u64>,
        /// Whether any come after this page.
        has_more: bool,
    },
    /// By cursors.
    Cursor {
        /// The most resources on a page.
        limit: u64,
        /// Names the next page.
        next_cursor: Option<String>,
        /// Names the page before.
        prev_cursor: Option<String>,
        /// Whether there are more in the direction that was asked for.
        has_more: bool,
    },
    /// By ids.
    Keyset {
        /// The most resources on a page.
        limit: u64,
        /// The greatest id on this page.
        newest_id: Option<String>,
        /// The least id on this page.
        oldest_id: Option<String>,
        /// Whether any has a greater id.
        has_newer: bool,
        /// Whether any has a lesser id.
        has_older: bool,
    },
}

// PHP leaves out a null cursor, and gives a keyset only `has_more`.
deserialize_from_members!(PageInfo, |it| {
    let (limit, has_more) =
        (it.lenient("limit").unwrap_or(0), it.lenient("has_more").unwrap_or(false));
    let is_keyset = ["newest_id", "oldest_id", "has_newer", "has_older"]
        .iter()
        .any(|name| it.raw(name).is_some());
    Ok(match it.optional("offset")? {
        Some(offset) => Self::Offset { limit, offset, total: it.lenient("total"), has_more },
        None if is_keyset => Self::Keyset {
            limit,
            newest_id: it.optional("newest_id")?,
            oldest_id: it.optional("oldest_id")?,
            has_newer: it.lenient("has_newer").unwrap_or(has_more),
            has_older: it.lenient("has_older").unwrap_or(has_more),
        },
        None => Self::Cursor {
            limit,
            next_cursor: it.optional("next_cursor")?,
            prev_cursor: it.optional("prev_cursor")?,
            has_more,
        },
    })
});
