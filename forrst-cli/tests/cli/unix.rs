//! The server and the client where people put them: in terminals, loops, pipelines and containers.

use std::{
    fs,
    os::unix::{fs::PermissionsExt, process::ExitStatusExt},
    path::Path,
    process::Stdio,
};

use forrst_testkit::not_run;
use rustix::process::{Pid, Signal, geteuid, kill_process, kill_process_group};
use tempfile::{TempDir, tempdir};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use crate::support::{ENDLESS, Server, WORK, eventually, exits, fails, soon};

const PROGRAM: &str = env!("CARGO_BIN_EXE_forrst");
const SERVE: [&str; 3] = ["serve", "--config", "forrst.toml"];

const CONFIG: &str = r#"
    listen = "127.0.0.1:0"
    commands.ask.run = ["sh", "-c", "read answer < /dev/tty"]
    commands.wait = { run = ["sh", "-c", "echo waiting; read go; echo done"], messages = true }
    commands.orphan.run = ["sh", "-c", "(sleep 300 & echo $!)"]
    commands.exists = { run = ["test", "-e", "/proc/{pid}"], arguments.pid.type = "integer" }
    commands.colours.run = ["printf", '\033[1;31mred\033(B\033[m \033]8;;http://a\033\\link\033]8;;\007\n']
    commands.lock.run = ["sh", "-c", 'cd "$FORRST_STATE_DIR"; pwd; mkdir -p a/b; : > a/b/c; ln -s ../../../kept a/link; chmod 0 a/b; chmod 500 a .']
"#;

fn configured() -> TempDir {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("forrst.toml"), CONFIG).unwrap();
    folder
}

fn within(folder: &TempDir, program: impl AsRef<Path>, arguments: &[&str]) -> Command {
    let mut command = Command::new(program.as_ref());
    command.args(arguments).current_dir(folder).stdin(Stdio::null()).kill_on_drop(true);
    command
}

async fn works(words: &[&str]) -> Option<()> {
    let output = Command::new(words[0]).args(&words[1..]).output().await;
    output.is_ok_and(|it| it.status.success()).then_some(()).or_else(|| not_run(&words.join(" ")))
}

fn pid(child: &Child) -> Pid {
    Pid::from_raw(child.id().unwrap() as i32).unwrap()
}

fn only_child(parent: Pid) -> Pid {
    let children = fs::read_to_string(format!("/proc/{parent}/task/{parent}/children")).unwrap();
    Pid::from_raw(children.trim().parse().unwrap()).unwrap()
}

/// Starts the command `wait`, and returns once it runs.
async fn waiting(server: &Server) -> String {
    let id = server.text(&["call", "wait", "--detach"]).await;
    eventually(async || server.text(&["logs", &id]).await.contains("waiting")).await;
    id
}

async fn finishes(server: &Server, id: &str) {
    server.text(&["send", id, "go"]).await;
    assert_eq!(server.json(&["wait", id]).await["stdout"], "waiting\ndone\n");
}

#[tokio::test]
async fn under_a_server_in_a_terminal_a_command_has_none_and_outlasts_its_closing() {
    let Some(()) = works(&["script", "--version"]).await else { return };
    let (folder, line) = (configured(), format!("exec '{PROGRAM}' {}", SERVE.join(" ")));
    let mut terminal = within(&folder, "script", &["-qec", &line, "/dev/null"]);
    let mut server = Server::spawn(terminal.env("SHELL", "/bin/sh").stdin(Stdio::piped())).await;
    let own = only_child(pid(&server.process));
    let said = fails(1, &mut server.command(&["call", "ask"]), "COMMAND_FAILED").await;
    assert!(said.contains("No such device"), "{said}");

    // The system sends SIGHUP when a terminal's other end closes, and then fails each write to it.
    let id = waiting(&server).await;
    server.process.kill().await.unwrap();
    kill_process(own, Signal::HUP).unwrap();
    finishes(&server, &id).await;
    kill_process(own, Signal::TERM).unwrap();
    eventually(async || tokio::net::TcpStream::connect(&server.address).await.is_err()).await;
}

#[tokio::test]
async fn as_a_containers_first_process_the_server_reaps_orphans_and_stops_on_sigterm() {
    let unshare = ["unshare", "--user", "--map-root-user", "--pid", "--kill-child", "--mount-proc"];
    let unshare = [&unshare[..1], &unshare[if geteuid().is_root() { 3 } else { 1 }..]].concat();
    let Some(()) = works(&[&unshare[..], &["true"]].concat()).await else { return };
    let folder = configured();
    let contained =
        |words: &[&str]| within(&folder, "unshare", &[&unshare[1..], &[PROGRAM], words].concat());
    let mut server = Server::spawn(&mut contained(&SERVE)).await;
    let orphan = server.json(&["call", "orphan"]).await;
    let orphan = format!(r#"{{"pid": {}}}"#, orphan["stdout"].as_str().unwrap());
    eventually(async || {
        let looked = server.command(&["call", "exists", &orphan]).output().await.unwrap();
        String::from_utf8_lossy(&looked.stderr).contains("exited with code 1")
    })
    .await;

    // A client has no handler of its own for SIGTERM, which a first process would never get.
    let id = waiting(&server).await;
    let mut follow = contained(&["logs", &id, "--follow", "--url", &server.url()]);
    let mut follow = follow.stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(follow.stdout.take().unwrap()).lines();
    soon(lines.next_line()).await.unwrap().unwrap();
    kill_process(only_child(pid(&follow)), Signal::TERM).unwrap();
    assert_eq!(soon(follow.wait()).await.unwrap().code(), Some(143));

    finishes(&server, &id).await;
    kill_process(only_child(pid(&server.process)), Signal::TERM).unwrap();
    assert_eq!(soon(server.process.wait()).await.unwrap().code(), Some(0));
}

#[tokio::test]
async fn a_user_with_no_special_rights_removes_folders_that_a_program_has_locked() {
    let folder = configured();
    let (program, kept) = (folder.path().join("forrst"), folder.path().join("kept"));
    // The build's own folder may be closed to others.
    exits(0, &mut within(&folder, "cp", &[PROGRAM, "forrst"])).await;
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
    fs::create_dir(&kept).unwrap();
    fs::set_permissions(&kept, fs::Permissions::from_mode(0o555)).unwrap();
    let mut serve = within(&folder, program, &SERVE);
    if geteuid().is_root() {
        std::os::unix::fs::chown(&kept, Some(65534), None).unwrap();
        serve.uid(65534).gid(65534);
    }
    let server = Server::spawn(&mut serve).await;
    let id = server.text(&["call", "lock", "--detach"]).await;
    let result = server.json(&["wait", &id]).await;
    let state = Path::new(result["stdout"].as_str().unwrap().trim_end());
    assert!(state.exists());
    server.text(&["delete", &id]).await;
    eventually(async || !state.exists()).await;
    assert_eq!(fs::metadata(kept).unwrap().permissions().mode() & 0o777, 0o555);
}

#[tokio::test]
async fn ctrl_c_ends_a_bash_loop_around_call() {
    let Some(()) = works(&["bash", "--version"]).await else { return };
    let folder = tempdir().unwrap();
    let server = Server::start(&folder, &[]).await;
    let script = format!("for n in 1 2; do '{PROGRAM}' call {WORK} '{ENDLESS}'; done");
    // A test that runs in the background inherits an ignored SIGINT, which bash would keep.
    let mut bash = within(&folder, "env", &["--default-signal=INT", "bash", "-c", &script]);
    bash.env("FORRST_URL", server.url()).process_group(0).stderr(Stdio::piped());
    let mut bash = bash.spawn().unwrap();
    let mut lines = BufReader::new(bash.stderr.take().unwrap()).lines();
    assert!(soon(lines.next_line()).await.unwrap().unwrap().starts_with("operation op_"));
    kill_process_group(pid(&bash), Signal::INT).unwrap();
    assert_eq!(soon(bash.wait()).await.unwrap().signal(), Some(Signal::INT.as_raw()));
    assert_eq!(server.text(&["list"]).await.lines().count(), 1);
}

#[tokio::test]
async fn a_log_loses_its_colours_and_a_pipeline_ends_with_its_reader() {
    let folder = configured();
    let server = Server::spawn(&mut within(&folder, PROGRAM, &SERVE)).await;
    let id = server.text(&["call", "colours", "--detach"]).await;
    server.json(&["wait", &id]).await;
    let log = server.text(&["logs", &id]).await;
    assert!(log.ends_with("Z stdout red link"), "{log}");
    assert!(server.text(&["logs", &id, "--json"]).await.contains(r"\u001b[1;31m"));

    // Nothing more is printed, so no write would ever fail.
    let id = waiting(&server).await;
    for words in [format!("logs {id} --follow"), "watch --status processing".to_owned()] {
        let mut pipeline =
            within(&folder, "sh", &["-c", &format!("'{PROGRAM}' {words} | head -1")]);
        let (out, err) = exits(0, pipeline.env("FORRST_URL", server.url())).await;
        assert_eq!((out.lines().count(), &*err), (1, ""));
    }
    finishes(&server, &id).await;
}
