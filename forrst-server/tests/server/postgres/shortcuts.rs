//! What a node does to spare PostgreSQL work and round trips changes no outcome.

use std::time::Duration;

use forrst_server::{Error, Policy, Priority, Status};

use super::HOUR;
use crate::support::{
    Backend,
    jobs::{JOB, Runs, ended, job, submit},
    on_postgres,
};

on_postgres!(
    a_repeated_key_and_a_lost_lease_are_noticed_after_a_long_run_of_usual_answers,
    a_direct_connection_keeps_its_statements_prepared,
    what_becomes_ready_ahead_of_a_queues_head_starts_first,
    the_trigger_removes_every_part_that_a_foreign_key_removes_on_sqlite,
);

async fn a_repeated_key_and_a_lost_lease_are_noticed_after_a_long_run_of_usual_answers(
    db: Backend,
) {
    let mut runs = Runs::new();
    let node = runs.start(db.node().workers(1).lease(HOUR), Policy::new()).await;
    let keyed = async |key: &str| node.submit(JOB, &job(key)).idempotency_key(key).await.unwrap();
    let mut ids = Vec::new();
    for key in (0..40).map(|it| it.to_string()) {
        ids.push(keyed(&key).await);
        runs.next(&key).await.complete();
        ended(&node, ids.last().unwrap(), Status::Completed).await;
    }
    assert_eq!(keyed("7").await, ids[7]);

    let taken = submit(&node, "taken").await;
    let run = runs.next("taken").await;
    db.commit("UPDATE {ops} SET token = 7 WHERE phase = 'running'").await;
    run.complete();
    let next = submit(&node, "next").await;
    runs.next("next").await.complete();
    ended(&node, &next, Status::Completed).await;
    assert_eq!(node.status(&taken).await.unwrap().status, Status::Processing);
    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 42);
    db.assert_counted(&node).await;
}

async fn what_becomes_ready_ahead_of_a_queues_head_starts_first(db: Backend) {
    const BACK: &str = "UPDATE {ops} SET phase = 'ready', due_at = NULL, changed_tx = pg_current_xact_id()::text::bigint
        WHERE phase = 'delayed'";
    let (mut runs, policy) =
        (Runs::new(), || Policy::new().backoff(Duration::ZERO, Duration::ZERO));
    let front = runs.start(db.node().workers(0), policy()).await;
    let _worker = runs.start(db.node().workers(1), policy()).await;
    for round in 0..10 {
        front.submit(JOB, &job("oldest")).delay(HOUR).await.unwrap();
        let late = db.uncommitted(BACK).await;
        for name in ["first", "second", "third", "last"] {
            submit(&front, name).await;
        }
        runs.next("first").await.complete();
        runs.next("second").await.fail(Error::from("once"));
        let second = runs.next("second").await;
        late.end().await;
        front.submit(JOB, &job("urgent")).priority(Priority::High).await.unwrap();
        second.complete();
        for name in ["urgent", "oldest", "third", "last"] {
            runs.next(name).await.complete();
        }
        assert!(runs.is_empty(), "in round {round}");
    }
}

async fn a_direct_connection_keeps_its_statements_prepared(db: Backend) {
    let node = Runs::new().start(db.node().workers(0), Policy::new()).await;
    // A trigger runs in the node's own session, and this one refuses an insert that is not prepared.
    db.commit(
        "CREATE FUNCTION {ops}_spy() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            ASSERT EXISTS (SELECT FROM pg_prepared_statements WHERE statement = current_query());
            RETURN NEW; END $$;
        CREATE TRIGGER spy BEFORE INSERT ON {ops} FOR EACH ROW EXECUTE FUNCTION {ops}_spy()",
    )
    .await;
    let id = submit(&node, "a").await;
    assert_eq!(node.status(&id).await.unwrap().status, Status::Pending);
}

async fn the_trigger_removes_every_part_that_a_foreign_key_removes_on_sqlite(db: Backend) {
    const KEYS: &str = r#"SELECT substr(t.name, length('forrst_.')) || ' WHERE ' || k."from"
        FROM sqlite_schema AS t, pragma_foreign_key_list(t.name) AS k WHERE k."table" = '{ops}' ORDER BY 1"#;
    const DELETES: &str = r"SELECT (regexp_matches(prosrc, 'DELETE FROM \S+\.(\w+ WHERE \w+)', 'g'))[1]
        FROM pg_proc JOIN pg_trigger ON tgfoid = pg_proc.oid
        WHERE tgrelid = '{ops}'::regclass AND tgname = 'remove_parts'";
    let sqlite = Backend::sqlite();
    for store in [db.store(), sqlite.store()] {
        store.migrate().await.unwrap();
    }
    let mut deletes = db.texts(DELETES).await;
    deletes.sort();
    assert!(deletes.len() > 10);
    assert_eq!(deletes, sqlite.texts(KEYS).await);
}
