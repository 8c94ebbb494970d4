//! How an attempt ends when its handler does not simply return.

use std::{future::pending, os::unix::process::ExitStatusExt, sync::Mutex, time::Duration};

use forrst_server::{Error, ErrorCode, Function, Operation, Policy, Status};
use rustix::process::Signal;
use serde_json::json;

use crate::support::{
    Backend, on_each_store,
    process::{Journal, Program},
    request, soon,
};

on_each_store!(
    a_handler_that_aborts_its_process_starts_three_times_then_fails_with_worker_lost,
    a_panic_fails_only_its_attempt_and_its_text_is_logged_and_not_sent,
    a_shutdown_in_the_last_attempt_hands_back_at_once_uncharged_with_its_steps,
    a_handler_past_its_timeout_is_signalled_then_dropped_and_the_next_operation_runs,
);

const WORK: Function<(), u32> = Function::new("test.work", "1.0.0");
const OTHER: Function<(), u32> = Function::new("test.other", "1.0.0");

async fn other(op: Operation<Journal>, (): ()) -> Result<u32, Error> {
    op.state().note("other");
    Ok(7)
}

async fn a_handler_that_aborts_its_process_starts_three_times_then_fails_with_worker_lost(
    db: Backend,
) {
    let journal = Journal::of(&db);
    let abort = async |op: Operation<Journal>, ()| {
        op.state().note(op.attempt());
        std::process::abort()
    };
    let node = || {
        db.node().lease(Duration::from_millis(300)).state(journal.clone()).operation(WORK, abort)
    };
    let program = Program::new(&db, node).await;
    let front = node().workers(0).start().await.unwrap();
    let id = front.submit(WORK, &()).await.unwrap();
    for _ in 0..3 {
        assert_eq!(program.spawn().await.exit().await.signal(), Some(Signal::ABORT.as_raw()));
    }

    let _fourth = program.spawn().await;
    let end = soon(front.wait(&id)).await.unwrap();
    assert_eq!((end.status, &end.errors[0].code), (Status::Failed, &ErrorCode::WorkerLost));
    assert_eq!(journal.lines(), ["1", "2", "3"]);
}

async fn a_panic_fails_only_its_attempt_and_its_text_is_logged_and_not_sent(db: Backend) {
    const SECRET: &str = "the password is swordfish";
    let journal = Journal::of(&db);
    let node = || {
        // The log and the panic hook belong to a whole process, which is why this has its own.
        tracing_subscriber::fmt().with_writer(Mutex::new(journal.file())).init();
        std::panic::set_hook(Box::new(|_| ()));
        let policy = Policy::new().attempts(2).backoff(Duration::ZERO, Duration::ZERO);
        let node = db.node().workers(1).state(journal.clone()).operation(OTHER, other);
        node.operation_with(WORK, async |op, ()| panic!("{SECRET} {}", op.attempt()), policy)
    };
    let mut server = Program::new(&db, node).await.spawn().await;

    let failed = server.send(&request("test.work", json!({}))).await.0;
    assert_eq!(failed["errors"][0]["code"], "INTERNAL_ERROR");
    assert!(!failed.to_string().contains(SECRET), "{failed}");
    let stored = "SELECT count(*) FROM {ops} WHERE last_error || outcome NOT LIKE '%sword%'";
    assert_eq!(db.number(stored).await, 1);
    let log = journal.lines().join("\n");
    assert!((1..=2).all(|attempt| log.contains(&format!("{SECRET} {attempt}"))), "{log}");
    assert_eq!(server.send(&request("test.other", json!({}))).await.result(), 7);
}

async fn a_shutdown_in_the_last_attempt_hands_back_at_once_uncharged_with_its_steps(db: Backend) {
    let journal = Journal::of(&db);
    let two_steps = async |op: Operation<Journal>, ()| {
        let note = |step| op.state().note(step);
        let one = || async {
            note("one");
            Ok(())
        };
        op.step("one", one).await?;
        let two = || async {
            note("two");
            if op.state().count("two") == 1 {
                op.cancelled().await;
                return Err("interrupted".into());
            }
            Ok(op.attempt())
        };
        op.step("two", two).await
    };
    // Nobody could wait for this lease to run out.
    let node = || {
        let node = db.node().lease(Duration::from_secs(3600)).drain(Duration::ZERO);
        node.state(journal.clone()).operation_with(WORK, two_steps, Policy::new().attempts(1))
    };
    let leaving = node().start().await.unwrap();
    let id = leaving.submit(WORK, &()).await.unwrap();
    journal.shows("two").await;
    soon(leaving.shutdown()).await;

    let end = soon(node().start().await.unwrap().wait(&id)).await.unwrap();
    assert_eq!((end.status, end.attempt), (Status::Completed, Some(1)));
    assert!(end.last_error.is_none(), "{end:?}");
    assert_eq!(journal.lines(), ["one", "two", "two"]);
}

struct NotesItsDrop(Journal);

impl Drop for NotesItsDrop {
    fn drop(&mut self) {
        self.0.note("dropped");
    }
}

async fn a_handler_past_its_timeout_is_signalled_then_dropped_and_the_next_operation_runs(
    db: Backend,
) {
    let (journal, moment) = (Journal::of(&db), Duration::from_millis(100));
    let hang = async |op: Operation<Journal>, ()| {
        let _guard = NotesItsDrop(op.state().clone());
        op.cancelled().await;
        op.state().note("signalled");
        pending().await
    };
    let node = db.node().workers(1).grace(moment).state(journal.clone()).operation(OTHER, other);
    let node = node.operation_with(WORK, hang, Policy::new().attempts(1).timeout(moment));
    let service = node.start().await.unwrap();

    let id = service.submit(WORK, &()).await.unwrap();
    assert_eq!(soon(service.call(OTHER, &())).await.unwrap(), 7);
    assert_eq!(journal.lines(), ["signalled", "dropped", "other"]);
    assert_eq!(soon(service.wait(&id)).await.unwrap().errors[0].code, ErrorCode::DeadlineExceeded);
}
