//! Reads which operations have changed, on any node, since the last look.
//!
//! Each row carries the transaction that last changed it, so a reader that falls behind misses
//! changes in between and never the latest, and the store keeps nothing for it.

use std::collections::VecDeque;

use forrst_core::Status;

use crate::{
    model::{OpId, Scope},
    store::sql::{Cost, Db, Horizon, Result, columns, params, sql},
};

/// The transactions that have ended from the `old` horizon to the `new`, as starts and ends.
fn ended(old: &Horizon, new: &Horizon, with_own: bool) -> Vec<(i64, i64)> {
    let closed = old.open.iter().filter(|tx| !new.open.contains(tx));
    let start = if !with_own && new.own.contains(&old.next) { new.own.end } else { old.next };
    let ranges = closed.map(|tx| (*tx, tx + 1)).chain([(start, new.next)]);
    ranges.filter(|(start, end)| start < end).collect()
}

columns! {
    pub(crate) struct Change {
        place: (i64, i64) = "changed_tx, seq",
        id: OpId,
        status: Status,
        /// It has a meaning only if the operation is cancelled.
        killed: bool,
    }
}

/// What has happened since the last look.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum News {
    Nothing,
    Changes,
    /// The database has gone back in time, so that changes may be missing. The feed goes on from now.
    Gap,
}

/// Transactions up to `end`, from a place among their rows.
struct Range {
    after: (i64, i64),
    end: i64,
}

pub(crate) struct Feed {
    horizon: Horizon,
    unread: VecDeque<Range>,
    scope: Option<Scope>,
    with_own: bool,
}

const PAGE: usize = 500;

sql!(
    CHANGES = "SELECT",
    Change::COLUMNS,
    "FROM {ops} {using by_change}
    WHERE changed_tx >= :after_tx AND changed_tx < :end
        AND (changed_tx > :after_tx OR seq > :after_seq)
        AND (:tenant IS NULL OR tenant = :tenant) AND (:owner IS NULL OR owner = :owner)
        AND nested <= :nested
    ORDER BY changed_tx, seq LIMIT :count"
);

impl Feed {
    /// A feed of the changes from now on.
    pub(crate) async fn open(db: &Db) -> Result<Self> {
        let horizon = db.driver().horizon().await?;
        Ok(Self { horizon, unread: VecDeque::new(), scope: None, with_own: true })
    }

    /// Leaves out this node's own changes, where they can be told without reading them.
    pub(crate) fn of_others(self) -> Self {
        Self { with_own: false, ..self }
    }

    /// Keeps to the operations that `scope` would list.
    pub(crate) fn within(self, scope: Scope) -> Self {
        Self { scope: Some(scope), ..self }
    }

    /// Makes what has been committed since the last call available to [`Feed::page`].
    pub(crate) async fn advance(&mut self, db: &Db) -> Result<News> {
        let horizon = db.driver().horizon().await?;
        let old = std::mem::replace(&mut self.horizon, horizon);
        if old.epoch != self.horizon.epoch {
            self.skip();
            return Ok(News::Gap);
        }
        let ranges = ended(&old, &self.horizon, self.with_own).into_iter();
        self.unread.extend(ranges.map(|(start, end)| Range { after: (start, 0), end }));
        Ok(if self.unread.is_empty() { News::Nothing } else { News::Changes })
    }

    /// Passes over what has not been read.
    pub(crate) fn skip(&mut self) {
        self.unread.clear();
    }

    /// The next changes, or `None` at the horizon.
    pub(crate) async fn page(&mut self, db: &Db) -> Result<Option<Vec<Change>>> {
        let Some(range) = self.unread.front_mut() else { return Ok(None) };
        let scope = self.scope.as_ref();
        let params = params![
            after_tx: range.after.0,
            after_seq: range.after.1,
            end: range.end,
            tenant: scope.and_then(|it| it.listed().tenant),
            owner: scope.and_then(|it| it.listed().caller),
            nested: scope.is_none(),
            count: PAGE,
        ];
        // A scope may pass over many rows before a page is full.
        let mut changes: Vec<Change> =
            db.all(&CHANGES, &params, scope.map_or(Cost::Point, |_| Cost::Page)).await?;
        match changes.get(PAGE - 1) {
            Some(last) => range.after = last.place,
            None => drop(self.unread.pop_front()),
        }
        // A transaction that was open at the horizon is read after the next one.
        changes.retain(|change| !self.horizon.open.contains(&change.place.0));
        Ok(Some(changes))
    }
}

impl Db {
    /// The cancelled operations whose handlers may still run, and whether each is killed.
    pub(crate) async fn stopping(&self) -> Result<Vec<(OpId, bool)>> {
        sql!(
            STOPPING = "SELECT id, killed FROM {ops} {using by_due} WHERE phase = 'stopping' AND due_at IS NOT NULL"
        );
        self.all(&STOPPING, &[], Cost::Point).await
    }
}

#[cfg(test)]
mod tests {
    use super::{Horizon, ended};

    fn at(next: i64, open: &[i64], own: std::ops::Range<i64>) -> Horizon {
        Horizon { next, open: open.to_vec(), own, epoch: 0 }
    }

    #[test]
    fn a_nodes_own_transactions_are_passed_over_and_never_anothers() {
        let old = at(10, &[], 0..0);
        assert_eq!(ended(&old, &at(20, &[], 5..20), false), []);
        assert_eq!(ended(&old, &at(20, &[], 5..18), false), [(18, 20)]);
        assert_eq!(ended(&old, &at(20, &[], 11..20), false), [(10, 20)]);
        assert_eq!(ended(&old, &at(20, &[], 5..20), true), [(10, 20)]);
    }

    #[test]
    fn a_transaction_is_read_when_it_ends_and_holds_back_no_later_one() {
        assert_eq!(ended(&at(10, &[3, 7], 0..0), &at(20, &[3], 0..0), true), [(7, 8), (10, 20)]);
    }
}
