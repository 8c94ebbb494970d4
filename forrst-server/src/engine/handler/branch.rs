//! The branch of a race that a future is polled in.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::model::Lease;

/// The branch that is using the store, and how many of its requests are under way. No other is polled
/// meanwhile, so that a branch which has just saved something is the first that can win.
#[derive(Default)]
pub(super) struct Floor(Mutex<(usize, usize)>);

impl Floor {
    pub(super) fn holder(&self) -> Option<usize> {
        let (branch, requests) = *self.0.lock();
        (requests > 0).then_some(branch)
    }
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

/// Holds the floor in every race that the caller is in.
pub(super) struct Speaking(Option<Arc<Branch>>);

impl Speaking {
    pub(super) fn new(lease: Lease) -> Self {
        let branch = Branch::current(lease);
        for (floor, index) in branch.iter().flat_map(|it| it.floors()) {
            let mut held = floor.0.lock();
            *held = (index, held.1 + 1);
        }
        Self(branch)
    }
}

impl Drop for Speaking {
    fn drop(&mut self) {
        self.0.iter().flat_map(|it| it.floors()).for_each(|(floor, _)| floor.0.lock().1 -= 1);
    }
}
