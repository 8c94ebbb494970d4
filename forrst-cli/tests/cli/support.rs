//! Real `forrst` processes, each killed when its handle is dropped.

use std::{ffi::OsStr, process::Stdio, time::Duration};

use forrst_client::{Client, Record};
use forrst_testkit::{Cluster, not_run};
use futures_util::TryStreamExt;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

pub(crate) const WORK: &str = "conformance.work";
/// Arguments of work that outlasts any test.
pub(crate) const ENDLESS: &str = r#"{"duration_ms": 3600000}"#;

/// Fails the test if `future` hangs.
pub(crate) async fn soon<T>(future: impl IntoFuture<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), future).await.expect("it did not happen in time")
}

/// Asks until the answer is yes, for what gives no signal.
pub(crate) async fn eventually(mut is_so: impl AsyncFnMut() -> bool) {
    soon(async {
        while !is_so().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    })
    .await;
}

/// A PostgreSQL cluster of the test's own.
pub(crate) fn cluster() -> Option<Cluster> {
    Cluster::start(&[]).map(Result::unwrap).or_else(|| not_run("an installed PostgreSQL"))
}

pub(crate) fn forrst(arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_forrst"));
    command.args(arguments).stdin(Stdio::null()).kill_on_drop(true);
    for variable in [
        "FORRST_URL",
        "FORRST_TOKEN",
        "FORRST_STORE",
        "FORRST_STORE_LISTEN_URL",
        "FORRST_CALLBACK_SECRET",
        "RUST_LOG",
    ] {
        command.env_remove(variable);
    }
    // No test may send traces to the developer's own collector.
    for (name, _) in std::env::vars_os().filter(|it| it.0.to_string_lossy().starts_with("OTEL_")) {
        command.env_remove(name);
    }
    command
}

/// `forrst serve` on a free port, with its store in `folder`.
pub(crate) fn serve(folder: &TempDir, flags: &[&str]) -> Command {
    let mut command = forrst(["serve", "--test-service"].iter().chain(flags));
    if !flags.contains(&"--listen") {
        command.args(["--listen", "127.0.0.1:0"]);
    }
    command.current_dir(folder);
    command
}

/// Standard output and error of a command, which must end with `code`.
pub(crate) async fn exits(code: i32, command: &mut Command) -> (String, String) {
    let output = soon(command.output()).await.unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(code), "{command:?}\n{out}{err}");
    (out, err)
}

/// Asserts that a command ends with `code`, prints no result and names `cause`.
pub(crate) async fn fails(code: i32, command: &mut Command, cause: &str) -> String {
    let (out, err) = exits(code, command).await;
    assert!(out.is_empty() && err.contains(cause), "{command:?} should say {cause}\n{out}{err}");
    err
}

/// Serves `route` in place of a Forrst server, and returns its URL.
pub(crate) async fn serve_json(route: axum::routing::MethodRouter) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, axum::Router::new().route("/", route)).into_future());
    url
}

/// A server with no flags, and the folder of its store.
pub(crate) async fn server() -> (Server, TempDir) {
    let folder = TempDir::new().unwrap();
    (Server::start(&folder, &[]).await, folder)
}

pub(crate) struct Server {
    pub(crate) process: Child,
    pub(crate) scheme: String,
    pub(crate) address: String,
}

impl Server {
    pub(crate) async fn start(folder: &TempDir, flags: &[&str]) -> Self {
        Self::spawn(&mut serve(folder, flags)).await
    }

    pub(crate) async fn spawn(command: &mut Command) -> Self {
        if !command.as_std().get_envs().any(|(name, value)| name == "RUST_LOG" && value.is_some()) {
            command.env("RUST_LOG", "error");
        }
        let mut process = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let line = soon(lines.next_line()).await.unwrap().expect("the server did not start");
        let (scheme, address) =
            line.strip_prefix("listening on ").unwrap().split_once("://").unwrap();
        Self { process, scheme: scheme.to_owned(), address: address.to_owned() }
    }

    #[cfg(unix)]
    pub(crate) fn signal(&self, signal: rustix::process::Signal) {
        use rustix::process::{Pid, kill_process};
        let id = Pid::from_raw(self.process.id().unwrap().try_into().unwrap()).unwrap();
        kill_process(id, signal).unwrap();
    }

    /// Sends SIGTERM, and returns once the server has exited with 0.
    #[cfg(unix)]
    pub(crate) async fn terminate(mut self) {
        self.signal(rustix::process::Signal::TERM);
        assert_eq!(soon(self.process.wait()).await.unwrap().code(), Some(0));
    }

    pub(crate) fn url(&self) -> String {
        format!("{}://{}/forrst", self.scheme, self.address)
    }

    /// The response to a call that declares no extension.
    pub(crate) async fn post(&self, call: Value, headers: &[(&str, &str)]) -> Value {
        self.request(call, json!([]), headers).await
    }

    pub(crate) async fn request(
        &self,
        call: Value,
        extensions: Value,
        headers: &[(&str, &str)],
    ) -> Value {
        let protocol = json!({"name": "forrst", "version": "0.1.0"});
        let body = json!({"protocol": protocol, "id": "1", "call": call, "extensions": extensions});
        let client = reqwest::Client::builder().no_proxy().build().unwrap();
        let request = client.post(self.url()).header("content-type", "application/json");
        let request = headers.iter().fold(request, |it, (name, value)| it.header(*name, *value));
        let response = soon(request.body(body.to_string()).send()).await.unwrap();
        response.text().await.unwrap().parse().unwrap()
    }

    /// A client command for this server.
    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = forrst(arguments);
        command.env("FORRST_URL", self.url());
        command
    }

    /// What a command that must succeed prints, without the last line break.
    pub(crate) async fn text(&self, arguments: &[&str]) -> String {
        exits(0, &mut self.command(arguments)).await.0.trim_end().to_owned()
    }

    pub(crate) async fn json(&self, arguments: &[&str]) -> Value {
        self.text(arguments).await.parse().unwrap()
    }

    /// The ids that `forrst list` prints.
    pub(crate) async fn listed(&self, flags: &[&str]) -> Vec<String> {
        let id = |line: &str| line.parse::<Value>().unwrap()["id"].as_str().unwrap().to_owned();
        self.text(&[&["list"], flags].concat()).await.lines().map(id).collect()
    }

    /// The operation's first record that is `wanted`.
    pub(crate) async fn reaches(&self, id: &str, wanted: impl Fn(&Record) -> bool) -> Record {
        let updates = Client::new(self.url()).unwrap().attach_raw(id).updates();
        let mut found = updates.try_filter(|record| std::future::ready(wanted(record)));
        soon(found.try_next()).await.unwrap().expect("the operation ended first")
    }

    /// What a command shows on a wide terminal, if this machine can make one.
    #[cfg(target_os = "linux")]
    pub(crate) async fn on_terminal(&self, words: &str) -> Option<String> {
        if Command::new("script").arg("--version").output().await.is_err() {
            return not_run("`script`; .ci/run sees to that");
        }
        let line = format!("stty cols 200 rows 50; '{}' {words}", env!("CARGO_BIN_EXE_forrst"));
        let mut script = Command::new("script");
        script.args(["-qec", &line, "/dev/null"]).stdin(Stdio::null()).kill_on_drop(true);
        script.envs([("SHELL", "/bin/sh"), ("TERM", "xterm"), ("NO_COLOR", "1")]);
        Some(exits(0, script.env("FORRST_URL", self.url())).await.0.replace("\r\n", "\n"))
    }

    /// Starts `conformance.work`, and returns the operation's id.
    pub(crate) async fn detach(&self, arguments: &str) -> String {
        self.text(&["call", WORK, arguments, "--detach"]).await
    }
}
