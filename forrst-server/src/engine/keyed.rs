//! Holds an idempotency key while an inline call runs.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep};

use super::{Engine, lifecycle::Backoff};
use crate::{
    Error,
    store::{InlineKey, KeyUse, Outcome, SettleKey, TakeKey, Token},
};

pub(crate) enum Taken {
    Ours(HeldKey),
    Theirs(InlineKey),
}

/// A key whose lease is renewed until this is dropped.
pub(crate) struct HeldKey {
    engine: Arc<Engine>,
    key: KeyUse,
    token: Token,
}

impl Engine {
    pub(crate) async fn take_key(
        self: &Arc<Self>,
        key: KeyUse,
        digest: String,
        request_id: String,
    ) -> Result<Taken, Error> {
        let (engine, token, lease) = (self.clone(), Token::generate(), self.settings.lease);
        let take = TakeKey { id: key.id.clone(), token, lease, digest, request_id };
        let taken = self.db.write_then(take, move |holder| match holder {
            Some(holder) => Taken::Theirs(holder),
            None => {
                engine.keys.lock().insert(token, key.id.clone());
                Taken::Ours(HeldKey { engine, key, token })
            }
        });
        taken.await.map_err(Error::unavailable)
    }
}

impl HeldKey {
    /// Stores `outcome` under the key, or frees the key if there is none.
    ///
    /// The call has had its effect, so its answer is not held back for a store that fails: the write
    /// is then repeated in the background, and the key stays taken meanwhile.
    pub(crate) async fn settle(self, outcome: Option<Outcome>) {
        const PATIENCE: Duration = Duration::from_secs(3600);
        let (id, ttl, outcome) = (self.key.id.clone(), self.key.ttl, outcome.map(Arc::new));
        let settle = SettleKey { id, token: self.token, ttl, outcome };
        if self.engine.db.write(settle.clone()).await.is_ok() {
            return;
        }
        self.engine.clone().keep(async move {
            let give_up = Instant::now() + PATIENCE;
            while Instant::now() < give_up && self.engine.db.write(settle.clone()).await.is_err() {
                sleep(Backoff::STORE.cap).await;
            }
            drop(self);
        });
    }
}

impl Drop for HeldKey {
    fn drop(&mut self) {
        self.engine.keys.lock().remove(&self.token);
    }
}
