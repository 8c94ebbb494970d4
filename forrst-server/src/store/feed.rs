//! Reads which operations have changed, on any node, since the last look.
//!
//! Each row carries the transaction that last changed it, so a reader that falls behind misses
//! changes in between and never the latest, and the store keeps nothing for it.

use std::collections::VecDeque;

use forrst_core::Status;

use super::{
    Db, Key, Scope,
    driver::{Cost, Result, params},
};

/// Transactions below `next` have ended, but for those in `open`.
#[derive(Debug, Clone, Default)]
pub(super) struct Horizon {
    pub(super) next: i64,
    pub(super) open: Vec<i64>,
}

pub(crate) struct Change {
    pub(crate) key: Key,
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
        Ok(Self { horizon: db.driver().horizon().await?, unread: VecDeque::new(), scope: None })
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
        let ended = old.open.iter().filter(|tx| !self.horizon.open.contains(tx));
        let ranges = ended.map(|tx| (*tx, tx + 1)).chain([(old.next, self.horizon.next)]);
        let ranges = ranges.filter(|(start, end)| start < end);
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
