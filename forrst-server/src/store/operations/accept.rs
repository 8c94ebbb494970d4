//! Stores new operations, each in one row with its idempotency key.

use std::{collections::HashMap, sync::Arc, time::Duration};

use forrst_core::Timestamp;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::Instant,
};

use super::{
    backlog::Backlog,
    queues::Survey,
    transitions,
    transitions::{Entry, New},
};
use crate::{
    model::{KeyUse, OpId, Owner, Queues, Tenure, Token},
    store::sql::{Order, Result, StoreError, Tx, Weight, Write, columns, millis, params, sql},
};

/// A new operation, and the terms on which it is taken.
pub(crate) struct Accept {
    pub(crate) new: Arc<New>,
    pub(crate) beginning: Beginning,
    pub(crate) backlog: Arc<Backlog>,
    /// After this, nobody is waiting to hear of it.
    pub(crate) not_after: Option<Instant>,
}

pub(crate) enum Beginning {
    InQueue,
    /// With one of these workers, if one is free and nothing waits in
    /// these queues.
    AtOnce(Arc<Semaphore>, Tenure, Arc<Queues>),
    /// See [`Entry::Draft`].
    AsDraft(Duration),
}

pub(crate) enum Accepted {
    Stored,
    Claimed(Token, OwnedSemaphorePermit),
    /// Another operation holds the idempotency key, until that time if it has ended. The rest is for
    /// [`Db::holder`] to read, since a batch of it could be huge.
    Held(OpId, Timestamp),
    BacklogFull,
    TooLate,
}

impl Write for Accept {
    type Output = Accepted;
    const ORDER: Order = Order::Accept;

    fn weight(&self) -> Weight {
        self.new.weight()
    }

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<Accepted>> {
        let mut outputs = plan(writes, tx).await?;
        let entry = |place: usize| Some((place, writes[place].entry(&outputs[place])?));
        let mut entries = Vec::from_iter((0..writes.len()).filter_map(entry));
        // Nodes that take keys in one order cannot deadlock on them.
        entries.sort_by_key(|(place, _)| writes[*place].new.idempotency.as_ref().map(|it| &it.key));
        let new =
            Vec::from_iter(entries.iter().map(|(place, entry)| (&*writes[*place].new, *entry)));
        let mut stored = vec![false; writes.len()];
        for ((place, _), is_stored) in entries.iter().zip(transitions::create(tx, &new).await?) {
            stored[*place] = is_stored;
        }
        for ((write, output), is_stored) in writes.iter().zip(&mut outputs).zip(stored) {
            if !is_stored {
                write.resolve_key(output, tx).await?;
            }
        }
        Ok(outputs)
    }
}

/// What each write becomes if its key is free.
async fn plan(writes: &[Accept], tx: &mut Tx<'_>) -> Result<Vec<Accepted>> {
    let mut room: HashMap<&Owner, (usize, &Backlog)> = HashMap::new();
    for write in writes {
        room.entry(&write.new.owner).or_insert((0, &write.backlog)).0 += 1;
    }
    for (owner, (count, backlog)) in &mut room {
        *count = backlog.take_room(tx, owner, *count).await?;
    }
    let queues = writes.iter().find_map(|it| match &it.beginning {
        Beginning::AtOnce(free, _, queues) if free.available_permits() > 0 => Some(queues),
        _ => None,
    });
    let (survey, now) =
        (if queues.is_some() { Survey::take(tx).await? } else { Survey::default() }, tx.now());
    let mut first_in_line =
        queues.is_some_and(|queues| !survey.among(queues).any(|it| survey.is_ready(it.queue)));
    let decide = |write: &Accept| {
        if write.not_after.is_some_and(|deadline| deadline <= Instant::now()) {
            return Accepted::TooLate;
        }
        match room.get_mut(&write.new.owner) {
            Some((count @ 1.., _)) => *count -= 1,
            _ => return Accepted::BacklogFull,
        }
        if !write.new.is_due(now) || survey.is_paused(&write.new.queue) {
            return Accepted::Stored;
        }
        let worker = match &write.beginning {
            Beginning::AtOnce(free, ..) if first_in_line => free.clone().try_acquire_owned().ok(),
            _ => None,
        };
        first_in_line = worker.is_some();
        worker.map_or(Accepted::Stored, |worker| Accepted::Claimed(Token::generate(), worker))
    };
    Ok(writes.iter().map(decide).collect())
}

/// Lets an operation's idempotency key start new work.
pub(crate) async fn free_key(tx: &mut Tx<'_>, id: OpId) -> Result<()> {
    sql!(FREE = "{update ops} SET idempotency_key = NULL WHERE id = :id");
    tx.run(&FREE, &params![id: &id]).await.map(drop)
}

impl Accept {
    fn entry(&self, planned: &Accepted) -> Option<Entry<'_>> {
        match (planned, &self.beginning) {
            (Accepted::Claimed(token, _), Beginning::AtOnce(_, tenure, _)) => {
                Some(Entry::Running(*token, tenure))
            }
            (Accepted::Stored, Beginning::AsDraft(keep)) => Some(Entry::Draft(*keep)),
            (Accepted::Stored, _) => Some(Entry::Ready),
            _ => None,
        }
    }

    /// Finds who holds the key of a write that was not stored. If that key has expired, it stores it.
    async fn resolve_key(&self, output: &mut Accepted, tx: &mut Tx<'_>) -> Result<()> {
        columns! {
            struct Holder {
                id: OpId,
                finished_at: Option<i64>,
                key_ttl_ms: Option<i64>,
            }
        }
        sql!(HOLDER = "SELECT", Holder::COLUMNS, "FROM {ops} WHERE idempotency_key = :key");
        let Some(KeyUse { key, ttl, .. }) = &self.new.idempotency else { return Ok(()) };
        for _ in 0..8 {
            if let Some(Holder { id, finished_at, key_ttl_ms }) =
                tx.one(&HOLDER, &params![key: key]).await?
            {
                let expiry = finished_at.unwrap_or(tx.now()) + key_ttl_ms.unwrap_or(millis(*ttl));
                if finished_at.is_none() || expiry > tx.now() {
                    *output = Accepted::Held(id, Timestamp::from_unix_millis(expiry));
                    return Ok(());
                }
                free_key(tx, id).await?;
            }
            let Some(entry) = self.entry(output) else { return Ok(()) };
            if transitions::create(tx, &[(&self.new, entry)]).await? == [true] {
                return Ok(());
            }
        }
        Err(StoreError::Rejected("an idempotency key keeps changing hands".into()))
    }
}
