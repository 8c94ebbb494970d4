//! Grants an inline call its stakes, and takes back a request's when it ends.

use std::{collections::BTreeSet, time::Duration};

use super::ledger::{Bid, Hold, Ledger};
use crate::{
    model::{Draw, Refusal},
    store::{
        parts::{SettleKey, TakeKey},
        sql::{Order, Result, Tx, Weight, Write, millis},
    },
};

/// How long a cancel of a request that has ended is told so.
const TOKEN_MEMORY: Duration = Duration::from_secs(300);

/// Takes an inline call's idempotency key, if it has one, and then its stakes.
pub(crate) struct Enter(pub(crate) Option<TakeKey>, pub(crate) Bid);

pub(crate) enum Entered {
    Granted,
    KeyHeld,
    Refused(Refusal),
}

impl Write for Enter {
    type Output = Entered;
    const ORDER: Order = Order::Accept;

    fn weight(&self) -> Weight {
        Weight { rows: 1 + self.1.rows(), bytes: 0 }
    }

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<Entered>> {
        let keys = Vec::from_iter(writes.iter().filter_map(|it| it.0.clone()));
        let mut won = TakeKey::apply(&keys, tx).await?.into_iter();
        let mut ledger = Ledger::for_bids(tx, writes.iter().map(|it| &it.1)).await?;
        let (mut outputs, mut freed) = (Vec::new(), Vec::new());
        for Self(key, bid) in writes {
            outputs.push(match key {
                Some(_) if won.next() != Some(true) => Entered::KeyHeld,
                _ => ledger.grant(bid, None).map_or_else(Entered::Refused, |()| Entered::Granted),
            });
            if let (Some(key), Some(Entered::Refused(_))) = (key, outputs.last()) {
                freed.push(SettleKey {
                    lease: key.lease.clone(),
                    ttl: Duration::ZERO,
                    outcome: None,
                });
            }
        }
        SettleKey::apply(&freed, tx).await?;
        ledger.save(tx).await.map(|()| outputs)
    }
}

/// Frees the lock and ends the token that a request holds under its lease, and counts what it has used.
/// Its output says whether it has been cancelled.
pub(crate) struct Leave {
    pub(crate) bid: Bid,
    /// Without that, it has only waited for a lock, and its token is forgotten.
    pub(crate) was_granted: bool,
    pub(crate) usage: Vec<Draw>,
}

impl Write for Leave {
    type Output = bool;
    const ORDER: Order = Order::SettleKey;

    fn weight(&self) -> Weight {
        Weight { rows: 2 + self.usage.len(), bytes: 0 }
    }

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<bool>> {
        let counters =
            BTreeSet::from_iter(writes.iter().flat_map(|it| &it.usage).map(|it| it.counter));
        let holds = BTreeSet::from_iter(writes.iter().flat_map(|it| it.bid.holds()));
        let (mut ledger, now) = (Ledger::open(tx, counters, holds).await?, tx.now());
        let mut cancelled = vec![false; writes.len()];
        for (Self { bid, was_granted, usage }, is_cancelled) in writes.iter().zip(&mut cancelled) {
            ledger.counters.add(usage, now);
            for id in bid.holds() {
                let hold = ledger.hold(id);
                if hold.token != bid.token.0 {
                    continue;
                }
                let (ends_at, cancelled) = (now + millis(TOKEN_MEMORY), hold.cancelled);
                *is_cancelled |= cancelled;
                *hold = match Some(id) == bid.stakes.token && (*was_granted || cancelled) {
                    true => Hold { ends_at, due_at: ends_at, cancelled, ..Hold::default() },
                    false => Hold::default(),
                };
            }
        }
        ledger.save(tx).await.map(|()| cancelled)
    }
}
