//! What all parts of an engine share: the store, the leases, and the tasks in the background.

use std::{
    ops::Range,
    panic::AssertUnwindSafe,
    sync::{Arc, OnceLock},
    time::Duration,
};

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::{
    runtime::Handle,
    time::{Instant, sleep, sleep_until, timeout},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::holds::Holds;
use crate::{
    model::{Budget, Error, Monitor, OpId, Progress, Settings, StartError, Tenure},
    store::{Db, Pulse, Signals, Store, StoreError, Thread},
};

/// The least time between two writes of an attempt's progress or log.
const REPORT_PERIOD: Duration = Duration::from_millis(100);

/// A node that is stopping gives up on a store that has let no write through for this long.
const SILENCE: Duration = Duration::from_secs(2);

/// Enough for a living node's heartbeat to give up a silent connection, and to get through on a new one.
const TIME_TO_RENEW: Duration = Duration::from_millis(7500);

/// The longest that a node goes without a look at a store which only it can change.
const LONGEST_REST: Duration = Duration::from_secs(6 * 3600);

/// A test's view of the handlers.
pub(crate) trait Observer: Send + Sync {
    /// No handler runs before this is cancelled.
    fn curtain(&self) -> &CancellationToken;

    fn progressed(&self, id: OpId, progress: &Progress);

    /// Whether to drop the handler that has just saved that step.
    fn crashes_after(&self, id: OpId, step: &str) -> bool;
}

pub(crate) struct Node {
    pub(crate) db: Db,
    pub(crate) signals: Arc<Signals>,
    pub(crate) settings: Arc<Settings>,
    pub(crate) monitor: Arc<Monitor>,
    pub(crate) budget: Arc<Budget>,
    pub(crate) holds: Arc<Holds>,
    pub(crate) tenure: Tenure,
    /// The application's runtime, which runs all of the application's code.
    pub(crate) application: Handle,
    pub(crate) stopped: CancellationToken,
    pub(crate) tasks: TaskTracker,
    pub(crate) trust: Mutex<Trust>,
    pub(crate) observer: OnceLock<Arc<dyn Observer>>,
    dead_loops: Arc<Mutex<Vec<&'static str>>>,
    last_report: Mutex<Option<Instant>>,
    /// Cancelled when the node is dropped.
    gone: CancellationToken,
}

/// What a node has seen of the store. After a stall, living nodes have yet to renew their leases.
#[derive(Clone, Copy)]
pub(crate) struct Trust {
    pub(crate) from: Instant,
    pub(crate) waiting_since: Option<Instant>,
}

impl Drop for Node {
    fn drop(&mut self) {
        self.gone.cancel();
    }
}

impl Node {
    pub(crate) async fn open(
        store: Store,
        settings: Arc<Settings>,
        monitor: Arc<Monitor>,
        budget: Arc<Budget>,
    ) -> Result<Arc<Self>, StartError> {
        let signals = Signals::new(monitor.clone());
        let db = store.open(settings.lease, signals.clone()).await?;
        // For all that a new node knows, the store has come back from an outage a moment ago.
        let trust = Mutex::new(Trust {
            from: Instant::now() + TIME_TO_RENEW.min(settings.lease / 2),
            waiting_since: None,
        });
        let (holds, stopped, tasks, observer, dead_loops, last_report, gone) = Default::default();
        let application = Handle::current();
        let name = settings
            .node
            .clone()
            .unwrap_or_else(|| format!("node_{:012x}", rand::random::<u64>() >> 16));
        let tenure = Tenure { lease: settings.lease, node: name.into() };
        Ok(Arc::new(Self {
            db,
            signals,
            settings,
            monitor,
            budget,
            holds,
            tenure,
            application,
            stopped,
            tasks,
            trust,
            observer,
            dead_loops,
            last_report,
            gone,
        }))
    }

    /// Runs `task` where handlers cannot block it, until the node stops.
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.spawn_on(self.db.background(), task);
    }

    pub(crate) fn spawn_on(
        &self,
        thread: &Thread,
        task: impl Future<Output = ()> + Send + 'static,
    ) {
        self.tasks.spawn_on(self.stopped.clone().run_until_cancelled_owned(task), &thread.handle);
    }

    /// Runs a loop until the node stops. If it dies before that, health says so.
    pub(crate) fn keep(
        &self,
        name: &'static str,
        thread: &Thread,
        task: impl Future<Output = ()> + Send + 'static,
    ) {
        self.spawn_on(thread, self.watched(name, task));
    }

    /// Runs the heartbeat. Calls under a key go on after a shutdown, so it lasts as long as the node.
    pub(crate) fn keep_beating(&self, task: impl Future<Output = ()> + Send + 'static) {
        let task = self.gone.clone().run_until_cancelled_owned(self.watched("heartbeat", task));
        self.db.heartbeat().handle.spawn(task);
    }

    fn watched<F: Future<Output = ()>>(
        &self,
        name: &'static str,
        task: F,
    ) -> impl Future<Output = ()> + use<F> {
        let dead_loops = self.dead_loops.clone();
        AssertUnwindSafe(task).catch_unwind().map(move |ended| {
            if ended.is_err() {
                tracing::error!(name, "a loop of the engine has died; restart the node");
                dead_loops.lock().push(name);
            }
        })
    }

    pub(crate) fn dead_loop(&self) -> Option<&'static str> {
        self.dead_loops.lock().first().copied()
    }

    /// Waits out the period of a loop that polls. A store that only this node changes is not polled while
    /// nothing happens in it, so that days of simulated time pass in no real time.
    pub(crate) async fn rest(&self, period: Duration) {
        if !self.db.is_private() {
            return sleep(period).await;
        }
        let mut commits = self.signals.commits();
        sleep(period).await;
        if let Ok(due) = self.db.next_due().await {
            let left = due
                .map(|at| Duration::from_millis((at - self.db.now().unix_millis()).max(0) as u64));
            let _ =
                timeout(left.unwrap_or(LONGEST_REST).min(LONGEST_REST), commits.changed()).await;
        }
    }

    /// How long to wait for a signal that could be lost. In a private store none is.
    pub(crate) fn recheck(&self, period: Duration) -> Duration {
        if self.db.is_private() { LONGEST_REST } else { period }
    }

    /// When a write that is queued now may take an overdue lease for a lost one.
    pub(crate) fn trusted(&self) -> Range<Instant> {
        let Trust { from, waiting_since } = *self.trust.lock();
        from..waiting_since.unwrap_or_else(Instant::now) + self.settings.lease / 2
    }

    /// Whether an overdue lease may be taken for a lost one now.
    pub(crate) fn trusts(&self) -> bool {
        self.trusted().contains(&Instant::now())
    }

    /// Returns when progress and logs are next written. All attempts write theirs in the same moment,
    /// and so share a transaction.
    pub(crate) async fn report_time(&self) {
        let next = {
            let (mut last, now) = (self.last_report.lock(), Instant::now());
            let next = last
                .map_or(now, |last| if last > now { last } else { now.max(last + REPORT_PERIOD) });
            *last.insert(next)
        };
        if next > Instant::now() {
            sleep_until(next).await;
        }
    }

    /// Returns once the store is failing or silent, but not before `earliest`.
    pub(crate) async fn store_fails(&self, earliest: Instant) {
        sleep_until(earliest).await;
        loop {
            let Pulse { failure, stalled_for } = self.db.pulse();
            if matches!(failure, Some(StoreError::Transient(..))) || stalled_for > Some(SILENCE) {
                return;
            }
            sleep(SILENCE / 40).await;
        }
    }

    /// Runs a read for somebody who waits, unless the node has stopped and the store does not answer.
    /// They then have to be told of that before their connection closes.
    pub(crate) async fn unless_given_up<T>(
        &self,
        read: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let given_up = async {
            self.stopped.cancelled().await;
            Box::pin(self.store_fails(Instant::now() + SILENCE / 10)).await;
        };
        tokio::select! {
            biased;
            read = read => read,
            () = given_up => Err(StoreError::unreachable("no answer while the node stops").for_caller()),
        }
    }
}
