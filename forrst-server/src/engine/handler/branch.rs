//! The branch of a race that a future is polled in.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use super::request::{Entry, Requests};
use crate::model::Lease;

/// Who is using the store in a race. No other branch is polled meanwhile, so that one which has just
/// saved something is the first that can win.
#[derive(Default)]
pub(super) struct Floor {
    /// The branch that has made the latest request.
    pub(super) latest: AtomicUsize,
    pub(super) requests: Requests,
}

pub(super) struct Branch {
    lease: Lease,
    /// As a step's row has it.
    pub(super) tag: String,
    index: usize,
    /// A race that has been decided has none.
    floor: Option<Arc<Floor>>,
    outer: Option<Arc<Branch>>,
}

tokio::task_local! {
    static BRANCH: Arc<Branch>;
}

impl Branch {
    /// How the tags of all branches begin, for the race at `place` that is being polled.
    pub(super) fn prefix(lease: Lease, place: usize) -> String {
        format!("{}{place}.", Self::current(lease).map(|it| it.tag.clone()).unwrap_or_default())
    }

    pub(super) fn new(
        lease: Lease,
        prefix: &str,
        index: usize,
        floor: Option<Arc<Floor>>,
    ) -> Arc<Self> {
        Arc::new(Self {
            lease,
            tag: format!("{prefix}{index}/"),
            index,
            floor,
            outer: Self::current(lease),
        })
    }

    pub(super) fn current(lease: Lease) -> Option<Arc<Self>> {
        BRANCH.try_with(Arc::clone).ok().filter(|it| it.lease == lease)
    }

    pub(super) fn enter<F: Future>(self: Arc<Self>, work: F) -> impl Future<Output = F::Output> {
        BRANCH.scope(self, work)
    }

    /// Whether the caller is in a race that has no winner yet.
    pub(super) fn is_contested(lease: Lease) -> bool {
        Self::current(lease).is_some_and(|it| it.floors().next().is_some())
    }

    fn floors(&self) -> impl Iterator<Item = (&Floor, usize)> {
        let chain = std::iter::successors(Some(self), |it| it.outer.as_deref());
        chain.filter_map(|it| Some((it.floor.as_deref()?, it.index)))
    }
}

/// Gives the caller's branch the floor in every race that it is in, for as long as `request` lasts.
pub(super) fn take_floors(lease: Lease, request: &Arc<Entry>) {
    for (floor, index) in Branch::current(lease).iter().flat_map(|it| it.floors()) {
        floor.latest.store(index, Relaxed);
        floor.requests.add(request);
    }
}
