//! Gives a draft what another operation has finished, a slice at a time, and then publishes it.

use std::time::Duration;

use super::{
    control::{CONTROL, lock},
    files,
    receipt::Receipt,
    slices::{MESSAGES, RESULTS, STEPS},
    transitions,
};
use crate::{
    model::{OpId, Scope, Slot},
    store::sql::{Db, Order, Result, StoreError, Tx, Weight, Write, one_by_one, params, sql},
};

/// How long a draft is kept after its last slice, in case its node has died.
pub(crate) const DRAFT_TIME: Duration = Duration::from_secs(600);

/// Makes a draft the retry of its source.
#[derive(Clone)]
pub(crate) struct Resume {
    pub(crate) source: OpId,
    pub(crate) draft: OpId,
    /// The place of the source's first step, unless nothing is to be copied.
    pub(crate) from: Option<usize>,
    pub(crate) receipt: Option<Receipt>,
    /// Whether to give up if the source has a retry already.
    pub(crate) only_once: bool,
}

pub(crate) enum Resumed {
    Published,
    SourceGone,
    AlreadyRetried,
}

/// Copies the next slice, past those places of the steps, the messages and the results.
struct CopySlice(Resume, [i64; 3]);

enum Copied {
    /// This is the write that goes on.
    Partly(CopySlice),
    Over(Resumed),
    /// Its call no longer holds its key.
    Unwanted,
}

impl Write for CopySlice {
    type Output = Copied;
    const ORDER: Order = Order::Control;

    fn weight(&self) -> Weight {
        if self.0.from.is_some() { Weight::MOST } else { CONTROL }
    }

    one_by_one!(|it| it.0.source);
}

impl CopySlice {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Copied> {
        sql!(
            KEEP = "{update ops} SET due_at = :now + :keep WHERE id = :id AND due_at > :now RETURNING seq"
        );
        let Resume { source, draft, from, ref receipt, only_once } = self.0;
        let hindrance = match lock(tx, source, &Scope::everything()).await? {
            Some(row) => (only_once && row.is_retried).then_some(Resumed::AlreadyRetried),
            None => Some(Resumed::SourceGone),
        };
        if let Some(hindrance) = hindrance {
            return transitions::expire(tx, &[draft]).await.map(|()| Copied::Over(hindrance));
        }
        if tx.run(&KEEP, &params![id: &draft, keep: DRAFT_TIME]).await? == 0 {
            return Err(StoreError::Rejected(
                "the copy of an operation was not finished in time".into(),
            ));
        }
        if from.is_some()
            && let Some(done) = self.copy(tx).await?
        {
            tx.is_dispensable = true;
            return Ok(Copied::Partly(Self(self.0.clone(), done)));
        }
        if let Some(receipt) = receipt
            && !receipt.store(tx).await?
        {
            return transitions::expire(tx, &[draft]).await.map(|()| Copied::Unwanted);
        }
        if from.is_some() {
            files::copy(tx, source, draft).await?;
        }
        transitions::publish(tx, draft, source).await.map(|()| Copied::Over(Resumed::Published))
    }

    /// Says how far it has got, unless nothing was left.
    async fn copy(&self, tx: &mut Tx<'_>) -> Result<Option<[i64; 3]>> {
        sql!(MARK = "{update ops} SET (has_steps, first_place, message_seq, read_seq, family) =
                (SELECT has_steps, first_place, message_seq, read_seq, CASE WHEN family IS NOT NULL THEN :family END
                FROM {ops} WHERE id = :source)
            WHERE id = :id");
        // A race is run again, and a sleep in one is its timeout. What has won it for a better reason is
        // copied, and so wins again. A start of children keeps its place, under which their results are.
        sql!(COPY_STEPS = "{insert steps} (id, name, place, kind, title, status, attempt, started_at, completed_at, topic, branch, output)
            SELECT :id, name, place, kind, title, CASE kind WHEN 'children' THEN 'pending' ELSE status END, attempt,
                CASE WHEN kind <> 'children' THEN started_at END, CASE WHEN kind <> 'children' THEN completed_at END,
                topic, branch, CASE WHEN kind <> 'children' THEN output END
            FROM {steps} WHERE id = :source AND place > :after_place AND place <= :last
                AND (kind = 'children' OR status = 'completed' AND CASE kind
                    WHEN 'sleep' THEN branch IS NULL WHEN 'message' THEN output <> 'null'
                    ELSE kind NOT IN ('race', 'undo') END)");
        sql!(
            COPY_MESSAGES = "{insert messages} (id, seq, kind, body, sent_at, tenant, sender)
            SELECT :id, seq, kind, body, sent_at, tenant, sender FROM {messages}
            WHERE id = :source AND seq > :after_place AND seq <= :last"
        );
        sql!(
            COPY_RESULTS = "{insert results} (id, slot, child, digest, status, outcome)
            SELECT :id, slot, child, digest, status, outcome FROM {results}
            WHERE id = :source AND slot > :after_place AND slot <= :last AND status = 'completed'"
        );
        let (Resume { source, draft, .. }, mut done) = (&self.0, self.1);
        tx.send(&MARK, &params![id: draft, source: source, family: "{}"]).await?;
        let parts = [(&STEPS, &COPY_STEPS), (&MESSAGES, &COPY_MESSAGES), (&RESULTS, &COPY_RESULTS)];
        for (index, (part, sql)) in parts.into_iter().enumerate() {
            if let Some(last) = part.slice(tx, *source, done[index]).await? {
                let after = std::mem::replace(&mut done[index], last);
                tx.run(sql, &params![id: draft, source: source, after_place: after, last: last])
                    .await?;
                return Ok(Some(done));
            }
        }
        Ok(None)
    }
}

impl Db {
    /// A draft that is not published is removed.
    pub(crate) async fn resume(&self, resume: Resume) -> Result<Resumed> {
        let (draft, first) = (resume.draft, resume.from.unwrap_or(0));
        let mut slice = CopySlice(resume, [first as i64 - 1, -1, Slot::new(first, 0).0 - 1]);
        loop {
            slice = match self.write(slice).await? {
                Copied::Partly(next) => next,
                Copied::Over(Resumed::Published) => return Ok(Resumed::Published),
                Copied::Over(hindrance) => return self.prune_one(draft).await.map(|()| hindrance),
                Copied::Unwanted => return Err(Receipt::lost()),
            }
        }
    }
}
