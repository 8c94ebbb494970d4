//! A migration that is killed part way.

use std::fs;

use serde_json::json;

use super::site::Site;
use crate::support::{eventually, soon};

/// Leaves a finished operation and a pending one, and returns their ids.
async fn fill(site: &Site) -> [String; 2] {
    let old = site.old_node(&[]).await;
    let finished = old.detach(r#"{"steps": 2, "output": 0}"#).await;
    old.text(&["wait", &finished]).await;
    old.terminate().await;
    let old = site.old_node(&["--workers", "0"]).await;
    let pending = old.detach(r#"{"steps": 2, "output": 1}"#).await;
    old.terminate().await;
    [finished, pending]
}

/// The release can still use the store, and then the upgrade succeeds.
async fn assert_usable(site: &Site, ids: &[String; 2]) {
    let old = site.old_node(&["--workers", "0"]).await;
    let later = old.detach(r#"{"output": 2}"#).await;
    old.terminate().await;
    let new = site.new_node(&[]).await;
    for (output, id) in ids.iter().chain([&later]).enumerate() {
        assert_eq!(new.json(&["wait", id]).await, json!(output));
    }
}

#[tokio::test]
async fn a_killed_migration_leaves_the_schema_as_it_was() {
    let Some(site) = Site::postgres().await else { return };
    let ids = fill(&site).await;
    let (before, holder) = (site.dump().await, site.session().await);
    holder.hold_migrations().await;
    let mut migration = site.begin_migration();
    holder.sees_a_held_migration().await;
    migration.kill().await.unwrap();
    holder.let_go().await;
    // The dump waits for the locks, and so for the server to notice.
    site.assert_unchanged(&before).await;
    assert_usable(&site, &ids).await;
}

/// Copies the finished operation until the migration is far too large for SQLite's cache.
fn inflate(site: &Site) {
    let file = site.file();
    let names = "SELECT group_concat(name) FROM pragma_table_info('forrst_operations')
                 WHERE name NOT IN ('seq', 'id', 'idempotency_key', 'arguments')";
    let names: String = file.query_row(names, [], |row| row.get(0)).unwrap();
    let copy = format!(
        "WITH RECURSIVE copies (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copies WHERE n < 30000)
         INSERT INTO forrst_operations (id, arguments, {names})
         SELECT randomblob(16), json_object('output', hex(zeroblob(500))), {names}
         FROM copies, (SELECT * FROM forrst_operations WHERE status = 'completed' LIMIT 1)"
    );
    assert_eq!(file.execute(&copy, []).unwrap(), 30_000);
}

#[tokio::test]
async fn a_killed_migration_leaves_the_file_as_it_was() {
    let Some(site) = Site::sqlite().await else { return };
    let ids = fill(&site).await;
    inflate(&site);
    let before = site.dump().await;
    let log = site.folder.path().join("forrst.db-wal");
    assert!(!log.exists());

    let mut migration = site.begin_migration();
    eventually(async || fs::metadata(&log).is_ok_and(|it| it.len() > 1 << 20)).await;
    soon(migration.kill()).await.unwrap();

    let verdict = site.file().query_row("PRAGMA integrity_check", [], |row| row.get(0));
    assert_eq!(verdict, Ok("ok".to_owned()));
    site.assert_unchanged(&before).await;
    assert_usable(&site, &ids).await;
    assert_eq!(site.number("SELECT count(*) FROM {}ops").await, 30_003);
}
