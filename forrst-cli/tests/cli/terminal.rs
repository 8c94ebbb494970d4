//! Progress, Ctrl-C and `watch`, as a pipe sees them.

use std::{os::unix::process::ExitStatusExt, process::Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, BufReader, Lines},
    net::{TcpListener, TcpStream},
    process::{Child, ChildStderr, ChildStdout, Command},
};

use crate::support::{ENDLESS, Server, WORK, exits, forrst, soon};

struct Running {
    process: Child,
    out: Lines<BufReader<ChildStdout>>,
    err: Lines<BufReader<ChildStderr>>,
}

impl Running {
    fn start(command: &mut Command) -> Self {
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let out = BufReader::new(process.stdout.take().unwrap()).lines();
        let err = BufReader::new(process.stderr.take().unwrap()).lines();
        Self { process, out, err }
    }

    fn ctrl_c(&self) {
        let id = Pid::from_raw(self.process.id().unwrap().try_into().unwrap()).unwrap();
        kill_process(id, Signal::INT).unwrap();
    }

    /// The rest of standard error, from a command that must end as interrupted.
    async fn last_words(mut self) -> String {
        let mut text = String::new();
        while let Some(line) = soon(self.err.next_line()).await.unwrap() {
            text += &(line + "\n");
        }
        let status = soon(self.process.wait()).await.unwrap();
        assert_eq!(status.signal(), Some(Signal::INT.as_raw()), "{text}");
        text
    }
}

async fn line_with(lines: &mut Lines<BufReader<impl AsyncRead + Unpin>>, text: &str) -> String {
    soon(async {
        loop {
            let line = lines.next_line().await.unwrap().unwrap_or_else(|| panic!("no {text}"));
            if line.contains(text) {
                return line;
            }
        }
    })
    .await
}

#[tokio::test]
async fn with_json_every_line_of_progress_is_an_object_without_the_result() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&folder, &[]).await;
    let work = r#"{"duration_ms": 300, "steps": 2, "output": "large"}"#;
    let (out, err) = exits(0, &mut server.command(&["call", WORK, work, "--json"])).await;
    let lines: Vec<Value> = err.lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(out, "\"large\"\n");
    assert!(lines.iter().all(|line| line["operation_id"].is_string()), "{err}");
    assert_eq!(lines.last().unwrap()["status"], "completed");
    assert!(!err.contains("large"), "{err}");
}

#[tokio::test]
async fn ctrl_c_leaves_the_work_running_and_shows_the_way_back_without_secrets() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&folder, &[]).await;
    let id = server.detach(ENDLESS).await;
    let url = format!("http://me:hunter2@{}/forrst", server.address);
    for flags in [&["--url", &url][..], &["--url", &server.url(), "--token", "hunter2"]] {
        let mut wait = Running::start(forrst(["wait", &id]).args(flags));
        line_with(&mut wait.err, "processing").await;
        wait.ctrl_c();
        let text = wait.last_words().await;
        assert!(text.contains(&format!("  forrst wait {id} --url {}\n", server.url())), "{text}");
        assert!(!text.contains("hunter2"), "{text}");
    }
    assert_eq!(server.json(&["status", &id]).await["status"], "processing");
}

#[tokio::test]
async fn ctrl_c_during_the_submit_waits_for_the_id_but_not_for_ever() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&folder, &[]).await;
    for (answers, expected) in [(true, "forrst wait op_"), (false, "forrst list --function")] {
        let gate = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/forrst", gate.local_addr().unwrap());
        let call = Running::start(&mut forrst(["call", WORK, ENDLESS, "--url", &url]));
        let (mut near, _) = soon(gate.accept()).await.unwrap();
        call.ctrl_c();
        let relay = async {
            if answers {
                let mut far = TcpStream::connect(&server.address).await.unwrap();
                tokio::io::copy_bidirectional(&mut near, &mut far).await.ok();
            }
        };
        let (text, ()) = tokio::join!(call.last_words(), relay);
        assert!(text.contains(expected), "{text}");
    }
}

#[tokio::test]
async fn watch_puts_unfinished_operations_first_with_their_places_in_the_queue() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&folder, &["--workers", "0"]).await;
    let (first, second) = (server.detach("{}").await, server.detach("{}").await);
    let ended = server.detach("{}").await;
    server.text(&["cancel", &ended]).await;
    let waiting = |id, place| format!("{id} {WORK} pending (number {place} in the queue)");
    let all = [waiting(&first, 1), waiting(&second, 2), format!("{ended} {WORK} cancelled")];
    assert_eq!(server.text(&["watch", "--once"]).await, all.join("\n"));
    assert_eq!(server.text(&["watch", "--once", "--status", "cancelled"]).await, all[2]);
    assert_eq!(server.text(&["watch", "--once", "--function", "other.function"]).await, "");
    let row = server.json(&["watch", "--once", "--json", "--limit", "1"]).await;
    assert_eq!((&row["id"], &row["queue_position"]), (&second.into(), &2.into()));
}

#[tokio::test]
async fn watch_prints_each_change_once_and_rides_out_a_restart() {
    let folder = TempDir::new().unwrap();
    let mut server = Server::start(&folder, &["--workers", "0"]).await;
    let id = server.detach("{}").await;
    let mut watch = Running::start(&mut server.command(&["watch", "--interval", "20ms"]));
    assert!(line_with(&mut watch.out, &id).await.contains("pending"));
    server.process.kill().await.unwrap();
    line_with(&mut watch.err, "still trying").await;
    let server = Server::start(&folder, &["--workers", "0", "--listen", &server.address]).await;
    server.text(&["cancel", &id]).await;
    assert_eq!(line_with(&mut watch.out, &id).await, format!("{id} {WORK} cancelled"));
}

#[tokio::test]
async fn watch_reports_the_end_of_an_operation_that_newer_ones_hide() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&folder, &["--workers", "0"]).await;
    let (old, new) = (server.detach("{}").await, server.detach("{}").await);
    server.text(&["cancel", &new]).await;
    let arguments = ["watch", "--interval", "20ms", "--limit", "1"];
    let mut watch = Running::start(&mut server.command(&arguments));
    line_with(&mut watch.out, &old).await;
    server.text(&["cancel", &old]).await;
    line_with(&mut watch.out, &format!("{old} {WORK} cancelled")).await;
}
