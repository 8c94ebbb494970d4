//! Runs attempts, each from its claim to the write that ends it.

use std::{collections::HashMap, sync::Arc, time::Duration};

use forrst_core::ErrorCode;
use tokio::{
    sync::{Notify, OwnedSemaphorePermit, Semaphore},
    time::sleep,
};
use tokio_util::task::TaskTracker;
use tracing::{Instrument, field::Empty};

use super::{
    catalog::Catalog,
    handler::{Attempt, Held, Setting},
    holds::Stop,
    node::Node,
    policy::Runnable,
    probation::Probation,
    run::{AroundAttempt, Runner, Source},
};
use crate::{
    model::{End, Lease, Outcome, Phase, Queue, Queues},
    store::{
        Claim, Claimed, Finish, Heads, Retries, SUSPECT_LOSSES, Subject, Turns, Weight, Write,
    },
};

pub(crate) struct Workers {
    pub(crate) node: Arc<Node>,
    /// By the name of their queue.
    runners: HashMap<String, Arc<Runner>>,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) queues: Arc<Queues>,
    /// A permit for each free worker. It is closed when the drain begins.
    pub(crate) free: Arc<Semaphore>,
    pub(crate) chores: Chores,
    pub(crate) running: TaskTracker,
    probation: Arc<Probation>,
    turns: Arc<Turns>,
    pub(crate) heads: Arc<Heads>,
}

/// The server's own operations have workers of their own. A bulk cancel is needed most when the others
/// are all stuck.
pub(crate) struct Chores {
    queues: Arc<Queues>,
    pub(crate) free: Arc<Semaphore>,
    /// One has been accepted here.
    pub(crate) accepted: Notify,
}

impl Workers {
    pub(crate) fn new(
        node: Arc<Node>,
        runnables: Vec<Arc<Runnable>>,
        around: AroundAttempt,
    ) -> Arc<Self> {
        let catalog = Arc::new(Catalog::new(
            runnables
                .iter()
                .map(|it| it.start.clone())
                .filter(|it| !Queue::is_chore(&it.queue.name)),
        ));
        let runner = |runnable: Arc<Runnable>| {
            let setting = Setting {
                own: runnable.start.clone(),
                plan: runnable.steps.clone(),
                catalog: catalog.clone(),
            };
            (
                runnable.start.queue.name.clone(),
                Arc::new(Runner { runnable, setting: Arc::new(setting), around: around.clone() }),
            )
        };
        let all = runnables.iter().map(|it| (it.start.queue.name.clone(), it.start.queue.clone()));
        let (chores, queues): (Queues, Queues) = all.partition(|(name, _)| Queue::is_chore(name));
        Arc::new(Self {
            chores: Chores {
                queues: Arc::new(chores),
                free: Arc::new(Semaphore::new(2)),
                accepted: Notify::new(),
            },
            queues: Arc::new(queues),
            runners: runnables.into_iter().map(runner).collect(),
            catalog,
            free: Arc::new(Semaphore::new(node.settings.workers)),
            running: TaskTracker::new(),
            probation: Probation::new(node.settings.lease),
            turns: Arc::new(Turns::new(node.settings.fair)),
            heads: Arc::default(),
            node,
        })
    }

    pub(crate) fn runnable(&self, queue: &str) -> Option<&Arc<Runnable>> {
        self.runners.get(queue).map(|it| &it.runnable)
    }

    pub(crate) fn claim(&self, thorough: bool) -> Claim {
        Claim {
            queues: self.queues.clone(),
            workers: self.free.clone(),
            turns: self.turns.clone(),
            heads: self.heads.clone(),
            tenure: self.node.tenure.clone(),
            thorough,
            takes_suspect: thorough && self.probation.is_free(),
        }
    }

    pub(crate) fn claim_chores(&self) -> Claim {
        let (queues, workers) = (self.chores.queues.clone(), self.chores.free.clone());
        Claim { queues, workers, turns: Arc::default(), takes_suspect: true, ..self.claim(false) }
    }

    /// Starts what a claim has got.
    pub(crate) fn begin_all(self: &Arc<Self>, claimed: Vec<Claimed>) {
        for Claimed { lease, queue, row, worker } in claimed {
            self.begin(lease, &queue, Source::Claimed(row), worker);
        }
    }

    /// Takes no more work.
    pub(crate) fn close(&self) {
        self.free.close();
        self.chores.free.close();
    }

    /// Starts an attempt on the application's runtime. Its lease is renewed from this moment, even
    /// if that runtime has no thread free.
    pub(crate) fn begin(
        self: &Arc<Self>,
        lease: Lease,
        queue: &Queue,
        source: Source,
        worker: OwnedSemaphorePermit,
    ) {
        let (node, workers) = (&self.node, self.clone());
        let Some(runner) = self.runners.get(&queue.name).cloned() else { return };
        let holding = node.holds.attempt(lease);
        let held = Held { node: node.clone(), hold: holding.1.clone() };
        if node.stopped.is_cancelled() {
            held.hold.kill(Stop::Shutdown);
        }
        let (attempt, waited) = match &source {
            Source::Accepted(_) => (1, Some(Duration::ZERO)),
            Source::Claimed(Err(_)) => (0, None),
            Source::Claimed(Ok((row, _))) => {
                if row.losses >= SUSPECT_LOSSES {
                    self.put_on_probation(&held, row.waited);
                }
                (row.attempt, row.is_first.then_some(row.waited))
            }
        };
        let measured = node.monitor.attempt(&queue.function, waited);
        let work = async move {
            let queue @ Queue { function, version, .. } = &*runner.runnable.start.queue;
            let span = tracing::info_span!(
                parent: None,
                "attempt",
                operation_id = %lease.id,
                function = &**function,
                version,
                attempt,
                trace_id = Empty,
                span_id = Empty,
            );
            let work = async {
                let (end, attempt) = runner.run(&held, source).await;
                drop(measured);
                workers.finish(&held, queue, end, attempt.as_deref(), worker).await;
            };
            work.instrument(span).await;
            drop(holding);
        };
        self.running.spawn_on(work, &node.application);
    }

    fn put_on_probation(&self, Held { node, hold }: &Held, waited: Duration) {
        let (ended, signals) = (hold.signal.clone().cancelled_owned(), node.signals.clone());
        let probation = self.probation.begin(waited, ended);
        node.spawn(async move {
            probation.await;
            signals.wake_at(0);
        });
    }

    /// Stores the end, however long an outage lasts: the handler must not run again for want of it.
    async fn finish(
        &self,
        held: &Held,
        queue: &Queue,
        end: End,
        attempt: Option<&Attempt>,
        worker: OwnedSemaphorePermit,
    ) {
        let node = &held.node;
        let subject = || Subject {
            lease: held.hold.lease,
            phase: Phase::Running,
            function: queue.function.clone(),
            status: forrst_core::Status::Processing,
            owner: attempt.map(|it| it.row.owner.clone()),
            makes_room: queue.is_limited(),
            may_have_callback: attempt.is_none_or(|it| it.origin.has_callback()),
            may_have_usage: node.settings.meters.contains_key(&*queue.function),
            may_have_family: attempt.is_none_or(Attempt::may_have_family),
        };
        let mut finish =
            Finish(Arc::new((subject(), end, attempt.and_then(|it| it.reporter.close()))));
        let (mut worker, mut retries, mut is_fallback) = (Some(worker), Retries::default(), false);
        loop {
            if let Some(attempt) = attempt {
                attempt.log.close().await;
            }
            let written = node.db.write(finish.clone());
            // With a small end the worker is free from here, so that its next claim can share the
            // transaction. Large ones must not pile up, and nor must any while they cannot be stored.
            worker.take_if(|_| finish.weight().fits(Weight::SMALL));
            let Err(error) = written.await else { break };
            match retries.after(&error) {
                _ if node.stopped.is_cancelled() => return,
                Some(pause) => {
                    worker = worker.or_else(|| self.free.clone().try_acquire_owned().ok());
                    sleep(pause).await;
                }
                None if is_fallback => {
                    return tracing::error!(%error, "the attempt cannot be ended; its lease will run out");
                }
                None => {
                    tracing::error!(%error, "the store does not take the end of the attempt");
                    let why = "the store does not take the operation's outcome; the server's log has the cause";
                    let failure = End::Final(Outcome::failed(ErrorCode::InternalError, why));
                    (finish, retries, is_fallback) =
                        (Finish(Arc::new((subject(), failure, None))), Retries::default(), true);
                }
            }
        }
        match &finish.0.1 {
            End::Final(Outcome::Failed(errors)) => {
                let error = Vec::from_iter(errors.iter().map(ToString::to_string)).join("; ");
                tracing::warn!(error, "the operation failed");
            }
            End::Retry(error, delay) => {
                let (error, delay) = (error.to_string(), forrst_core::spoken(*delay));
                tracing::info!(error, delay, "the attempt failed, and another will follow");
            }
            End::Suspend(_) => tracing::debug!("the operation waits"),
            End::Final(_) | End::HandBack | End::LetGo => tracing::debug!("the attempt ended"),
        }
    }
}
