//! A released binary that meets a store of format 2, since it was left running or is started again.

use std::fs;

use forrst_client::{Client, Error, Function, Status};
use futures_util::TryStreamExt;
use rustix::process::{Pid, test_kill_process};
use serde_json::{Value, json};

use super::{
    WORK, client,
    site::{SERVE, Site},
};
use crate::support::{Server, eventually, fails};

const MAILBOX: Function<Value, Value> = Function::new("conformance.mailbox", "1.0.0");
const COUNT: Function<Value, Value> = Function::new("conformance.count", "1.0.0");

/// Each command notes its process, and only its first start does not end.
const COMMANDS: &str = r#"
    lease = "3s"
    drain = "100ms"
    grace = "1s"
    state-dir = "state"
    [commands.once]
    run = ["sh", "-c", "test -e once && exit; echo $$ > once; exec sleep 600"]
    [commands.twice]
    run = ["sh", "-c", "test -e twice && exec echo $FORRST_ATTEMPT; echo $$ > twice; exec sleep 600"]
    attempts = 2
"#;
const CONFIG: [&str; 2] = ["--config", "forrst.toml"];

async fn get(server: &Server, path: &str) -> (u16, String) {
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    let response = http.get(format!("http://{}{path}", server.address)).send().await.unwrap();
    (response.status().as_u16(), response.text().await.unwrap())
}

async fn handlers(server: &Server) -> f64 {
    let (_, metrics) = get(server, "/metrics").await;
    let gauges = metrics.lines().filter(|line| line.starts_with("forrst_attempts_running"));
    gauges.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
}

async fn process_of(site: &Site, command: &str) -> Pid {
    let read = || fs::read_to_string(site.folder.path().join(command)).ok()?.trim().parse().ok();
    eventually(async || read().is_some()).await;
    Pid::from_raw(read().unwrap()).unwrap()
}

/// Tries all that a caller can do with the store.
async fn assert_unavailable(old: &Client, running: &str, failed: &str) {
    let (running, failed) = (old.attach_raw(running), old.attach_raw(failed));
    let (none, counter) = (json!({}), json!({"name": "n"}));
    let answers: [(&str, Result<(), Error>); 12] = [
        ("start", old.start(WORK, &none).await.map(drop)),
        ("repeat", old.start(MAILBOX, &none).idempotency_key("mailbox").await.map(drop)),
        ("keyed call", old.call(COUNT, &counter).idempotency_key("k").await.map(drop)),
        ("status", running.status().await.map(drop)),
        ("logs", running.logs().page().await.map(drop)),
        ("send", running.send("stop", &"from the old node").await.map(drop)),
        ("cancel", running.cancel().await.map(drop)),
        ("kill", running.kill().await.map(drop)),
        ("retry", failed.retry().await.map(drop)),
        ("delete", failed.delete().await),
        ("list", old.list().try_next().await.map(drop)),
        ("stats", old.stats().await.map(drop)),
    ];
    let code = |answer: &Result<(), Error>| Some(answer.as_ref().err()?.code()?.to_string());
    let wrong = answers.iter().filter(|(_, it)| code(it).as_deref() != Some("UNAVAILABLE"));
    let wrong = Vec::from_iter(wrong);
    assert!(wrong.is_empty(), "{wrong:#?}");
}

async fn a_node_that_is_left_running_is_harmless(site: Site) {
    fs::write(site.folder.path().join("forrst.toml"), COMMANDS).unwrap();
    let old = site.old_node(&CONFIG).await;
    let caller = client(&old);
    let failed = old.detach(r#"{"fail": {"code": "BROKEN", "message": "on purpose"}}"#).await;
    fails(1, &mut old.command(&["wait", &failed]), "BROKEN").await;
    let mailbox = caller.start(MAILBOX, &json!({})).idempotency_key("mailbox").await.unwrap();
    mailbox.send("note", &"before").await.unwrap();
    eventually(async || mailbox.status().await.unwrap().status == Status::Processing).await;
    let mailbox = mailbox.id().as_str();
    let once = old.text(&["call", "once", "--detach"]).await;
    let twice = old.text(&["call", "twice", "--detach"]).await;
    let processes = [process_of(&site, "once").await, process_of(&site, "twice").await];
    assert_eq!((get(&old, "/healthz").await.0, handlers(&old).await), (200, 3.0));

    site.migrate().await;
    let migrated = site.dump().await;
    let lease_end = site.number("SELECT min(due_at) FROM {}ops WHERE phase = 'running'").await;
    assert_unavailable(&caller, mailbox, &failed).await;
    eventually(async || get(&old, "/healthz").await.0 == 503).await;
    eventually(async || processes.iter().all(|it| test_kill_process(*it).is_err())).await;
    eventually(async || handlers(&old).await == 0.0).await;
    assert_unavailable(&caller, mailbox, &failed).await;
    site.assert_unchanged(&migrated).await;

    let new = site.new_node(&CONFIG).await;
    new.text(&["send", mailbox, "note", r#""after""#]).await;
    new.text(&["send", mailbox, "stop"]).await;
    assert_eq!(new.json(&["wait", mailbox]).await, json!(["before", "after"]));
    assert_eq!(new.json(&["status", mailbox]).await["attempt"], 1);
    assert_eq!(new.json(&["wait", &twice]).await["stdout"], "1\n");
    fails(1, &mut new.command(&["wait", &once]), "WORKER_LOST").await;
    let first_end = "SELECT min(finished_at) FROM {}ops WHERE coalesce(error_code, '') <> 'BROKEN'";
    assert!(site.number(first_end).await >= lease_end);

    new.terminate().await;
    let finished = site.dump().await;
    assert_eq!(get(&old, "/healthz").await.0, 503);
    old.terminate().await;
    site.assert_unchanged(&finished).await;
}

#[tokio::test]
async fn a_node_that_is_left_running_on_sqlite_is_harmless() {
    let Some(site) = Site::sqlite().await else { return };
    a_node_that_is_left_running_is_harmless(site).await;
}

#[tokio::test]
async fn a_node_that_is_left_running_on_postgresql_is_harmless() {
    let Some(site) = Site::postgres().await else { return };
    a_node_that_is_left_running_is_harmless(site).await;
}

async fn the_release_refuses_format_2(site: Site, cause: &str) {
    let new = site.new_node(&["--workers", "0"]).await;
    new.detach("{}").await;
    new.terminate().await;
    let before = site.dump().await;
    for arguments in [&SERVE[..], &["migrate"]] {
        fails(1, &mut site.old(arguments), cause).await;
    }
    site.assert_unchanged(&before).await;
}

#[tokio::test]
async fn the_release_refuses_a_file_of_format_2() {
    let Some(site) = Site::sqlite().await else { return };
    the_release_refuses_format_2(site, "Invalid column type Real").await;
}

#[tokio::test]
async fn the_release_refuses_a_schema_of_format_2() {
    let Some(site) = Site::postgres().await else { return };
    the_release_refuses_format_2(site, "it has format 2, from a newer release").await;
}
