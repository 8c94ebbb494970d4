//! Reads which operations have changed, on any node, since the last look.
//!
//! Each row carries the transaction that last changed it, so a reader that falls behind misses
//! changes in between and never the latest, and the store keeps nothing for it.

use std::collections::VecDeque;

use forrst_core::Status;

use crate::store::{
    Db, OpId, Scope,
    sql::driver::{Cost, Result, params},
};

/// Transactions below `next` have ended, but for those in `open`.
#[derive(Debug, Clone, Default)]
pub(crate) struct Horizon {
    pub(crate) next: i64,
    pub(crate) open: Vec<i64>,
    /// The latest unbroken run of transactions that this node is known to have committed.
    pub(crate) own: std::ops::Range<i64>,
}

impl Horizon {
    /// The transactions that have ended since `old`, as starts and ends.
    fn since(&self, old: &Self, with_own: bool) -> Vec<(i64, i64)> {
        let ended = old.open.iter().filter(|tx| !self.open.contains(tx));
        let start = if !with_own && self.own.contains(&old.next) { self.own.end } else { old.next };
        let ranges = ended.map(|tx| (*tx, tx + 1)).chain([(start, self.next)]);
        ranges.filter(|(start, end)| start < end).collect()
    }
}

pub(crate) struct Change {
    pub(crate) key: OpId,
    pub(crate) status: Status,
    pub(crate) killed: bool,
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

const CHANGES: &str = "
    SELECT changed_tx, seq, id, status, killed FROM {operations} {using by_change}
    WHERE changed_tx >= :after_tx AND changed_tx < :end
        AND (changed_tx > :after_tx OR seq > :after_seq)
        AND (:tenant IS NULL OR tenant = :tenant) AND (:owner IS NULL OR owner = :owner)
    ORDER BY changed_tx, seq LIMIT :count";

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

    /// Makes what has been committed since the last call available to [`Feed::page`], and says
    /// whether there is anything to read.
    pub(crate) async fn advance(&mut self, db: &Db) -> Result<bool> {
        let horizon = db.driver().horizon().await?;
        let old = std::mem::replace(&mut self.horizon, horizon);
        let ranges = self.horizon.since(&old, self.with_own).into_iter();
        self.unread.extend(ranges.map(|(start, end)| Range { after: (start, 0), end }));
        Ok(!self.unread.is_empty())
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
            tenant: scope.map(|scope| &scope.owner().tenant),
            owner: scope.filter(|it| !matches!(it, Scope::Admin(_))).map(|scope| &scope.owner().id),
            count: PAGE,
        ];
        // A scope may pass over any number of rows before a page is full.
        let rows = db.read(CHANGES, &params, scope.map_or(Cost::Point, |_| Cost::Scan)).await?;
        let exhausted = rows.len() < PAGE;
        let mut changes = Vec::with_capacity(rows.len());
        for mut row in rows {
            range.after = (row.next()?, row.next()?);
            // A transaction that was open at the horizon is read after the next one.
            if !self.horizon.open.contains(&range.after.0) {
                changes.push(Change { key: row.next()?, status: row.word()?, killed: row.next()? });
            }
        }
        if exhausted {
            self.unread.pop_front();
        }
        Ok(Some(changes))
    }
}

#[cfg(test)]
mod tests {
    use super::Horizon;

    fn at(next: i64, open: &[i64], own: std::ops::Range<i64>) -> Horizon {
        Horizon { next, open: open.to_vec(), own }
    }

    #[test]
    fn a_nodes_own_transactions_are_passed_over_and_never_anothers() {
        let old = at(10, &[], 0..0);
        assert_eq!(at(20, &[], 5..20).since(&old, false), []);
        assert_eq!(at(20, &[], 5..18).since(&old, false), [(18, 20)]);
        assert_eq!(at(20, &[], 11..20).since(&old, false), [(10, 20)]);
        assert_eq!(at(20, &[], 5..20).since(&old, true), [(10, 20)]);
    }

    #[test]
    fn a_transaction_is_read_when_it_ends_and_holds_back_no_later_one() {
        assert_eq!(at(20, &[3], 0..0).since(&at(10, &[3, 7], 0..0), true), [(7, 8), (10, 20)]);
    }
}
