//! The stakes of one request, from its first try at them to its end.

use std::{sync::Arc, time::Duration};

use forrst_core::Timestamp;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use crate::{
    engine::{holds::Holding, node::Node, verdict::Keyed},
    model::{Error, HoldId, HoldLease, KeyLease, Notes, Owner, Refusal, Stakes, Token},
    store::{Bid, Enter, Entered, Leave, StoreError, TakeKey},
};

/// The first and the longest pause between two looks at a lock that is held.
const PAUSES: (Duration, Duration) = (Duration::from_millis(4), Duration::from_millis(100));

/// However the request ends, dropping this frees what it holds.
pub(crate) struct Staked {
    node: Arc<Node>,
    stakes: Arc<Stakes>,
    owner: Owner,
    token: Token,
    notes: Option<Arc<Notes>>,
    /// The request has been cancelled by its token.
    pub(crate) cancelled: CancellationToken,
    /// Its client has gone, so it waits for no lock.
    pub(crate) abandoned: CancellationToken,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// What the heartbeat renews.
    holdings: Vec<Holding<HoldLease>>,
    /// A write that has got no answer may have granted them.
    is_in_doubt: bool,
    granted_at: Option<i64>,
    has_left: bool,
}

impl Staked {
    pub(in crate::engine) fn new(
        node: Arc<Node>,
        stakes: Stakes,
        owner: Owner,
        notes: Option<Arc<Notes>>,
    ) -> Arc<Self> {
        let (cancelled, abandoned, state) = Default::default();
        Arc::new(Self {
            node,
            stakes: Arc::new(stakes),
            owner,
            token: Token::generate(),
            notes,
            cancelled,
            abandoned,
            state,
        })
    }

    pub(in crate::engine) fn bid(&self) -> Bid {
        let (node, stakes, owner) = (&self.node, self.stakes.clone(), self.owner.clone());
        Bid {
            stakes,
            owner,
            token: self.token,
            lease: node.settings.lease,
            trusted: node.trusted(),
            at: node.db.now().unix_millis(),
        }
    }

    /// When they were granted, if they were.
    pub(crate) fn granted_at(&self) -> Option<Timestamp> {
        self.state.lock().granted_at.map(Timestamp::from_unix_millis)
    }

    /// Notes the answer to `bid`. It is called on the writer's thread, so that no busy runtime delays a renewal.
    pub(in crate::engine) fn answered(&self, bid: &Bid, is_granted: bool, is_inline: bool) {
        let mut state = self.state.lock();
        state.is_in_doubt = false;
        if is_granted {
            state.granted_at = Some(bid.at);
            let is_leased =
                is_inline && self.stakes.lock.as_ref().is_some_and(|it| it.auto_release);
            self.renew(&mut state, bid.stakes.token, Some(self.cancelled.clone()));
            self.renew(&mut state, bid.lock().filter(|_| is_leased), None);
        }
    }

    fn renew(&self, state: &mut State, id: Option<HoldId>, cancelled: Option<CancellationToken>) {
        let lease = id.map(|id| HoldLease { id, token: self.token });
        let lease = lease.filter(|lease| state.holdings.iter().all(|it| it.1 != *lease));
        state.holdings.extend(lease.map(|it| self.node.holds.stake(it, cancelled)));
    }

    /// Asks for the stakes of an inline call, in one write with its key if it has one.
    pub(crate) async fn enter(
        self: &Arc<Self>,
        key: Option<TakeKey>,
        deadline: Option<Instant>,
    ) -> Result<Keyed<Option<Holding<KeyLease>>>, Error> {
        let attempt = |bid: Bid| {
            let key = key.clone().map(|key| TakeKey { trusted: bid.trusted.clone(), ..key });
            let (this, lease) = (self.clone(), key.as_ref().map(|it| it.lease.clone()));
            let entered = self.node.db.write_then(Enter(key, bid.clone()), move |entered| {
                this.answered(&bid, matches!(entered, Entered::Granted), true);
                match entered {
                    Entered::Granted => Keyed::Taken(lease.map(|it| this.node.holds.key(it))),
                    Entered::KeyHeld => Keyed::Held(None),
                    Entered::Refused(refusal) => Keyed::Refused(refusal),
                }
            });
            async { entered.await.map_err(StoreError::for_caller) }
        };
        self.pursue(deadline, attempt).await
    }

    /// Makes an `attempt`, and another each time that a lock which it may wait for seems free.
    pub(in crate::engine) async fn pursue<T, Fut>(
        self: &Arc<Self>,
        deadline: Option<Instant>,
        mut attempt: impl FnMut(Bid) -> Fut,
    ) -> Result<Keyed<T>, Error>
    where
        Fut: Future<Output = Result<Keyed<T>, Error>>,
    {
        let (began, block) = (Instant::now(), self.stakes.lock.as_ref().and_then(|it| it.block));
        loop {
            self.state.lock().is_in_doubt = true;
            let block = match (attempt(self.bid()).await?, block) {
                (Keyed::Refused(Refusal::Lock(_)), Some(block)) => block,
                (answer, _) => return Ok(answer),
            };
            if let Some(refusal) = self.take_token().await? {
                return Ok(Keyed::Refused(refusal));
            }
            let end = deadline.into_iter().fold(began + block, Instant::min);
            tokio::select! {
                biased;
                () = self.cancelled.cancelled() => return Ok(Keyed::Refused(Refusal::Cancelled)),
                () = self.abandoned.cancelled() => return Ok(Keyed::Late),
                () = sleep_until(end) => {}
                () = self.node.stopped.cancelled() => {}
                () = self.lock_seems_free() => continue,
            }
            return Ok(match deadline.is_some_and(|it| it <= Instant::now()) {
                true => Keyed::Late,
                false => Keyed::Refused(Refusal::Lock(Some(began.elapsed().min(block)))),
            });
        }
    }

    /// Takes the token ahead of the rest, so that a request which waits for its lock can be cancelled.
    async fn take_token(self: &Arc<Self>) -> Result<Option<Refusal>, Error> {
        let Some(id) = self.stakes.token.filter(|_| self.state.lock().holdings.is_empty()) else {
            return Ok(None);
        };
        let (this, stakes) =
            (self.clone(), Arc::new(Stakes { token: Some(id), ..Stakes::default() }));
        self.state.lock().is_in_doubt = true;
        let entered =
            self.node.db.write_then(Enter(None, Bid { stakes, ..self.bid() }), move |entered| {
                let Entered::Refused(refusal) = entered else {
                    this.renew(&mut this.state.lock(), Some(id), Some(this.cancelled.clone()));
                    return None;
                };
                Some(refusal)
            });
        entered.await.map_err(StoreError::for_caller)
    }

    /// Reads cost the holder nothing, where each try would lock its row.
    async fn lock_seems_free(&self) {
        let (Some(id), mut pause) = (self.bid().lock(), PAUSES.0) else { return };
        loop {
            tokio::time::sleep(pause.mul_f64(0.5 + rand::random::<f64>())).await;
            pause = PAUSES.1.min(pause * 2);
            let hold = self.node.db.hold(id).await;
            if hold
                .is_ok_and(|it| !it.is_locked(self.node.db.now().unix_millis(), self.node.trusts()))
            {
                return;
            }
        }
    }

    /// Frees what the request holds, counts what it has used, and says whether it has been cancelled.
    /// If the store fails, the leases run out.
    pub(crate) async fn leave(&self) -> bool {
        let Some(left) = self.write_leave() else { return false };
        left.await.unwrap_or_else(|error| {
            tracing::warn!(%error, "cannot free a call's lock or count its usage");
            self.cancelled.is_cancelled()
        })
    }

    fn write_leave(&self) -> Option<impl Future<Output = Result<bool, StoreError>> + use<>> {
        let mut state = self.state.lock();
        let reported =
            self.notes.as_ref().map(|it| std::mem::take(&mut it.lock().usage)).unwrap_or_default();
        let usage = Vec::from_iter(
            reported.iter().map(|(name, (meter, amount))| meter.draw(name, &self.owner, *amount)),
        );
        let has_any = state.is_in_doubt || !state.holdings.is_empty() || !usage.is_empty();
        if std::mem::replace(&mut state.has_left, true) || !has_any {
            return None;
        }
        let (holdings, was_granted) =
            (std::mem::take(&mut state.holdings), state.granted_at.is_some());
        Some(self.node.db.write_then(
            Leave { bid: self.bid(), was_granted, usage },
            move |cancelled| {
                drop(holdings);
                cancelled
            },
        ))
    }
}

impl Drop for Staked {
    fn drop(&mut self) {
        drop(self.write_leave());
    }
}
