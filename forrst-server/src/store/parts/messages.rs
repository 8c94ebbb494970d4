//! An operation's mailbox. A message stays in it until a step that received it is saved.

use std::collections::{BTreeMap, BTreeSet};

use forrst_core::{
    RawJson, Status, Timestamp,
    operations::{KeptMessage, Sent},
};

use crate::{
    model::{KeyHold, Lease, OpId, Owner, Phase, Scope},
    store::{
        operations::{CONTROL, Locked, Receipt, lock_all, transitions},
        sql::{
            Cost, Damaged, Db, OrDefault, Order, Result, Tx, Weight, Write, columns, one_by_one,
            params, sql, within_room,
        },
    },
};

/// A mailbox keeps this many times its limit of unread messages, for later attempts to replay.
const KEPT_PER_UNREAD: usize = 10;

pub(crate) struct Post {
    pub(crate) id: OpId,
    pub(crate) scope: Scope,
    pub(crate) kind: String,
    pub(crate) body: RawJson,
    pub(crate) sender: Owner,
    pub(crate) max_unread: usize,
    pub(crate) key: Option<KeyHold>,
}

pub(crate) enum Posted {
    As(Sent),
    /// Its call no longer holds its idempotency key.
    Unwanted,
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

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<Posted>> {
        sql!(CONTENTS = "SELECT", Contents::COLUMNS, "FROM {messages} WHERE id = :id");
        sql!(
            NUMBER = "{update ops} SET message_seq = :seq, changed_tx = :tx {each} WHERE id = :id"
        );
        sql!(
            POST = "{insert messages} (id, seq, kind, body, sent_at, tenant, sender)
            {values} :id, :seq, :kind, :body, :now, :tenant, :owner {each}"
        );
        let ids = Vec::from_iter(BTreeSet::from_iter(writes.iter().map(|it| it.id)));
        let rows = ids.iter().zip(lock_all(tx, &ids).await?);
        let mut mailboxes =
            BTreeMap::from_iter(rows.filter_map(|(id, row)| {
                Some((*id, Mailbox { row: row?, added: 0, has_news: false }))
            }));
        // A statement that has waited for a lock reads only the locked row anew, so this is one of its own.
        let asked = writes.iter().map(|it| params![id: &it.id, kind: &it.kind]).collect();
        let (mut outputs, mut rows) = (Vec::new(), Vec::new());
        for (write, contents) in writes.iter().zip(tx.one_for_each(&CONTENTS, asked).await?) {
            let mailbox =
                mailboxes.get_mut(&write.id).filter(|it| write.scope.reaches(&it.row.owner));
            let posted = match mailbox.zip(contents) {
                Some((mailbox, contents)) => write.put(mailbox, contents, tx).await?,
                None => Posted::Unknown,
            };
            if let Posted::As(sent) = &posted {
                rows.push(params![
                    id: &write.id, seq: sent.seq as i64, kind: &write.kind, body: &write.body,
                    tenant: &write.sender.tenant, owner: &write.sender.id,
                ]);
            }
            outputs.push(posted);
        }
        tx.is_dispensable |= !rows.is_empty();
        tx.send_each(&POST, rows).await?;
        let latest = |has_news| {
            let filled = mailboxes.iter().filter(|(_, it)| it.added > 0 && it.has_news == has_news);
            Vec::from_iter(filled.map(|(id, it)| (*id, Some(it.row.message_seq as i64))))
        };
        let quiet = latest(false);
        tx.send_each(&NUMBER, quiet.iter().map(|(id, seq)| params![id: id, seq: *seq]).collect())
            .await?;
        tx.effects.changed.extend(quiet.iter().map(|(id, _)| id));
        transitions::notify(tx, &latest(true)).await.map(|()| outputs)
    }
}

/// A locked operation, with what the transaction has put into its mailbox so far.
struct Mailbox {
    row: Locked,
    added: usize,
    has_news: bool,
}

columns! {
    /// What a mailbox held before the transaction.
    struct Contents {
        kept: usize = "count(*)",
        unread: usize = "count(CASE WHEN seq > (SELECT read_seq FROM {ops} WHERE id = :id) THEN 1 END)",
        is_awaited: bool = "EXISTS (SELECT 1 FROM {steps} WHERE id = :id AND topic = :kind AND status = 'processing')",
    }
}

impl Post {
    /// Gives the message its number, if it is taken.
    async fn put(
        &self,
        mailbox: &mut Mailbox,
        before: Contents,
        tx: &mut Tx<'_>,
    ) -> Result<Posted> {
        let Mailbox { row, added, has_news } = mailbox;
        if row.status.is_final() {
            return Ok(Posted::Ended(row.status));
        }
        if before.unread + *added >= self.max_unread {
            return Ok(Posted::Unread(before.unread + *added));
        }
        if before.kept + *added >= self.max_unread.saturating_mul(KEPT_PER_UNREAD) {
            return Ok(Posted::Full(before.kept + *added));
        }
        let mut sent = Sent::default();
        sent.seq = row.message_seq + 1;
        if let Some((key, result)) = self.key.clone().zip(RawJson::new(&sent).ok())
            && !(Receipt { key, result }).store(tx).await?
        {
            return Ok(Posted::Unwanted);
        }
        (row.message_seq, *added) = (sent.seq, *added + 1);
        // A handler that runs may be about to wait for it.
        *has_news |=
            row.phase == Phase::Running || (row.phase == Phase::Waiting && before.is_awaited);
        Ok(Posted::As(sent))
    }
}

/// Removes a message that no wait can use.
pub(crate) struct Discard(pub(crate) Lease, pub(crate) i64);

impl Write for Discard {
    type Output = ();
    const ORDER: Order = Order::Attempt;

    one_by_one!();
}

impl Discard {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<()> {
        sql!(
            DISCARD = "{delete messages} WHERE id = :id AND seq = :seq
            AND EXISTS (SELECT 1 FROM {ops} WHERE id = :id AND token = :token)"
        );
        tx.send(&DISCARD, &params![id: &self.0.id, token: self.0.token, seq: self.1]).await
    }
}

columns! {
    pub(crate) struct Letter {
        kind: String,
        sender: Owner = "tenant, sender",
        body: RawJson,
    }
}

/// Notes that the handler has received the messages up to that one.
pub(crate) struct MarkRead(pub(crate) Lease, pub(crate) i64);

impl Write for MarkRead {
    type Output = ();
    const ORDER: Order = Order::Attempt;

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<()>> {
        sql!(
            MARK = "{update ops} SET read_seq = :seq {each} WHERE id = :id AND token = :token AND read_seq < :seq"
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

columns! {
    struct Kept {
        seq: u64,
        kind: String,
        sender: String,
        /// Format 1 did not keep it.
        sent_at: Option<Timestamp> = "nullif(sent_at, 0)",
        size: u64 = "octet_length(body)",
        body: OrDefault<Option<RawJson>> = within_room!("body"),
    }
}

impl Db {
    /// The latest messages of an operation that the asker has found, oldest first.
    pub(crate) async fn latest_messages(&self, id: OpId) -> Result<Vec<KeptMessage>> {
        sql!(
            LATEST = "SELECT",
            Kept::COLUMNS,
            "FROM {messages} WHERE id = :id ORDER BY seq DESC LIMIT 20"
        );
        let rows: Vec<Result<Kept, Damaged>> =
            self.all(&LATEST, &params![id: &id, room: 4_usize << 10], Cost::Page).await?;
        let told = |row: Kept| {
            let mut it = KeptMessage::default();
            (it.seq, it.kind, it.sent_at, it.size) = (row.seq, row.kind, row.sent_at, row.size);
            it.sender = Some(row.sender).filter(|sender| !sender.is_empty());
            it.body = row.body.0.filter(|body| !body.is_null());
            it
        };
        Ok(rows.into_iter().rev().flatten().map(told).collect())
    }

    /// Up to `count` messages past `after`, with their numbers, for the operation that a worker holds.
    pub(crate) async fn messages(
        &self,
        lease: Lease,
        after: i64,
        count: usize,
    ) -> Result<Vec<(i64, Result<Letter, Damaged>)>> {
        sql!(
            READ = "SELECT seq,",
            Letter::COLUMNS,
            "FROM {messages} WHERE id = :id AND seq > :seq ORDER BY seq LIMIT :count"
        );
        self.all(&READ, &params![id: &lease.id, seq: after, count: count], Cost::Point).await
    }
}
