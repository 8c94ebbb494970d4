//! `forrst schedules`, `forrst pause` and `forrst resume`, and schedules in the config file.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::*;

/// The server's only schedule.
async fn only(server: &Server, flags: &[&str]) -> Value {
    let mut list = server.json(&[&["schedules"], flags].concat()).await;
    assert_eq!(list["schedules"].as_array().unwrap().len(), 1, "{list}");
    list["schedules"][0].take()
}

#[tokio::test]
async fn a_paused_function_accepts_and_starts_nothing_until_it_is_resumed() {
    let (server, _folder) = server().await;
    assert_eq!(server.json(&["pause", WORK]).await, json!({"paused": true}));
    let id = server.detach(r#"{"output": 7}"#).await;
    // A later call of another function has run, so the workers have passed this one over.
    server.text(&["call", "conformance.sleep", r#"{"duration_ms": 1}"#]).await;
    let line = server.text(&["watch", "--once", "--function", WORK]).await;
    assert!(line.contains("pending (waiting for its function to be resumed)"), "{line}");
    assert_eq!(server.json(&["schedules"]).await["paused_functions"], json!([WORK]));
    assert_eq!(server.json(&["resume", WORK]).await, json!({"paused": false}));
    assert_eq!(server.json(&["wait", &id]).await, 7);
    fails(1, &mut server.command(&["pause", "no.such"]), "no.such").await;
}

#[tokio::test]
async fn a_schedule_is_set_listed_run_paused_and_deleted() {
    let (server, _folder) = server().await;
    let set = [
        "schedules",
        "set",
        "nightly",
        WORK,
        r#"{"output": 9007199254740993}"#,
        "--cron",
        "30 2 29 2 *",
    ];
    let rules = ["--timezone", "Europe/Berlin", "--missed", "all", "--overlap", "allow"];
    let state = server.json(&[&set[..], &rules, &["--function-version", "1.0.0"]].concat()).await;
    assert_eq!(["missed", "overlap", "version"].map(|it| &state[it]), ["all", "allow", "1.0.0"]);
    let listed = only(&server, &["--upcoming", "2", "--after", "2200-01-01T00:00Z"]).await;
    assert_eq!(listed["upcoming"][0].as_str().unwrap()[..10], *"2204-02-29");
    assert_eq!(listed["upcoming"][1].as_str().unwrap()[..10], *"2208-02-29");
    assert_eq!(listed["timezone"], "Europe/Berlin");

    assert_eq!(server.text(&["schedules", "run", "nightly", "--wait"]).await, "9007199254740993");
    let id = server.text(&["schedules", "run", "nightly"]).await;
    assert_eq!(server.listed(&["--label", "schedule=nightly"]).await[0], id);
    for (verb, paused) in [("pause", true), ("resume", false)] {
        assert_eq!(server.json(&["schedules", verb, "nightly"]).await, json!({"paused": paused}));
        assert_eq!(only(&server, &[]).await["paused"], paused);
    }
    #[cfg(target_os = "linux")]
    if let Some(shown) = server.on_terminal("schedules").await {
        assert!(shown.contains("cron        30 2 29 2 * in Europe/Berlin\n"), "{shown}");
    }
    assert_eq!(server.json(&["schedules", "delete", "nightly"]).await, json!({"deleted": true}));
    for verb in ["delete", "run", "pause", "resume"] {
        fails(1, &mut server.command(&["schedules", verb, "nightly"]), "error: NOT_FOUND").await;
    }
}

#[tokio::test]
async fn a_bad_schedule_is_refused_with_its_cause() {
    let (server, _folder) = server().await;
    for (code, words, cause) in [
        (2, &[WORK][..], "--cron"),
        (2, &[WORK, "--cron", "@daily", "--every", "1h"], "cannot be used with"),
        (2, &[WORK, "--every", "0s"], "positive duration"),
        (2, &[WORK, "--every", "1h", "--missed", "some"], "latest"),
        (2, &[WORK, "{a}", "--every", "1h"], "not JSON"),
        (1, &[WORK, "--cron", "0 0 30 2 *"], "never"),
        (1, &[WORK, "--cron", "@daily", "--timezone", "Berlin"], "Europe/Berlin"),
        (1, &[WORK, r#"{"steps": 1001}"#, "--every", "1h"], "steps"),
        (1, &["no.such", "--every", "1h"], "no.such"),
    ] {
        fails(code, server.command(&["schedules", "set", "bad"]).args(words), cause).await;
    }
    fails(2, &mut server.command(&["schedules", "--upcoming", "101"]), "100").await;
    fails(2, &mut server.command(&["schedules", "--upcoming", "2", "run", "bad"]), "list").await;
    assert_eq!(server.json(&["schedules"]).await["schedules"], json!([]));
}

#[tokio::test]
async fn connection_flags_stand_before_or_after_the_subcommand() {
    let (server, _folder) = server().await;
    let (url, set) = (server.url(), ["set", "hourly", WORK, "--every", "1h"]);
    for words in [[&["--url", &url], &set[..]], [&set, &["--url", &url]]] {
        let mut command = forrst(["schedules"]);
        let (out, _) = exits(0, command.args(words.concat()).env("FORRST_URL", "nonsense")).await;
        assert_eq!(out.parse::<Value>().unwrap()["name"], "hourly");
    }
    for words in [&["schedules"][..], &["schedules", "run", "hourly"]] {
        fails(2, forrst(words).env("FORRST_TOKEN", "some"), "--url or FORRST_URL").await;
    }
}

#[tokio::test]
async fn a_schedule_in_the_config_file_ticks_and_only_the_file_changes_it() {
    let folder = TempDir::new().unwrap();
    let config = r#"
        [schedules."often.enough"]
        function = "conformance.work"
        version = "1.0.0"
        arguments = { output = [7, "é"] }
        every = "50ms"
        missed = "skip"
        overlap = "allow"
    "#;
    fs::write(folder.path().join("forrst.toml"), config).unwrap();
    let server = Server::start(&folder, &["--config", "forrst.toml"]).await;
    let ticks = async || server.listed(&["--label", "schedule=often.enough"]).await;
    eventually(async || ticks().await.len() >= 2).await;
    assert_eq!(server.json(&["wait", &ticks().await[0]]).await, json!([7, "é"]));
    let state = only(&server, &[]).await;
    assert_eq!(["missed", "overlap", "version"].map(|it| &state[it]), ["skip", "allow", "1.0.0"]);

    for words in [&["delete", "often.enough"][..], &["set", "often.enough", WORK, "--every", "1h"]]
    {
        fails(1, server.command(&["schedules"]).args(words), "CONFLICT").await;
    }
    assert_eq!(server.json(&["schedules", "pause", "often.enough"]).await["paused"], true);
}
