//! Config and tokens files as people write them. Each is understood, or the cause is named.

use std::{fs, process::Stdio};

use tempfile::{TempDir, tempdir};
use tokio::{io::AsyncReadExt, process::Command};

use crate::support::{Server, WORK, exits, fails, serve};

fn serving(folder: &TempDir, config: &str) -> Command {
    fs::write(folder.path().join("forrst.toml"), config).unwrap();
    let mut command = serve(folder, &["--config", "forrst.toml"]);
    command.env("HOME", folder.path().join("home")).env("RUST_LOG", "info").stderr(Stdio::piped());
    command
}

/// Stops the server, and returns its log.
async fn log_of(mut server: Server) -> String {
    let (mut log, mut text) = (server.process.stderr.take().unwrap(), String::new());
    server.terminate().await;
    log.read_to_string(&mut text).await.unwrap();
    text
}

#[tokio::test]
async fn a_key_that_has_no_effect_gets_one_warning_with_its_line_and_the_server_starts() {
    let config = r#"[commands.a]
        run = ["echo hello"]
        backoff = "1m"
        [commands.a.arguments.x]
        type = "string"
        patern = "^a$"
        max_length = 5
        timeout = "10m"
        [commands.b]
        run = ["echo", "a", ">", "out"]
        [commands.b.env]
        DATA = "${HOME}/data"
        working_dir = "."
        [commands.b.arguments]
        messages = true"#;
    let folder = tempdir().unwrap();
    let log = log_of(Server::spawn(&mut serving(&folder, config)).await).await;
    let expected = [
        ("2: commands.a.run: ", "no shell splits it"),
        ("3: commands.a.backoff: ", "set attempts too"),
        ("6: commands.a.arguments.x.patern: ", "did you mean pattern?"),
        ("7: commands.a.arguments.x.max_length: ", "did you mean maxLength?"),
        ("8: commands.a.arguments.x.timeout: ", "move it above the heading"),
        ("10: commands.b.run: ", "no shell is involved"),
        ("12: commands.b.env.DATA: ", "pass_env"),
        ("13: commands.b.env.working_dir: ", "move it above the heading"),
        ("15: commands.b.arguments.messages: ", "move it above the heading"),
    ];
    for (place, advice) in expected {
        let place = format!("forrst.toml:{place}");
        assert!(log.lines().any(|it| it.contains(&place) && it.contains(advice)), "{place}\n{log}");
    }
    assert_eq!(log.matches("WARN").count(), expected.len(), "{log}");
}

#[tokio::test]
async fn a_refusal_says_what_to_write() {
    let command = |line: &str| format!("[commands.a]\nrun = ['true']\n{line}");
    for (config, advice) in [
        (command("arguments.n = { type = 'int' }"), "write type = \"integer\""),
        (
            command("arguments.n = { type = 'array', items.type = 'Str' }"),
            "write type = \"string\"",
        ),
        (command("arguments.n = { type = 'string', required = false }"), "unless it has a default"),
        (command("arguments.n = 'string'"), "such as { type = \"string\" }"),
        (command(r#"arguments.n.pattern = "^\w+$""#), "'single quotes'"),
        (command("[commands.a.arguments]\ntimeout = '1m'"), "move it above the heading"),
        (command("workers = 2"), "belongs above the first [heading]"),
        (command("timout = '1m'"), "did you mean timeout?"),
        (command("timeout = '1 month'"), "write days"),
        (command("backoff = { first = '1h', cap = '1m' }"), "longer than the cap"),
        ("workers: 2".into(), "KEY = VALUE"),
        (
            "store = '${FORRST_TEST_UNSET}'".into(),
            "forrst.toml:1: store: the environment variable FORRST_TEST_UNSET is not set",
        ),
    ] {
        let folder = tempdir().unwrap();
        fails(1, &mut serving(&folder, &config), advice).await;
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
    fails(1, serve(&tempdir().unwrap(), &[]).current_dir("/").env("FORRST_STORE", ""), "is empty")
        .await;
}

#[tokio::test]
async fn variables_the_home_folder_durations_and_a_script_beside_the_file_are_understood() {
    let config = r#"store = "${DATABASE_URL}"
        state-dir = "~/state"
        retention = "1.5d"
        [commands.job]
        run = ["job.sh"]
        timeout = "1 Hour"
        retention = "7D"
        [commands.again]
        run = ["~/job.sh", "fail"]
        attempts = 2
        backoff = "1H""#;
    let folder = tempdir().unwrap();
    let script = r#"mkdir home; printf '#!/bin/sh\necho "$FORRST_STATE_DIR"; [ -z "$1" ]\n' > job.sh
                    chmod +x job.sh; cp job.sh home"#;
    exits(0, Command::new("sh").args(["-ec", script]).current_dir(&folder)).await;
    let server = Server::spawn(serving(&folder, config).env("DATABASE_URL", "real.db")).await;
    let result = server.json(&["call", "job"]).await;
    assert!(result["stdout"].as_str().unwrap().contains("/home/state/"), "{result}");
    let id = server.text(&["call", "again", "--detach"]).await;
    crate::support::eventually(async || {
        server.json(&["status", &id]).await["last_error"].is_object()
    })
    .await;
    let log = log_of(server).await;
    assert!(log.contains("the command succeeded") && !log.contains("WARN"), "{log}");
    // The default would be a second, and up to a fifth is taken off.
    let minutes = log.split_once("delay=\"").unwrap().1.split_once('m').unwrap().0;
    assert!(minutes.parse::<u32>().is_ok_and(|it| it >= 48) || minutes.starts_with("1h"), "{log}");
    let names = folder.path().read_dir().unwrap().map(|it| it.unwrap().file_name());
    let names = std::collections::BTreeSet::from_iter(names);
    assert_eq!(Vec::from_iter(names), ["forrst.toml", "home", "job.sh", "real.db"]);

    let server = Server::spawn(serving(&folder, "").arg("--store=~/flag.db")).await;
    assert!(folder.path().join("home/flag.db").is_file());
    drop(server);
}

#[tokio::test]
async fn a_store_that_was_made_under_a_variables_name_is_still_used() {
    let folder = tempdir().unwrap();
    let server = Server::spawn(&mut serving(&folder, "store = 'old.db'")).await;
    let id = server.detach("{}").await;
    server.terminate().await;
    fs::rename(folder.path().join("old.db"), folder.path().join("${URL}")).unwrap();
    let server = Server::spawn(serving(&folder, "store = '${URL}'").env("URL", "new.db")).await;
    assert_eq!(server.json(&["status", &id]).await["operation_id"], id);
    assert!(log_of(server).await.contains("is not expanded"));
}

#[tokio::test]
async fn a_heading_a_comment_or_a_separator_never_becomes_a_token() {
    let tokens = "API tokens\nTOKEN CALLER [admin]\n----- ------\n// staging\n\
                  first-token, alice\n\"second-token\" 'bob';  admin\ntoken carol\n";
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("tokens"), tokens).unwrap();
    let server = Server::spawn(&mut serving(&folder, "tokens = 'tokens'")).await;
    for word in ["API", "TOKEN", "-----", "//", "first-token,", "\"second-token\""] {
        fails(1, server.command(&["list"]).env("FORRST_TOKEN", word), "UNAUTHORIZED").await;
    }
    let id = server.text(&["call", WORK, "--detach", "--token", "first-token"]).await;
    server.json(&["status", &id, "--token", "second-token"]).await;
    fails(1, &mut server.command(&["status", &id, "--token", "token"]), "NOT_FOUND").await;
    let log = log_of(server).await;
    assert!((1..=7).all(|line| log.contains(&format!("tokens: line {line}: "))), "{log}");
    assert!(!log.contains("-token"), "{log}");

    for (line, cause) in [
        ("first-token,alice", "with spaces between"),
        ("first-token = admin", "with spaces between"),
        ("Bearer first-token", "without the word Bearer"),
        ("${API_TOKEN} alice", "placeholder"),
        ("TOKEN CALLER", "lists no token"),
    ] {
        fs::write(folder.path().join("tokens"), line).unwrap();
        let said = fails(1, &mut serving(&folder, "tokens = 'tokens'"), cause).await;
        assert!(!said.contains("first-token"), "{said}");
    }
}

#[tokio::test]
async fn a_setting_that_has_slid_among_a_schedules_arguments_gets_a_warning() {
    let config = r#"[commands.a]
        run = ["echo", "{timezone}"]
        arguments.timezone = { type = "string" }
        [schedules.meant]
        function = "a"
        cron = "@yearly"
        arguments = { timezone = "UTC" }
        [schedules.slid]
        function = "a"
        cron = "@yearly"
        [schedules.slid.arguments]
        timezone = "Europe/Berlin""#;
    let folder = tempdir().unwrap();
    let log = log_of(Server::spawn(&mut serving(&folder, config)).await).await;
    assert!(log.contains("forrst.toml:12: schedules.slid.arguments.timezone: "), "{log}");
    assert!(!log.contains("schedules.meant"), "{log}");
}
