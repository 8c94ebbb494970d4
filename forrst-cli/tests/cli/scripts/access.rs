//! The keys for access and policy, and what every command is told of its call.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Site, serve};
use crate::support::{Server, fails};

const TOKENS: &str = "ann ann tenant=acme\nbob bob tenant=acme\nboss boss tenant=acme\n\
                      root root admin tenant=acme\nfar boss tenant=other\noncall oncall operator\n";

async fn guarded(config: &str) -> (Server, TempDir) {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("tokens.txt"), TOKENS).unwrap();
    fs::write(folder.path().join("forrst.toml"), format!("tokens = 'tokens.txt'\n{config}"))
        .unwrap();
    (Server::spawn(&mut serve(folder.path(), &[])).await, folder)
}

#[tokio::test]
async fn a_caller_outside_allow_neither_starts_nor_sees_the_command() {
    let (server, _folder) = guarded(
        "[commands.payroll]\nrun = ['false']\nallow = ['ann']\nrate_limit = { calls = 99, window = '1m' }\n\
         [commands.open]\nrun = ['true']\n[commands.backroom]\nrun = ['true']\ninternal = true",
    )
    .await;
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    for (token, sees) in [("ann", true), ("bob", false), ("root", false)] {
        let bearer = format!("Bearer {token}");
        let ask = async |function: &str, arguments: Value| {
            let call = json!({"function": function, "arguments": arguments});
            server.post(call, &[("authorization", &bearer)]).await.to_string()
        };
        let discover = http.post(format!("http://{}/jsonrpc", server.address)).bearer_auth(token);
        let discover = discover.header("content-type", "application/json");
        let discover = discover.body(r#"{"jsonrpc": "2.0", "id": 1, "method": "rpc.discover"}"#);
        for listing in [
            ask("urn:cline:forrst:fn:capabilities", json!({})).await,
            ask("urn:cline:forrst:ext:discovery:fn:describe", json!({})).await,
            discover.send().await.unwrap().text().await.unwrap(),
        ] {
            let shown = ["\"open\"", "payroll", "backroom"].map(|it| listing.contains(it));
            assert_eq!(shown, [true, sees, false], "{token}: {listing}");
        }
        let unknown = ask("payrolx", json!({})).await.replace("payrolx", "payroll");
        let errors = |text: &str| text.parse::<Value>().unwrap()["errors"].clone();
        assert_eq!(errors(&ask("payroll", json!({})).await) == errors(&unknown), !sees, "{token}");
        let described = ask("urn:cline:forrst:fn:describe", json!({"function": "payroll"})).await;
        assert_eq!(described.contains("FUNCTION_NOT_FOUND"), !sees, "{token}");
    }
    let schedule = ["schedules", "set", "a", "payroll", "--every", "1h", "--token", "oncall"];
    fails(1, &mut server.command(&schedule), "FORBIDDEN").await;
    assert_eq!(server.listed(&["--token", "root"]).await.len(), 1);
}

#[tokio::test]
async fn only_the_named_sender_of_the_tenant_sends_that_type() {
    let (server, _folder) = guarded(
        r#"[commands.ask]
        run = ["sh", "-ec", 'forrst op wait note note >/dev/null; it=$(forrst op wait verdict verdict); forrst op result "$it"']
        workflow = true
        senders.verdict = ["boss"]"#,
    )
    .await;
    let id = server.text(&["call", "ask", "--detach", "--token", "ann"]).await;
    for (token, kind, cause) in [
        ("ann", "verdict", "FORBIDDEN"),
        ("root", "verdict", "FORBIDDEN"),
        ("oncall", "verdict", "FORBIDDEN"),
        ("bob", "verdict", "NOT_FOUND"),
        ("far", "verdict", "NOT_FOUND"),
        ("boss", "note", "NOT_FOUND"),
    ] {
        fails(1, &mut server.command(&["send", &id, kind, "0", "--token", token]), cause).await;
    }
    server.text(&["send", &id, "note", "--token", "ann"]).await;
    server.text(&["send", &id, "verdict", "1", "--token", "boss"]).await;
    let taken = server.json(&["wait", &id, "--token", "ann"]).await;
    assert_eq!(taken, json!({"type": "verdict", "body": 1, "sender": "boss"}));
    fails(1, &mut server.command(&["status", &id, "--token", "boss"]), "NOT_FOUND").await;
}

#[tokio::test]
async fn every_command_learns_its_caller_and_finds_its_arguments_outside_its_state_folder() {
    let (server, _folder) = guarded(
        r#"[commands.who]
        run = ["sh", "-c", 'echo "$FORRST_CALLER/$FORRST_TENANT/$(ls -A "$FORRST_STATE_DIR")"; cat "$FORRST_ARGUMENTS"']
        arguments = { a = { default = [1] }, b = { type = "string" } }"#,
    )
    .await;
    let result = server.json(&["call", "who", r#"{"b": "-\n$(x)"}"#, "--token", "ann"]).await;
    assert_eq!(result["stdout"], "ann/acme/\n{\"a\":[1],\"b\":\"-\\n$(x)\"}\n");
}

#[tokio::test]
async fn a_permanent_exit_code_ends_the_retries() {
    let site =
        Site::with("exit $((FORRST_ATTEMPT + 1))", "attempts = 5\npermanent_exit_codes = [3]", &[])
            .await;
    let (error, attempts) = site.failure(&site.start().await).await;
    assert!(error.contains("exited with code 3") && attempts == 2, "{error}, attempt {attempts}");
}

#[tokio::test]
async fn a_key_comes_from_an_argument_or_its_default_and_the_other_keys_reach_the_policy() {
    let site = Site::with(
        "forrst op wait go go",
        r#"arguments.account = { default = "é" }
        concurrency_per_key = { limit = 1, argument = "account" }
        steps = ["go", { name = "end", title = "The end" }]
        cancellable = false
        [commands.slow]
        run = ["true"]
        throttle = { starts = 1, per = "1h", burst = 2, per_caller = true }"#,
        &[],
    )
    .await;
    let start = async |function, arguments| {
        site.server.text(&["call", function, arguments, "--detach"]).await
    };
    let status = async |id: &str| site.server.json(&["status", id]).await;
    let first = site.start().await;
    site.suspended(&first, "go").await;
    let same = start("main", r#"{"account": "\u00e9"}"#).await;
    site.suspended(&start("main", r#"{"account": "b"}"#).await, "go").await;
    assert_eq!(status(&same).await["status"], "pending");
    assert_eq!(status(&first).await["steps"][1]["title"], "The end");
    fails(1, &mut site.server.command(&["cancel", &first]), "CANNOT_CANCEL").await;

    let slow = [start("slow", "{}").await, start("slow", "{}").await, start("slow", "{}").await];
    site.result(&slow[1]).await;
    site.result(&start("echo", "{}").await).await;
    assert_eq!(status(&slow[2]).await["status"], "pending");
}
