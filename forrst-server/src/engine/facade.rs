//! All that the rest of the server can ask of the engine.

use std::sync::Arc;

use forrst_core::{
    OperationId, RawJson, Timestamp,
    extension::Acceptance,
    operations::{
        Filter, NodeList, ScheduleDefinition, SendArguments, Sent, ShareArguments, Shared,
    },
    system::Component,
};
use tokio::{
    sync::Semaphore,
    time::{Instant, timeout_at},
};
use tokio_util::sync::CancellationToken;

use super::{
    callbacks::{Courier, Sender, give_up_on_untaken},
    control,
    counts::{self, Counter},
    download::Download,
    events::{Interest, Subscription},
    fleet::{Roster, Schedules, Ticker, Windows},
    health,
    keyed::{KeyedCall, KeyedCalls},
    loops::{claim, enqueued, follow, follow_up, heartbeat, measure, upkeep},
    node::{Node, Observer},
    policy::Runnable,
    reader::{Reader, Sighting},
    retry::{self, Inheritance, Precedent},
    run::AroundAttempt,
    selection::Selection,
    shares::{self, Pass},
    shutdown::Shutdown,
    stakes::{Desk, Staked, watch_tokens},
    submit::{Due, Intake, Submission},
    verdict::Keyed,
    workers::Workers,
};
use crate::{
    model::{
        Budget, Counts, Error, History, KeyHold, Monitor, OpId, Outcome, Owners, Period, Refusal,
        Scope, Settings, Stakes, StartError, Ticket,
    },
    store::{Cancelled, Manner, Store},
};

/// What an engine is made of.
pub(crate) struct Parts {
    pub(crate) store: Store,
    pub(crate) settings: Arc<Settings>,
    pub(crate) monitor: Arc<Monitor>,
    pub(crate) budget: Arc<Budget>,
    pub(crate) runnables: Vec<Arc<Runnable>>,
    pub(crate) schedules: Vec<ScheduleDefinition>,
    pub(crate) callbacks: Option<Sender>,
    pub(crate) around_attempt: AroundAttempt,
}

pub(crate) struct Engine {
    node: Arc<Node>,
    workers: Arc<Workers>,
    intake: Intake,
    ticker: Arc<Ticker>,
    pub(crate) windows: Arc<Windows>,
    courier: Option<Arc<Courier>>,
    calls: KeyedCalls,
    counter: Counter,
    subscriptions: Arc<Semaphore>,
    hurried: CancellationToken,
}

impl Engine {
    /// Opens the store. Nothing runs before [`Engine::start`].
    pub(crate) async fn open(parts: Parts) -> Result<Arc<Self>, StartError> {
        let permits = parts.settings.limits.subscriptions.min(Semaphore::MAX_PERMITS);
        let node = Node::open(parts.store, parts.settings, parts.monitor, parts.budget).await?;
        let workers = Workers::new(node.clone(), parts.runnables, parts.around_attempt);
        let courier =
            parts.callbacks.map(|sender| Courier::new(node.clone(), sender)).transpose()?;
        let (intake, subscriptions) =
            (Intake::new(workers.clone()), Arc::new(Semaphore::new(permits)));
        let roster = Roster::new(node.clone(), &workers.catalog, &parts.schedules);
        let ticker = Arc::new(Ticker {
            roster,
            catalog: workers.catalog.clone(),
            backlog: intake.backlog.clone(),
        });
        Schedules(&ticker).declare(parts.schedules).await?;
        let (calls, counter, hurried) = Default::default();
        Ok(Arc::new(Self {
            windows: Windows::open(node.clone()).await,
            node,
            workers,
            intake,
            ticker,
            courier,
            calls,
            counter,
            subscriptions,
            hurried,
        }))
    }

    /// Starts the loops. They run until [`Engine::halt`].
    pub(crate) fn start(&self) {
        let (node, workers) = (&self.node, &self.workers);
        node.keep_beating(heartbeat::run(node.db.clone(), node.holds.clone(), node.settings.lease));
        if node.settings.workers > 0 && !workers.queues.is_empty() {
            self.keep("claim", claim::run(workers.clone()));
            self.keep("chores", claim::run_chores(workers.clone()));
            self.keep("hand-back", claim::hand_back_unstarted(node.clone()));
            if node.db.keeps_old_rows() {
                self.keep("heads", claim::mark_heads(workers.clone()));
            }
        }
        if node.db.takes_sql_submits() && !workers.queues.is_empty() {
            self.keep("enqueue", enqueued::run(workers.clone()));
        }
        if node.monitor.is_on() {
            self.keep("metrics", measure::run(node.clone(), self.ticker.clone()));
        }
        self.keep("reap", upkeep::reap(node.clone()));
        self.keep("prune", upkeep::prune(node.clone()));
        self.keep("sweep", upkeep::sweep(node.clone()));
        self.keep("counts", upkeep::fold_counts(node.clone()));
        self.keep("follow-up", follow_up::run(node.clone()));
        self.keep("tokens", watch_tokens(node.clone()));
        self.keep("roster", self.ticker.roster.clone().keep_registered());
        if !workers.queues.is_empty() {
            self.keep("schedule", self.ticker.clone().run());
        }
        if !node.db.is_private() {
            self.keep("maintenance", self.windows.clone().keep_current());
            self.keep("disk", upkeep::make_room(node.clone()));
            self.keep("follow", follow::run(node.clone()));
        }
        match &self.courier {
            Some(courier) => node.keep("callbacks", &courier.thread, courier.clone().run()),
            None => self.keep("callbacks", give_up_on_untaken(node.clone())),
        }
    }

    /// Runs a loop where handlers cannot block it, until the engine stops.
    pub(crate) fn keep(&self, name: &'static str, task: impl Future<Output = ()> + Send + 'static) {
        self.node.keep(name, self.node.db.background(), task);
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.node.settings
    }

    /// The store's time.
    pub(crate) fn now(&self) -> Timestamp {
        self.node.db.now()
    }

    /// Stores an operation. Once this has been polled, that goes ahead even if the future is dropped.
    pub(crate) async fn submit(
        &self,
        submission: Submission,
        staked: Option<&Arc<Staked>>,
        due: Option<Due>,
        ticket: &Ticket,
    ) -> Result<Keyed<Sighting>, Error> {
        self.intake.submit(submission, staked, due, ticket).await
    }

    /// Runs an inline call unless its key is held, and stores its outcome under the key.
    pub(crate) async fn call_once<Fut>(
        &self,
        call: KeyedCall<'_>,
        ticket: &Ticket,
        work: impl FnOnce(KeyHold) -> Fut + Send + 'static,
    ) -> Result<Keyed<Outcome>, Error>
    where
        Fut: Future<Output = Result<Option<RawJson>, Error>> + Send,
    {
        self.calls.run(&self.node, call, ticket, work).await
    }

    /// The failed or cancelled operation that a retry starts from.
    pub(crate) async fn precedent(
        &self,
        id: &OperationId,
        is_fresh: bool,
        scope: &Scope,
        ticket: &Ticket,
    ) -> Result<Precedent, Error> {
        retry::precedent(self.reader(scope, ticket), id, is_fresh).await
    }

    /// Stores an operation that begins with what it inherits.
    pub(crate) async fn resume(
        &self,
        progress: Inheritance,
        submission: Submission,
        stakes: Stakes,
        key: Option<KeyHold>,
    ) -> Result<Result<Acceptance, Refusal>, Error> {
        retry::resume(self.node.clone(), &self.intake, (progress, submission), stakes, key).await
    }

    /// What the bulk action `id` is for.
    pub(crate) async fn select<'a>(
        &'a self,
        scope: &'a Scope,
        filter: &'a Filter,
        id: &OperationId,
    ) -> Result<Selection<'a>, Error> {
        Selection::new(&self.node, scope, filter, id).await
    }

    pub(crate) async fn download(
        &self,
        id: &OperationId,
        name: &str,
        scope: &Scope,
    ) -> Result<Download, Error> {
        Download::open(&self.node, scope, id, name).await
    }

    pub(crate) async fn share(
        &self,
        asked: ShareArguments,
        scope: &Scope,
    ) -> Result<Shared, Error> {
        shares::share(&self.node, asked, scope).await
    }

    /// Revokes an operation's tokens, and says how many.
    pub(crate) async fn unshare(&self, id: &OperationId, scope: &Scope) -> Result<usize, Error> {
        shares::unshare(&self.node, id, scope).await
    }

    /// What a shared token opens.
    pub(crate) async fn pass(&self, token: &str) -> Result<Pass, Error> {
        Pass::check(self.node.clone(), token).await
    }

    pub(crate) async fn nodes(&self) -> Result<NodeList, Error> {
        self.ticker.roster.list().await
    }

    pub(crate) fn schedules(&self) -> Schedules<'_> {
        Schedules(&self.ticker)
    }

    pub(crate) fn stakes(&self) -> Desk<'_> {
        Desk(&self.node)
    }

    /// Whether any live node has an operation of that name.
    pub(crate) async fn knows(&self, function: &str) -> Result<bool, Error> {
        self.ticker.roster.knows(function).await
    }

    /// Pauses a function on all nodes, or with `false` resumes it.
    pub(crate) async fn pause(&self, function: &str, paused: bool) -> Result<(), Error> {
        self.ticker.roster.pause(function, paused).await
    }

    /// Reads what `scope` may see, within what `ticket` can reserve.
    pub(crate) fn reader<'a>(&'a self, scope: &'a Scope, ticket: &'a Ticket) -> Reader<'a> {
        Reader::new(&self.node, scope, ticket)
    }

    pub(crate) async fn count(&self, owners: Owners<'_>) -> Result<Counts, Error> {
        self.counter.count(&self.node, owners).await
    }

    pub(crate) async fn history(
        &self,
        owners: Owners<'_>,
        period: Period,
    ) -> Result<History, Error> {
        counts::history(&self.node, owners, period).await
    }

    pub(crate) async fn subscribe(&self, interest: Interest) -> Result<Subscription, Error> {
        Subscription::open(self.node.clone(), &self.subscriptions, interest).await
    }

    /// Makes the operation final now. With `kill`, its handler gets no grace period.
    pub(crate) async fn cancel(
        &self,
        id: &OperationId,
        scope: &Scope,
        kill: bool,
    ) -> Result<Timestamp, Error> {
        control::cancel(&self.node, id, scope, if kill { Manner::Kill } else { Manner::Cancel })
            .await
    }

    /// Cancels an operation whose deadline has passed, if it can be, and frees its idempotency key.
    /// It says whether the operation is cancelled now.
    pub(crate) async fn abandon(&self, id: OpId) -> bool {
        matches!(control::abandon(&self.node, id).await, Ok(Cancelled::At(_)))
    }

    pub(crate) async fn delete(&self, id: &OperationId, scope: &Scope) -> Result<(), Error> {
        control::delete(&self.node, id, scope).await
    }

    /// Stores a message, and returns its place in the mailbox.
    pub(crate) async fn send(
        &self,
        message: SendArguments,
        scope: &Scope,
        key: Option<KeyHold>,
    ) -> Result<Sent, Error> {
        control::send(&self.node, message, scope, key).await
    }

    /// Why callbacks may not go to `url`, if they may not.
    pub(crate) fn check_callback(&self, url: &str) -> Result<(), String> {
        let courier = self.courier.as_ref();
        courier
            .ok_or("this server sends no callbacks, as it has no secret to sign them with")?
            .check(url)
    }

    /// The key that verifies webhooks of the version `v1a`, if this node can sign them.
    pub(crate) fn webhook_key(&self) -> Option<String> {
        self.courier.as_ref()?.public_key()
    }

    /// Watches for the operations that are deleted through this node.
    #[cfg(any(feature = "commands", feature = "slop"))]
    pub(crate) fn deletions(&self) -> tokio::sync::broadcast::Receiver<OpId> {
        self.node.signals.deletions()
    }

    /// Whether the store says that nobody can see the operation any more, and no worker holds it.
    #[cfg(feature = "commands")]
    pub(crate) async fn is_gone(&self, id: OpId) -> bool {
        matches!(self.node.db.keeps(id).await, Ok(false))
    }

    /// Lets a test watch and crash the handlers.
    pub(crate) fn observe(&self, observer: Arc<dyn Observer>) {
        let _ = self.node.observer.set(observer);
    }

    pub(crate) async fn store_health(&self) -> Component {
        health::of_store(&self.node).await
    }

    pub(crate) async fn workers_health(&self) -> Component {
        health::of_workers(&self.workers).await
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.workers.free.is_closed()
    }

    fn shutdown(&self) -> Shutdown<'_> {
        let deliveries = self.courier.as_ref().map(|courier| &courier.deliveries);
        Shutdown {
            node: &self.node,
            workers: &self.workers,
            roster: &self.ticker.roster,
            calls: &self.calls,
            deliveries,
            hurried: &self.hurried,
        }
    }

    /// Takes no more work, lets what runs finish for the drain period, and hands the rest back.
    pub(crate) async fn shut_down(&self) {
        self.shutdown().run().await;
    }

    /// Once no more calls can come: waits up to `deadline` for those under a key, and closes the files.
    pub(crate) async fn close(&self, deadline: Instant) {
        let _ = timeout_at(deadline, self.calls.all.wait()).await;
        self.shutdown().close_files().await;
    }

    /// Drops the handlers now, so that a shutdown hands their operations back without waiting.
    pub(crate) fn hurry(&self) {
        self.shutdown().hurry();
    }

    /// Drops the handlers now, and ends the loops.
    pub(crate) fn halt(&self) {
        self.shutdown().halt();
    }
}
