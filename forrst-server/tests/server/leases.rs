//! Who holds an operation when workers stall, stop or die.

use std::{future::pending, time::Duration};

use forrst_server::{Builder, Error, ErrorCode, Function, Operation, Record, Service, Status};
use futures_util::future::{join_all, try_join_all};
use serde_json::json;

use crate::support::{
    Backend, eventually, on_each_store,
    process::{Journal, Program},
    request, soon,
};

on_each_store!(
    a_reaper_never_undoes_a_completion,
    a_stalled_attempt_cannot_write_once_its_own_node_has_the_next,
    a_paused_process_loses_its_lease_and_cannot_write_when_it_resumes,
    handlers_that_block_every_thread_for_three_leases_run_once,
    a_server_killed_in_step_three_resumes_there_under_the_same_name_with_its_progress,
    an_outage_longer_than_a_lease_costs_no_living_worker_its_operation,
);

const WORK: Function<(), u32> = Function::new("test.work", "1.0.0");
const NOTHING: Function<(), ()> = Function::new("test.nothing", "1.0.0");
const LEASE: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);
const END_LEASES: &str = "UPDATE {ops} SET due_at = 0 WHERE phase = 'running'";

/// Returns the number of its attempt, once the journal says so.
async fn gated(op: Operation<Journal>, (): ()) -> Result<u32, Error> {
    op.state().note(format!("start {}", op.attempt()));
    op.state().shows(&format!("release {}", op.attempt())).await;
    op.progress(None, format!("from {}", op.attempt()));
    op.emit(json!({format!("from {}", op.attempt()): true}))?;
    if op.state().count("save a step") > 0 {
        op.step("number", || async { Ok(op.attempt()) }).await?;
    }
    Ok(op.attempt())
}

fn node(db: &Backend) -> Builder<Journal> {
    let node = db.node().lease(LEASE).state(Journal::of(db));
    node.operation(NOTHING, async |_, ()| Ok(()))
}

/// A node that accepts and reaps, and runs nothing.
async fn front(db: &Backend) -> Service {
    node(db).workers(0).operation(WORK, gated).start().await.unwrap()
}

#[track_caller]
fn assert_completed_by(record: &Record, attempt: u32) {
    let result = record.result.as_ref().map(|result| result.parse().unwrap());
    assert_eq!((result, record.attempt), (Some(attempt), Some(attempt)), "{record:?}");
}

#[track_caller]
fn assert_only_the_second_attempt_wrote(record: &Record) {
    assert_completed_by(record, 2);
    assert_eq!(record.partial.as_ref().unwrap().as_str(), r#"{"from 2":true}"#);
    assert!(record.steps.iter().all(|step| step.output.as_ref().unwrap().as_str() == "2"));
}

async fn a_reaper_never_undoes_a_completion(db: Backend) {
    let journal = Journal::of(&db);
    let worker = node(&db).lease(HOUR).operation(WORK, gated).start().await.unwrap();
    let ids = try_join_all((0..40).map(|_| worker.submit(WORK, &()).into_future())).await.unwrap();
    db.commit(END_LEASES).await;
    // The workers and the reaper race for the same overdue rows.
    journal.note("release 1\nrelease 2");
    let reaper = front(&db).await;
    let ends = soon(try_join_all(ids.iter().map(|id| worker.wait(id)))).await.unwrap();

    // This goes through the reaper's writer after its first round.
    soon(reaper.call(NOTHING, &())).await.unwrap();
    worker.shutdown().await;
    for end in &ends {
        assert_completed_by(end, end.attempt.unwrap());
        assert_eq!(reaper.status(&end.operation_id).await.unwrap().revision, end.revision);
    }
    let reaped = ends.iter().filter(|end| end.attempt == Some(2)).count();
    assert_eq!((journal.count("start 1"), journal.count("start 2")), (40, reaped));
}

async fn a_stalled_attempt_cannot_write_once_its_own_node_has_the_next(db: Backend) {
    let (journal, reaper) = (Journal::of(&db), front(&db).await);
    let worker = node(&db).lease(HOUR).workers(2).operation(WORK, gated).start().await.unwrap();
    // A refused step tells the attempt that it has lost; without one it gets as far as its result.
    for mode in ["", "save a step"] {
        journal.file().set_len(0).unwrap();
        journal.note(mode);
        let id = worker.submit(WORK, &()).await.unwrap();
        journal.shows("start 1").await;
        db.commit(END_LEASES).await;
        journal.shows("start 2").await;
        let before = reaper.status(&id).await.unwrap();

        journal.note("release 1");
        // The only worker that can run this is the one that attempt 1 gives up.
        soon(worker.call(NOTHING, &())).await.unwrap();
        let after = reaper.status(&id).await.unwrap();
        assert_eq!((after.status, after.revision), (Status::Processing, before.revision));
        assert!(after.message.is_none() && after.steps.is_empty(), "{after:?}");

        journal.note("release 2");
        assert_only_the_second_attempt_wrote(&soon(reaper.wait(&id)).await.unwrap());
    }
}

async fn a_paused_process_loses_its_lease_and_cannot_write_when_it_resumes(db: Backend) {
    let program = Program::new(&db, || node(&db).workers(1).operation(WORK, gated)).await;
    let (journal, front) = (Journal::of(&db), front(&db).await);
    let id = front.submit(WORK, &()).await.unwrap();
    let paused = program.spawn().await;
    journal.shows("start 1").await;
    paused.pause(&db).await;

    let other = node(&db).lease(HOUR).workers(1).operation(WORK, gated);
    let _other = other.start().await.unwrap();
    journal.shows("start 2").await;
    journal.note("save a step\nrelease 1");
    paused.resume();
    // The only worker that can run this is the one that attempt 1 gives up.
    soon(front.call(NOTHING, &())).await.unwrap();
    journal.note("release 2");
    assert_only_the_second_attempt_wrote(&soon(front.wait(&id)).await.unwrap());
}

async fn handlers_that_block_every_thread_for_three_leases_run_once(db: Backend) {
    let block = async |op: Operation<Journal>, ()| {
        op.state().note("start");
        std::thread::sleep(3 * LEASE);
        Ok(op.attempt())
    };
    let reaper = front(&db).await;
    let _worker = node(&db).operation(WORK, block).start().await.unwrap();
    let threads = tokio::runtime::Handle::current().metrics().num_workers();
    let ids = try_join_all((0..threads).map(|_| reaper.submit(WORK, &()).into_future())).await;
    for id in ids.unwrap() {
        assert_completed_by(&soon(reaper.wait(&id)).await.unwrap(), 1);
    }
    assert_eq!(Journal::of(&db).count("start"), threads);
}

async fn four_steps(op: Operation<Journal>, (): ()) -> Result<u32, Error> {
    let mut sum = 0;
    for number in 1..=4 {
        let name = format!("step {number}");
        let work = || async {
            op.state().note(&name);
            match (number, op.attempt()) {
                (3, 1) => pending().await,
                (3, _) => op.state().shows("release").await,
                _ => {}
            }
            op.progress(f64::from(number) / 4.0, &name);
            op.emit(json!({&name: op.attempt()}))?;
            Ok(number)
        };
        sum += op.step(&name, work).await?;
    }
    Ok(sum)
}

async fn a_server_killed_in_step_three_resumes_there_under_the_same_name_with_its_progress(
    db: Backend,
) {
    let program = Program::new(&db, || node(&db).node("only").operation(WORK, four_steps)).await;
    let (journal, mut server) = (Journal::of(&db), program.spawn().await);
    let call = request("test.work", json!({})).preferring_async();
    let id = server.send(&call).await.operation_id();
    let status = request("urn:cline:forrst:ext:async:fn:status", json!({"operation_id": id}));
    let partial = json!({"step 1": 1, "step 2": 1});
    journal.shows("step 3").await;
    eventually(async || (server.send(&status).await.result()["partial"] == partial).then_some(()))
        .await;
    server.kill().await;

    let mut server = program.spawn().await;
    eventually(async || (journal.count("step 3") == 2).then_some(())).await;
    let resumed = server.send(&status).await.result().clone();
    assert_eq!((&resumed["progress"], &resumed["message"]), (&json!(0.5), &json!("step 2")));
    assert_eq!((&resumed["partial"], &resumed["attempt"]), (&partial, &json!(2)));

    journal.note("release");
    let end = soon(front(&db).await.wait(&id)).await.unwrap();
    assert_eq!(end.result.unwrap().as_str(), "10");
    assert_eq!(end.last_error.unwrap().code, ErrorCode::WorkerLost);
    assert_eq!(end.partial.unwrap().as_str(), r#"{"step 1":1,"step 2":1,"step 3":2,"step 4":2}"#);
    assert_eq!(journal.lines(), ["step 1", "step 2", "step 3", "step 3", "release", "step 4"]);
}

async fn an_outage_longer_than_a_lease_costs_no_living_worker_its_operation(db: Backend) {
    let journal = Journal::of(&db);
    // With several, one of them is likely to be back before the worker.
    let reapers = join_all((0..6).map(|_| front(&db))).await;
    let worker = node(&db).operation(WORK, gated).start().await.unwrap();
    let id = worker.submit(WORK, &()).await.unwrap();
    journal.shows("start 1").await;

    let outage = db.outage().await;
    tokio::time::sleep(LEASE * 3 / 2).await;
    outage.end().await;
    for reaper in &reapers {
        soon(reaper.call(NOTHING, &())).await.unwrap();
    }
    journal.note("release 1\nrelease 2");
    assert_completed_by(&soon(worker.wait(&id)).await.unwrap(), 1);
}
