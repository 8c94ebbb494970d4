//! The way to release 0.2 and back, with the commands that docs/upgrading.md gives.

use std::{env, fs, path::Path, process::Stdio};

use forrst_client::Status;
use serde_json::json;
use tokio::process::Command;

use super::site::{SERVE, Site};
use crate::support::{Server, WORK, exits, fails};

const PAGE: &str = include_str!("../../../../docs/upgrading.md");

/// The page's one command that begins with `start`, in a shell whose `forrst` is today's.
fn from_page(site: &Site, start: &str) -> Command {
    let found = Vec::from_iter(PAGE.split('`').filter(|it| it.starts_with(start)));
    let [line] = found[..] else { panic!("the page has these commands for {start}: {found:?}") };
    let mut path = vec![Path::new(env!("CARGO_BIN_EXE_forrst")).parent().unwrap().to_owned()];
    if site.store.starts_with("postgres:") {
        path.push(site.cluster().program("psql").parent().unwrap().to_owned());
    }
    path.extend(env::split_paths(&env::var_os("PATH").unwrap()));
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", line]).stdin(Stdio::null()).kill_on_drop(true).current_dir(&site.folder);
    shell.env_clear().env("PATH", env::join_paths(path).unwrap()).env("FORRST_STORE", &site.store);
    shell
}

/// The store's definitions and rows, which a restore may put in another order.
async fn contents(site: &Site) -> Vec<String> {
    let mut lines = site.dump().await;
    lines.sort();
    lines
}

async fn submit(node: &Server, key: &str) -> String {
    let arguments = json!({"steps": 2, "output": key}).to_string();
    node.text(&["call", WORK, &arguments, "--key", key, "--detach"]).await
}

/// What release 0.1 leaves in the store.
struct OldWork {
    finished: String,
    interrupted: String,
    queued: String,
}

impl OldWork {
    async fn leave(site: &Site) -> Self {
        let old = site.old_node(&["--workers", "1", "--drain", "100ms", "--grace", "100ms"]).await;
        let finished = submit(&old, "finished").await;
        assert_eq!(old.json(&["wait", &finished]).await, "finished");
        let interrupted = old.text(&["call", "conformance.mailbox", "--detach"]).await;
        old.text(&["send", &interrupted, "note", r#""before""#]).await;
        old.reaches(&interrupted, |record| record.status == Status::Processing).await;
        let queued = submit(&old, "queued").await;
        old.terminate().await;
        Self { finished, interrupted, queued }
    }

    /// Finishes it all, with a message that says who did.
    async fn finish(&self, node: &Server, by: &str) {
        node.text(&["send", &self.interrupted, "note", &json!(by).to_string()]).await;
        node.text(&["send", &self.interrupted, "stop"]).await;
        assert_eq!(node.json(&["wait", &self.interrupted]).await, json!(["before", by]));
        for (id, key) in [(&self.finished, "finished"), (&self.queued, "queued")] {
            assert_eq!(node.json(&["wait", id]).await, key);
            assert_eq!(&submit(node, key).await, id);
        }
    }

    /// Has release 0.2 finish it and do work of its own, and returns the id of that.
    async fn go_on(&self, site: &Site) -> String {
        let new = site.new_node(&[]).await;
        self.finish(&new, "0.2").await;
        let later = submit(&new, "later").await;
        assert_eq!(new.json(&["wait", &later]).await, "later");
        new.text(&["call", "conformance.file", r#"{"bytes": 1000}"#]).await;
        let sleep = ["call", "conformance.sleep", r#"{"duration_ms": 3600000}"#, "--detach"];
        new.reaches(&new.text(&sleep).await, |record| record.waiting.is_some()).await;
        new.terminate().await;
        assert_eq!(site.format().await, 2);
        later
    }

    async fn finish_after_going_back(&self, old: &Server, later: &str) {
        self.finish(old, "0.1").await;
        assert_eq!(old.listed(&[]).await.len(), 3);
        fails(1, &mut old.command(&["status", later]), "ASYNC_OPERATION_NOT_FOUND").await;
        let again = submit(old, "later").await;
        assert_ne!(again, later);
        assert_eq!(old.json(&["wait", &again]).await, "later");
    }
}

#[tokio::test]
async fn the_release_finishes_its_work_in_a_restored_file() {
    let Some(site) = Site::sqlite().await else { return };
    let work = OldWork::leave(&site).await;
    let before = contents(&site).await;
    exits(0, &mut from_page(&site, "forrst backup ")).await;
    exits(0, &mut from_page(&site, "forrst migrate --store ")).await;
    let later = work.go_on(&site).await;

    exits(0, &mut from_page(&site, "forrst restore ")).await;
    assert_eq!(contents(&site).await, before);
    work.finish_after_going_back(&site.old_node(&[]).await, &later).await;
}

#[tokio::test]
async fn the_release_finishes_its_work_in_a_restored_schema() {
    let Some(mut site) = Site::postgres().await else { return };
    let admin = site.session().await;
    admin
        .run(
            "DROP SCHEMA forrst CASCADE;
             CREATE ROLE owner LOGIN; CREATE ROLE service LOGIN; CREATE ROLE app LOGIN;
             GRANT CREATE ON DATABASE postgres TO owner",
        )
        .await;
    site.store = site.url_of("owner");
    exits(0, &mut site.old(&["migrate"])).await;
    let grants = "GRANT USAGE ON SCHEMA forrst TO service, app;
        GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA forrst TO service;
        ALTER DEFAULT PRIVILEGES IN SCHEMA forrst
            GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO service;
        GRANT EXECUTE ON FUNCTION forrst.enqueue TO app";
    site.session_of("owner").await.run(grants).await;
    let work = OldWork::leave(&site).await;
    let before = contents(&site).await;
    exits(0, &mut from_page(&site, "pg_dump --schema ")).await;
    site.migrate().await;
    let later = work.go_on(&site).await;

    // A restore that fails at its very end changes nothing.
    let backup = site.folder.path().join("before-0.2.sql");
    let (dump, migrated) = (fs::read_to_string(&backup).unwrap(), site.dump().await);
    fs::write(&backup, format!("{dump}\nSELECT 1 / 0;\n")).unwrap();
    exits(3, &mut from_page(&site, "psql ")).await;
    site.assert_unchanged(&migrated).await;
    fs::write(&backup, dump).unwrap();

    exits(0, &mut from_page(&site, "psql ")).await;
    assert_eq!(contents(&site).await, before);
    let mut serve = site.old(&SERVE);
    serve.arg("--no-migrate").env("FORRST_STORE", site.url_of("service"));
    let old = Server::spawn(&mut serve).await;
    work.finish_after_going_back(&old, &later).await;
    let enqueued = site.session_of("app").await.enqueue("in SQL").await;
    assert_eq!(old.json(&["wait", &enqueued]).await, "in SQL");
}
