//! Gives a draft what another operation has finished, a slice at a time, and then publishes it.

use std::time::Duration;

use super::{
    control::lock,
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
}

/// Copies the next slice, past those places of the steps, the messages and the results.
struct CopySlice(Resume, [i64; 3]);

enum Copied {
    /// This is the write that goes on.
    Partly(CopySlice),
    Published,
    SourceGone,
    /// Its call no longer holds its key.
    Unwanted,
}

impl Write for CopySlice {
    type Output = Copied;
    const ORDER: Order = Order::Control;

    fn weight(&self) -> Weight {
        Weight::MOST
    }

    one_by_one!();
}

impl CopySlice {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Copied> {
        sql!(
            KEEP = "{update ops} SET due_at = :now + :keep WHERE id = :id AND due_at > :now RETURNING seq"
        );
        let Resume { source, draft, from, ref receipt } = self.0;
        if lock(tx, source, &Scope::everything()).await?.is_none() {
            return transitions::expire(tx, &[draft]).await.map(|()| Copied::SourceGone);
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
        transitions::publish(tx, draft, source).await.map(|()| Copied::Published)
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
        tx.run(&MARK, &params![id: draft, source: source, family: "{}"]).await?;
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
    /// Says whether the draft is published. If its source has gone meanwhile, it is removed.
    pub(crate) async fn resume(&self, resume: Resume) -> Result<bool> {
        let (draft, first) = (resume.draft, resume.from.unwrap_or(0));
        let mut slice = CopySlice(resume, [first as i64 - 1, -1, Slot::new(first, 0).0 - 1]);
        loop {
            slice = match self.write(slice).await? {
                Copied::Partly(next) => next,
                Copied::Published => return Ok(true),
                Copied::SourceGone => return self.prune_one(draft).await.map(|()| false),
                Copied::Unwanted => return Err(Receipt::lost()),
            }
        }
    }
}
