//! An operation's log, of which the newest part is kept.

use std::sync::Arc;

use forrst_core::operations::{LogEntry, LogPage};

use crate::store::{
    Db, Lease, OperationRow,
    sql::{
        driver::{Cost, Result, Row, StoreError, params, to_json},
        writer::{Tx, one_by_one},
    },
};

/// Where a log ends: the last entry's number, and the size of all entries that it ever had.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct LogEnd {
    pub(crate) seq: i64,
    pub(crate) bytes: i64,
}

/// An entry as JSON, which holds any text, and where the log ends with it.
#[derive(Debug)]
pub(crate) struct Line {
    pub(crate) end: LogEnd,
    pub(crate) json: String,
}

impl LogEnd {
    /// Moves past one more entry, and gives that its number.
    pub(crate) fn append(&mut self, mut entry: LogEntry) -> Result<Line> {
        entry.seq = self.seq as u64 + 1;
        let json = to_json(&entry)?;
        *self = Self { seq: self.seq + 1, bytes: self.bytes + json.len() as i64 };
        Ok(Line { end: *self, json })
    }
}

impl Line {
    pub(crate) fn start(&self) -> i64 {
        self.end.bytes - self.json.len() as i64
    }
}

/// Adds lines, and removes those that fall outside the newest `keep` bytes. It can be repeated.
pub(crate) struct AppendLog {
    pub(crate) lease: Lease,
    pub(crate) lines: Vec<Arc<Line>>,
    pub(crate) keep: usize,
}

one_by_one!(AppendLog => (), Attempt);

impl AppendLog {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<()> {
        // Whatever the phase: a cancelled handler's last words belong in the log.
        const FENCE: &str = "
            UPDATE {operations} SET log_seq = :seq, log_bytes = :bytes
            WHERE id = :id AND token = :token AND log_seq < :seq RETURNING seq";
        const ADD: &str = "
            INSERT INTO {logs} (id, start, seq, entry) SELECT :id, :start, :seq, :entry {from}
            WHERE true ON CONFLICT DO NOTHING";
        const TRIM: &str = "
            DELETE FROM {logs} WHERE id = :id AND seq < coalesce((
                SELECT seq FROM {logs} WHERE id = :id AND start >= :bytes - :keep ORDER BY seq LIMIT 1), :seq)";
        let (Some(last), id) = (self.lines.last(), &self.lease.key) else { return Ok(()) };
        let end = params![id: id, token: self.lease.token, seq: last.end.seq, bytes: last.end.bytes, keep: self.keep];
        if tx.query(FENCE, &end).await?.is_empty() {
            return Ok(());
        }
        let rows = self
            .lines
            .iter()
            .map(|it| params![id: id, start: it.start(), seq: it.end.seq, entry: &it.json]);
        tx.each(ADD, &rows.collect::<Vec<_>>()).await?;
        tx.query(TRIM, &end).await.map(drop)
    }
}

impl Db {
    /// Up to `limit` entries past `after`, beginning no earlier than `tail` entries before the end.
    pub(crate) async fn log(
        &self,
        stored: &OperationRow,
        after: u64,
        tail: Option<u64>,
        limit: usize,
    ) -> Result<LogPage> {
        const READ: &str =
            "SELECT entry FROM {logs} WHERE id = :id AND seq > :after ORDER BY seq LIMIT :count";
        let after = after.max(tail.map_or(0, |tail| stored.log_seq.saturating_sub(tail)));
        let params =
            params![id: &stored.key, after: i64::try_from(after).unwrap_or(i64::MAX), count: limit];
        let read = |mut row: Row| {
            row.json::<LogEntry>()?.ok_or_else(|| StoreError::damaged("a log entry"))
        };
        let mut page = LogPage::default();
        page.entries = self
            .read(READ, &params, Cost::Scan)
            .await?
            .into_iter()
            .map(read)
            .collect::<Result<_>>()?;
        page.next = page.entries.last().map_or(after, |last| last.seq);
        page.dropped = page.next - after - page.entries.len() as u64;
        Ok(page)
    }
}
