//! `forrst serve --socket`, and the client commands over it.

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Server, WORK, exits, fails, forrst, serve};

#[tokio::test]
async fn with_tokens_the_servers_own_user_needs_none_over_the_socket() {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("tokens"), "a-token-of-a-good-length ann\n").unwrap();
    std::fs::write(
        folder.path().join("forrst.toml"),
        "socket = 'forrst.sock'\ntokens = 'tokens'\n",
    )
    .unwrap();
    let server = Server::start(&folder, &["--config", "forrst.toml"]).await;
    let command = |words: &[&str]| {
        let mut command = forrst(words);
        command.env("FORRST_URL", "unix:forrst.sock").current_dir(&folder);
        command
    };
    let (id, _) =
        exits(0, &mut command(&["call", WORK, r#"{"duration_ms": 200, "output": 7}"#, "--detach"]))
            .await;
    assert_eq!(exits(0, &mut command(&["wait", id.trim()])).await.0, "7\n");
    let inspected: Value = exits(0, &mut command(&["inspect", id.trim()])).await.0.parse().unwrap();
    assert_eq!(inspected["caller"], format!("uid:{}", rustix::process::geteuid().as_raw()));
    exits(0, &mut command(&["nodes"])).await;
    fails(1, &mut server.command(&["nodes"]), "UNAUTHORIZED").await;

    let (id, _) =
        exits(0, &mut command(&["call", "conformance.file", r#"{"bytes": 3}"#, "--detach"])).await;
    exits(0, &mut command(&["wait", id.trim()])).await;
    fails(2, &mut command(&["download", id.trim(), "data.bin"]), "http://").await;
    fails(1, &mut serve(&folder, &["--socket", "forrst.sock"]), "another server listens there")
        .await;
    server.terminate().await;
    assert!(!folder.path().join("forrst.sock").exists());
    fails(3, &mut command(&["nodes"]), "unix:forrst.sock").await;
}
