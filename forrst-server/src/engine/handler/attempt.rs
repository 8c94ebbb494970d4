//! The state of one run of a handler, and what all kinds of step do with it.

use std::{
    future::pending,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use forrst_core::{ErrorCode, OperationId, RawJson, Status, extension::Trace};
use parking_lot::Mutex;

use super::{
    branch::take_floors,
    held::Held,
    journal::{Entry, Journal, mistake, unusable},
    log::Log,
    mailbox::{InStep, Mailbox},
    reporter::Reporter,
    request,
    step_name::StepName,
    waits::{Offer, Opened, Waits},
};
use crate::{
    engine::{
        catalog::{Catalog, Startable},
        holds::Stop,
    },
    model::{Error, LabelSet, Origin, Progress, Span, StepKind},
    store::{AttemptRow, SaveStep, StepRow, StoreError},
};

/// What all runs of one function on one node have in common.
pub(crate) struct Setting {
    pub(crate) own: Arc<Startable>,
    pub(crate) plan: Arc<[StepName]>,
    pub(crate) catalog: Arc<Catalog>,
}

/// A handler and its worker share it.
pub(crate) struct Attempt {
    pub(crate) held: Held,
    pub(crate) origin: Arc<Origin>,
    pub(crate) reporter: Arc<Reporter>,
    pub(crate) log: Arc<Log>,
    pub(crate) span: Option<Box<Span>>,
    pub(super) setting: Arc<Setting>,
    pub(crate) row: AttemptRow,
    pub(super) id: OnceLock<OperationId>,
    pub(super) labels: Mutex<Option<Arc<LabelSet>>>,
    pub(super) has_spawned: AtomicBool,
    pub(super) journal: Journal,
    pub(super) mailbox: Mailbox,
    pub(super) waits: Waits,
}

impl Attempt {
    pub(crate) fn new(
        held: Held,
        setting: Arc<Setting>,
        mut row: AttemptRow,
        origin: Arc<Origin>,
        progress: Progress,
    ) -> Arc<Self> {
        let labels = Some(std::mem::take(&mut row.labels.0)).filter(|it| !it.is_empty());
        let span = held.node.settings.tracer.as_ref().and_then(|tracer| {
            tracer.attempt(
                origin.trace.as_ref(),
                &setting.own.queue,
                held.hold.lease.id,
                row.attempt,
            )
        });
        Arc::new(Self {
            span,
            origin,
            reporter: Reporter::new(held.clone(), progress),
            log: Log::new(held.clone(), row.log),
            id: OnceLock::new(),
            labels: Mutex::new(labels.map(|it| Arc::new(LabelSet::stored(it)))),
            journal: Journal::new(&row, setting.plan.clone()),
            has_spawned: false.into(),
            mailbox: Mailbox::default(),
            waits: Waits::default(),
            held,
            setting,
            row,
        })
    }

    /// Its own span if that is recorded, and otherwise the call's.
    pub(super) fn trace(&self) -> Option<&Trace> {
        self.span.as_deref().map(Span::trace).or(self.origin.trace.as_ref())
    }

    /// Whether its end may concern a parent, children or undos.
    pub(crate) fn may_have_family(&self) -> bool {
        self.row.has_family || self.has_spawned.load(Relaxed)
    }

    pub(crate) fn keeps_key(&self) -> bool {
        self.setting.own.queue.keeps_key
    }

    /// The store's time.
    pub(super) fn now(&self) -> i64 {
        self.held.node.db.now().unix_millis()
    }

    pub(crate) fn check_running(&self) -> Result<(), Error> {
        match self.held.hold.reason() {
            _ if !self.held.hold.signal.is_cancelled() => Ok(()),
            Some(Stop::Suspended) => Err(Error::new(
                ErrorCode::Cancelled,
                "the handler was dropped to wait, and this task has outlived it; run steps side by \
                 side with `tokio::try_join!`, not `tokio::spawn`",
            )),
            _ => Err(Error::cancelled()),
        }
    }

    /// Fails if the step could not wait here.
    pub(super) fn check_may_wait(&self, name: &str) -> Result<(), Error> {
        if self.row.at_most_once {
            return Err(mistake(
                name,
                "cannot wait: a function that runs at most once could not be woken; remove `at_most_once` from its policy, and move the work that must not repeat into a child that has it",
            ));
        }
        match InStep::current(self.held.hold.lease) {
            Some(outer) => Err(mistake(
                name,
                format!(
                    "cannot wait inside the step {:?}; move it out, as a sleep, a wait or a child is a step already",
                    outer.name()
                ),
            )),
            None => Ok(()),
        }
    }

    /// Asks the store on behalf of the step `name`. `what` says what went wrong if that fails.
    pub(super) async fn ask<T, Fut>(
        &self,
        name: &str,
        what: &str,
        request: impl FnMut() -> Fut,
    ) -> Result<T, Error>
    where
        Fut: Future<Output = Result<T, StoreError>>,
    {
        self.alone(self.held.insist(request)).await.map_err(|error| unusable(name, what, error))
    }

    async fn alone<T>(&self, work: impl Future<Output = T>) -> T {
        let entry = Arc::new(request::Entry(Arc::default()));
        take_floors(self.held.hold.lease, &entry);
        self.waits.request(entry, work).await
    }

    pub(super) async fn load(&self, name: &str) -> Result<(), Error> {
        self.check_running()?;
        if self.journal.is_loaded() {
            return Ok(());
        }
        self.alone(self.journal.load(&self.held))
            .await
            .map_err(|error| unusable(name, "cannot be looked up in", error))
    }

    pub(super) async fn begin(&self, step: &StepName, kind: StepKind) -> Result<Entry, Error> {
        self.load(&step.name).await?;
        self.journal.take(&self.held, step, kind)
    }

    /// The output of a step that an earlier run has saved.
    pub(super) async fn output(&self, row: &mut StepRow) -> Result<RawJson, Error> {
        if let Some(output) = row.output.0.take() {
            return Ok(output);
        }
        let read = || self.held.node.db.step_output(self.held.hold.lease, &row.name);
        self.ask(&row.name, "has a value that cannot be read from", read)
            .await?
            .ok_or_else(Error::cancelled)
    }

    /// Stores a step, and removes the messages that it has used up.
    pub(super) async fn save(&self, row: &StepRow, used: &[i64]) -> Result<(), Error> {
        let write =
            || self.held.node.db.write(SaveStep(self.held.hold.lease, row.clone(), used.to_vec()));
        if !self.ask(&row.name, "has a value that cannot be saved in", write).await? {
            return Err(self.lost().await);
        }
        if row.status == Status::Completed {
            self.saved(&row.name).await;
        }
        Ok(())
    }

    /// Stores a state of a step that nothing depends on.
    pub(super) fn note(&self, row: StepRow) {
        drop(self.held.node.db.write(SaveStep(self.held.hold.lease, row, Vec::new())));
    }

    /// Lets a test crash the handler here.
    pub(super) async fn saved(&self, name: &str) {
        let Held { node, hold } = &self.held;
        if node.observer.get().is_some_and(|it| it.crashes_after(hold.lease.id, name)) {
            hold.kill(Stop::Shutdown);
            pending().await
        }
    }

    /// The error after a write that the lease did not cover, once it is known why.
    pub(super) async fn lost(&self) -> Error {
        let _busy = self.waits.work();
        self.held.node.holds.doubted.notify_one();
        self.held.hold.signal.cancelled().await;
        Error::cancelled()
    }

    /// What ends a wait. It fails once the handler is told to stop.
    pub(super) async fn offer(&self, opened: &Opened<'_>) -> Result<Offer, Error> {
        let offer = self.held.hold.signal.run_until_cancelled(opened.offer()).await;
        self.journal.caught_up();
        offer.ok_or_else(Error::cancelled)
    }
}

/// A step that has begun. If it is dropped before it is over, its name can be used again.
pub(super) struct Unfinished<'a> {
    attempt: &'a Attempt,
    pub(super) row: StepRow,
    is_over: bool,
}

impl<'a> Unfinished<'a> {
    pub(super) fn new(attempt: &'a Attempt, row: StepRow) -> Self {
        let started_at = row.started_at.or_else(|| Some(attempt.now()));
        let row = StepRow { status: Status::Processing, started_at, completed_at: None, ..row };
        Self { attempt, row, is_over: false }
    }

    /// Begins a wait, which is stored before anything else happens.
    pub(super) async fn stored(attempt: &'a Attempt, entry: Entry) -> Result<Self, Error> {
        let is_stored = entry.is_stored && entry.row.status == Status::Processing;
        let step = Self::new(attempt, entry.row);
        if !is_stored {
            attempt.save(&step.row, &[]).await?;
        }
        Ok(step)
    }

    /// The row of its end. The save may go through even if its future is dropped, so the name stays taken.
    pub(super) fn end(&mut self, status: Status, output: Option<RawJson>) -> &StepRow {
        (self.row.status, self.row.output.0, self.is_over) = (status, output, true);
        self.row.completed_at = Some(self.attempt.now());
        &self.row
    }

    pub(super) fn give_up(&mut self, status: Status) {
        let row = self.end(status, None).clone();
        self.attempt.note(row.clone());
        self.attempt.journal.put_back(row);
    }
}

impl Drop for Unfinished<'_> {
    fn drop(&mut self) {
        let is_work = self.row.kind == StepKind::Work;
        // A wait outlives a handler that is stopped.
        if !self.is_over && (is_work || self.attempt.held.hold.reason().is_none()) {
            self.give_up(if is_work && std::thread::panicking() {
                Status::Failed
            } else {
                Status::Cancelled
            });
        }
    }
}
