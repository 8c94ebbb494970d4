//! What holds when the database is on another machine, with a network, a clock and a disk of its own.

use std::time::Duration;

use forrst_server::{
    Builder, Error, ErrorCode, Function, Operation, OperationId, Service, Status,
    forrst_core::{ErrorObject, Timestamp, system::HealthStatus},
};

use crate::support::{Backend, eventually, on_postgres, process::Journal, soon};

on_postgres!(
    a_step_and_a_result_whose_commits_lose_their_replies_are_stored_from_the_only_run,
    a_submit_whose_commit_loses_its_reply_is_found_by_its_key_and_runs_once,
    a_node_ten_minutes_ahead_steals_no_lease_because_the_databases_clock_decides,
    a_full_disk_accepts_nothing_and_keeps_results_until_there_is_room,
);

const WORK: Function<(String,), String> = Function::new("test.work", "1.0.0");
const MINUTE: Duration = Duration::from_secs(60);
const COUNT: &str = "SELECT count(*) FROM {ops}";

/// Saves a step, and returns once the journal says `release`.
async fn work(op: Operation<Journal>, (name,): (String,)) -> Result<String, Error> {
    let step = || async {
        op.state().note(format!("step of {name}"));
        Ok(format!("output of {name}"))
    };
    op.step("only", step).await?;
    op.state().note(format!("{name} in attempt {}", op.attempt()));
    op.state().shows("release").await;
    Ok(format!("result of {name}"))
}

fn node(db: &Backend) -> Builder<Journal> {
    db.node().lease(Duration::from_secs(1)).state(Journal::of(db)).operation(WORK, work)
}

async fn submit(service: &Service, name: &str) -> Result<OperationId, ErrorObject> {
    soon(service.submit(WORK, &(name.to_owned(),)).idempotency_key(name)).await
}

async fn result(service: &Service, id: &OperationId) -> String {
    soon(service.wait(id)).await.unwrap().result.unwrap().parse().unwrap()
}

async fn a_step_and_a_result_whose_commits_lose_their_replies_are_stored_from_the_only_run(
    db: Backend,
) {
    let (journal, service) = (Journal::of(&db), node(&db).workers(1).start().await.unwrap());
    let lost = db.lose_reply_to_commit_of("output of a");
    let id = submit(&service, "a").await.unwrap();
    lost.await;
    journal.shows("a in attempt 1").await;

    let lost = db.lose_reply_to_commit_of("result of a");
    journal.note("release");
    lost.await;
    assert_eq!(result(&service, &id).await, "result of a");
    // The only worker is free again.
    assert_eq!(result(&service, &submit(&service, "b").await.unwrap()).await, "result of b");
    assert_eq!(
        journal.lines(),
        ["step of a", "a in attempt 1", "release", "step of b", "b in attempt 1"]
    );
}

async fn a_submit_whose_commit_loses_its_reply_is_found_by_its_key_and_runs_once(db: Backend) {
    let (journal, service) = (Journal::of(&db), node(&db).start().await.unwrap());
    journal.note("release");
    let lost = db.lose_reply_to_commit_of("doubtful");
    assert_eq!(submit(&service, "doubtful").await.unwrap_err().code, ErrorCode::Unavailable);
    lost.await;
    assert_eq!(db.number(COUNT).await, 1);

    let id = submit(&service, "doubtful").await.unwrap();
    assert_eq!(result(&service, &id).await, "result of doubtful");
    assert_eq!((db.number(COUNT).await, journal.count("step of doubtful")), (1, 1));
}

async fn a_node_ten_minutes_ahead_steals_no_lease_because_the_databases_clock_decides(db: Backend) {
    const END_LEASE: &str = "UPDATE {ops} SET due_at = 0 WHERE arguments LIKE '%decoy%'";
    db.clock_behind(10 * MINUTE).await;
    let journal = Journal::of(&db);
    let worker = node(&db).lease(5 * MINUTE).workers(2).start().await.unwrap();
    let id = submit(&worker, "held").await.unwrap();
    submit(&worker, "decoy").await.unwrap();
    journal.shows("held in attempt 1").await;
    journal.shows("decoy in attempt 1").await;
    let latest_end = db.number("SELECT max(due_at) FROM {ops}").await;
    assert!(latest_end < Timestamp::now().unix_millis(), "by the nodes' clock both are over");

    // The round that reaps the decoy looks at the other lease too.
    let ahead = node(&db).lease(5 * MINUTE).start().await.unwrap();
    db.commit(END_LEASE).await;
    journal.shows("decoy in attempt 2").await;
    let held = ahead.status(&id).await.unwrap();
    assert_eq!((held.status, held.attempt), (Status::Processing, Some(1)));

    db.clock_behind(Duration::ZERO).await;
    journal.shows("held in attempt 2").await;
}

async fn a_full_disk_accepts_nothing_and_keeps_results_until_there_is_room(db: Backend) {
    let (journal, service) = (Journal::of(&db), node(&db).start().await.unwrap());
    let id = submit(&service, "before").await.unwrap();
    journal.shows("before in attempt 1").await;

    db.fill_disk().await;
    journal.note("release");
    assert_eq!(submit(&service, "during").await.unwrap_err().code, ErrorCode::Unavailable);
    let health = async || service.health().await.status;
    eventually(async || (health().await == HealthStatus::Degraded).then_some(())).await;
    assert_eq!(service.status(&id).await.unwrap().status, Status::Processing);
    assert_eq!(db.number(COUNT).await, 1);

    db.make_room().await;
    assert_eq!(result(&service, &id).await, "result of before");
    let again = submit(&service, "during").await.unwrap();
    assert_eq!(result(&service, &again).await, "result of during");
    assert_eq!(journal.count("before in attempt 2"), 0);
    eventually(async || (health().await == HealthStatus::Healthy).then_some(())).await;
}
