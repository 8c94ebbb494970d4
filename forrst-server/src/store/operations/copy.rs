//! Gives a draft the finished steps and the messages of another operation, a slice at a time, and then
//! publishes it.

use std::{sync::Arc, time::Duration};

use super::{
    control::lock,
    slices::{MESSAGES, STEPS},
    transitions,
};
use crate::{
    model::{OpId, Queue, Scope},
    store::sql::{Db, Order, Result, StoreError, Tx, Weight, Write, one_by_one, params, sql},
};

/// How long a draft is kept after its last slice, in case its node has died.
pub(crate) const DRAFT_TIME: Duration = Duration::from_secs(600);

/// Copies the next slice.
#[derive(Clone)]
struct CopySlice {
    source: OpId,
    draft: OpId,
    queue: Arc<Queue>,
    /// The last place that is copied, of the steps and of the messages.
    done: [i64; 2],
}

enum Copied {
    /// This is the write that goes on.
    Partly(CopySlice),
    Published,
    SourceGone,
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
        sql!(KEEP = "{update operations} SET due_at = :now + :keep, (has_steps, message_seq, read_seq) =
                (SELECT has_steps, message_seq, read_seq FROM {operations} WHERE id = :source)
            WHERE id = :id AND due_at > :now RETURNING seq");
        sql!(COPY_STEPS = "{insert steps} (id, name, place, title, status, attempt, output)
            SELECT :id, name, place, title, status, attempt, output FROM {steps}
            WHERE id = :source AND place > :after_place AND place <= :last AND status = 'completed'");
        sql!(COPY_MESSAGES = "{insert messages} (id, seq, kind, body) SELECT :id, seq, kind, body FROM {messages}
            WHERE id = :source AND seq > :after_place AND seq <= :last");
        let Self { source, draft, .. } = *self;
        if lock(tx, source, &Scope::everything()).await?.is_none() {
            return transitions::expire(tx, draft).await.map(|()| Copied::SourceGone);
        }
        if tx.run(&KEEP, &params![id: &draft, source: &source, keep: DRAFT_TIME]).await? == 0 {
            return Err(StoreError::Rejected(
                "the copy of an operation was not finished in time".into(),
            ));
        }
        for (index, (part, sql)) in
            [(&STEPS, &COPY_STEPS), (&MESSAGES, &COPY_MESSAGES)].into_iter().enumerate()
        {
            let mut next = self.clone();
            if let Some(last) = part.slice(tx, source, self.done[index]).await? {
                let after = std::mem::replace(&mut next.done[index], last);
                tx.run(sql, &params![id: &draft, source: &source, after_place: after, last: last])
                    .await?;
                tx.is_dispensable = true;
                return Ok(Copied::Partly(next));
            }
        }
        transitions::publish(tx, draft, &self.queue).await.map(|()| Copied::Published)
    }
}

impl Db {
    /// Says whether the draft is published. If its source has gone meanwhile, it is removed.
    pub(crate) async fn resume_from(
        &self,
        source: OpId,
        draft: OpId,
        queue: Arc<Queue>,
    ) -> Result<bool> {
        let mut slice = CopySlice { source, draft, queue, done: [-1; 2] };
        loop {
            slice = match self.write(slice).await? {
                Copied::Partly(next) => next,
                Copied::Published => return Ok(true),
                Copied::SourceGone => return self.prune_one(draft).await.map(|()| false),
            }
        }
    }
}
