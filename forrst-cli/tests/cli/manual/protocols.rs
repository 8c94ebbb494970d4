//! `docs/callbacks.md`, `docs/json-rpc.md`, `docs/mcp.md` and `docs/slop.md`.

use std::path::Path;

use forrst_testkit::manual::Block;
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use super::{
    ADDRESS,
    terminal::{Terminal, configured, fits, has, local, reports, save},
};
use crate::support::{ENDLESS, Server, WORK, soon};

/// Node.js has the browsers' `WebSocket` from 20.10 with this flag, and from 22 without it too.
const NODE: &str = "node --experimental-websocket";

/// Its base64 has `+`, `/` and `=`, none of which a subprotocol may have.
const TOKEN: &str = "a?>a>?a?~a";
const ENCODED_TOKEN: &str = "YT8-YT4_YT9-YQ";

/// Whether `real` has all that is shown. A number stands for any number.
fn resembles(real: &Value, shown: &Value) -> bool {
    match (real, shown) {
        (_, Value::Object(shown)) => shown.iter().all(|(name, it)| resembles(&real[name], it)),
        (Value::String(real), Value::String(shown)) => fits(real, shown),
        (Value::Number(_), Value::Number(_)) => true,
        _ => real == shown,
    }
}

pub(super) async fn a_callback_is_as_shown([shown]: [Block; 1]) {
    let (bodies, mut received) = tokio::sync::mpsc::channel(1);
    let receive = async move |body: String| drop(bodies.send(body).await);
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let receiver = listener.local_addr().unwrap().to_string();
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(receive)).into_future());

    let folder = tempdir().unwrap();
    let server = configured(&folder, "", &["--callback-allow", &receiver]).await;
    let options = json!({"callback_url": format!("http://{receiver}/")});
    let request = json!({
        "protocol": "forrst/0.1",
        "id": "r1",
        "call": {"function": WORK, "arguments": {"output": {"pages": 12}}},
        "extensions": [{"urn": "urn:forrst:ext:async", "options": options}],
    });
    let post = reqwest::Client::builder().no_proxy().build().unwrap().post(server.url());
    let post = post.header("content-type", "application/json").body(request.to_string());
    soon(post.send()).await.unwrap().error_for_status().unwrap();

    let real: Value = soon(received.recv()).await.unwrap().parse().unwrap();
    let shown: Value = shown.with("2024-01-15T10:31:23", "…").text.parse().unwrap();
    assert!(resembles(&real, &shown), "{real}");
    let members = |it: &Value| it["callback"].as_object().unwrap().len();
    assert_eq!(members(&real), members(&shown), "{real}");
}

pub(super) async fn curl_calls_over_json_rpc([command, shown]: [Block; 2]) {
    if !has("curl --version") {
        return;
    }
    let folder = tempdir().unwrap();
    let server = Server::start(&folder, &[]).await;
    let mut terminal = Terminal::open(&folder).await;
    terminal.run(&command.with(ADDRESS, &server.address).text).await;
    let answer: Value = terminal.shows("…{…}").await.parse().unwrap();
    assert_eq!(answer, shown.text.parse::<Value>().unwrap());
}

/// A server that wants [`TOKEN`], and a terminal in which `script` runs against it in place of `host`.
async fn browser(folder: &TempDir, script: Block, host: &str) -> Option<(Server, Terminal)> {
    has(&format!("{NODE} --eval WebSocket")).then_some(())?;
    save(folder, "tokens", &format!("{TOKEN} ann\n"));
    let server = Server::start(folder, &["--tokens", "tokens"]).await;
    let script = script.with(&format!("wss://{host}"), &format!("ws://{}", server.address));
    let page = format!(
        "const token = {TOKEN:?}, encodedToken = {ENCODED_TOKEN:?};
        console.log = (value) => console.info(JSON.stringify(value));\n"
    );
    save(folder, "page.js", &(page + local(&script.text)));
    let mut terminal = Terminal::open(folder).await;
    terminal.enter(&format!("exec {NODE} page.js")).await;
    Some((server, terminal))
}

pub(super) async fn a_browser_gets_the_event_shown([shown, script]: [Block; 2]) {
    let folder = tempdir().unwrap();
    let Some((server, mut terminal)) = browser(&folder, script, "reports.example.com").await else {
        return;
    };
    terminal.shows(r#"{…"id":1…}"#).await;
    server.text(&["call", WORK, ENDLESS, "--detach", "--token", TOKEN]).await;
    let real: Value = terminal.shows(r#"…"type":"progress"…"#).await.parse().unwrap();
    assert!(resembles(&real, &shown.text.parse().unwrap()), "{real}");
}

pub(super) async fn a_browser_is_greeted_over_slop([script]: [Block; 1]) {
    let folder = tempdir().unwrap();
    let Some((_server, mut terminal)) = browser(&folder, script, "api.example.com").await else {
        return;
    };
    terminal.shows(r#"…"type":"hello"…"#).await;
}

pub(super) async fn python_starts_and_cancels_a_task([script]: [Block; 1]) {
    let python = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("python/bin/python");
    if !has(&format!("{python:?} -c 'import slop_ai, websockets'")) {
        return;
    }
    let folder = tempdir().unwrap();
    let server = configured(&folder, &reports(600), &[]).await;
    save(&folder, "agent.py", local(&script.with(ADDRESS, &server.address).text));
    let mut terminal = Terminal::open(&folder).await;
    terminal.run(&format!("{python:?} agent.py")).await;
    terminal.shows("{…'action': 'reports.generate'…}").await;
    assert_eq!(server.json(&["list"]).await["status"], "cancelled");
}

pub(super) async fn a_call_goes_over_a_unix_socket([serve, call]: [Block; 2]) {
    let folder = tempfile::tempdir().unwrap();
    let (mut first, mut second) = (Terminal::open(&folder).await, Terminal::open(&folder).await);
    first.enter(&serve.with(ADDRESS, "127.0.0.1:0").text).await;
    first.listens().await;
    second.run(&call.text).await;
    second.shows("42").await;
}

pub(super) async fn a_script_is_a_tool_of_a_host([config, serve, host]: [Block; 3]) {
    let folder = tempdir().unwrap();
    save(&folder, "forrst.toml", &config.text);
    save(&folder, "backup.sh", "echo saved $1");
    let mut terminal = Terminal::open(&folder).await;
    terminal.enter(&format!("{} --listen 127.0.0.1:0", serve.text.trim())).await;
    let host: Value = host.with(ADDRESS, &terminal.listens().await).text.parse().unwrap();
    let entry = &host["mcpServers"]["jobs"];
    assert_eq!(entry["command"], "forrst");
    let words = entry["args"].as_array().unwrap().iter().map(|it| it.as_str().unwrap());
    let (host, _bridge) =
        crate::mcp::Host::bridged(&mut crate::support::forrst(words), false).await;
    let reply = host.reply("backup", serde_json::json!({"database": "orders"})).await;
    assert_eq!(reply["structuredContent"]["result"]["stdout"], "saved orders\n");
}
