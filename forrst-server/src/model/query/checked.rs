//! The parts of a checked query. They are part of the stored format.

use std::collections::BTreeMap;

use forrst_core::{
    Timestamp,
    query::{Condition, Join, Sort},
};
use serde::{Deserialize, Serialize};

/// A query that names only what its function's [rules](crate::QueryRules) allow, with the defaults filled in.
///
/// Translate it for your database, or [run](Query::run) it on resources in memory. Its names are safe to put
/// into SQL, since they are your own. Its values are the client's, so bind them as parameters.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Query {
    /// The conditions on `self`, and those that some resource of each named relationship has to meet.
    pub filters: BTreeMap<String, Vec<Condition>>,
    /// The order. Break the last ties by `id`, so that pages do not overlap.
    pub sorts: Vec<Sort>,
    /// The attributes to return of `self` or of a relationship; all of one that is not named.
    pub fields: BTreeMap<String, Vec<String>>,
    /// The relationships to include. A nested one comes after those that lead to it.
    pub relationships: Vec<String>,
    /// The most resources on the page.
    pub limit: u64,
    /// Where the page is.
    pub position: Position,
    /// The attribute that `since` and `until` are compared with.
    pub(crate) timeline: String,
    /// Where its options stood in the request.
    pub(crate) pointer: String,
}

/// Where a page is, in the style that the client has chosen.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Position {
    /// After this many resources.
    Offset(u64),
    /// At a cursor that an earlier page gave, or else at the start. It is the client's text, so check it.
    Cursor(Option<String>),
    /// Within these bounds, none of which is included.
    #[non_exhaustive]
    Keyset {
        /// The ids are greater than this.
        after_id: Option<String>,
        /// The ids are less than this.
        before_id: Option<String>,
        /// The resources are from after this time.
        since: Option<Timestamp>,
        /// The resources are from before this time.
        until: Option<Timestamp>,
    },
}

impl Query {
    /// The filter on `self` or on a relationship, as alternatives. A resource passes if it meets all
    /// conditions of any one. Without a filter there are none, and everything passes.
    pub fn alternatives(&self, resource: &str) -> impl Iterator<Item = &[Condition]> {
        let conditions = self.filters.get(resource).map_or(&[][..], Vec::as_slice);
        conditions.chunk_by(|_, next| next.boolean == Join::And)
    }
}
