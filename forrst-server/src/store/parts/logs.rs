//! An operation's log, of which the newest part is kept.

use std::{collections::VecDeque, sync::Arc};

use forrst_core::operations::{LogEntry, LogPage};

use crate::{
    model::{Lease, LogEnd, OpId},
    store::{
        operations::{LOGS, OperationRow},
        sql::{
            Cost, Damaged, Db, Order, Result, Tx, Weight, Write, one_by_one, params, sql, to_json,
        },
    },
};

/// An entry as JSON, which holds any text, and where the log ends with it.
#[derive(Debug)]
pub(crate) struct Line {
    pub(crate) end: LogEnd,
    json: String,
}

impl Line {
    /// The line that follows `end`. It gives the entry its number.
    pub(crate) fn after(end: LogEnd, mut entry: LogEntry) -> Result<Self> {
        entry.seq = end.seq as u64 + 1;
        let json = to_json(&entry)?;
        Ok(Self { end: LogEnd { seq: end.seq + 1, bytes: end.bytes + json.len() as i64 }, json })
    }

    pub(crate) fn start(&self) -> i64 {
        self.end.bytes - self.json.len() as i64
    }
}

/// Adds lines, and removes some of those that fall outside the newest `keep` bytes. It can be repeated,
/// and its output says whether it should be, because more is left to remove.
pub(crate) struct AppendLog {
    lease: Lease,
    lines: Vec<Arc<Line>>,
    keep: usize,
    /// That of the lines. As much again and a little more may be removed.
    added: Weight,
}

impl AppendLog {
    /// With as many of the first `lines` as fit into a transaction.
    pub(crate) fn new(lease: Lease, lines: &VecDeque<Arc<Line>>, keep: usize) -> Self {
        const ADDED: Weight =
            Weight { rows: Weight::MOST.rows * 2 / 5, bytes: Weight::MOST.bytes / 4 };
        let (count, added) = ADDED.fill(lines.iter().map(|line| Weight::row(line.json.len())));
        Self { lease, lines: lines.iter().take(count).cloned().collect(), keep, added }
    }

    /// The number of its last line.
    pub(crate) fn last(&self) -> i64 {
        self.lines.last().map_or(0, |line| line.end.seq)
    }

    /// Whether the log has outgrown its size.
    pub(crate) fn may_leave_old_lines(&self) -> bool {
        self.lines.last().is_some_and(|line| line.end.bytes as usize > self.keep)
    }

    /// How much it may remove.
    fn removed(&self) -> Weight {
        let Weight { rows, bytes } = self.added;
        if self.may_leave_old_lines() {
            Weight { rows: rows + rows / 4 + 16, bytes: 2 * bytes + (16 << 10) }
        } else {
            Weight::default()
        }
    }

    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        // Whatever the phase: a cancelled handler's last words belong in the log.
        sql!(
            FENCE = "{update ops} SET log_seq = :seq, log_bytes = :bytes
            WHERE id = :id AND token = :token AND log_seq <= :seq RETURNING seq"
        );
        sql!(
            ADD = "{insert logs} (id, start, seq, entry) {values} :id, :start, :seq, :entry {each} ON CONFLICT DO NOTHING"
        );
        sql!(OLDEST = "SELECT seq, start FROM {logs} WHERE id = :id ORDER BY seq LIMIT :count");
        let (Some(last), id, removed) = (self.lines.last(), &self.lease.id, self.removed()) else {
            return Ok(false);
        };
        let LogEnd { seq, bytes } = last.end;
        if tx.run(&FENCE, &params![id: id, token: self.lease.token, seq: seq, bytes: bytes]).await?
            == 0
        {
            return Ok(false);
        }
        let rows = self
            .lines
            .iter()
            .map(|it| params![id: id, start: it.start(), seq: it.end.seq, entry: &it.json]);
        tx.send_each(&ADD, rows.collect()).await?;
        tx.is_dispensable = true;
        if removed.rows == 0 {
            return Ok(false);
        }
        let mut old: Vec<(i64, i64)> =
            tx.all(&OLDEST, &params![id: id, count: removed.rows + 1]).await?;
        old.retain(|(its_seq, start)| *its_seq < seq && *start < bytes - self.keep as i64);
        let going = old
            .iter()
            .take(removed.rows)
            .take_while(|(_, start)| start - old[0].1 <= removed.bytes as i64);
        let Some((count, (last, _))) = (1..).zip(going).last() else { return Ok(false) };
        tx.send(LOGS.delete, &params![id: id, last: *last]).await?;
        Ok(count < old.len())
    }
}

impl Write for AppendLog {
    type Output = bool;
    const ORDER: Order = Order::Attempt;

    fn weight(&self) -> Weight {
        Weight::row(0) + self.added + self.removed()
    }

    fn attempt(&self) -> Option<OpId> {
        Some(self.lease.id)
    }

    one_by_one!(|it| it.lease.id);
}

impl Db {
    /// Up to `limit` entries past `after`. One that is damaged counts as dropped.
    pub(crate) async fn log(
        &self,
        row: &OperationRow,
        after: u64,
        limit: usize,
    ) -> Result<LogPage> {
        sql!(
            READ = "SELECT seq, entry FROM {logs} WHERE id = :id AND seq > :seq ORDER BY seq LIMIT :count"
        );
        let params =
            params![id: &row.id, seq: i64::try_from(after).unwrap_or(i64::MAX), count: limit];
        let rows: Vec<(u64, Result<LogEntry, Damaged>)> =
            self.all(&READ, &params, Cost::Page).await?;
        let mut page = LogPage::default();
        page.next = rows.last().map_or(after, |(seq, _)| *seq);
        page.entries = rows.into_iter().filter_map(|(_, entry)| entry.ok()).collect();
        page.dropped = page.next - after - page.entries.len() as u64;
        Ok(page)
    }
}
