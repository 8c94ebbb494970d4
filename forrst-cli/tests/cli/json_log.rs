//! `forrst serve --log-format json`.

use std::{fs, process::Stdio};

use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};
use tokio::io::AsyncReadExt;

use crate::support::{Server, WORK, exits, fails, serve};

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";

fn objects(log: &str) -> Vec<Value> {
    let object = |line: &str| {
        let object: Value = line.parse().unwrap_or_else(|_| panic!("this is no JSON: {line}"));
        object["timestamp"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
        assert!(["level", "target", "message"].iter().all(|it| object[it].is_string()), "{line}");
        object
    };
    log.lines().map(object).collect()
}

/// The whole log of a server that has answered these calls, all in one trace.
async fn log_of(folder: &TempDir, flags: &[&str], level: &str, calls: &[Value]) -> Vec<Value> {
    let mut command = serve(folder, flags);
    let mut server = Server::spawn(command.env("RUST_LOG", level).stderr(Stdio::piped())).await;
    let (mut log, mut pipe) = (String::new(), server.process.stderr.take().unwrap());
    let calling = async {
        for call in calls {
            server
                .post(call.clone(), &[("traceparent", &format!("00-{TRACE}-00f067aa0ba902b7-01"))])
                .await;
        }
        server.terminate().await;
    };
    tokio::join!(calling, pipe.read_to_string(&mut log)).1.unwrap();
    objects(&log)
}

fn place(log: &[Value], message: &str) -> Value {
    let line = log.iter().find(|it| it["message"] == message).unwrap_or_else(|| panic!("{log:#?}"));
    assert!(line["operation_id"].as_str().is_some_and(|it| it.starts_with("op_")), "{line}");
    json!([line["level"], line["function"], line["attempt"], line["trace_id"]])
}

#[tokio::test]
async fn each_line_of_an_attempt_names_its_operation_function_attempt_and_trace() {
    let folder = tempdir().unwrap();
    let config =
        "log_format = 'json'\ncommands.greet = { run = ['echo', 'hello'], backoff = '1s' }";
    fs::write(folder.path().join("forrst.toml"), config).unwrap();
    let failing = json!({"fail_attempts": 1, "fail": {"code": "NO", "message": "two\n\"lines\""}});
    let calls = [json!({"function": "greet"}), json!({"function": WORK, "arguments": failing})];
    let log = log_of(&folder, &["--config", "forrst.toml"], "info", &calls).await;

    assert_eq!(place(&log, "the command succeeded"), json!(["INFO", "greet", 1, TRACE]));
    let retried = "the attempt failed, and another will follow";
    assert_eq!(place(&log, retried), json!(["INFO", WORK, 1, TRACE]));
    assert_eq!(place(&log, "the operation failed"), json!(["WARN", WORK, 2, TRACE]));
    assert!(log.iter().any(|it| it["error"].as_str().is_some_and(|it| it.contains("lines"))));
    assert!(log.iter().any(|it| it["duration_ms"].is_u64()), "{log:#?}");
    // The file's own warning comes in the format that the file asks for.
    assert!(log[0]["message"].as_str().unwrap().starts_with("forrst.toml:2: "), "{log:#?}");
}

#[tokio::test]
async fn a_log_of_warnings_alone_still_names_the_operation() {
    let arguments = json!({"fail": {"code": "NO", "message": "no"}});
    let calls = [json!({"function": WORK, "arguments": arguments})];
    let log = log_of(&tempdir().unwrap(), &["--log-format", "json"], "warn", &calls).await;
    assert_eq!(place(&log, "the operation failed"), json!(["WARN", WORK, 1, TRACE]));
    assert!(log.iter().all(|it| it["level"] == "WARN"), "{log:#?}");
}

#[tokio::test]
async fn a_start_that_fails_says_why_in_json_and_an_unknown_format_is_refused() {
    let folder = tempdir().unwrap();
    let flags = ["--log-format", "json", "--tokens", "missing.txt"];
    let (_, log) = exits(1, &mut serve(&folder, &flags)).await;
    let last = objects(&log).pop().unwrap();
    assert!(last["error"].as_str().unwrap().starts_with("missing.txt: "), "{last}");

    fails(2, &mut serve(&folder, &["--log-format", "xml"]), "text, json").await;
    fs::write(folder.path().join("forrst.toml"), "log-format = 'xml'").unwrap();
    let cause = r#"forrst.toml:1: log-format: expected "text" or "json""#;
    fails(1, &mut serve(&folder, &["--config", "forrst.toml"]), cause).await;
}
