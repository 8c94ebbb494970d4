//! The life of an operation: accepting it, running its attempts under leases, and telling of it.

mod callbacks;
mod control;
mod events;
mod handler;
mod keyed;
mod lifecycle;
mod loops;
mod policy;
mod record;
mod submit;
mod worker;

use std::{
    collections::HashMap,
    sync::{Arc, OnceLock, Weak, atomic::AtomicBool},
};

use forrst_core::OperationId;
use futures_util::future::join;
use parking_lot::Mutex;
use tokio::{
    runtime::Handle,
    sync::{Notify, Semaphore},
    time::timeout,
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

pub(crate) use self::{
    callbacks::Callbacks,
    control::{Until, not_found},
    events::Subscription,
    policy::Runnable,
    record::acceptance,
    submit::{Submission, Submitted},
};
use self::{
    handler::attempt::{Attempt, Stop},
    loops::keeper,
};
pub use self::{
    handler::{mailbox::Message, operation::Operation, steps::StepName},
    policy::Policy,
};
use crate::{
    model::{monitor::Monitor, settings::Settings},
    store::{Db, Lease, OpId, Progress, Queues},
};

pub(crate) struct Engine {
    pub(crate) db: Db,
    pub(crate) settings: Arc<Settings>,
    pub(crate) callbacks: Option<Callbacks>,
    monitor: Arc<Monitor>,
    /// By the name of their lane.
    runnables: HashMap<String, Arc<Runnable>>,
    lanes: Arc<Queues>,
    /// A permit for each free worker. It is closed when the drain begins.
    workers: Arc<Semaphore>,
    subscriptions: Arc<Semaphore>,
    /// The attempts whose leases are renewed.
    attempts: Mutex<HashMap<Lease, Arc<Attempt>>>,
    renewer: Mutex<Weak<keyed::Renewer>>,
    trust: Mutex<keeper::Trust>,
    /// The application's runtime, which runs the handlers.
    application: Handle,
    running: TaskTracker,
    /// The inline calls that hold a key.
    calls: TaskTracker,
    deliveries: TaskTracker,
    loops: TaskTracker,
    /// An attempt has progress that the store lacks.
    reported: Notify,
    /// The store has refused an attempt's write, and a renewal will tell why.
    doubted: Notify,
    /// The next claim has to look for what time has set free.
    thorough: AtomicBool,
    hurried: CancellationToken,
    stopped: CancellationToken,
    /// Sees every progress report, for a test.
    observer: OnceLock<Observer>,
}

type Observer = Box<dyn Fn(&OperationId, &Progress) + Send + Sync>;

impl Engine {
    pub(crate) fn new(
        db: Db,
        settings: Arc<Settings>,
        runnables: Vec<Arc<Runnable>>,
        callbacks: Option<Callbacks>,
        monitor: Arc<Monitor>,
    ) -> Arc<Self> {
        db.report_to(monitor.clone());
        let lanes = runnables.iter().map(|it| (it.lane.name.clone(), it.lane.clone())).collect();
        Arc::new(Self {
            db,
            callbacks,
            monitor,
            runnables: runnables.into_iter().map(|it| (it.lane.name.clone(), it)).collect(),
            lanes: Arc::new(lanes),
            workers: Arc::new(Semaphore::new(settings.workers)),
            subscriptions: Arc::new(Semaphore::new(
                settings.limits.subscriptions.min(Semaphore::MAX_PERMITS),
            )),
            settings,
            attempts: Mutex::default(),
            renewer: Mutex::default(),
            trust: Mutex::default(),
            application: Handle::current(),
            running: TaskTracker::new(),
            calls: TaskTracker::new(),
            deliveries: TaskTracker::new(),
            loops: TaskTracker::new(),
            reported: Notify::new(),
            doubted: Notify::new(),
            thorough: AtomicBool::new(true),
            hurried: CancellationToken::new(),
            stopped: CancellationToken::new(),
            observer: OnceLock::new(),
        })
    }

    /// Starts the loops that claim, renew and tidy up. They run until [`Engine::halt`].
    pub(crate) fn start(self: &Arc<Self>) {
        if self.settings.workers > 0 && !self.lanes.is_empty() {
            self.keep(keeper::claim(self.clone()));
            self.keep(keeper::report(self.clone()));
        }
        if self.db.takes_sql_submits() && !self.lanes.is_empty() {
            self.keep(keeper::admit(self.clone()));
        }
        if self.monitor.is_on() {
            self.keep(keeper::measure(self.clone()));
        }
        self.keep(keeper::renew(self.clone()));
        self.keep(keeper::tidy(self.clone()));
        self.keep(keeper::follow(self.clone()));
        self.keep(callbacks::deliver(self.clone()));
    }

    /// Runs `task` where handlers cannot block it, until the engine stops.
    pub(crate) fn keep(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.loops
            .spawn_on(self.stopped.clone().run_until_cancelled_owned(task), self.db.background());
    }

    pub(crate) fn observe(
        &self,
        observer: impl Fn(&OperationId, &Progress) + Send + Sync + 'static,
    ) {
        let _ = self.observer.set(Box::new(observer));
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.workers.is_closed()
    }

    /// Takes no more work, lets what runs finish for the drain period, and hands the rest back.
    pub(crate) async fn shut_down(&self) {
        let Settings { drain, grace, lease, .. } = *self.settings;
        self.workers.close();
        self.calls.close();
        // Once this has been through the writer, every earlier claim has started its attempts.
        let _ = timeout(lease, self.db.write(self.claim(false))).await;
        self.running.close();
        let calls = self.hurried.run_until_cancelled(self.calls.wait());
        if timeout(drain, join(self.running.wait(), calls)).await.is_err() {
            self.attempts().iter().for_each(|attempt| attempt.stop(Stop::Shutdown));
            // Past a lease, other nodes take over what could not be handed back.
            let _ = timeout(grace + lease, self.running.wait()).await;
        }
        self.deliveries.close();
        let _ = timeout(grace, self.deliveries.wait()).await;
        self.halt();
        self.loops.close();
        let settled = async {
            self.loops.wait().await;
            let _ = self.db.write(self.claim(false)).await;
            self.db.release_files().await;
        };
        let _ = timeout(grace.max(std::time::Duration::from_secs(2)), settled).await;
    }

    /// Drops the handlers now, so that a shutdown hands their operations back without waiting.
    pub(crate) fn hurry(&self) {
        self.hurried.cancel();
        self.attempts().iter().for_each(|attempt| attempt.kill(Stop::Shutdown));
    }

    /// Drops the handlers now, and ends the loops.
    pub(crate) fn halt(&self) {
        self.workers.close();
        self.stopped.cancel();
        self.hurry();
    }

    fn attempts(&self) -> Vec<Arc<Attempt>> {
        self.attempts.lock().values().cloned().collect()
    }

    /// Tells the handler of a cancelled operation, if it runs here.
    fn signal_cancel(&self, key: OpId, kill: bool) {
        for attempt in self.attempts().iter().filter(|attempt| attempt.lease.key == key) {
            if kill { attempt.kill(Stop::Cancelled) } else { attempt.stop(Stop::Cancelled) }
        }
    }
}
