//! The client commands: what they print, and their exit codes.

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{ENDLESS, Server, WORK, exits, fails, forrst};

#[tokio::test]
async fn call_prints_the_result_alone_on_standard_output() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&folder, &[]).await;
    let terms = r#"{"minuend": 42, "subtrahend": 23}"#;
    assert_eq!(server.text(&["call", "conformance.subtract", terms]).await, "19");

    let file = folder.path().join("work.json");
    std::fs::write(&file, "\u{feff}{\"duration_ms\": 100,\r\n\"output\": [1.10,\r\n\"é\"]}")
        .unwrap();
    let mut from_file = server.command(&["call", WORK, &format!("@{}", file.display())]);
    let mut from_input = server.command(&["call", WORK, "-"]);
    for command in [&mut from_file, from_input.stdin(std::fs::File::open(&file).unwrap())] {
        let (out, err) = exits(0, command).await;
        assert_eq!(out, "[1.10,\"é\"]\n");
        assert!(err.starts_with("operation op_") && err.ends_with("completed\n"), "{err}");
    }
}

#[tokio::test]
async fn a_key_makes_a_call_run_once() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&folder, &[]).await;
    let count = |arguments, key| ["call", "conformance.count", arguments, "--key", key];
    for (key, expected) in [("a", "1"), ("a", "1"), ("b", "2")] {
        assert_eq!(server.text(&count(r#"{"name": "n"}"#, key)).await, expected);
    }
    fails(1, &mut server.command(&count(r#"{"name": "m"}"#, "a")), "IDEMPOTENCY_CONFLICT").await;
}

#[tokio::test]
async fn an_operation_is_followed_listed_and_cancelled_by_its_id() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&folder, &[]).await;
    let done = server.detach(r#"{"output": 7}"#).await;
    assert_eq!(server.text(&["wait", &done]).await, "7");
    assert_eq!(server.json(&["status", &done]).await["result"], 7);
    fails(1, &mut server.command(&["cancel", &done]), "ASYNC_CANNOT_CANCEL").await;

    let failed = server.detach(r#"{"fail": {"code": "NO_STOCK", "message": "sold out"}}"#).await;
    fails(1, &mut server.command(&["wait", &failed]), "sold out").await;
    assert_eq!(server.json(&["status", &failed]).await["errors"][0]["code"], "NO_STOCK");

    let endless = server.detach(ENDLESS).await;
    let mut brief = server.command(&["wait", &endless, "--timeout", "100ms"]);
    let errors = fails(1, &mut brief, "timed out").await;
    assert!(errors.contains(&format!("  forrst wait {endless}")), "{errors}");
    assert_eq!(server.json(&["cancel", &endless]).await["status"], "cancelled");
    fails(1, &mut server.command(&["wait", &endless]), "cancelled").await;

    for (arguments, expected) in [
        (&["list"][..], json!([endless, failed, done])),
        (&["list", "--limit", "1"], json!([endless])),
        (&["list", "--status", "failed,completed"], json!([failed, done])),
        (&["list", "--function", "other.function"], json!([])),
        (&["list", "--caller", "another"], json!([])),
    ] {
        let text = server.text(arguments).await;
        let ids = text.lines().map(|line| line.parse::<Value>().unwrap()["id"].take());
        assert_eq!(ids.collect::<Value>(), expected, "{arguments:?}");
    }
}

#[tokio::test]
async fn a_refusal_exits_with_1_and_wrong_usage_with_2() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&folder, &[]).await;
    for (code, arguments, cause) in [
        (1, &["call", "no.such"][..], "FUNCTION_NOT_FOUND"),
        (1, &["call", WORK, "--function-version", "9.0.0"], "VERSION_NOT_FOUND"),
        (1, &["call", WORK, r#"{"steps": 1001}"#], "/call/arguments/steps"),
        (1, &["wait", "op_1"], "ASYNC_OPERATION_NOT_FOUND"),
        (1, &["status", "op_1"], "ASYNC_OPERATION_NOT_FOUND"),
        (1, &["cancel", "op_1"], "ASYNC_OPERATION_NOT_FOUND"),
        (2, &["call", WORK, "{steps}"], "not JSON"),
        (2, &["call", WORK, "@missing.json"], "missing.json"),
        (2, &["list", "--status", "done"], "completed"),
        (2, &["list", "--url", "nonsense"], "URL"),
        (2, &["wait"], "OPERATION_ID"),
    ] {
        fails(code, &mut server.command(arguments), cause).await;
    }
    fails(2, &mut forrst(["list"]), "--url").await;
    assert_eq!(server.text(&["list"]).await, "");
}

#[tokio::test]
async fn no_server_exits_with_3() {
    // Bound but not listening, so that the port refuses and nobody else can take it.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    let run = async |arguments: &[&str]| {
        let url = format!("http://{address}/forrst");
        fails(3, forrst(arguments).args(["--url", &url]), &address).await;
    };
    let all = [&["call", WORK][..], &["wait", "x"], &["status", "x"], &["cancel", "x"], &["list"]];
    futures_util::future::join_all(all.map(run)).await;
}

#[tokio::test]
async fn a_name_that_serde_json_reserves_is_printed_as_it_was_given() {
    const ODD: &str = r#"{"$serde_json::private::RawValue":"1"}"#;
    let folder = TempDir::new().unwrap();
    let server = Server::start(&folder, &[]).await;
    assert_eq!(server.text(&["call", WORK, &format!(r#"{{"output": {ODD}}}"#)]).await, ODD);
    assert!(server.text(&["call", "conformance.echo", ODD]).await.contains(ODD));
}
