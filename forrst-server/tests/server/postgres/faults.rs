//! Lost replies, silent connections, slow writes and other sessions' locks.

use std::time::Duration;

use forrst_server::{OperationId, Policy, Service, Status};
use futures_util::future::join_all;

use super::HOUR;
use crate::support::{
    Backend, eventually,
    jobs::{JOB, OTHER_JOB, Runs, ended, job, submit},
    on_postgres, soon,
};

on_postgres!(
    a_claim_whose_commit_loses_its_reply_costs_no_attempt,
    an_accept_that_claims_and_loses_its_reply_costs_no_attempt,
    a_locked_row_holds_up_only_its_own_writes,
    a_locked_row_costs_no_other_operation_its_lease,
    a_write_that_takes_longer_than_a_lease_holds_up_no_renewal,
    a_silent_connection_is_closed_and_replaced_before_the_lease_ends,
    an_open_transaction_hides_no_later_change_and_its_own_is_seen_when_it_commits,
);

const LEASE: Duration = Duration::from_secs(3);
const LOCK: &str = "SELECT 1 FROM {ops} WHERE arguments LIKE '%locked%' FOR UPDATE";

async fn completed_at_first_attempt(node: &Service, id: &OperationId) {
    let record = ended(node, id, Status::Completed).await;
    assert_eq!((record.attempt, record.last_error), (Some(1), None));
}

/// Returns once the lease of the job `held` has been renewed past its present end by a whole lease.
async fn outlives_its_lease(db: &Backend, lease: Duration) {
    const END: &str = "SELECT coalesce(due_at, 0) FROM {ops} WHERE arguments LIKE '%held%'";
    let later = db.number(END).await + lease.as_millis() as i64;
    eventually(async || (db.number(END).await > later).then_some(())).await;
}

async fn a_claim_whose_commit_loses_its_reply_costs_no_attempt(db: Backend) {
    let (mut runs, once) = (Runs::new(), Policy::new().at_most_once(true));
    let node = runs.start(db.node().workers(1).lease(LEASE).poll_period(HOUR), once).await;
    submit(&node, "first").await;
    let first = runs.next("first").await;
    let id = submit(&node, "second").await;

    let lost = db.lose_reply_to_commit_of("attempt = failures + 1");
    first.complete();
    lost.await;
    runs.next("second").await.complete();
    completed_at_first_attempt(&node, &id).await;
}

async fn an_accept_that_claims_and_loses_its_reply_costs_no_attempt(db: Backend) {
    let mut runs = Runs::new();
    let node = db.node().lease(LEASE).poll_period(HOUR);
    let node = runs.start(node, Policy::new().at_most_once(true)).await;
    let send = || node.submit(JOB, &job("doubtful")).idempotency_key("k");
    let lost = db.lose_reply_to_commit_of("doubtful");
    send().await.unwrap_err();
    lost.await;
    runs.next("doubtful").await.complete();
    completed_at_first_attempt(&node, &send().await.unwrap()).await;
}

async fn a_locked_row_holds_up_only_its_own_writes(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.start(db.node(), Policy::new()).await;
    let ids = join_all(["a", "b", "locked", "c", "d"].map(|name| submit(&node, name))).await;
    let mut running = Vec::new();
    for _ in &ids {
        running.push(runs.any().await);
    }
    let lock = db.uncommitted(LOCK).await;
    running.into_iter().for_each(|run| run.complete());
    for place in [0, 1, 3, 4] {
        completed_at_first_attempt(&node, &ids[place]).await;
    }
    // A whole operation passes within a single wait of the write that is held up.
    eventually(async || {
        let blocked = db.blocked_transaction().await?;
        let id = submit(&node, "passing").await;
        runs.next("passing").await.complete();
        completed_at_first_attempt(&node, &id).await;
        (db.blocked_transaction().await? == blocked).then_some(())
    })
    .await;
    lock.end().await;
    completed_at_first_attempt(&node, &ids[2]).await;
}

async fn a_locked_row_costs_no_other_operation_its_lease(db: Backend) {
    let mut runs = Runs::new();
    let reaper = runs.start(db.node().workers(0).lease(LEASE), Policy::new()).await;
    let node = runs.start(db.node().lease(LEASE), Policy::new()).await;
    let mut locked = Vec::new();
    for _ in 0..10 {
        submit(&node, "locked").await;
        locked.push(runs.next("locked").await);
    }
    let id = submit(&node, "held").await;
    let held = runs.next("held").await;
    let _lock = db.uncommitted(LOCK).await;
    outlives_its_lease(&db, LEASE).await;
    held.complete();
    completed_at_first_attempt(&reaper, &id).await;
}

async fn a_write_that_takes_longer_than_a_lease_holds_up_no_renewal(db: Backend) {
    let mut runs = Runs::new();
    let reaper = runs.start(db.node().workers(0).lease(LEASE), Policy::new()).await;
    let node = runs.register(db.node().workers(1).lease(LEASE), OTHER_JOB, Policy::new());
    let node = runs.start(node, Policy::new()).await;
    db.delay_arguments("slow", LEASE * 3 / 2).await;
    let id = submit(&node, "held").await;
    let held = runs.next("held").await;
    soon(node.submit(OTHER_JOB, &job("slow"))).await.unwrap();
    assert_eq!(reaper.status(&id).await.unwrap().last_error, None);
    held.complete();
    completed_at_first_attempt(&reaper, &id).await;
}

async fn a_silent_connection_is_closed_and_replaced_before_the_lease_ends(db: Backend) {
    let (mut runs, lease) = (Runs::new(), 2 * LEASE);
    let node = runs.start(db.node().lease(lease), Policy::new()).await;
    let id = submit(&node, "held").await;
    let _held = runs.next("held").await;
    outlives_its_lease(&db, Duration::ZERO).await;

    let given_up = db.silence();
    let reaper = runs.start(db.node().workers(0).lease(lease), Policy::new()).await;
    given_up.await;
    outlives_its_lease(&db, lease).await;
    assert_eq!(reaper.status(&id).await.unwrap().last_error, None);
}

async fn an_open_transaction_hides_no_later_change_and_its_own_is_seen_when_it_commits(
    db: Backend,
) {
    const CANCEL: &str = "
        UPDATE {ops} SET status = 'cancelled', phase = 'stopping',
            changed_tx = pg_current_xact_id()::text::bigint WHERE arguments LIKE '%early%'";
    let mut runs = Runs::new();
    let front = runs.start(db.node().workers(0), Policy::new()).await;
    // No renewal comes to tell the worker.
    let worker = runs.start(db.node().lease(HOUR), Policy::new()).await;
    submit(&worker, "early").await;
    let early = runs.next("early").await;
    let id = submit(&worker, "late").await;
    let late = runs.next("late").await;

    let open = db.uncommitted(CANCEL).await;
    front.cancel(&id).await.unwrap();
    soon(late.op.cancelled()).await;
    open.end().await;
    soon(early.op.cancelled()).await;
}
