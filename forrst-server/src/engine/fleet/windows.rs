//! The maintenance windows, as this node has last read them. A call only looks at this copy.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use forrst_core::Timestamp;
use parking_lot::Mutex;
use tokio::time::sleep;

use crate::{
    engine::node::Node,
    model::Error,
    store::{SetWindow, StoreError, Window},
};

/// The longest that a node goes by its copy.
const PERIOD: Duration = Duration::from_secs(1);

pub(crate) struct Windows {
    node: Arc<Node>,
    /// It spares each call a lock.
    has_any: AtomicBool,
    known: Mutex<Vec<Window>>,
    /// An earlier read must not land after a later one.
    reading: tokio::sync::Mutex<()>,
}

impl Windows {
    pub(crate) async fn open(node: Arc<Node>) -> Arc<Self> {
        let (has_any, known, reading) = Default::default();
        let windows = Arc::new(Self { node, has_any, known, reading });
        windows.read().await;
        windows
    }

    /// While the store is away, the copy stands.
    async fn read(&self) {
        let _only_one = self.reading.lock().await;
        if let Ok(windows) = self.node.db.windows().await {
            self.keep(|known| *known = windows);
        }
    }

    fn keep(&self, change: impl FnOnce(&mut Vec<Window>)) {
        let mut known = self.known.lock();
        change(&mut known);
        self.has_any.store(!known.is_empty(), Relaxed);
    }

    pub(crate) async fn keep_current(self: Arc<Self>) {
        loop {
            sleep(PERIOD.min(self.node.settings.poll_period)).await;
            self.read().await;
        }
    }

    pub(crate) fn may_be_open(&self) -> bool {
        self.has_any.load(Relaxed)
    }

    /// Those that are open now. The server's comes first.
    pub(crate) fn all(&self) -> Vec<Window> {
        let now = self.node.db.now();
        self.known
            .lock()
            .iter()
            .filter(|it| it.until.is_none_or(|until| until > now))
            .cloned()
            .collect()
    }

    /// The server's window, or else that of `function`.
    pub(crate) fn covering(&self, function: &str) -> Option<Window> {
        self.all().into_iter().find(|it| it.function.is_empty() || it.function == function)
    }

    /// Opens or changes a window, or without a reason, ends it. The empty name stands for the server.
    pub(crate) async fn set(
        &self,
        function: String,
        reason: Option<String>,
        until: Option<Timestamp>,
    ) -> Result<Option<Window>, Error> {
        let _only_one = self.reading.lock().await;
        let set = self.node.db.write(SetWindow { function: function.clone(), reason, until });
        let window = set.await.map_err(StoreError::for_caller)?;
        self.keep(|known| {
            known.retain(|it| it.function != function);
            known.extend(window.clone());
            known.sort_by(|a, b| a.function.cmp(&b.function));
        });
        Ok(window)
    }
}
