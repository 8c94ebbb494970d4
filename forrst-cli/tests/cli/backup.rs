//! A SQLite store is backed up while it is served, and restored after any kind of stop.

use std::fs;

use tempfile::TempDir;

use crate::support::{Server, WORK, exits, fails, forrst};

fn files(folder: &TempDir) -> Vec<String> {
    let names = fs::read_dir(folder).unwrap().map(|it| it.unwrap().file_name().into_string());
    let mut names: Vec<_> = names.map(Result::unwrap).collect();
    names.sort();
    names
}

async fn succeeds(folder: &TempDir, arguments: &[&str]) {
    exits(0, forrst(arguments).current_dir(folder)).await;
}

/// A server with one operation from before the backup `copy.db`, and three from after it.
async fn backed_up(folder: &TempDir) -> Server {
    let server = Server::start(folder, &[]).await;
    server.text(&["call", WORK, r#"{"output": "before"}"#, "--key", "k"]).await;
    succeeds(folder, &["backup", "copy.db"]).await;
    for _ in 0..3 {
        server.text(&["call", WORK, r#"{"steps": 2}"#]).await;
    }
    server
}

async fn assert_is_the_backup(folder: &TempDir) {
    let server = Server::start(folder, &["--workers", "0"]).await;
    assert_eq!(server.text(&["list"]).await.lines().count(), 1);
    let replayed = server.text(&["call", WORK, r#"{"output": "before"}"#, "--key", "k"]).await;
    assert_eq!(replayed, r#""before""#);
}

#[cfg(unix)]
#[tokio::test]
async fn a_clean_stop_leaves_one_file_so_a_backup_can_be_copied_over_it() {
    for _ in 0..8 {
        let folder = TempDir::new().unwrap();
        let server = backed_up(&folder).await;
        server.text(&["stats"]).await;
        server.terminate().await;
        assert_eq!(files(&folder), ["copy.db", "forrst.db"]);
        fs::copy(folder.path().join("copy.db"), folder.path().join("forrst.db")).unwrap();
        assert_is_the_backup(&folder).await;
    }
}

#[tokio::test]
async fn a_restore_after_a_crash_is_whole_whatever_has_become_of_the_store() {
    let mishaps: [fn(&std::path::Path); 3] = [
        |_| {},
        |store| fs::write(store, [7; 9000]).unwrap(),
        |store| fs::remove_file(store).unwrap(),
    ];
    for mishap in mishaps {
        let folder = TempDir::new().unwrap();
        backed_up(&folder).await.process.kill().await.unwrap();
        assert!(files(&folder).contains(&"forrst.db-wal".into()));
        mishap(&folder.path().join("forrst.db"));
        succeeds(&folder, &["restore", "copy.db"]).await;
        assert_eq!(files(&folder), ["copy.db", "forrst.db"]);
        assert_is_the_backup(&folder).await;
    }
}

#[tokio::test]
async fn a_backup_after_a_crash_has_what_only_the_wal_held() {
    let folder = TempDir::new().unwrap();
    backed_up(&folder).await.process.kill().await.unwrap();
    succeeds(&folder, &["backup", "late.db"]).await;
    succeeds(&folder, &["restore", "late.db", "--store", "other.db"]).await;
    let server = Server::start(&folder, &["--store", "other.db"]).await;
    assert_eq!(server.text(&["list"]).await.lines().count(), 4);
}

#[tokio::test]
async fn what_would_lose_data_is_refused_and_changes_nothing() {
    let folder = TempDir::new().unwrap();
    let server = backed_up(&folder).await;
    let copy = fs::read(folder.path().join("copy.db")).unwrap();
    fs::write(folder.path().join("half.db"), &copy[..copy.len() / 2]).unwrap();
    fs::write(folder.path().join("empty.db"), "").unwrap();
    let before = files(&folder);
    for (arguments, cause) in [
        ("restore copy.db", "is in use; stop"),
        ("restore forrst.db", "is the store itself"),
        ("restore half.db", "malformed"),
        ("restore empty.db", "holds no Forrst store"),
        ("restore missing.db", "missing.db: No such file"),
        ("backup copy.db", "exists; remove it"),
        ("backup forrst.db", "exists; remove it"),
        ("backup new.db --store missing.db", "missing.db: No such file"),
        ("backup new.db --store postgres://app@127.0.0.1/app", "pg_dump"),
    ] {
        fails(1, forrst(arguments.split(' ')).current_dir(&folder), cause).await;
        assert_eq!(files(&folder), before, "{arguments}");
    }
    assert_eq!(server.text(&["list"]).await.lines().count(), 4);
}

#[tokio::test]
async fn a_migration_leaves_one_file() {
    let folder = TempDir::new().unwrap();
    succeeds(&folder, &["migrate"]).await;
    assert_eq!(files(&folder), ["forrst.db"]);
}
