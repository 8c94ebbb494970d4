//! An operation's mailbox. A message stays in it until a step that received it is saved.

use std::collections::BTreeMap;

use forrst_core::{RawJson, Status};

use crate::{
    model::{Lease, OpId, Scope},
    store::{
        operations::{CONTROL, lock},
        sql::{Cost, Damaged, Db, Order, Result, Tx, Weight, Write, one_by_one, params, sql},
    },
};

/// A mailbox keeps this many times its limit of unread messages, for later attempts to replay.
const KEPT_PER_UNREAD: usize = 10;

pub(crate) struct Post {
    pub(crate) id: OpId,
    pub(crate) scope: Scope,
    pub(crate) kind: String,
    pub(crate) body: RawJson,
    pub(crate) max_unread: usize,
}

pub(crate) enum Posted {
    As(u64),
    /// It holds that many unread messages.
    Unread(usize),
    /// It holds that many messages in all.
    Full(usize),
    Ended(Status),
    Unknown,
}

impl Write for Post {
    type Output = Posted;
    const ORDER: Order = Order::Control;

    fn weight(&self) -> Weight {
        CONTROL + Weight::row(self.body.as_str().len())
    }

    one_by_one!(|it| it.id);
}

impl Post {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Posted> {
        sql!(COUNT = "SELECT count(*), count(CASE WHEN seq > (SELECT read_seq FROM {operations} WHERE id = :id) THEN 1 END)
            FROM {messages} WHERE id = :id");
        sql!(
            NUMBER = "{update operations} SET message_seq = message_seq + 1, changed_tx = :tx
            WHERE id = :id RETURNING message_seq"
        );
        sql!(POST = "{insert messages} (id, seq, kind, body) VALUES (:id, :seq, :kind, :body)");
        let Some(row) = lock(tx, self.id, &self.scope).await? else { return Ok(Posted::Unknown) };
        if row.status.is_final() {
            return Ok(Posted::Ended(row.status));
        }
        let id = params![id: &self.id];
        match tx.one(&COUNT, &id).await?.unwrap_or_default() {
            (_, unread) if unread >= self.max_unread => return Ok(Posted::Unread(unread)),
            (kept, _) if kept >= self.max_unread.saturating_mul(KEPT_PER_UNREAD) => {
                return Ok(Posted::Full(kept));
            }
            _ => {}
        }
        let seq: i64 = tx.one(&NUMBER, &id).await?.unwrap_or(0);
        tx.run(&POST, &params![id: &self.id, seq: seq, kind: &self.kind, body: &self.body]).await?;
        tx.effects.changed.push(self.id);
        tx.is_dispensable = true;
        Ok(Posted::As(seq as u64))
    }
}

/// Notes that the handler has received the messages up to that one.
pub(crate) struct MarkRead(pub(crate) Lease, pub(crate) i64);

impl Write for MarkRead {
    type Output = ();
    const ORDER: Order = Order::Attempt;

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<()>> {
        sql!(
            MARK = "{update operations} SET read_seq = :seq {each} WHERE id = :id AND token = :token AND read_seq < :seq"
        );
        let mut latest = BTreeMap::new();
        for Self(lease, seq) in writes {
            latest.entry(lease).and_modify(|it: &mut i64| *it = *seq.max(it)).or_insert(*seq);
        }
        let rows =
            latest.into_iter().map(|(it, seq)| params![id: &it.id, token: it.token, seq: seq]);
        tx.each(&MARK, rows.collect()).await.map(|_| vec![(); writes.len()])
    }
}

impl Db {
    /// The next few messages for the operation that a worker holds: the number, then type and body.
    pub(crate) async fn messages(
        &self,
        lease: Lease,
        after: i64,
    ) -> Result<Vec<(i64, Result<(String, RawJson), Damaged>)>> {
        sql!(
            READ = "SELECT seq, kind, body FROM {messages} WHERE id = :id AND seq > :seq ORDER BY seq LIMIT 16"
        );
        self.all(&READ, &params![id: &lease.id, seq: after], Cost::Point).await
    }
}
