//! A capped server with every way in, and the check that it outlasts a table.

use std::fs::{self, File};

use axum::routing::post;
use reqwest::{Client, Method, RequestBuilder, redirect::Policy};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{
    caps::{CPU_SECONDS, capped},
    table::{Reply, Row, Table},
};
use crate::support::{Server, WORK, serve, serve_json, soon};

pub(super) const TOKEN: &str = "a-token-of-a-good-length";
pub(super) const ECHO: &str = "conformance.echo";

/// The limits are the defaults, but for those that take long to reach.
const CONFIG: &str = r#"
    socket = "forrst.sock"
    tokens = "tokens"
    limit_steps = 120
    limit_artifacts = 10
    limit_artifact_bytes = "1MiB"
    limit_schedules = 10
    limit_shares = 10
    limit_unread_messages = 10
    commands.relay = { run = ["python3", "-IS", "relay.py"], workflow = true, attempts = 1 }
    commands.shell = { run = ["sh", "input"] }
    commands.word = { run = ["true", "{word}"], arguments.word.type = "string" }
"#;

pub(super) struct Trial {
    pub(super) server: Server,
    pub(super) folder: TempDir,
    /// The one URL that callbacks may go to.
    pub(super) receiver: String,
    client: Client,
}

impl Trial {
    pub(super) async fn start() -> Self {
        Self::with_flags(&[]).await
    }

    pub(super) async fn with_flags(flags: &[&str]) -> Self {
        let (folder, receiver) = (TempDir::new().unwrap(), serve_json(post(async || "")).await);
        let file = |name| folder.path().join(name);
        fs::write(file("forrst.toml"), CONFIG).unwrap();
        fs::write(file("relay.py"), include_str!("relay.py")).unwrap();
        fs::write(file("tokens"), format!("{TOKEN} ann operator\n")).unwrap();
        let host = receiver.trim_start_matches("http://").trim_end_matches('/');
        let flags = [&["--config", "forrst.toml", "--callback-allow", host], flags].concat();
        let mut command = capped(&serve(&folder, &flags), CPU_SECONDS);
        command.env("FORRST_CALLBACK_SECRET", format!("whsec_{}", "A".repeat(44)));
        let server = Server::spawn(command.stderr(File::create(file("log")).unwrap())).await;
        let client = Client::builder().no_proxy().redirect(Policy::none()).build().unwrap();
        Self { server, folder, receiver, client }
    }

    /// The end of the server's standard error.
    pub(super) fn log(&self) -> String {
        let log = fs::read_to_string(self.folder.path().join("log")).unwrap();
        log[log.floor_char_boundary(log.len().saturating_sub(1000))..].to_owned()
    }

    /// Writes the file `input`, which commands read.
    pub(super) fn write_input(&self, content: &str) {
        fs::write(self.folder.path().join("input"), content).unwrap();
    }

    /// A request with no token.
    pub(super) fn anonymous(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("http://{}{path}", self.server.address))
    }

    pub(super) fn get(&self, path: &str) -> RequestBuilder {
        self.anonymous(Method::GET, path).bearer_auth(TOKEN)
    }

    pub(super) fn post(&self, path: &str, json: String) -> RequestBuilder {
        let request = self.anonymous(Method::POST, path).bearer_auth(TOKEN);
        request.header("content-type", "application/json").body(json)
    }

    pub(super) fn call(&self, function: &str, arguments: Value) -> RequestBuilder {
        self.post("/forrst", envelope(function, arguments).to_string())
    }

    /// A call of one of the functions that act on operations.
    pub(super) fn manage(&self, name: &str, arguments: Value) -> RequestBuilder {
        self.call(&format!("urn:rust:forrst:ext:operations:fn:{name}"), arguments)
    }

    /// A call without arguments that declares one extension.
    pub(super) fn declare(&self, function: &str, name: &str, options: Value) -> RequestBuilder {
        let vendor = if name == "submit" { "rust:" } else { "" };
        let mut request = envelope(function, json!({}));
        request["extensions"] =
            json!([{"urn": format!("urn:{vendor}forrst:ext:{name}"), "options": options}]);
        self.post("/forrst", request.to_string())
    }

    /// Starts an operation, and returns its id.
    pub(super) async fn submit(&self, function: &str, arguments: Value) -> String {
        let mut request = envelope(function, arguments);
        request["extensions"] =
            json!([{"urn": "urn:forrst:ext:async", "options": {"preferred": true}}]);
        let response = json_of(self.post("/forrst", request.to_string())).await;
        response["extensions"][0]["data"]["operation_id"].as_str().unwrap().to_owned()
    }

    /// As [`Trial::submit`], and waits until the operation has completed.
    pub(super) async fn complete(&self, function: &str, arguments: Value) -> String {
        let id = self.submit(function, arguments).await;
        let wait = json!({"operation_id": id, "timeout": {"value": 50, "unit": "second"}});
        assert_eq!(json_of(self.manage("wait", wait)).await["result"]["status"], "completed");
        id
    }

    /// Tries each row with `send`, which also gets the row's cause. After each, the server has to answer
    /// a small call, and to have an operation as it was before the first.
    pub(super) async fn run<Input>(
        &self,
        table: Table<Input>,
        send: impl AsyncFn(Input, Option<&'static str>) -> Reply,
    ) {
        let kept = self.complete(WORK, json!({"output": "kept"})).await;
        let state = async || {
            let record = ask(self.get(&format!("/forrst/operations/{kept}"))).await?;
            ask(self.call(ECHO, json!({}))).await.map(|_| record)
        };
        let (before, mut faults) = (Ok(state().await.unwrap()), String::new());
        for Row { name, input, cause } in table.0 {
            match (cause, soon(send(input, cause)).await) {
                (None, Ok(_)) => {}
                (Some(cause), Err(refusal)) if refusal.contains(cause) => {}
                (_, reply) => {
                    let reply = format!("{reply:?}");
                    faults += &format!("{name}: expected the cause {cause:?}, got {reply:.700}\n");
                }
            }
            assert_eq!(state().await, before, "{faults}after {name}:\n{}", self.log());
        }
        assert!(faults.is_empty(), "{faults}");
        let status = format!("/proc/{}/status", self.server.process.id().unwrap());
        let status = fs::read_to_string(status).unwrap();
        let peak = status.lines().find(|it| it.starts_with("VmHWM")).unwrap_or_default();
        println!("{}: {peak}", std::thread::current().name().unwrap_or_default());
    }

    pub(super) async fn run_requests(&self, table: Table<RequestBuilder>) {
        self.run(table, async |request, _| ask(request).await).await;
    }
}

pub(super) fn envelope(function: &str, arguments: Value) -> Value {
    json!({
        "protocol": {"name": "forrst", "version": "0.1.0"},
        "id": "1",
        "call": {"function": function, "arguments": arguments},
    })
}

/// The status and the body. JSON-RPC and MCP refuse with the status 200.
pub(super) async fn ask(request: RequestBuilder) -> Reply {
    let response = soon(request.send()).await.map_err(|why| format!("{why:?}"))?;
    let status = response.status();
    let body = soon(response.text()).await.map_err(|why| format!("{why:?}"))?;
    let is_refusal = status.as_u16() >= 400
        || [r#""error":{"#, r#""isError":true"#].iter().any(|it| body.contains(it));
    let reply = format!("{status} {body}");
    if is_refusal { Err(reply) } else { Ok(reply) }
}

/// The response to a request that has to succeed.
pub(super) async fn json_of(request: RequestBuilder) -> Value {
    let reply = ask(request).await.unwrap();
    reply[reply.find('{').unwrap()..].parse().unwrap()
}
