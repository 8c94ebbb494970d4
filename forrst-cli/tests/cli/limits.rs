//! The limits and the other settings of `forrst serve` that reach the library's builder.

use std::fs;

use serde_json::json;
use tempfile::tempdir;

use crate::support::{Server, WORK, eventually, fails, serve};

#[tokio::test]
async fn a_limit_from_a_flag_or_from_the_file_holds() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("forrst.toml"), "limit-result-bytes = '1KiB'").unwrap();
    let server = Server::start(&folder, &["--config", "forrst.toml", "--limit-steps", "2"]).await;
    let output = |bytes| json!({"output": "x".repeat(bytes)}).to_string();
    server.text(&["call", WORK, &output(1022)]).await;
    fails(1, &mut server.command(&["call", WORK, &output(1023)]), "RESULT_TOO_LARGE").await;
    server.text(&["call", WORK, r#"{"steps": 2}"#]).await;
    fails(1, &mut server.command(&["call", WORK, r#"{"steps": 3}"#]), "step-3").await;
}

#[tokio::test]
async fn a_bad_limit_stops_the_start_and_is_named() {
    let folder = tempdir().unwrap();
    for (code, flags, cause) in [
        (2, ["--limit-log-bytes", "lots"], "expected a size such as"),
        (2, ["--limit-key-ttl", "30"], "write 30s"),
        (1, ["--limit-nesting", "200"], "nesting must be from 4 to 125"),
        (1, ["--limit-request-bytes", "1GiB"], "four times request_bytes"),
        (1, ["--limit-connections", "0"], "connections cannot be 0"),
        (1, ["--public-url", "example.com"], "is not like https://example.com"),
    ] {
        fails(code, &mut serve(&folder, &flags), cause).await;
    }
    for (line, cause) in [
        ("limit_log_bytes = true", "limit_log_bytes: expected a size such as \"4MiB\""),
        ("limit_steps = -1", "limit_steps: the number cannot be negative"),
        ("public_url = 'example.com'", "public_url: the public URL"),
        ("commands.a = { run = ['true'], uploads.b = '../b' }", "commands.a.uploads.b: "),
    ] {
        fs::write(folder.path().join("forrst.toml"), line).unwrap();
        let cause = format!("forrst.toml:1: {cause}");
        fails(1, &mut serve(&folder, &["--config", "forrst.toml"]), &cause).await;
    }
}

#[tokio::test]
async fn a_failure_outlives_a_success_by_its_own_retention() {
    let folder = tempdir().unwrap();
    let server = Server::start(&folder, &["--retention", "1s", "--failed-retention", "1h"]).await;
    let failed = server.detach(r#"{"fail": {"code": "NO", "message": "no"}}"#).await;
    fails(1, &mut server.command(&["wait", &failed]), "NO").await;
    let completed = server.detach("{}").await;
    let is_gone =
        async |id: &str| !server.command(&["status", id]).output().await.unwrap().status.success();
    eventually(async || is_gone(&completed).await).await;
    assert_eq!(server.json(&["status", &failed]).await["status"], "failed");
}

#[tokio::test]
async fn a_named_node_uploads_a_commands_file_and_lists_it_under_the_public_url() {
    let folder = tempdir().unwrap();
    let config = r#"
        node = "east-1"
        public_url = "https://example.com/jobs"
        [commands.report]
        run = ["sh", "-c", 'printf totals > "$0/out.txt"', "{state_dir}"]
        uploads."report.txt" = "out.txt"
    "#;
    fs::write(folder.path().join("forrst.toml"), config).unwrap();
    let server = Server::start(&folder, &["--config", "forrst.toml"]).await;
    assert_eq!(server.post(json!({"function": WORK}), &[]).await["meta"]["node"], "east-1");

    let id = server.text(&["call", "report", "--detach"]).await;
    server.text(&["wait", &id]).await;
    let record = server.json(&["status", &id]).await;
    let url = record["artifacts"][0]["url"].as_str().unwrap_or_else(|| panic!("{record}"));
    let path = url.strip_prefix("https://example.com/jobs").unwrap();
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let file = client.get(format!("http://{}{path}", server.address)).send().await.unwrap();
    assert_eq!(file.text().await.unwrap(), "totals");
}
