//! Stores new operations, each in one row with its idempotency key.

use std::{collections::HashMap, sync::Arc, time::Duration};

use forrst_core::Timestamp;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::Instant,
};

use super::{
    backlog::Backlog,
    heads::Heads,
    queues::Survey,
    transitions,
    transitions::{Entry, New},
};
use crate::{
    model::{KeyUse, OpId, Owner, Queues, Refusal, Tenure, Token},
    store::{
        sql::{Order, Result, StoreError, Tx, Weight, Write, columns, millis, params, sql},
        stakes::ledger::{Bid, Ledger},
    },
};

/// A new operation, and the terms on which it is taken.
pub(crate) struct Accept {
    pub(crate) new: Arc<New>,
    pub(crate) beginning: Beginning,
    pub(crate) backlog: Arc<Backlog>,
    /// After this, nobody is waiting to hear of it.
    pub(crate) not_after: Option<Instant>,
    pub(crate) bid: Option<Bid>,
}

pub(crate) enum Beginning {
    InQueue,
    /// With one of the `free` workers, if there is one and nothing waits in the `queues`.
    AtOnce {
        free: Arc<Semaphore>,
        tenure: Tenure,
        queues: Arc<Queues>,
        heads: Arc<Heads>,
    },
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
    Refused(Refusal),
}

impl Write for Accept {
    type Output = Accepted;
    const ORDER: Order = Order::Accept;

    fn weight(&self) -> Weight {
        self.new.weight() + Weight { rows: self.bid.as_ref().map_or(0, Bid::rows), bytes: 0 }
    }

    /// Only storing an operation shows whether its key is held, and the repeat of a key takes no stakes. So
    /// the stakes are first granted on trial, and those who were refused for a repeat's sake get another round.
    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<Accepted>> {
        let mut outputs = plan(writes, tx).await?;
        let mut ledger =
            Ledger::for_bids(tx, writes.iter().filter_map(|it| it.bid.as_ref())).await?;
        let mut undecided = Vec::from_iter(0..writes.len());
        let refused = loop {
            let (mut trial, mut refused) = (ledger.clone(), Vec::new());
            undecided.retain(|&place| {
                let granted = writes[place].grant(&outputs[place], &mut trial);
                granted.map_err(|refusal| refused.push((place, refusal))).is_ok()
            });
            store(writes, &undecided, &mut outputs, tx).await?;
            for place in undecided {
                // What was granted beside the repeats is granted without them.
                let _ = writes[place].grant(&outputs[place], &mut ledger);
            }
            if refused.is_empty() || ledger == trial {
                break refused;
            }
            undecided = refused.into_iter().map(|(place, _)| place).collect();
        };
        for (place, refusal) in refused {
            outputs[place] = Accepted::Refused(refusal);
            writes[place].resolve_key(&mut outputs[place], tx).await?;
        }
        ledger.save(tx).await.map(|()| outputs)
    }
}

/// Stores the writes at `places` as planned, or finds who holds their keys.
async fn store(
    writes: &[Accept],
    places: &[usize],
    outputs: &mut [Accepted],
    tx: &mut Tx<'_>,
) -> Result<()> {
    let entry = |&place: &usize| Some((place, writes[place].entry(&outputs[place])?));
    let mut entries = Vec::from_iter(places.iter().filter_map(entry));
    // Nodes that take keys in one order cannot deadlock on them.
    entries.sort_by_key(|(place, _)| writes[*place].new.idempotency.as_ref().map(|it| &it.key));
    let new = Vec::from_iter(entries.iter().map(|(place, entry)| (&*writes[*place].new, *entry)));
    let mut stored = vec![false; writes.len()];
    for ((place, _), is_stored) in entries.iter().zip(transitions::create(tx, &new).await?) {
        stored[*place] = is_stored;
    }
    for &place in places.iter().filter(|place| !stored[**place]) {
        writes[place].resolve_key(&mut outputs[place], tx).await?;
    }
    Ok(())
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
    let offer = writes.iter().find_map(|it| match &it.beginning {
        Beginning::AtOnce { free, queues, heads, .. } if free.available_permits() > 0 => {
            Some((queues, heads))
        }
        _ => None,
    });
    let (mut survey, mut first_in_line, now) = (Survey::default(), false, tx.now());
    if let Some((queues, heads)) = offer {
        survey = Survey::take(tx, heads.mark().as_deref()).await?;
        first_in_line = !survey.among(queues).any(|it| survey.is_ready(it.queue));
    }
    let decide = |write: &Accept| {
        if write.not_after.is_some_and(|deadline| deadline <= Instant::now()) {
            return Accepted::TooLate;
        }
        match room.get_mut(&write.new.owner) {
            Some((count @ 1.., _)) => *count -= 1,
            _ => return Accepted::BacklogFull,
        }
        if !write.new.is_due(now)
            || survey.is_paused(&write.new.queue)
            || survey.is_closed(&write.new.queue)
        {
            return Accepted::Stored;
        }
        let worker = match &write.beginning {
            Beginning::AtOnce { free, .. } if first_in_line => {
                free.clone().try_acquire_owned().ok()
            }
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
    tx.send(&FREE, &params![id: &id]).await
}

impl Accept {
    /// An operation that is not stored needs nothing.
    fn grant(&self, planned: &Accepted, ledger: &mut Ledger) -> Result<(), Refusal> {
        let bid = self.bid.as_ref().filter(|_| self.entry(planned).is_some());
        bid.map_or(Ok(()), |bid| ledger.grant(bid, Some(self.new.id)))
    }

    fn entry(&self, planned: &Accepted) -> Option<Entry<'_>> {
        match (planned, &self.beginning) {
            (Accepted::Claimed(token, _), Beginning::AtOnce { tenure, .. }) => {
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
