//! MCP as `rmcp`'s own client speaks it, over HTTP and through `forrst mcp`.

use std::{fs, process::Stdio};

use rmcp::{
    ClientLifecycleMode, ClientServiceExt, RoleClient, ServiceError,
    model::{CallToolResponse, ClientConfig, ProtocolVersion},
    service::RunningService,
    transport::{
        IntoTransport, StreamableHttpClientTransport,
        streamable_http_client::StreamableHttpClientTransportConfig,
    },
};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::process::{Child, Command};

use crate::support::{Server, cluster, eventually, soon};

const CONFIG: &str = r#"
tokens = "tokens.txt"
lease = "2s"

[commands."site.deploy"]
run = ["sh", "deploy.sh"]
workflow = true
tool = "destructive"

[commands.approved]
run = ["forrst", "op", "wait", "a", "verdict", "--ask", "Well?"]
workflow = true
senders.verdict = ["bob"]

[commands.secret]
run = ["true"]
tool = "hidden"

[commands.bobs]
run = ["true"]
allow = ["bob"]
"#;

const DEPLOY: &str = r#"set -eu
forrst op step build -- sh -c 'until [ -e go ]; do sleep 0.02; done; echo built >>effects'
answer=$(forrst op wait confirm count --ask "How many?" --schema '{"type": "integer", "minimum": 1}')
printf '\377' | forrst op artifact "a b.bin" -
forrst op result "$answer"
"#;

pub(crate) struct Host(RunningService<RoleClient, ClientConfig>);

fn typed<T: DeserializeOwned>(value: Value) -> T {
    serde_json::from_value(value).unwrap()
}

impl Host {
    async fn over<Why, Adapter>(
        transport: impl IntoTransport<RoleClient, Why, Adapter>,
        has_tasks: bool,
    ) -> Self
    where
        Why: std::error::Error + Send + Sync + 'static,
    {
        let (mut own, mut lifecycle) = (ClientConfig::default(), ClientLifecycleMode::Initialize);
        if has_tasks {
            own.capabilities = typed(
                json!({"elicitation": {}, "extensions": {"io.modelcontextprotocol/tasks": {}}}),
            );
            lifecycle = ClientLifecycleMode::Discover {
                preferred_versions: vec![ProtocolVersion::V_2026_07_28],
            };
        }
        Self(soon(own.serve_with_lifecycle(transport, lifecycle)).await.unwrap())
    }

    async fn new(server: &Server, token: &str) -> Self {
        let config = StreamableHttpClientTransportConfig::with_uri(format!("{}/mcp", server.url()));
        let http = reqwest::Client::builder().no_proxy().build().unwrap();
        Self::over(
            StreamableHttpClientTransport::with_client(http, config.auth_header(token)),
            true,
        )
        .await
    }

    pub(crate) async fn bridged(command: &mut Command, has_tasks: bool) -> (Self, Child) {
        let mut bridge = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let pipes = (bridge.stdout.take().unwrap(), bridge.stdin.take().unwrap());
        (Self::over(pipes, has_tasks).await, bridge)
    }

    /// The tool's result, or its task.
    pub(crate) async fn reply(&self, name: &str, arguments: Value) -> Value {
        match soon(self.0.call_tool_once(typed(json!({"name": name, "arguments": arguments}))))
            .await
            .unwrap()
        {
            CallToolResponse::Task(task) => json!(task),
            CallToolResponse::Complete(result) => json!(result),
            other => panic!("{other:?}"),
        }
    }

    async fn start(&self, name: &str) -> String {
        self.reply(name, json!({})).await["taskId"].as_str().unwrap().to_owned()
    }

    async fn task(&self, id: &str) -> Result<Value, ServiceError> {
        soon(self.0.get_task(typed(json!({"taskId": id})))).await.map(|it| json!(it))
    }

    async fn reaches(&self, id: &str, status: &str) -> Value {
        eventually(async || self.task(id).await.unwrap()["status"] == status).await;
        self.task(id).await.unwrap()
    }

    /// Answers the question that `task` has shown.
    async fn answer(&self, task: &Value, response: Value) -> Result<(), ServiceError> {
        let key = task["inputRequests"].as_object().unwrap().keys().next().unwrap();
        soon(self.0.update_task(typed(
            json!({"taskId": task["taskId"], "inputResponses": {key: response}}),
        )))
        .await
    }
}

fn site() -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, text) in
        [("forrst.toml", CONFIG), ("deploy.sh", DEPLOY), ("tokens.txt", "ann ann\nbob bob\n")]
    {
        fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

fn accept(answer: Value) -> Value {
    json!({"action": "accept", "content": {"answer": answer}})
}

/// Lists, calls, answers, reads and cancels.
async fn works_with_tasks(host: &Host, folder: &TempDir) {
    let tools = json!(soon(host.0.list_all_tools()).await.unwrap());
    let names =
        Vec::from_iter(tools.as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap()));
    assert_eq!(
        Vec::from_iter(
            names.iter().filter(|it| !it.contains("conformance") && !it.starts_with("forrst-"))
        ),
        [&"approved", &"site-deploy"]
    );
    assert_eq!(
        tools[names.iter().position(|it| *it == "site-deploy").unwrap()]["annotations"]["destructiveHint"],
        true
    );
    assert!(host.0.call_tool_once(typed(json!({"name": "secret"}))).await.is_err());

    let cancelled = host.start("site-deploy").await;
    let task = host.task(&cancelled).await.unwrap();
    assert!(
        task["status"] == "working" && task["pollIntervalMs"].is_u64() && task["ttlMs"].is_null(),
        "{task}"
    );
    for _ in 0..2 {
        host.0.cancel_task(typed(json!({"taskId": cancelled}))).await.unwrap();
    }
    host.reaches(&cancelled, "cancelled").await;

    fs::write(folder.path().join("go"), "").unwrap();
    let id = host.start("site-deploy").await;
    let asking = host.reaches(&id, "input_required").await;
    let form = &asking["inputRequests"].as_object().unwrap().values().next().unwrap()["params"];
    assert_eq!(
        [&form["message"], &form["requestedSchema"]["properties"]["answer"]["type"]],
        ["How many?", "integer"]
    );
    let refusal = host.answer(&asking, accept(json!(0))).await.unwrap_err().to_string();
    assert!(refusal.contains("does not fit"), "{refusal}");
    host.answer(&asking, json!({"action": "cancel"})).await.unwrap();
    for count in [3, 4] {
        host.answer(&asking, accept(json!(count))).await.unwrap();
    }
    let ended = host.reaches(&id, "completed").await;
    assert_eq!(ended["result"]["structuredContent"]["result"]["body"], 3);
    assert!(ended["ttlMs"].as_u64() >= Some(86_400_000));
    let read =
        host.0.read_resource(typed(json!({"uri": ended["result"]["content"][1]["uri"]}))).await;
    assert_eq!(json!(read.unwrap())["contents"][0]["blob"], "/w==");

    let declined = host.start("site-deploy").await;
    host.answer(&host.reaches(&declined, "input_required").await, json!({"action": "decline"}))
        .await
        .unwrap();
    host.reaches(&declined, "cancelled").await;

    let failing = host
        .reply("conformance-work", json!({"fail": {"code": "NO_INK", "message": "refill it"}}))
        .await;
    let failed = host.reaches(failing["taskId"].as_str().unwrap(), "completed").await;
    let said = failed["result"]["content"][0]["text"].as_str().unwrap();
    assert!(failed["result"]["isError"] == true && said.contains("NO_INK: refill it"), "{failed}");
}

#[tokio::test]
async fn a_host_with_tasks_lists_calls_answers_and_cancels_over_http() {
    let folder = site();
    let server = Server::start(&folder, &["--config", "forrst.toml"]).await;
    let host = Host::new(&server, "ann").await;
    works_with_tasks(&host, &folder).await;

    let id = host.start("approved").await;
    eventually(async || host.task(&id).await.unwrap()["statusMessage"] == "it asks \"Well?\"")
        .await;
    assert_eq!(host.task(&id).await.unwrap()["status"], "working", "only bob may answer");
}

#[tokio::test]
async fn the_bridge_does_the_same_for_a_server_with_no_mcp() {
    let folder = site();
    let server = Server::start(&folder, &["--config", "forrst.toml", "--no-mcp"]).await;
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    assert_eq!(http.post(format!("{}/mcp", server.url())).send().await.unwrap().status(), 404);
    let (host, mut bridge) =
        Host::bridged(server.command(&["mcp"]).env("FORRST_TOKEN", "ann"), true).await;
    works_with_tasks(&host, &folder).await;

    server.terminate().await;
    let reply = host.reply("site-deploy", json!({})).await;
    assert!(reply["isError"] == true && reply.to_string().contains("no server reached"), "{reply}");
    drop(host);
    assert!(soon(bridge.wait()).await.unwrap().success());
}

#[tokio::test]
async fn a_task_outlives_its_node_and_is_unknown_to_another_caller() {
    let (Some(cluster), folder) = (cluster(), site()) else { return };
    let url = cluster.url();
    let node = async |state| {
        Server::start(&folder, &["--config", "forrst.toml", "--store", &url, "--state-dir", state])
            .await
    };
    let mut first = node("first").await;
    let id = Host::new(&first, "ann").await.start("site-deploy").await;
    let status = ["status", &id, "--token", "ann"];
    eventually(async || first.json(&status).await["steps"][0]["status"] == "processing").await;
    let second = node("second").await;
    first.process.kill().await.unwrap();

    let host = Host::new(&second, "ann").await;
    eventually(async || second.json(&status).await["attempt"] == 2).await;
    fs::write(folder.path().join("go"), "").unwrap();
    let asking = host.reaches(&id, "input_required").await;

    let (stranger, unknown) = (Host::new(&second, "bob").await, format!("op_{}", "0".repeat(32)));
    let refusal =
        async |id: &str| stranger.task(id).await.unwrap_err().to_string().replace(id, "ID");
    assert_eq!(refusal(&id).await, refusal(&unknown).await);
    assert!(stranger.answer(&asking, accept(json!(1))).await.is_err());
    assert!(stranger.0.cancel_task(typed(json!({"taskId": id}))).await.is_err());

    host.answer(&asking, accept(json!(2))).await.unwrap();
    let ended = host.reaches(&id, "completed").await;
    assert_eq!(
        ended["result"]["structuredContent"]["result"],
        json!({"type": "count", "body": 2, "sender": "ann"})
    );
    assert!(
        stranger
            .0
            .read_resource(typed(json!({"uri": ended["result"]["content"][1]["uri"]})))
            .await
            .is_err()
    );
    assert_eq!(fs::read_to_string(folder.path().join("effects")).unwrap(), "built\n");
}
