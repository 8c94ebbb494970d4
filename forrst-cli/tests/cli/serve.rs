//! The flags of `forrst serve`.

use std::fs;

use tempfile::TempDir;

use crate::support::{ENDLESS, Server, WORK, exits, fails, serve, soon};

const TOKENS: &str = "# Who may call\r\nt-a a\r\n\r\n t-b\tb \r\nt-root root admin";

#[tokio::test]
async fn tokens_keep_strangers_out_and_callers_apart_and_an_admin_reaches_all() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("tokens"), TOKENS).unwrap();
    let server = Server::start(&folder, &["--tokens", "tokens"]).await;
    for arguments in [&["list"][..], &["list", "--token", "t-"], &["call", WORK, "--token", "a"]] {
        fails(1, &mut server.command(arguments), "UNAUTHORIZED").await;
    }
    let body =
        r#"{"protocol": "forrst/0.1", "id": "r1", "call": {"function": "conformance.echo"}}"#;
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    let post = http.post(server.url()).header("content-type", "application/json").body(body);
    assert_eq!(soon(post.send()).await.unwrap().status(), 401);
    assert_eq!(server.json(&["call", "urn:cline:forrst:fn:ping"]).await["status"], "healthy");

    let id = server.text(&["call", WORK, ENDLESS, "--detach", "--token", "t-a"]).await;
    for name in ["status", "wait", "cancel"] {
        let mut command = server.command(&[name, &id, "--caller", "a"]);
        fails(1, command.env("FORRST_TOKEN", "t-b"), "ASYNC_OPERATION_NOT_FOUND").await;
    }
    assert_eq!(server.text(&["list", "--token", "t-b", "--caller", "a"]).await, "");
    for token in ["t-a", "t-root"] {
        assert_eq!(server.json(&["list", "--token", token]).await["id"], id);
    }
    assert_eq!(server.json(&["cancel", &id, "--token", "t-root"]).await["status"], "cancelled");
}

#[tokio::test]
async fn a_preflight_is_granted_only_to_an_origin_that_the_flag_lists() {
    let (folder, listed) = (TempDir::new().unwrap(), "https://app.example.com");
    let server = Server::start(&folder, &["--allow-origin", listed]).await;
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    for origin in [listed, "https://other.example.com"] {
        let ask = http.request(reqwest::Method::OPTIONS, server.url()).header("origin", origin);
        let answer =
            soon(ask.header("access-control-request-method", "POST").send()).await.unwrap();
        let granted = answer.headers().get("access-control-allow-origin");
        assert_eq!(granted.map(|it| it.to_str().unwrap()), (origin == listed).then_some(listed));
    }
}

#[tokio::test]
async fn a_tokens_file_saved_on_windows_is_read() {
    let folder = TempDir::new().unwrap();
    let marked = "\u{feff}t-a a # a laptop\r\nt-root root admin\r\n";
    for bytes in [marked.into(), Vec::from_iter(marked.encode_utf16().flat_map(u16::to_le_bytes))] {
        fs::write(folder.path().join("tokens"), bytes).unwrap();
        let server = Server::start(&folder, &["--tokens", "tokens"]).await;
        let id = server.text(&["call", WORK, "--detach", "--token", "t-a"]).await;
        assert_eq!(server.json(&["status", &id, "--token", "t-root"]).await["operation_id"], id);
    }
}

#[tokio::test]
async fn a_bad_tokens_file_is_refused_by_line_without_showing_a_token() {
    let folder = TempDir::new().unwrap();
    let mut command = serve(&folder, &["--tokens", "tokens.txt"]);
    fails(1, &mut command, "tokens.txt").await;
    for (bytes, cause) in [
        (&b"# nobody\n"[..], "no token"),
        (b"s3cret\n", "line 1: expected TOKEN CALLER"),
        (b"\ns3cret a root\n", "line 2: expected TOKEN CALLER"),
        (b"s3cret a admin operator\n", "one role and one tenant"),
        (b"s3cret a tenant=x tenant=y\n", "one role and one tenant"),
        (b"s3cret a tenant=\n", "line 1: a tenant's name has 1 to 255 bytes"),
        (b"s3cret a tenant = x\n", "[tenant=NAME]"),
        (b"s3cret a\ns3cret b\n", "line 2: this token is listed twice"),
        ("s3creté a\n".as_bytes(), "ASCII"),
        (b"\ns3cret \xE9\n", "line 2 is neither UTF-8"),
        (b"s3cret #nobody\n", "line 1: expected TOKEN CALLER"),
        (b"# one\r\n# two\rs3cret\r", "line 3: expected TOKEN CALLER"),
    ] {
        fs::write(folder.path().join("tokens.txt"), bytes).unwrap();
        assert!(!fails(1, &mut command, cause).await.contains("s3cret"));
    }
    assert!(!folder.path().join("forrst.db").exists());
}

#[tokio::test]
async fn callbacks_need_a_secret() {
    let folder = TempDir::new().unwrap();
    let mut command = serve(&folder, &["--callback-allow", "127.0.0.1"]);
    fails(1, &mut command, "FORRST_CALLBACK_SECRET").await;
    for secret in ["", "whsec_"] {
        fails(1, command.env("FORRST_CALLBACK_SECRET", secret), "secret").await;
    }
}

#[tokio::test]
async fn a_server_that_cannot_listen_says_so_before_it_opens_the_store() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&folder, &[]).await;
    for address in [server.address.as_str(), "127.0.0.1"] {
        let mut command = serve(&folder, &["--listen", address, "--store", "second.db"]);
        fails(1, &mut command, &format!("cannot listen on {address}")).await;
    }
    assert!(!folder.path().join("second.db").exists());
}

#[tokio::test]
async fn a_bad_store_is_named_and_left_as_it_is() {
    const NOTES: &str = "These notes are no database, and must survive.";
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("notes.txt"), NOTES).unwrap();
    fs::create_dir(folder.path().join("directory")).unwrap();
    for store in ["missing/forrst.db", "notes.txt", "notes.txt/forrst.db", "directory"] {
        fails(1, &mut serve(&folder, &["--store", store]), store).await;
    }
    assert_eq!(fs::read_to_string(folder.path().join("notes.txt")).unwrap(), NOTES);
}

#[cfg(unix)]
#[tokio::test]
async fn a_low_soft_limit_on_open_files_does_not_bound_the_connections() {
    let folder = TempDir::new().unwrap();
    let script = r#"ulimit -Sn 64 && exec "$0" serve --listen 127.0.0.1:0"#;
    let mut shell = tokio::process::Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_forrst")]);
    let server = Server::spawn(shell.current_dir(&folder).kill_on_drop(true)).await;
    let mut idle = Vec::new();
    for _ in 0..100 {
        idle.push(tokio::net::TcpStream::connect(&server.address).await.unwrap());
    }
    assert_eq!(server.json(&["call", "urn:cline:forrst:fn:ping"]).await["status"], "healthy");
}

#[tokio::test]
async fn a_server_on_loopback_is_called_past_the_proxy() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&folder, &[]).await;
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let proxy = format!("http://{}", silent.local_addr().unwrap());
    let mut command = server.command(&["call", "urn:cline:forrst:fn:ping"]);
    command.envs([("HTTP_PROXY", &proxy), ("http_proxy", &proxy)]);
    exits(0, command.env_remove("NO_PROXY").env_remove("no_proxy")).await;
}

#[tokio::test]
async fn an_admin_reaches_one_tenant_and_only_an_operator_all_of_them_and_the_schedules() {
    let folder = TempDir::new().unwrap();
    let tokens =
        "t-a ann tenant=a\nt-b ann tenant=b\nt-boss boss admin tenant=a\nt-ops ops operator";
    fs::write(folder.path().join("tokens"), tokens).unwrap();
    let server = Server::start(&folder, &["--tokens", "tokens"]).await;
    let a = server.text(&["call", WORK, "--detach", "--token", "t-a"]).await;
    let b = server.text(&["call", WORK, "--detach", "--token", "t-b"]).await;
    for (flags, expected) in [
        (&["--token", "t-b"][..], vec![&*b]),
        (&["--token", "t-boss"], vec![&a]),
        (&["--token", "t-boss", "--tenant", "b"], vec![]),
        (&["--token", "t-ops"], vec![&b, &a]),
        (&["--token", "t-ops", "--tenant", "a"], vec![&a]),
    ] {
        assert_eq!(server.listed(flags).await, expected, "{flags:?}");
    }
    let set = ["schedules", "set", "hourly", WORK, "--every", "1h"];
    for words in [&["pause", WORK][..], &["resume", WORK], &["schedules"], &set] {
        fails(1, server.command(words).env("FORRST_TOKEN", "t-boss"), "FORBIDDEN").await;
        exits(0, server.command(words).args(["--token", "t-ops"])).await;
    }
}

#[tokio::test]
async fn with_fair_turns_one_callers_backlog_does_not_hold_up_another() {
    for (flags, overtakes) in
        [(&[][..], false), (&["--fair"], true), (&["--config", "fair.toml"], true)]
    {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("fair.toml"), "fair = true").unwrap();
        let server = Server::start(&folder, &[flags, &["--workers", "1"]].concat()).await;
        server.text(&["pause", WORK]).await;
        let mut ids = Vec::new();
        for caller in ["busy", "busy", "busy", "busy", "quiet"] {
            let work = r#"{"duration_ms": 5}"#;
            ids.push(server.text(&["call", WORK, work, "--detach", "--caller", caller]).await);
        }
        server.text(&["resume", WORK]).await;
        let busy = server.reaches(&ids[3], |record| record.status.is_final()).await;
        let quiet = server.reaches(&ids[4], |record| record.status.is_final()).await;
        assert_eq!(quiet.started_at < busy.started_at, overtakes, "{flags:?}");
    }
}
