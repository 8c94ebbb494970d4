//! Stops a node within its drain and grace periods.
//!
//! Only a store that works is waited for beyond them, since what it takes then is not lost.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{fleet::Roster, holds::Stop, keyed::KeyedCalls, node::Node, workers::Workers};
use crate::model::Settings;

/// What a node whose store is away keeps of its grace period, for the last words to its clients.
const LAST_WORDS: Duration = Duration::from_secs(1);

/// The longest wait for writes that nobody awaits, and for the store's files to close.
const TIDYING: Duration = Duration::from_secs(1);

pub(crate) struct Shutdown<'a> {
    pub(crate) node: &'a Node,
    pub(crate) workers: &'a Workers,
    pub(crate) roster: &'a Roster,
    pub(crate) calls: &'a KeyedCalls,
    pub(crate) deliveries: Option<&'a TaskTracker>,
    pub(crate) hurried: &'a CancellationToken,
}

impl Shutdown<'_> {
    /// Takes no more work, lets what runs finish for the drain period, and hands the rest back.
    pub(crate) async fn run(self) {
        let Self { node, workers, calls, deliveries, hurried, .. } = self;
        let Settings { drain, grace, .. } = *node.settings;
        let drained = Instant::now() + drain;
        let give_up = drained + grace - LAST_WORDS.min(grace / 2);
        workers.close();
        calls.begin_drain();
        // Once this has been through the writer, every earlier claim has started its attempts.
        self.while_store_works(Instant::now(), node.db.write(workers.claim(false))).await;
        workers.running.close();
        let work = async {
            workers.running.wait().await;
            hurried.run_until_cancelled(calls.drained()).await;
        };
        if timeout_at(drained, work).await.is_err() {
            node.holds.attempts().iter().for_each(|hold| hold.stop(Stop::Shutdown));
            self.while_store_works(give_up, workers.running.wait()).await;
        }
        if let Some(deliveries) = deliveries {
            deliveries.close();
            let _ = timeout_at(give_up.min(Instant::now() + grace), deliveries.wait()).await;
        }
        self.halt();
        calls.end_drain();
        self.close_files().await;
    }

    /// Past a lease, other nodes take over whatever could not be handed back.
    async fn while_store_works(&self, at_least_until: Instant, work: impl Future) {
        tokio::select! {
            _ = timeout_at(at_least_until + LAST_WORDS + self.node.settings.lease, work) => {}
            () = self.node.store_fails(at_least_until) => {}
        }
    }

    /// Drops the handlers now, so that a shutdown hands their operations back without waiting.
    pub(crate) fn hurry(&self) {
        self.hurried.cancel();
        self.node.holds.attempts().iter().for_each(|hold| hold.kill(Stop::Shutdown));
    }

    /// Drops the handlers now, and ends the loops.
    pub(crate) fn halt(&self) {
        self.workers.close();
        let was_running = !self.node.stopped.is_cancelled();
        self.node.stopped.cancel();
        if was_running {
            self.roster.leave();
        }
        self.hurry();
    }

    /// Leaves a SQLite store as one file, once nothing is using it.
    pub(crate) async fn close_files(&self) {
        let Node { db, tasks, .. } = self.node;
        tasks.close();
        let quiet = async {
            tasks.wait().await;
            while db.pulse().stalled_for.is_some() {
                sleep(Duration::from_millis(1)).await;
            }
        };
        self.while_store_works(Instant::now(), timeout(TIDYING, quiet)).await;
        let _ = timeout(TIDYING, db.release_files()).await;
    }
}
