//! Checks a request's query against the rules, and fills in the defaults.

use std::collections::BTreeMap;

use forrst_core::{
    ErrorObject,
    query::{Condition, Operator, PageStyle, Pagination, QueryOptions, SELF},
};
use serde_json::Value;

use super::rules::{QueryRules, with_parents};
use crate::model::{Position, Query, invalid, segment, text};

/// The most conditions, and the most sorts, fields or relationships in one list.
const MOST_ITEMS: usize = 100;
/// The most values for `in` and `not_in`.
const MOST_VALUES: usize = 1000;
/// An operation stores its query.
const QUERY_BYTES: usize = 64 << 10;

struct Checking<'a> {
    rules: &'a QueryRules,
    /// Where the options stand in the request.
    base: &'a str,
}

impl QueryRules {
    pub(super) fn check(
        &self,
        options: QueryOptions,
        pointer: String,
    ) -> Result<Query, ErrorObject> {
        let checking = Checking { rules: self, base: &pointer };
        checking.size(&options)?;
        checking.names(&options)?;
        let QueryOptions { filters, sorts, fields, relationships: asked, pagination, .. } = options;
        let (limit, position) = checking.page(pagination.unwrap_or_default())?;
        let mut relationships =
            Vec::from_iter(asked.iter().flat_map(|it| with_parents(it)).map(str::to_owned));
        relationships.sort();
        relationships.dedup();
        let filters =
            filters.into_iter().filter(|(_, conditions)| !conditions.is_empty()).collect();
        let sorts = if sorts.is_empty() { self.allowed.default_sorts.clone() } else { sorts };
        Ok(Query {
            filters,
            sorts,
            fields,
            relationships,
            limit,
            position,
            timeline: self.timeline.clone(),
            pointer,
        })
    }
}

fn cut(name: &str) -> &str {
    text::cut(name, 255)
}

impl Checking<'_> {
    fn wrong(&self, path: &str, why: &str) -> ErrorObject {
        invalid(self.base, path, why)
    }

    fn size(&self, options: &QueryOptions) -> Result<(), ErrorObject> {
        let counts = [
            ("/filters", options.filters.values().map(Vec::len).sum()),
            ("/sorts", options.sorts.len()),
            ("/fields", options.fields.values().map(Vec::len).max().unwrap_or(0)),
            ("/relationships", options.relationships.len()),
        ];
        if let Some((path, _)) = counts.into_iter().find(|(_, count)| *count > MOST_ITEMS) {
            return Err(self
                .wrong(path, &format!("expected at most {MOST_ITEMS}"))
                .with_detail("limit", MOST_ITEMS));
        }
        match serde_json::to_vec(options).is_ok_and(|it| it.len() <= QUERY_BYTES) {
            true => Ok(()),
            false => Err(self
                .wrong("", &format!("the query is over the limit of {QUERY_BYTES} bytes"))
                .with_detail("limit", QUERY_BYTES)),
        }
    }

    fn relationship(&self, name: &str, path: &str) -> Result<(), ErrorObject> {
        let available = &self.rules.allowed.relationships;
        if available.iter().any(|it| it == name) {
            return Ok(());
        }
        let error = self.wrong(path, "the function has no such relationship");
        Err(error.with_detail("relationship", cut(name)).with_detail("available", available))
    }

    /// What `lists` allows of `resource`, and the path to that resource under the option `option`.
    fn list<'l>(
        &self,
        lists: &'l BTreeMap<String, Vec<String>>,
        option: &str,
        resource: &str,
    ) -> Result<(&'l [String], String), ErrorObject> {
        let path = format!("/{option}{}", segment(cut(resource)));
        if resource != SELF {
            self.relationship(resource, &path)?;
        }
        Ok((lists.get(resource).map_or(&[], Vec::as_slice), path))
    }

    fn attribute(
        &self,
        name: &String,
        allowed: &[String],
        path: &str,
        verb: &str,
    ) -> Result<(), ErrorObject> {
        if allowed.contains(name) {
            return Ok(());
        }
        let error = self.wrong(
            &format!("{path}/attribute"),
            &format!("the function does not {verb} by {:?}", cut(name)),
        );
        Err(error.with_detail("attribute", cut(name)).with_detail("allowed", allowed))
    }

    fn names(&self, options: &QueryOptions) -> Result<(), ErrorObject> {
        let rules = &self.rules.allowed;
        for (resource, conditions) in &options.filters {
            let (allowed, path) = self.list(&rules.filters, "filters", resource)?;
            for (place, condition) in conditions.iter().enumerate() {
                self.attribute(
                    &condition.attribute,
                    allowed,
                    &format!("{path}/{place}"),
                    "filter",
                )?;
                check_value(condition)
                    .map_err(|why| self.wrong(&format!("{path}/{place}/value"), why))?;
            }
        }
        let sortable = rules.sorts.get(SELF).map_or(&[][..], Vec::as_slice);
        for (place, sort) in options.sorts.iter().enumerate() {
            self.attribute(&sort.attribute, sortable, &format!("/sorts/{place}"), "sort")?;
        }
        for (resource, fields) in &options.fields {
            let (allowed, path) = self.list(&rules.fields, "fields", resource)?;
            // These two are always sent, so asking for them does no harm.
            let is_unknown = |it: &String| !allowed.contains(it) && it != "id" && it != "type";
            if let Some(place) = fields.iter().position(is_unknown) {
                let error = self
                    .wrong(&format!("{path}/{place}"), "the function has no such field to choose");
                return Err(error
                    .with_detail("field", cut(&fields[place]))
                    .with_detail("resource", resource)
                    .with_detail("allowed", allowed));
            }
        }
        let mut relationships = options.relationships.iter().enumerate();
        relationships.try_for_each(|(place, name)| {
            self.relationship(name, &format!("/relationships/{place}"))
        })
    }

    fn page(&self, asked: Pagination) -> Result<(u64, Position), ErrorObject> {
        let (rules, Pagination { limit, offset, cursor, after_id, before_id, since, until, .. }) =
            (&self.rules.paging, asked);
        let limit = limit.unwrap_or(rules.default_limit);
        if !(1..=rules.max_limit).contains(&limit) {
            let error =
                self.wrong("/pagination/limit", &format!("expected 1 to {}", rules.max_limit));
            return Err(error
                .with_detail("requested", limit)
                .with_detail("max_limit", rules.max_limit));
        }
        let has_bounds =
            after_id.is_some() || before_id.is_some() || since.is_some() || until.is_some();
        let style = match (offset.is_some(), cursor.is_some(), has_bounds) {
            (false, false, false) => rules.default_style,
            (true, false, false) => PageStyle::Offset,
            (false, true, false) => PageStyle::Cursor,
            (false, false, true) => PageStyle::Keyset,
            _ => return Err(self.wrong("/pagination", "give the members of one style only")),
        };
        if !rules.styles.contains(&style) {
            return Err(self
                .wrong("/pagination", "the function does not page in this style")
                .with_detail("allowed", &rules.styles));
        }
        let position = match style {
            PageStyle::Offset => Position::Offset(offset.unwrap_or(0)),
            PageStyle::Keyset => Position::Keyset { after_id, before_id, since, until },
            _ => Position::Cursor(cursor.filter(|it| !it.is_empty())),
        };
        Ok((limit, position))
    }
}

fn check_value(Condition { operator, value, .. }: &Condition) -> Result<(), &'static str> {
    use Operator::*;
    let is_ordered = |it: &Value| it.is_number() || it.is_string();
    let is_plain = |it: &Value| is_ordered(it) || it.is_boolean();
    let list = value.as_array();
    let (is_fit, rule) = match operator {
        IsNull | IsNotNull => (true, ""),
        Equals | NotEquals => {
            (is_plain(value), "expected a string, a number or a boolean; for null, use is_null")
        }
        Like | NotLike => (value.is_string(), "expected a pattern, in which % stands for any text"),
        In | NotIn => (
            list.is_some_and(|it| it.len() <= MOST_VALUES && it.iter().all(is_plain)),
            "expected a list of at most 1000 strings, numbers or booleans",
        ),
        Between | NotBetween => (
            list.is_some_and(|it| it.len() == 2 && it.iter().all(is_ordered)),
            "expected a list of two numbers or strings",
        ),
        GreaterThan | GreaterThanOrEqualTo | LessThan | LessThanOrEqualTo => {
            (is_ordered(value), "expected a number or a string")
        }
    };
    if is_fit { Ok(()) } else { Err(rule) }
}
