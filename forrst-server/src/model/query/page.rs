//! Cuts a page out of resources that are filtered and sorted.

use std::cmp::Ordering;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use forrst_core::query::{Direction, PageInfo, Resource};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    checked::{Position, Query},
    compare::{ID, order, order_of_ids, time_of, value_of},
};
use crate::model::{decode::invalid, error::Error, ids::hash};

/// A place in an order. It holds the values of a resource, so it stays right when others come and go.
#[derive(Serialize, Deserialize)]
struct Cursor {
    /// A hash of the sorts that it is for.
    order: i64,
    is_backward: bool,
    at: Vec<Value>,
}

impl Query {
    fn keys(&self) -> impl Iterator<Item = (&str, Direction)> {
        self.sorts.iter().map(|it| (&*it.attribute, it.direction)).chain([(ID, Direction::Asc)])
    }

    pub(super) fn place_of(&self, resource: &Resource) -> Vec<Value> {
        self.keys().map(|(attribute, _)| value_of(resource, attribute).into_owned()).collect()
    }

    pub(super) fn order_of(&self, a: &[Value], b: &[Value]) -> Ordering {
        let mut orders =
            self.keys().zip(a.iter().zip(b)).map(|((attribute, direction), (a, b))| {
                if direction == Direction::Asc {
                    order(attribute, a, b)
                } else {
                    order(attribute, b, a)
                }
            });
        orders.find(|it| it.is_ne()).unwrap_or(Ordering::Equal)
    }

    pub(super) fn page<'a>(
        &self,
        all: Vec<&'a Resource>,
    ) -> Result<(Vec<&'a Resource>, PageInfo), Error> {
        let (limit, size) = (self.limit, self.limit as usize);
        match &self.position {
            &Position::Offset(offset) => {
                let total = all.len() as u64;
                let page = all.into_iter().skip(offset.min(total) as usize).take(size).collect();
                let has_more = offset.saturating_add(limit) < total;
                Ok((page, PageInfo::Offset { limit, offset, total: Some(total), has_more }))
            }
            Position::Cursor(cursor) => self.at_cursor(&all, cursor.as_deref()),
            Position::Keyset { after_id, before_id, since, until } => {
                let is_within = |it: &&Resource| {
                    let time = time_of(&value_of(it, &self.timeline));
                    after_id.as_ref().is_none_or(|id| order_of_ids(&it.id, id).is_gt())
                        && before_id.as_ref().is_none_or(|id| order_of_ids(&it.id, id).is_lt())
                        && since.is_none_or(|since| time.is_some_and(|it| it > since))
                        && until.is_none_or(|until| time.is_some_and(|it| it < until))
                };
                let is_newest_first =
                    self.sorts.first().is_some_and(|it| it.direction == Direction::Desc);
                // The page begins next to its bound, so that following pages leave no gap.
                let from_the_end = after_id.is_none() && (before_id.is_some() || is_newest_first);
                Ok(self.by_ids(&all, all.iter().copied().filter(is_within).collect(), from_the_end))
            }
        }
    }

    fn at_cursor<'a>(
        &self,
        all: &[&'a Resource],
        text: Option<&str>,
    ) -> Result<(Vec<&'a Resource>, PageInfo), Error> {
        let (size, order) = (self.limit as usize, hash(&[&serde_json::to_string(&self.sorts)?]));
        let read = |text| {
            let cursor = serde_json::from_slice::<Cursor>(&URL_SAFE_NO_PAD.decode(text).ok()?).ok();
            cursor.filter(|it| it.order == order && it.at.len() == self.keys().count())
        };
        let unfit = || {
            let why = "expected a cursor of an earlier page with the same sorts";
            Error::from_object(invalid(&self.pointer, "/pagination/cursor", why))
        };
        let cursor = text.map(|text| read(text).ok_or_else(unfit)).transpose()?;
        let count = |at: &[Value], test: fn(Ordering) -> bool| {
            all.partition_point(|it| test(self.order_of(&self.place_of(it), at)))
        };
        let is_backward = cursor.as_ref().is_some_and(|it| it.is_backward);
        let (start, end) = match cursor {
            Some(Cursor { at, .. }) if is_backward => {
                let end = count(&at, Ordering::is_lt);
                (end.saturating_sub(size), end)
            }
            cursor => {
                let start = cursor.map_or(0, |it| count(&it.at, Ordering::is_le));
                (start, all.len().min(start + size))
            }
        };
        let write = |resource: Option<&&Resource>, is_backward| {
            let cursor = Cursor { order, is_backward, at: self.place_of(resource?) };
            Some(URL_SAFE_NO_PAD.encode(serde_json::to_vec(&cursor).ok()?))
        };
        let (page, has_before, has_after) = (&all[start..end], start > 0, end < all.len());
        let info = PageInfo::Cursor {
            limit: self.limit,
            next_cursor: write(page.last().filter(|_| has_after), false),
            prev_cursor: write(page.first().filter(|_| has_before), true),
            has_more: if is_backward { has_before } else { has_after },
        };
        Ok((page.to_vec(), info))
    }

    fn by_ids<'a>(
        &self,
        all: &[&Resource],
        mut within: Vec<&'a Resource>,
        from_the_end: bool,
    ) -> (Vec<&'a Resource>, PageInfo) {
        within.sort_by(|a, b| order_of_ids(&a.id, &b.id));
        let surplus = within.len().saturating_sub(self.limit as usize);
        within.drain(if from_the_end { 0..surplus } else { within.len() - surplus..within.len() });
        let [oldest_id, newest_id] =
            [within.first(), within.last()].map(|it| it.map(|it| it.id.clone()));
        let (after_id, before_id) = match &self.position {
            Position::Keyset { after_id, before_id, .. } => (after_id.as_ref(), before_id.as_ref()),
            _ => (None, None),
        };
        // An empty page has only its bounds to go by.
        let any_past = |edge: &Option<String>, bound: Option<&String>, side: Ordering| {
            all.iter().any(|it| match (edge, bound) {
                (Some(edge), _) => order_of_ids(&it.id, edge) == side,
                (None, bound) => {
                    bound.is_some_and(|bound| order_of_ids(&it.id, bound) != side.reverse())
                }
            })
        };
        let has_newer = any_past(&newest_id, before_id, Ordering::Greater);
        let has_older = any_past(&oldest_id, after_id, Ordering::Less);
        within.sort_by(|a, b| self.order_of(&self.place_of(a), &self.place_of(b)));
        (within, PageInfo::Keyset { limit: self.limit, newest_id, oldest_id, has_newer, has_older })
    }
}
