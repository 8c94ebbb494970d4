//! An operation's mailbox. A message stays in it until a step that received it is saved.

use forrst_core::{RawJson, Status};

use crate::store::{
    Db, Lease, OpId, Scope,
    operations::control::lock,
    sql::{
        driver::{Cost, Result, params, single},
        writer::{Tx, one_by_one},
    },
};

/// A mailbox keeps this many times its limit of unread messages, for later attempts to replay.
const KEPT_PER_UNREAD: usize = 10;

pub(crate) struct Post {
    pub(crate) key: OpId,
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

one_by_one!(Post => Posted, Alone);

impl Post {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Posted> {
        const COUNT: &str = "
            SELECT count(*), count(CASE WHEN seq > (SELECT read_seq FROM {operations} WHERE id = :id) THEN 1 END)
            FROM {messages} WHERE id = :id";
        const NUMBER: &str = "
            UPDATE {operations} SET message_seq = message_seq + 1, changed_tx = :tx WHERE id = :id
            RETURNING message_seq";
        const POST: &str =
            "INSERT INTO {messages} (id, seq, kind, body) VALUES (:id, :seq, :kind, :body)";
        let Some(row) = lock(&self.key, &self.scope, tx).await? else { return Ok(Posted::Unknown) };
        if row.status.is_final() {
            return Ok(Posted::Ended(row.status));
        }
        let id = params![id: &self.key];
        if let Some(mut counts) = tx.query(COUNT, &id).await?.pop() {
            match (counts.next::<usize>()?, counts.next::<usize>()?) {
                (_, unread) if unread >= self.max_unread => return Ok(Posted::Unread(unread)),
                (kept, _) if kept >= self.max_unread.saturating_mul(KEPT_PER_UNREAD) => {
                    return Ok(Posted::Full(kept));
                }
                _ => {}
            }
        }
        let seq: i64 = single(tx.query(NUMBER, &id).await?)?.unwrap_or(0);
        tx.query(
            POST,
            &params![id: &self.key, seq: seq, kind: &self.kind, body: self.body.as_str()],
        )
        .await?;
        tx.changed.push(self.key);
        Ok(Posted::As(seq as u64))
    }
}

/// Notes that the handler has received the messages up to that one.
pub(crate) struct MarkRead(pub(crate) Lease, pub(crate) i64);

one_by_one!(MarkRead => (), Attempt);

impl MarkRead {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<()> {
        const MARK: &str = "UPDATE {operations} SET read_seq = :seq WHERE id = :id AND token = :token AND read_seq < :seq";
        tx.query(MARK, &params![id: &self.0.key, token: self.0.token, seq: self.1]).await.map(drop)
    }
}

impl Db {
    /// The next few messages for the operation that a worker holds: number, type and body.
    pub(crate) async fn messages(
        &self,
        lease: Lease,
        after: i64,
    ) -> Result<Vec<(i64, String, RawJson)>> {
        const READ: &str = "SELECT seq, kind, body FROM {messages} WHERE id = :id AND seq > :after ORDER BY seq LIMIT 16";
        let rows = self.read(READ, &params![id: &lease.key, after: after], Cost::Point).await?;
        rows.into_iter().map(|mut row| Ok((row.next()?, row.next()?, row.next()?))).collect()
    }
}
