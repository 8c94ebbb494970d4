//! The query extension: how a client filters, sorts and pages resources, and the form of the result.

mod document;
mod options;

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::{
    document::{Document, DocumentMeta, Identifier, OneOrMany, PageInfo, Relationship, Resource},
    options::{Condition, Direction, Join, Operator, Pagination, QueryOptions, Sort},
};

/// Stands for the resource that is asked for, where a relationship's name could stand.
pub const SELF: &str = "self";

/// The data of the query extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct QueryData {
    /// What the function supports.
    #[serde(default)]
    pub capabilities: Vec<QueryFeature>,
}

/// Something that a function supports in a query.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum QueryFeature {
    /// Filters.
    Filtering,
    /// Sorts.
    Sorting,
    /// Pages.
    Pagination,
    /// Related resources.
    Relationships,
    /// A choice of attributes.
    #[serde(alias = "fields")]
    SparseFieldsets,
    /// One that this release does not know.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

/// What a query may name, in the description of a version. Each map goes from [`SELF`] or a relationship to attributes.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct QueryCapabilities {
    /// The attributes to filter by.
    #[serde(default)]
    pub filters: BTreeMap<String, Vec<String>>,
    /// The attributes to sort by.
    #[serde(default)]
    pub sorts: BTreeMap<String, Vec<String>>,
    /// The attributes to choose from.
    #[serde(default)]
    pub fields: BTreeMap<String, Vec<String>>,
    /// The relationships to include.
    #[serde(default)]
    pub relationships: Vec<String>,
    /// Ours: the order of a query without sorts.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub default_sorts: Vec<Sort>,
}

/// How a function pages, in the description of a version.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PaginationRules {
    /// The styles that it takes.
    pub styles: Vec<PageStyle>,
    /// That of a query which gives only a limit.
    pub default_style: PageStyle,
    /// The size of a page, if none is given.
    pub default_limit: u64,
    /// The largest page.
    pub max_limit: u64,
}

/// A way to page.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PageStyle {
    /// By the cursor of the page before.
    #[default]
    Cursor,
    /// By the number of resources to pass over.
    Offset,
    /// By ids and times.
    Keyset,
}
