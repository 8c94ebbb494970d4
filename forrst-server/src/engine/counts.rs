//! Counts a caller's operations. That reads each one that has expired and is not yet removed, so callers
//! who ask at the same time share one read.

use std::{
    collections::HashMap,
    sync::{
        Arc, Weak,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use forrst_core::Timestamp;
use parking_lot::Mutex;

use super::node::Node;
use crate::{
    model::{Activity, Counts, Error, Grain, History, Owners, Period},
    store::StoreError,
};

/// By audience.
#[derive(Default)]
pub(super) struct Counter(Mutex<HashMap<String, Weak<Shared>>>);

#[derive(Default)]
struct Shared {
    /// How many reads have begun.
    begun: AtomicU64,
    /// The last one that has ended, with its number.
    latest: tokio::sync::Mutex<Option<(u64, Counts)>>,
}

impl Counter {
    /// The counts of a read that began after this call, and so has seen the caller's own writes.
    pub(super) async fn count(&self, node: &Node, owners: Owners<'_>) -> Result<Counts, Error> {
        let shared = {
            let (mut known, audience) = (self.0.lock(), owners.audience());
            known.retain(|_, shared| shared.strong_count() > 0);
            let shared = known.get(&audience).and_then(Weak::upgrade).unwrap_or_default();
            known.insert(audience, Arc::downgrade(&shared));
            shared
        };
        let too_old = shared.begun.load(SeqCst);
        let mut latest = shared.latest.lock().await;
        if let Some((_, counts)) = latest.as_ref().filter(|(number, _)| *number > too_old) {
            return Ok(counts.clone());
        }
        let number = shared.begun.fetch_add(1, SeqCst) + 1;
        let counts = node.db.count(owners).await.map_err(StoreError::for_caller)?;
        Ok(latest.insert((number, counts)).1.clone())
    }
}

pub(super) async fn history(
    node: &Node,
    owners: Owners<'_>,
    period: Period,
) -> Result<History, Error> {
    let ((step, count), now) = (period.steps(), node.db.now().unix_millis());
    let start = now - now.rem_euclid(step) - (count - 1) * step;
    let [fine, coarse] = Grain::ALL;
    let grain = if step < coarse.span_ms { fine } else { coarse };
    let mut steps = vec![Activity::default(); count as usize];
    for (at, it) in node.db.activity(owners, grain, start).await.map_err(StoreError::for_caller)? {
        // Another node's clock may be a little ahead.
        steps[((at - start) / step).clamp(0, count - 1) as usize] += it;
    }
    let (start, step) = (Timestamp::from_unix_millis(start), Duration::from_millis(step as u64));
    Ok(History { start, step, steps })
}
