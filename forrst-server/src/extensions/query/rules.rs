//! What an author allows in the queries of a function.

use std::collections::BTreeMap;

use forrst_core::{
    extension,
    query::{Direction, PageStyle, PaginationRules, QueryCapabilities, QueryFeature, SELF, Sort},
};

use crate::{
    functions::{Entry, Equipment},
    model::Settings,
};

/// The most names in a nested relationship.
pub(super) const DEPTH: usize = 3;

/// What the queries of a function may name. See [`Builder::query`](crate::Builder::query).
///
/// ```
/// use forrst_server::{QueryRules, forrst_core::query::Direction};
///
/// let rules = QueryRules::new()
///     .filters("self", ["status", "total"])
///     .sorts(["total", "created_at"])
///     .default_sort("created_at", Direction::Desc)
///     .fields("self", ["status", "total", "created_at"])
///     .relationships(["customer", "lines.product"])
///     .filters("customer", ["country"]);
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct QueryRules {
    pub(super) allowed: QueryCapabilities,
    pub(super) paging: PaginationRules,
    pub(super) timeline: String,
}

impl Default for QueryRules {
    fn default() -> Self {
        Self::new()
    }
}

fn allow(
    lists: &mut BTreeMap<String, Vec<String>>,
    resource: &str,
    names: impl IntoIterator<Item = impl Into<String>>,
) {
    lists.entry(resource.to_owned()).or_default().extend(names.into_iter().map(Into::into));
}

/// `path`, after each that leads to it.
pub(super) fn with_parents(path: &str) -> impl Iterator<Item = &str> {
    path.match_indices('.').map(|(at, _)| &path[..at]).chain([path])
}

impl QueryRules {
    /// Allows nothing but pages, of 25 by default and at most 100, in all three styles. They are in the order of `id`.
    pub fn new() -> Self {
        let mut paging = PaginationRules::default();
        paging.styles = vec![PageStyle::Cursor, PageStyle::Offset, PageStyle::Keyset];
        (paging.default_limit, paging.max_limit) = (25, 100);
        Self { allowed: QueryCapabilities::default(), paging, timeline: "created_at".into() }
    }

    /// Allows filters by these attributes of `"self"` or of a relationship. `id` has to be listed too.
    pub fn filters(
        mut self,
        resource: &str,
        attributes: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        allow(&mut self.allowed.filters, resource, attributes);
        self
    }

    /// Allows sorts by these attributes.
    pub fn sorts(mut self, attributes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        allow(&mut self.allowed.sorts, SELF, attributes);
        self
    }

    /// Adds to the order of a query that has no sorts.
    pub fn default_sort(mut self, attribute: &str, direction: Direction) -> Self {
        self.allowed.default_sorts.push(Sort::new(attribute, direction));
        self
    }

    /// Lets a query choose among these attributes of `"self"` or of a relationship. This hides nothing: a query
    /// that does not choose gets all that the handler returns.
    pub fn fields(
        mut self,
        resource: &str,
        attributes: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        allow(&mut self.allowed.fields, resource, attributes);
        self
    }

    /// Allows these relationships to be included. A nested one, such as `lines.product`, allows those that lead to it.
    pub fn relationships(mut self, paths: impl IntoIterator<Item = impl Into<String>>) -> Self {
        for path in paths.into_iter().map(Into::into) {
            let new = Vec::from_iter(
                with_parents(&path)
                    .map(str::to_owned)
                    .filter(|it| !self.allowed.relationships.contains(it)),
            );
            self.allowed.relationships.extend(new);
        }
        self
    }

    /// Allows only these styles of page. The first is that of a query which gives only a limit.
    pub fn styles(mut self, styles: impl IntoIterator<Item = PageStyle>) -> Self {
        self.paging.styles = styles.into_iter().collect();
        self.paging.default_style = self.paging.styles.first().copied().unwrap_or_default();
        self
    }

    /// The size of a page if the query gives none, and the largest that it may ask for.
    pub fn limits(mut self, default: u64, most: u64) -> Self {
        (self.paging.default_limit, self.paging.max_limit) = (default, most);
        self
    }

    /// The attribute with which [`Query::run`](crate::Query::run) compares `since` and `until`; `created_at` by default.
    pub fn timeline(mut self, attribute: impl Into<String>) -> Self {
        self.timeline = attribute.into();
        self
    }

    pub(super) fn features(&self) -> Vec<QueryFeature> {
        let QueryCapabilities { filters, sorts, fields, relationships, .. } = &self.allowed;
        let all = [
            (QueryFeature::Filtering, !filters.is_empty()),
            (QueryFeature::Sorting, !sorts.is_empty()),
            (QueryFeature::Pagination, true),
            (QueryFeature::Relationships, !relationships.is_empty()),
            (QueryFeature::SparseFieldsets, !fields.is_empty()),
        ];
        all.into_iter().filter_map(|(feature, is_there)| is_there.then_some(feature)).collect()
    }
}

impl Equipment for QueryRules {
    fn extension(&self) -> extension::Extension {
        extension::Extension::Query
    }

    fn attach(&self, entry: &mut Entry, _: &mut Settings) -> Result<(), String> {
        let (QueryCapabilities { filters, fields, relationships, .. }, paging) =
            (&self.allowed, &self.paging);
        if paging.styles.is_empty()
            || !(1..=paging.max_limit).contains(&paging.default_limit)
            || paging.max_limit > 100_000
        {
            return Err("pages need a style, and a default size from 1 to their limit, which is at most 100,000".into());
        }
        if let Some(path) =
            relationships.iter().find(|it| it.split('.').count() > DEPTH || *it == SELF)
        {
            return Err(format!(
                "the relationship {path:?} is named `self`, or is nested more than {DEPTH} deep"
            ));
        }
        if let Some(name) = filters
            .keys()
            .chain(fields.keys())
            .find(|it| *it != SELF && !relationships.contains(it))
        {
            return Err(format!("{name:?} is neither `self` nor among the relationships"));
        }
        (entry.described.capabilities, entry.described.pagination) =
            (Some(self.allowed.clone()), Some(paging.clone()));
        entry
            .equipment
            .insert(self.clone())
            .map_or(Ok(()), |_| Err("it has two sets of rules".into()))
    }
}
