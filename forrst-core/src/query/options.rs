//! What a query asks for.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de::Visitor};
use serde_json::Value;

use super::SELF;
use crate::Timestamp;

/// The options of the query extension.
///
/// ```
/// use forrst_core::query::{Direction, Operator, QueryOptions};
///
/// let query = QueryOptions::default()
///     .filter("status", Operator::Equals, "open")
///     .sort("created_at", Direction::Desc)
///     .limit(10);
/// # assert_eq!(query.filters["self"].len(), 1);
/// ```
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
#[must_use]
pub struct QueryOptions {
    /// The conditions on [`SELF`], and those that some resource of a relationship has to meet.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty", deserialize_with = "by_resource")]
    pub filters: BTreeMap<String, Vec<Condition>>,
    /// The order, by the first of these and then by the next.
    #[serde(default, skip_serializing_if = "Vec::is_empty", deserialize_with = "own")]
    pub sorts: Vec<Sort>,
    /// The attributes to return of [`SELF`] or of a relationship; all of one that is not named.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty", deserialize_with = "by_resource")]
    pub fields: BTreeMap<String, Vec<String>>,
    /// The related resources to include, with dots between nested names.
    #[serde(default, skip_serializing_if = "Vec::is_empty", deserialize_with = "own")]
    pub relationships: Vec<String>,
    /// Which page.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pagination: Option<Pagination>,
}

impl QueryOptions {
    /// Adds a condition that each resource has to meet too.
    pub fn filter(mut self, attribute: &str, operator: Operator, value: impl Into<Value>) -> Self {
        self.filters
            .entry(SELF.into())
            .or_default()
            .push(Condition::new(attribute, operator, value));
        self
    }

    /// Sorts by `attribute` where the earlier sorts leave a tie.
    pub fn sort(mut self, attribute: &str, direction: Direction) -> Self {
        self.sorts.push(Sort::new(attribute, direction));
        self
    }

    /// Includes the resources of a relationship.
    pub fn include(mut self, relationship: &str) -> Self {
        self.relationships.push(relationship.into());
        self
    }

    /// Sets the size of the page.
    pub fn limit(mut self, limit: u64) -> Self {
        self.pagination.get_or_insert_default().limit = Some(limit);
        self
    }

    /// Asks for the page that a `next_cursor` or a `prev_cursor` names.
    pub fn cursor(mut self, cursor: impl Into<String>) -> Self {
        self.pagination.get_or_insert_default().cursor = Some(cursor.into());
        self
    }
}

/// Reads a map of lists. A bare list stands for that of [`SELF`], and an empty one is PHP's empty map.
fn by_resource<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    input: D,
) -> Result<BTreeMap<String, Vec<T>>, D::Error> {
    use serde::de::{
        MapAccess, SeqAccess,
        value::{MapAccessDeserializer, SeqAccessDeserializer},
    };
    struct Either<T>(std::marker::PhantomData<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Either<T> {
        type Value = BTreeMap<String, Vec<T>>;

        fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("a list, or an object of lists")
        }

        fn visit_unit<E>(self) -> Result<Self::Value, E> {
            Ok(BTreeMap::new())
        }

        fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self::Value, A::Error> {
            let items = Vec::deserialize(SeqAccessDeserializer::new(items))?;
            Ok(Some((SELF.to_owned(), items)).filter(|it| !it.1.is_empty()).into_iter().collect())
        }

        fn visit_map<A: MapAccess<'de>>(self, members: A) -> Result<Self::Value, A::Error> {
            BTreeMap::deserialize(MapAccessDeserializer::new(members))
        }
    }
    input.deserialize_any(Either(std::marker::PhantomData))
}

/// Reads a list, which PHP's query builder puts under [`SELF`].
fn own<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<Vec<T>, D::Error> {
    let mut lists = by_resource(input)?;
    let own = lists.remove(SELF).unwrap_or_default();
    match lists.is_empty() {
        true => Ok(own),
        false => Err(serde::de::Error::custom("expected a list, or an object with only `self`")),
    }
}

/// One condition of a filter.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Condition {
    /// The attribute that it tests, or `id`.
    pub attribute: String,
    /// The test.
    pub operator: Operator,
    /// What the attribute is compared with.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub value: Value,
    /// How it is joined to the condition before. `and` binds tighter than `or`.
    #[serde(default, skip_serializing_if = "Join::is_and")]
    pub boolean: Join,
}

impl Condition {
    /// A condition that has to hold together with the one before.
    pub fn new(attribute: &str, operator: Operator, value: impl Into<Value>) -> Self {
        Self { attribute: attribute.into(), operator, value: value.into(), boolean: Join::And }
    }
}

/// The test of a [`Condition`]. As in SQL, a null attribute passes none but `IsNull`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Operator {
    /// It is the value.
    Equals,
    /// It is not the value.
    NotEquals,
    /// It comes after the value.
    GreaterThan,
    /// It does not come before the value.
    GreaterThanOrEqualTo,
    /// It comes before the value.
    LessThan,
    /// It does not come after the value.
    LessThanOrEqualTo,
    /// It fits the pattern, in which `%` stands for any text.
    Like,
    /// It does not fit the pattern.
    NotLike,
    /// It is in the list.
    In,
    /// It is not in the list.
    NotIn,
    /// It is within the two values, or is one of them.
    Between,
    /// It is outside the two values.
    NotBetween,
    /// It is null or absent.
    IsNull,
    /// It has a value.
    IsNotNull,
}

/// How a [`Condition`] is joined to the one before.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Join {
    /// Both have to hold.
    #[default]
    And,
    /// It begins another alternative.
    Or,
}

impl Join {
    fn is_and(&self) -> bool {
        *self == Self::And
    }
}

/// One step of an order.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Sort {
    /// The attribute to compare, or `id`.
    pub attribute: String,
    /// Which end comes first.
    #[serde(default)]
    pub direction: Direction,
}

impl Sort {
    /// Sorts by `attribute`.
    pub fn new(attribute: &str, direction: Direction) -> Self {
        Self { attribute: attribute.into(), direction }
    }
}

/// Which end of an order comes first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    /// The least.
    #[default]
    Asc,
    /// The greatest.
    Desc,
}

/// Which page is wanted: a limit, and the members of one style.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Pagination {
    /// The most resources on it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<u64>,
    /// The number of resources to pass over.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offset: Option<u64>,
    /// A cursor of another page. An empty one asks for the first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cursor: Option<String>,
    /// Only resources with a greater id.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after_id: Option<String>,
    /// Only resources with a lesser id.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub before_id: Option<String>,
    /// Only resources from after this time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<Timestamp>,
    /// Only resources from before this time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<Timestamp>,
}
