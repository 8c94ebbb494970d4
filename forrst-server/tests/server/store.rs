//! What holds when the database refuses, goes away, fills up or is crowded.

use std::{pin::pin, time::Duration};

use forrst_server::{
    Builder, Error, ErrorCode, Function, Operation, OperationId, Service, Status, Store,
    forrst_core::system::HealthStatus,
};
use futures_util::{
    StreamExt,
    future::{join_all, try_join_all},
    poll, stream,
};
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

use crate::support::{
    Backend, eventually,
    jobs::{Runs, ended, per_initial, submit},
    on_each_store,
    process::{Journal, Program},
    request, soon,
};

on_each_store!(
    a_final_write_that_fails_twenty_times_stores_the_result_of_the_only_run,
    one_bad_write_does_not_fail_its_batch,
    in_an_outage_calls_are_unavailable_and_health_says_so_and_then_all_resumes,
    a_submit_dropped_at_any_await_leaves_no_transaction_and_no_key_without_its_operation,
    eight_processes_migrate_at_once_beside_the_migrations_of_an_application,
    a_store_from_a_newer_release_is_refused_unchanged,
    two_nodes_prune_100_000_rows_in_batches_while_accepts_go_on,
    a_node_that_writes_without_pause_does_not_shut_another_out,
    start_wait_and_cancel_reach_another_node_by_polling,
    a_damaged_row_fails_alone_and_names_its_column,
    a_damaged_result_reads_as_a_failure_and_hides_no_other_operation,
    a_parked_operations_position_counts_the_ready_ones_ahead,
);

#[derive(Serialize, Deserialize, JsonSchema)]
struct Text {
    text: String,
}

fn text(text: impl ToString) -> Text {
    Text { text: text.to_string() }
}

const ECHO: Function<Text, String> = Function::new("test.echo", "1.0.0");
const COUNT: &str = "SELECT count(*) FROM {ops}";

/// Returns its text. For `hold`, it first waits for the journal to say `release`.
async fn echo(op: Operation<Journal>, Text { text }: Text) -> Result<String, Error> {
    op.state().note(&text);
    if text == "hold" {
        tokio::select! {
            () = op.state().shows("release") => {}
            () = op.cancelled() => op.state().note("signalled"),
        }
    }
    Ok(text)
}

fn node(db: &Backend) -> Builder<Journal> {
    db.node().state(Journal::of(db)).operation(ECHO, echo)
}

async fn front(db: &Backend) -> Service {
    node(db).workers(0).start().await.unwrap()
}

async fn result(service: &Service, id: &OperationId) -> String {
    soon(service.wait(id)).await.unwrap().result.unwrap().parse().unwrap()
}

async fn health_becomes(service: &Service, status: HealthStatus) {
    eventually(async || (service.health().await.status == status).then_some(())).await;
}

async fn a_final_write_that_fails_twenty_times_stores_the_result_of_the_only_run(db: Backend) {
    let service = node(&db).lease(Duration::from_secs(1)).start().await.unwrap();
    db.refuse_completions(20).await;
    let id = service.submit(ECHO, &text("once")).await.unwrap();
    health_becomes(&service, HealthStatus::Degraded).await;
    assert_eq!(result(&service, &id).await, "once");
    assert_eq!(Journal::of(&db).lines(), ["once"]);
    health_becomes(&service, HealthStatus::Healthy).await;
}

async fn one_bad_write_does_not_fail_its_batch(db: Backend) {
    let service = node(&db).start().await.unwrap();
    db.refuse_arguments("poison").await;
    let words = ["a", "b", "poison", "c", "poison", "d"];
    let mut calls = pin!(join_all(words.map(|it| service.call(ECHO, &text(it)).into_future())));
    // They queue up behind the lock, and so share a transaction.
    let lock = db.lock().await;
    assert!(poll!(&mut calls).is_pending());
    lock.end().await;

    for (word, answer) in words.into_iter().zip(soon(calls).await) {
        let expected = if word == "poison" { Err(ErrorCode::Unavailable) } else { Ok(word.into()) };
        assert_eq!(answer.map_err(|error| error.code), expected);
    }
    assert_eq!((db.number(COUNT).await, Journal::of(&db).lines().len()), (4, 4));
}

async fn in_an_outage_calls_are_unavailable_and_health_says_so_and_then_all_resumes(db: Backend) {
    let (journal, poll_period) = (Journal::of(&db), Duration::from_millis(20));
    let node = node(&db).workers(1).lease(Duration::from_secs(1)).poll_period(poll_period);
    let service = node.start().await.unwrap();
    let running = service.submit(ECHO, &text("hold")).await.unwrap();
    let waiting = service.submit(ECHO, &text("waiting")).await.unwrap();
    journal.shows("hold").await;

    let outage = db.outage().await;
    let (refused, ()) = tokio::join!(
        soon(service.submit(ECHO, &text("refused"))),
        tokio::time::sleep(100 * poll_period),
    );
    let refused = refused.unwrap_err();
    assert!(refused.code == ErrorCode::Unavailable && refused.retry_after().is_some());
    health_becomes(&service, HealthStatus::Unhealthy).await;
    journal.note("release");
    outage.end().await;

    assert_eq!(result(&service, &running).await, "hold");
    assert_eq!(result(&service, &waiting).await, "waiting");
    assert_eq!(soon(service.call(ECHO, &text("new"))).await.unwrap(), "new");
    assert_eq!(journal.lines(), ["hold", "release", "waiting", "new"]);
    health_becomes(&service, HealthStatus::Healthy).await;
}

async fn a_submit_dropped_at_any_await_leaves_no_transaction_and_no_key_without_its_operation(
    db: Backend,
) {
    let service = node(&db).start().await.unwrap();
    let mut keys = Vec::new();
    for polls in 0.. {
        let key = format!("dropped after {polls}");
        let submit = || service.submit(ECHO, &text(&key)).idempotency_key(&key).into_future();
        // It is polled again only when it is woken, so each count stops it at a later await.
        let (mut dropped, mut left) = (submit(), polls);
        let answered = soon(std::future::poll_fn(|context| {
            if left == 0 {
                return false.into();
            }
            left -= 1;
            match dropped.as_mut().poll(context) {
                std::task::Poll::Pending if left == 0 => false.into(),
                polled => polled.map(|id| id.is_ok()),
            }
        }))
        .await;
        drop(dropped);

        // This would wait for a transaction that was left open.
        db.lock().await.end().await;
        assert_eq!(result(&service, &submit().await.unwrap()).await, key);
        keys.push(key);
        if answered {
            break;
        }
    }
    assert_eq!(db.number(COUNT).await, keys.len() as i64);
    assert_eq!(Journal::of(&db).lines(), keys);
}

async fn eight_processes_migrate_at_once_beside_the_migrations_of_an_application(db: Backend) {
    let program = Program::new(&db, || node(&db)).await;
    let theirs = "CREATE TABLE meta (format INTEGER); INSERT INTO meta VALUES (99);
                  CREATE TABLE operations (name TEXT)";
    let migration = db.uncommitted(theirs).await;
    let mut servers = join_all((0..8).map(|_| program.spawn())).await;
    migration.end().await;

    let call = request("test.echo", json!({"text": "up"}));
    for reply in join_all(servers.iter_mut().map(|server| server.send(&call))).await {
        assert_eq!(reply.result(), "up");
    }
    assert_eq!(db.number("SELECT count(*) FROM {meta}").await, 1);
    assert_eq!(db.number("SELECT format FROM meta").await, 99);
}

async fn a_store_from_a_newer_release_is_refused_unchanged(db: Backend) {
    let old = front(&db).await;
    old.submit(ECHO, &text("kept")).await.unwrap();
    old.shutdown().await;
    db.commit("UPDATE {meta} SET format = 1000, oldest_format = 1000, oldest_release = '9.0.0'")
        .await;
    let before = db.contents().await;

    let refusal = node(&db).start().await.unwrap_err().to_string();
    assert!(refusal.contains("format 1000, from a newer release"), "{refusal}");
    assert!(db.contents().await == before);
}

async fn two_nodes_prune_100_000_rows_in_batches_while_accepts_go_on(db: Backend) {
    const OLD: &str = "SELECT count(*) FROM
        (SELECT 1 FROM {ops} WHERE phase = 'done' AND due_at >= 0 LIMIT 1) AS one";
    front(&db).await.shutdown().await;
    db.add_expired(100_000).await;
    let nodes = [front(&db).await, front(&db).await];

    let mut rounds = 0;
    while db.number(OLD).await > 0 {
        for node in &nodes {
            soon(node.submit(ECHO, &text("new"))).await.unwrap();
        }
        rounds += 1;
        assert!(rounds < 20_000, "the pruning has stopped");
    }
    assert!(rounds >= 10, "each node accepted only {rounds} while the rows were pruned");
    assert_eq!(db.number(COUNT).await, 2 * rounds);
}

async fn a_node_that_writes_without_pause_does_not_shut_another_out(db: Backend) {
    let (busy, quiet) = (front(&db).await, front(&db).await);
    let flood = stream::iter(0..50_000).map(|_| busy.submit(ECHO, &text("flood")).into_future());
    let flood = flood.buffer_unordered(200).for_each(async |submitted| drop(submitted.unwrap()));
    let trickle = async {
        for _ in 0..20 {
            // Only once the other node has the lock back is there a turn to wait for.
            busy.submit(ECHO, &text("between")).await.unwrap();
            quiet.submit(ECHO, &text("trickle")).await.unwrap();
        }
    };
    tokio::select! {
        () = flood => panic!("one node stored 50,000 operations before the other stored 20"),
        () = trickle => {}
    }
}

async fn start_wait_and_cancel_reach_another_node_by_polling(db: Backend) {
    let (journal, front) = (Journal::of(&db), front(&db).await);
    // No renewal comes to tell the worker of the cancellation.
    let _worker = node(&db).lease(Duration::from_secs(3600)).start().await.unwrap();
    assert_eq!(soon(front.call(ECHO, &text("far"))).await.unwrap(), "far");

    let id = front.submit(ECHO, &text("hold")).await.unwrap();
    journal.shows("hold").await;
    front.cancel(&id).await.unwrap();
    journal.shows("signalled").await;
    assert_eq!(front.status(&id).await.unwrap().status, Status::Cancelled);
}

const LIST: &str = "urn:cline:forrst:ext:async:fn:list";

async fn damage(db: &Backend, column: &str, text: &str) {
    let (garbage, row) = (db.garbage(), format!("arguments LIKE '%{text}%'"));
    db.commit(&format!("UPDATE {{ops}} SET {column} = {garbage} WHERE {row}")).await;
}

async fn listed(service: &Service) -> usize {
    request(LIST, json!({})).send(service).await.result()["operations"].as_array().unwrap().len()
}

async fn a_damaged_row_fails_alone_and_names_its_column(db: Backend) {
    let (front, mut damaged) = (front(&db).await, Vec::new());
    for column in ["live", "origin", "arguments"] {
        damaged.push((column, front.submit(ECHO, &text(column)).await.unwrap()));
        damage(&db, column, column).await;
    }
    let sound = front.submit(ECHO, &text("sound")).await.unwrap();
    let _worker =
        node(&db).workers(2).poll_period(Duration::from_secs(3600)).start().await.unwrap();

    assert_eq!(result(&front, &sound).await, "sound");
    for (column, id) in &damaged {
        let error = ended(&front, id, Status::Failed).await.errors.remove(0);
        assert!(error.message.ends_with(&format!("cannot read its {column}")), "{error:?}");
    }
    assert_eq!((listed(&front).await, Journal::of(&db).lines().len()), (4, 1));
}

async fn a_damaged_result_reads_as_a_failure_and_hides_no_other_operation(db: Backend) {
    let service = node(&db).start().await.unwrap();
    let id = service.submit(ECHO, &text("spoilt")).await.unwrap();
    result(&service, &id).await;
    for column in ["outcome", "plan", "last_error"] {
        damage(&db, column, "spoilt").await;
    }
    let error = ended(&service, &id, Status::Failed).await.errors.remove(0);
    assert!(error.message.ends_with("cannot read its outcome"), "{error:?}");
    soon(service.call(ECHO, &text("sound"))).await.unwrap();
    assert_eq!(listed(&service).await, 2);
}

async fn a_parked_operations_position_counts_the_ready_ones_ahead(db: Backend) {
    let front = Runs::new().start(db.node().workers(0), per_initial(1)).await;
    let ids = [submit(&front, "a1").await, submit(&front, "a2").await, submit(&front, "a3").await];
    // As when the key has come free, and the first has been brought back and has no worker yet.
    db.commit(
        "UPDATE {ops} SET phase = 'parked', gate = concurrency_key WHERE arguments NOT LIKE '%a1%'",
    )
    .await;
    for (place, id) in (1..).zip(&ids) {
        assert_eq!(front.status(id).await.unwrap().queue_position, Some(place));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_store_opened_through_a_link_keeps_to_its_file_when_the_link_changes() {
    let db = Backend::sqlite();
    let link = db.path().with_file_name("current");
    std::os::unix::fs::symlink(".", &link).unwrap();
    let node = node(&db).store(Store::sqlite(link.join("forrst.db")));
    let service = node.workers(0).start().await.unwrap();
    std::fs::remove_file(link).unwrap();
    try_join_all((0..50).map(|_| service.submit(ECHO, &text("a")).into_future())).await.unwrap();
    // Reads that overlap open more connections.
    assert_eq!(join_all((0..100).map(|_| listed(&service))).await, [50; 100]);
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Room {
    bytes: Option<u64>,
}

/// Limits the size of every file that this process writes.
async fn limit_files(_: forrst_server::Call<Journal>, room: Room) -> Result<(), Error> {
    // With a handler for the signal, a write past the limit fails and does not end the process.
    drop(signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?);
    let maximum = getrlimit(Resource::Fsize).maximum;
    Ok(setrlimit(Resource::Fsize, Rlimit { current: room.bytes.or(maximum), maximum })?)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_full_disk_accepts_only_what_it_stores_and_recovers_when_there_is_room() {
    const LIMIT: Function<Room, ()> = Function::new("test.limit", "1.0.0");
    let db = Backend::sqlite();
    let program = Program::new(&db, || node(&db).function(LIMIT, limit_files)).await;
    let (journal, mut server) = (Journal::of(&db), program.spawn().await);
    let submit = |text: &str| request("test.echo", json!({"text": text})).preferring_async();
    let mut accepted = vec![server.send(&submit("hold")).await.operation_id()];
    server.send(&request("test.limit", json!({"bytes": 1 << 20}))).await.result();

    let mut refusals = 0;
    for number in 0..60 {
        let reply = server.send(&submit(&number.to_string())).await;
        match reply.0["errors"][0]["code"].as_str() {
            None => accepted.push(reply.operation_id()),
            Some("UNAVAILABLE") => refusals += 1,
            Some(_) => panic!("{reply:?}"),
        }
    }
    assert!(refusals > 0 && accepted.len() > 1, "{refusals} of 60 were refused");
    assert_eq!(db.number(COUNT).await, accepted.len() as i64);
    journal.note("release");

    server.send(&request("test.limit", json!({"bytes": null}))).await.result();
    accepted.push(server.send(&submit("after")).await.operation_id());
    let front = front(&db).await;
    for id in &accepted {
        assert_eq!(journal.count(&result(&front, id).await), 1);
    }
    assert_eq!(db.number("SELECT integrity_check = 'ok' FROM pragma_integrity_check").await, 1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn waiters_keep_no_read_open_the_wal_shrinks_again_and_no_caller_finds_sqlite_busy() {
    const SMALL: u64 = 16 << 20;
    let db = Backend::sqlite();
    let nodes = [front(&db).await, front(&db).await];
    let wal = || std::fs::metadata(db.path().with_extension("db-wal")).unwrap().len();
    let submit =
        |number: usize| nodes[number % 2].submit(ECHO, &text("x".repeat(1000))).into_future();
    let ids = try_join_all((0..50).map(submit)).await.unwrap();
    let mut waiters = pin!(try_join_all(ids.iter().map(|id| nodes[0].wait(id))));

    let writes = async {
        // A backup that reads for a long time makes the WAL grow.
        let backup = rusqlite::Connection::open(db.path()).unwrap();
        backup.execute_batch("BEGIN; SELECT count(*) FROM forrst_meta").unwrap();
        let mut submits = stream::iter(0..10_000).map(submit).buffer_unordered(100);
        while let Some(submitted) = submits.next().await {
            submitted.unwrap();
        }
        assert!(wal() > SMALL, "{}", wal());
        drop(backup);
        eventually(async || submit(0).await.map(|_| wal() <= SMALL).unwrap().then_some(())).await;
    };
    tokio::select! {
        biased;
        ended = &mut waiters => panic!("{ended:?}"),
        () = writes => {}
    }

    try_join_all(ids.iter().map(|id| nodes[1].cancel(id))).await.unwrap();
    assert!(soon(waiters).await.unwrap().iter().all(|it| it.status == Status::Cancelled));
}
