//! The client commands of the released binary, and so the released client, against today's server.

use std::{path::PathBuf, process::Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, BufReader, Lines},
    process::{Child, ChildStdout, Command},
};

use super::site::released;
use crate::support::{ENDLESS, Server, WORK, exits, fails, serve, soon};

const SECRET: &str = "only the callbacks of this test are signed with it";

/// The ways in which the release's commands reach a server. They have no JSON-RPC over HTTP.
#[derive(Clone, Copy)]
enum Way {
    Forrst,
    Polls,
    JsonRpc,
}

struct OldClient {
    program: PathBuf,
    way: Way,
    server: Server,
    _folder: TempDir,
}

impl OldClient {
    async fn new(way: Way) -> Option<Self> {
        let (program, folder) = (released()?, TempDir::new().unwrap());
        let mut serve = serve(&folder, &["--callback-allow", "127.0.0.1"]);
        let server = Server::spawn(serve.env("FORRST_CALLBACK_SECRET", SECRET)).await;
        Some(Self { program, way, server, _folder: folder })
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.program);
        command.args(arguments).stdin(Stdio::null()).kill_on_drop(true).env_clear();
        match self.way {
            Way::Forrst => command.env("FORRST_URL", self.server.url()),
            Way::Polls => command.env("FORRST_URL", self.server.url()).arg("--poll"),
            Way::JsonRpc => {
                command.env("FORRST_URL", format!("ws://{}/jsonrpc", self.server.address))
            }
        };
        command
    }

    async fn text(&self, arguments: &[&str]) -> String {
        exits(0, &mut self.command(arguments)).await.0.trim_end().to_owned()
    }

    async fn json(&self, arguments: &[&str]) -> Value {
        self.text(arguments).await.parse().unwrap()
    }

    /// The member `name` of each line that a command prints.
    async fn column(&self, arguments: &[&str], name: &str) -> Vec<Value> {
        let member = |line: &str| line.parse::<Value>().unwrap()[name].take();
        self.text(arguments).await.lines().map(member).collect()
    }

    async fn detach(&self, function: &str, arguments: &str) -> String {
        self.text(&["call", function, arguments, "--detach"]).await
    }

    async fn fails(&self, arguments: &[&str], cause: &str) {
        fails(1, &mut self.command(arguments), cause).await;
    }

    fn begin(&self, arguments: &[&str]) -> Running {
        let mut command = self.command(arguments);
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        Running { lines: BufReader::new(process.stdout.take().unwrap()).lines(), process }
    }
}

struct Running {
    process: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Running {
    /// Reads up to the next line that has all of `words`.
    async fn prints(&mut self, words: &[&str]) {
        soon(async {
            while let Some(line) = self.lines.next_line().await.unwrap() {
                if words.iter().all(|word| line.contains(word)) {
                    return;
                }
            }
            panic!("it ended without printing {words:?}");
        })
        .await;
    }

    async fn succeeds(mut self) {
        assert_eq!(soon(self.process.wait()).await.unwrap().code(), Some(0));
    }
}

async fn calls(old: &OldClient) {
    let terms = r#"{"minuend": 44, "subtrahend": 2}"#;
    assert_eq!(old.json(&["call", "conformance.subtract", terms]).await, 42);
    old.fails(&["call", "conformance.subtract", "{}"], "INVALID_ARGUMENTS").await;
    old.fails(&["call", "conformance.absent"], "FUNCTION_NOT_FOUND").await;
    let echo = old.json(&["call", "conformance.echo", "--function-version", "1.0.0"]).await;
    assert_eq!(echo["version"], "1.0.0");
    let count = ["call", "conformance.count", r#"{"name": "n"}"#, "--key", "inline"];
    assert_eq!([old.json(&count).await, old.json(&count).await], [1, 1]);

    let work = r#"{"steps": 2, "duration_ms": 50, "output": "done"}"#;
    let keyed = ["call", WORK, work, "--key", "long", "--priority", "high", "--detach"];
    assert_eq!(old.json(&keyed[..7]).await, "done");
    let id = old.text(&keyed).await;
    assert_eq!(old.column(&["list"], "id").await, [id.as_str()]);
    old.fails(&["call", WORK, "{}", "--key", "long"], "IDEMPOTENCY_CONFLICT").await;
    assert_eq!(old.json(&["wait", &id]).await, "done");
    let record = old.json(&["status", &id]).await;
    assert_eq!([&record["status"], &record["steps"][1]["name"]], ["completed", "step-2"]);
    assert_eq!(old.json(&["delete", &id]).await["deleted"], true);
    old.fails(&["status", &id], "ASYNC_OPERATION_NOT_FOUND").await;

    assert!(old.json(&["describe"]).await["functions"].to_string().contains(WORK));
    assert_eq!(old.json(&["describe", WORK]).await["versions"][0]["operation"], true);
}

async fn steering(old: &OldClient) {
    let failed = old.detach(WORK, r#"{"fail": {"code": "BROKEN", "message": "on purpose"}}"#).await;
    old.fails(&["wait", &failed], "BROKEN").await;
    old.fails(&["retry", &failed, "--wait"], "BROKEN").await;

    let cancelled = old.detach(WORK, ENDLESS).await;
    assert_eq!(old.json(&["cancel", &cancelled]).await["status"], "cancelled");
    old.fails(&["wait", &cancelled], "was cancelled").await;
    let killed = old.text(&["retry", &cancelled]).await;
    assert_eq!(old.json(&["kill", &killed]).await["status"], "cancelled");
    let listed = old.column(&["list", "--status", "cancelled"], "id").await;
    assert_eq!(listed, [killed.as_str(), cancelled.as_str()]);
    let counts = old.json(&["stats"]).await["counts"].take();
    assert_eq!([&counts["failed"], &counts["cancelled"]], [2, 2]);

    let mailbox = old.detach("conformance.mailbox", "{}").await;
    let mut log = old.begin(&["logs", &mailbox, "--follow"]);
    assert_eq!(old.json(&["send", &mailbox, "note", "7"]).await["seq"], 1);
    log.prints(&["note"]).await;
    old.text(&["send", &mailbox, "stop"]).await;
    log.prints(&["stop"]).await;
    log.succeeds().await;
    assert_eq!(old.json(&["wait", &mailbox]).await, json!([7]));
    assert_eq!(old.column(&["logs", &mailbox, "--json"], "text").await, ["note", "stop"]);
}

/// The release knows nothing of waits, children, undos or artifacts.
async fn workflows(old: &OldClient) {
    let approval = old.detach("conformance.approval", r#"{"timeout_ms": 3600000}"#).await;
    let mut wait = old.begin(&["wait", &approval]);
    let mut watch = old.begin(&["watch", "--interval", "100ms"]);
    old.server.reaches(&approval, |record| record.waiting.is_some()).await;
    watch.prints(&[&approval, "processing"]).await;
    let record = old.json(&["status", &approval]).await;
    assert_eq!([&record["status"], &record["steps"][0]["status"]], ["processing"; 2]);
    assert_eq!(old.column(&["list", "--status", "processing"], "id").await, [approval.as_str()]);
    assert_eq!(old.json(&["stats"]).await["counts"]["processing"], 1);
    old.text(&["send", &approval, "approve", "7"]).await;
    wait.prints(&[r#"{"approved":true,"body":7}"#]).await;
    wait.succeeds().await;
    watch.prints(&[&approval, "completed"]).await;
    drop(watch);

    let children = r#"{"children": [{}, {"fail": {"code": "BROKEN", "message": "on purpose"}}]}"#;
    for (function, arguments, result) in [
        ("conformance.fanout", children, json!({"completed": 1, "failed": 1, "cancelled": 0})),
        ("conformance.file", r#"{"bytes": 1000}"#, Value::Null),
    ] {
        let id = old.detach(function, arguments).await;
        assert_eq!(old.json(&["wait", &id]).await, result);
        assert_eq!(old.json(&["status", &id]).await["status"], "completed");
        assert_eq!(old.column(&["list", "--function", function], "id").await, [id.as_str()]);
        assert!(old.text(&["watch", "--once"]).await.contains(&id));
        old.text(&["logs", &id, "--follow"]).await;
        assert_eq!(old.json(&["delete", &id]).await["deleted"], true);
    }

    let children = format!(r#"{{"children": [{ENDLESS}]}}"#);
    let saga = r#"{"undos": 1, "duration_ms": 3600000}"#;
    for (function, arguments) in [("conformance.fanout", &*children), ("conformance.saga", saga)] {
        let id = old.detach(function, arguments).await;
        old.server.reaches(&id, |record| record.waiting.is_some()).await;
        assert_eq!(old.json(&["status", &id]).await["status"], "processing");
        assert_eq!(old.json(&["cancel", &id]).await["status"], "cancelled");
        old.fails(&["wait", &id], "was cancelled").await;
    }
}

async fn every_command_works(way: Way) {
    let Some(old) = OldClient::new(way).await else { return };
    calls(&old).await;
    steering(&old).await;
    workflows(&old).await;
}

#[tokio::test]
async fn every_command_works_over_forrst() {
    every_command_works(Way::Forrst).await;
}

#[tokio::test]
async fn every_command_works_by_plain_polls() {
    every_command_works(Way::Polls).await;
}

#[tokio::test]
async fn every_command_works_over_json_rpc() {
    every_command_works(Way::JsonRpc).await;
}

#[tokio::test]
async fn every_case_of_the_released_conformance_suite_passes() {
    let Some(old) = OldClient::new(Way::Forrst).await else { return };
    let mut suite = old.command(&["conformance", "--strict", "--callback-listen", "127.0.0.1:0"]);
    let (report, _) = exits(0, suite.env("FORRST_CALLBACK_SECRET", SECRET)).await;
    // A case is skipped, and the run still succeeds, if the server stops offering what it checks.
    assert!(report.contains("102 passed, 0 failed, 0 warned, 0 skipped"), "{report}");
}
