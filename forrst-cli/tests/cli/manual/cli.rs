//! `docs/cli.md`, `docs/dashboard.md` and `docs/conformance.md`.

use forrst_testkit::{free_port, manual::Block};
use serde_json::Value;
use tempfile::tempdir;

use super::{
    ADDRESS,
    terminal::{SECRET, Terminal, configured, has, local, reports, save},
};
use crate::support::{Server, WORK, server};

pub(super) async fn the_command_line_serves_and_calls([serve, call, shown]: [Block; 3]) {
    let folder = tempdir().unwrap();
    let (mut first, mut second) = (Terminal::open(&folder).await, Terminal::open(&folder).await);
    first.enter(&serve.with(ADDRESS, "127.0.0.1:0").text).await;
    second.run(&call.with(ADDRESS, &first.listens().await).text).await;
    for line in shown.text.lines() {
        second.shows(line).await;
    }
}

pub(super) async fn the_demo_says_where_its_dashboard_is([serve, shown]: [Block; 2]) {
    let folder = tempdir().unwrap();
    let mut terminal = Terminal::open(&folder).await;
    terminal.enter(&serve.with(ADDRESS, "127.0.0.1:0").text).await;
    for line in shown.with(ADDRESS, "127.0.0.1:…").text.lines() {
        terminal.shows(line).await;
    }
}

pub(super) async fn work_is_delayed_labelled_and_found([later, find]: [Block; 2]) {
    let (server, folder) = server().await;
    let mut terminal = Terminal::open(&folder).await;
    terminal
        .run(&format!("export FORRST_URL={}\n{}\n{}", server.url(), later.text, find.text))
        .await;
    terminal.shows(r#"{…"status":"pending"…"labels":{"order":"4711"}…"#).await;
    for _ in 0..3 {
        terminal.shows(r#"{…"status":"completed"…"parent_id":"op_…"#).await;
    }
    assert_eq!(server.listed(&["--status", "pending"]).await.len(), 2);
}

pub(super) async fn an_operation_is_inspected([session, shown]: [Block; 2]) {
    let (server, folder) = server().await;
    let mut terminal = Terminal::open(&folder).await;
    terminal.run(&format!("export FORRST_URL={}\n{}", server.url(), session.text)).await;
    terminal.shows(r#"{…"attempts":[{"attempt":1,…{"attempt":2,…"#).await;
    assert!(shown.text.contains("attempt 2"));
    #[cfg(target_os = "linux")]
    if let Some(seen) =
        server.on_terminal(&format!("inspect {}", server.listed(&[]).await[0])).await
    {
        let mut lines = seen.lines();
        for pattern in shown.text.lines() {
            assert!(lines.any(|line| super::terminal::fits(line, pattern)), "{pattern}\n{seen}");
        }
    }
}

pub(super) async fn many_are_retried_and_a_key_follows([many, again]: [Block; 2]) {
    let (server, folder) = server().await;
    let failed = server.detach(r#"{"fail": {"code": "NO_STOCK", "message": "sold out"}}"#).await;
    server.reaches(&failed, |record| record.status.is_final()).await;
    let mut terminal = Terminal::open(&folder).await;
    let url = server.url();
    terminal.run(&format!("export FORRST_URL={url}\n{}\n{}", many.text, again.text)).await;
    terminal.shows(r#"{"matched":1,"done":0,"skipped":0}"#).await;
    terminal.shows(r#"{"matched":1,"done":1,"skipped":0}"#).await;
    terminal.shows(r#""sent""#).await;
}

pub(super) async fn an_artifact_is_downloaded_and_shared([session]: [Block; 1]) {
    let (server, folder) = server().await;
    let mut terminal = Terminal::open(&folder).await;
    terminal.run(&format!("export FORRST_URL={}\n{}", server.url(), session.text)).await;
    terminal.shows(r#"{"token":…/artifacts/data.bin?token=…"#).await;
    terminal.shows(r#"{"revoked":1}"#).await;
    assert_eq!(folder.path().join("data.bin").metadata().unwrap().len(), 1_000_000);
}

pub(super) async fn a_schedule_is_managed([set, shown, rest]: [Block; 3]) {
    let (server, folder) = server().await;
    let mut terminal = Terminal::open(&folder).await;
    terminal.run(&format!("export FORRST_URL={}\n{}", server.url(), set.text)).await;
    #[cfg(target_os = "linux")]
    if let Some(seen) = server.on_terminal("schedules --upcoming 2").await {
        assert_eq!(seen.lines().count(), shown.text.lines().count(), "{seen}");
        let mut pairs = seen.lines().zip(shown.text.lines());
        assert!(pairs.all(|(line, pattern)| super::terminal::fits(line, pattern)), "{seen}");
    }
    terminal.run(&rest.text).await;
    terminal.shows(r#""swept""#).await;
    assert!(
        shown.text.contains("nightly") && !server.text(&["schedules"]).await.contains("nightly")
    );
}

pub(super) async fn a_store_is_backed_up_and_restored([session]: [Block; 1]) {
    let folder = tempdir().unwrap();
    let mut terminal = Terminal::open(&folder).await;
    terminal.run(&format!("forrst migrate\n{}", session.text)).await;
    assert!(folder.path().join("monday.db").exists());
}

pub(super) async fn curl_alone_starts_polls_lists_and_cancels([session]: [Block; 1]) {
    if !has("curl --version") {
        return;
    }
    let folder = tempdir().unwrap();
    let server = Server::start(&folder, &[]).await;
    let mut terminal = Terminal::open(&folder).await;
    let (start, rest) = session.text.split_at(session.text.find("forrst_call urn:").unwrap());
    terminal.run(&format!("FORRST_URL={}\n{start}", server.url())).await;
    let answer: Value = terminal.shows("{…}").await.parse().unwrap();
    let id = answer["extensions"][0]["data"]["operation_id"].as_str().unwrap();

    terminal.run(&rest.replace("op_…", id)).await;
    for (pointer, expected) in [
        ("/result/operation_id", id),
        ("/result/operations/0/id", id),
        ("/result/status", "cancelled"),
    ] {
        let answer: Value = terminal.shows("{…}").await.parse().unwrap();
        assert_eq!(answer.pointer(pointer), Some(&expected.into()), "{answer}");
    }
}

pub(super) async fn a_server_of_commands_conforms([command, profile]: [Block; 2]) {
    let folder = tempdir().unwrap();
    save(&folder, "tokens", "first first\nsecond second\n");
    let flags = ["--tokens", "tokens", "--callback-allow", "127.0.0.1"];
    let server = configured(&folder, &reports(3), &flags).await;
    let mut terminal = Terminal::open(&folder).await;
    let command = command.with("https://example.com/forrst", &server.url());
    terminal.run(&format!("FORRST_TOKEN=first {}", command.text)).await;
    terminal.shows("pass  async/cancel/…").await;

    let receiver = format!("127.0.0.1:{}", free_port().unwrap());
    let profile = profile
        .with("127.0.0.1:9000", &receiver)
        .with("https://tunnel.example.com", &format!("http://{receiver}"))
        .with("whsec_…", SECRET);
    save(&folder, "profile.json", local(&profile.text));
    let report = server
        .text(&["conformance", "--profile", folder.path().join("profile.json").to_str().unwrap()])
        .await;
    println!("{report}");
    assert!(report.contains("pass  callbacks/") && report.ends_with("succeeded."), "{report}");
}

pub(super) async fn a_window_opens_and_ends([lines]: [Block; 1]) {
    let (server, folder) = server().await;
    let mut terminal = Terminal::open(&folder).await;
    terminal.run(&format!("export FORRST_URL={}", server.url())).await;
    let expected = [Value::from("SERVER_MAINTENANCE"), Value::Null];
    for (line, code) in lines.text.lines().zip(expected) {
        terminal.run(line).await;
        let answer = server.post(serde_json::json!({"function": WORK}), &[]).await;
        assert_eq!(answer["errors"][0]["code"], code, "{line}");
    }
}
