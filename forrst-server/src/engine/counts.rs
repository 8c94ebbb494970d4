//! Counts a caller's operations. That takes a scan, so callers who ask at the same time share one.

use std::{
    collections::HashMap,
    sync::{
        Arc, Weak,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
};

use forrst_core::Status;
use parking_lot::Mutex;

use super::node::Node;
use crate::{
    model::{Error, Scope},
    store::StoreError,
};

/// By function and status.
pub(crate) type Counts = Arc<[((String, Status), u64)]>;

#[derive(Default)]
pub(super) struct Counter(Mutex<HashMap<Scope, Weak<Shared>>>);

#[derive(Default)]
struct Shared {
    /// How many scans have begun.
    begun: AtomicU64,
    /// The last one that has ended, with its number.
    latest: tokio::sync::Mutex<Option<(u64, Counts)>>,
}

impl Counter {
    /// The counts of a scan that began after this call, and so has seen the caller's own writes.
    pub(super) async fn count(&self, node: &Node, scope: &Scope) -> Result<Counts, Error> {
        let shared = {
            let mut known = self.0.lock();
            known.retain(|_, shared| shared.strong_count() > 0);
            let shared = known.get(scope).and_then(Weak::upgrade).unwrap_or_default();
            known.insert(scope.clone(), Arc::downgrade(&shared));
            shared
        };
        let too_old = shared.begun.load(SeqCst);
        let mut latest = shared.latest.lock().await;
        if let Some((_, counts)) = latest.as_ref().filter(|(number, _)| *number > too_old) {
            return Ok(counts.clone());
        }
        let number = shared.begun.fetch_add(1, SeqCst) + 1;
        let counts = node.db.count(scope.listed()).await.map_err(StoreError::for_caller)?;
        Ok(latest.insert((number, counts.into())).1.clone())
    }
}
