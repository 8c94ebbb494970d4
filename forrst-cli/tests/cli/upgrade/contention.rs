//! A migration on PostgreSQL while others use the tables.

use std::{
    cell::{Cell, RefCell},
    fs,
};

use futures_util::future::join_all;
use serde_json::json;

use super::{WORK, client, site::Site};
use crate::support::{Server, eventually, soon};

const WAITING_MIGRATION: &str = "pg_locks WHERE mode = 'AccessExclusiveLock' AND NOT granted";

/// Each operation is given as its id and the result that it must have.
async fn assert_all_arrive(node: &Server, operations: &[(String, String)]) {
    let client = client(node);
    for (id, output) in operations {
        assert_eq!(soon(client.attach(WORK, id.as_str()).wait()).await.unwrap(), json!(output));
    }
}

/// How often the server has logged `text`.
fn logged(site: &Site, text: &str) -> usize {
    fs::read_to_string(site.cluster().data().with_file_name("log")).unwrap().matches(text).count()
}

#[tokio::test]
async fn all_that_was_acknowledged_under_load_and_in_an_open_transaction_arrives() {
    let Some(site) = Site::postgres().await else { return };
    let old = [site.old_node(&["--lease", "3s"]).await, site.old_node(&["--lease", "3s"]).await];
    let (watcher, open, busy) = (site.session().await, site.session().await, site.session().await);
    open.run("BEGIN").await;
    let acknowledged = RefCell::new(vec![(open.enqueue("open").await, "open".to_owned())]);
    let (upgraded, by_nodes) = (Cell::new(false), Cell::new(0));

    let callers = (0..6).map(async |caller| {
        let client = client(&old[caller % 2]);
        for number in 0..100_000 {
            let (output, too_late) = (format!("{caller}-{number}"), upgraded.get());
            let arguments = json!({"duration_ms": 50, "steps": 2, "output": output});
            match client.start(WORK, &arguments).await {
                Ok(handle) => {
                    assert!(!too_late, "an old node has accepted {output}");
                    acknowledged.borrow_mut().push((handle.id().to_string(), output));
                    by_nodes.set(by_nodes.get() + 1);
                }
                Err(error) => {
                    assert_eq!(error.code().unwrap().as_str(), "UNAVAILABLE", "{error}");
                    if too_late {
                        return;
                    }
                }
            }
        }
    });
    let application = async {
        for number in (0..100_000).take_while(|_| !upgraded.get()) {
            let output = format!("sql-{number}");
            let id = busy.enqueue(&output).await;
            acknowledged.borrow_mut().push((id, output));
            busy.run("SELECT pg_sleep(0.01)").await;
        }
    };
    let obstacle = async {
        // The old nodes go on working between two tries.
        watcher.sees(WAITING_MIGRATION).await;
        let before = by_nodes.get();
        eventually(async || by_nodes.get() > before + 30).await;
        let id = open.enqueue("still open").await;
        acknowledged.borrow_mut().push((id, "still open".into()));
        assert_eq!(site.format().await, 1);
        open.run("COMMIT").await;
    };
    let upgrade = async {
        eventually(async || by_nodes.get() > 30).await;
        let (new, ()) = tokio::join!(site.new_node(&["--lease", "3s"]), obstacle);
        upgraded.set(true);
        new
    };
    let (new, ..) = soon(async { tokio::join!(upgrade, join_all(callers), application) }).await;

    assert_all_arrive(&new, &acknowledged.take()).await;
    assert_eq!(site.number("SELECT count(*) FROM {}ops WHERE attempt <> 1").await, 0);
}

#[tokio::test]
async fn a_call_of_enqueue_that_began_before_the_migration_ends_after_it() {
    let Some(site) = Site::postgres().await else { return };
    let (holder, first, repeating) =
        (site.session().await, site.session().await, site.session().await);
    let earlier = repeating.enqueue("earlier").await;
    holder.hold_migrations().await;
    let mut migration = site.begin_migration();
    holder.sees_a_held_migration().await;
    let let_go = async {
        holder.sees("(SELECT FROM pg_locks WHERE NOT granted OFFSET 1) AS second").await;
        holder.let_go().await;
    };
    let (during, repeated, ()) =
        tokio::join!(first.enqueue("during"), repeating.enqueue("earlier"), let_go);
    assert!(soon(migration.wait()).await.unwrap().success());
    assert_eq!(repeated, earlier);
    assert_eq!(first.enqueue("during").await, during);
    let operations = [(earlier, "earlier".into()), (during, "during".into())];
    assert_all_arrive(&site.new_node(&[]).await, &operations).await;
}

#[tokio::test]
async fn a_deadlock_is_tried_again() {
    let Some(site) = Site::postgres().await else { return };
    let (watcher, open) = (site.session().await, site.session().await);
    // The session that looks for a deadlock first is the one that fails.
    watcher.run("ALTER ROLE forrst SET deadlock_timeout = '200ms'").await;
    open.run("SET deadlock_timeout = '1h'; BEGIN; SELECT FROM forrst.meta; SAVEPOINT unlocked")
        .await;
    let mut migration = site.begin_migration();
    let id = soon(async {
        loop {
            watcher.sees(WAITING_MIGRATION).await;
            let id = open.enqueue("open").await;
            if logged(&site, "deadlock detected") > 0 {
                return id;
            }
            open.run("ROLLBACK TO unlocked").await;
        }
    })
    .await;
    watcher.sees(WAITING_MIGRATION).await;
    open.run("COMMIT").await;
    assert!(soon(migration.wait()).await.unwrap().success());
    assert_all_arrive(&site.new_node(&["--no-migrate"]).await, &[(id, "open".into())]).await;
}

#[tokio::test]
async fn a_migration_that_waits_for_a_dump_does_not_freeze_the_others() {
    let Some(site) = Site::postgres().await else { return };
    let old = site.old_node(&[]).await;
    let (dump, application) = (site.session().await, site.session().await);
    dump.run(
        "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
         LOCK forrst.meta, forrst.operations, forrst.large_arguments, forrst.steps,
             forrst.inline_keys, forrst.logs, forrst.messages IN ACCESS SHARE MODE",
    )
    .await;
    application.run("SET lock_timeout = '3s'").await;
    let mut migration = site.begin_migration();
    let mut operations = Vec::new();
    for output in ["a", "b", "c"] {
        application.sees(WAITING_MIGRATION).await;
        operations.push((application.enqueue(output).await, output.to_owned()));
        assert_all_arrive(&old, &operations).await;
    }
    assert_eq!((migration.try_wait().unwrap(), site.format().await), (None, 1));

    dump.run("COMMIT").await;
    assert!(soon(migration.wait()).await.unwrap().success());
    assert_all_arrive(&site.new_node(&["--no-migrate"]).await, &operations).await;
}
