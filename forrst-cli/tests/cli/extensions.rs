//! `forrst maintenance`, and the extensions that a config file turns on.

use std::fs;

use forrst_client::{
    Client, Invocation, RawJson,
    extension::{DeprecationData, LocaleOptions, ReplayOptions, SimulationOptions},
};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::*;

fn configured(text: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("forrst.toml"), text).unwrap();
    folder
}

#[tokio::test]
async fn a_window_is_opened_and_ended() {
    let (server, _folder) = server().await;
    let on = ["maintenance", "on", "--function", WORK, "--reason", "new disks", "--until", "2h"];
    let window = server.json(&on).await;
    assert_eq!([&window["active"], &window["function"]], [&json!(true), &json!(WORK)]);
    fails(1, &mut server.command(&["call", WORK]), "new disks").await;
    assert_eq!(server.json(&["call", "conformance.legacy"]).await, Value::Null);
    assert_eq!(server.json(&["maintenance", "off", "--function", WORK]).await["active"], false);
    assert_eq!(server.json(&["call", WORK, r#"{"output": 7}"#]).await, 7);

    server.text(&["maintenance", "on", "--until", "2h"]).await;
    fails(1, &mut server.command(&["list"]), "SERVER_MAINTENANCE").await;
    server.text(&["maintenance", "off"]).await;
    fails(1, &mut server.command(&["maintenance", "on", "--function", "no.such"]), "no.such").await;
    fails(2, &mut server.command(&["maintenance", "off", "--reason", "done"]), "maintenance on")
        .await;
}

#[tokio::test]
async fn the_file_turns_extensions_on_for_a_command() {
    let folder = configured(
        r#"
        polls_during_maintenance = true
        rate_limit = { calls = 1000, window = "1h" }

        [commands.greet]
        run = ["sh", "-c", "echo $FORRST_LANGUAGE"]
        languages = ["en", "de"]
        deprecated = { message = "Use welcome", sunset = "2030-01-01", replacement = "welcome" }
        redact = { mask = ["exit_code"] }
        quota = { requests = 2, period = "month" }
        replay = true
        scenarios.down = { error = { code = "DOOR_CLOSED", message = "nobody is in" } }

        [commands.rare]
        run = ["true"]
        rate_limit = [{ calls = 1, window = "1h", scope = "global" }]
        "#,
    );
    let server = Server::start(&folder, &["--config", "forrst.toml"]).await;
    let client = Client::new(server.url()).unwrap();
    let call = |name| client.call_raw(Invocation::new(name, None, RawJson::from(json!({}))));
    let code = |error: forrst_client::Error| error.code().unwrap().to_string();

    let answer = call("greet")
        .with(LocaleOptions::new("de-CH"))
        .with(ReplayOptions::default())
        .answer()
        .await;
    assert_eq!(answer.data::<DeprecationData>().unwrap().warnings[0].message, "Use welcome");
    let result: Value = answer.result().unwrap().parse().unwrap();
    assert_eq!([&result["stdout"], &result["exit_code"]], ["de\n", "***"]);
    assert_eq!(
        code(call("greet").with(SimulationOptions::default()).await.unwrap_err()),
        "DOOR_CLOSED"
    );
    for (name, refusal) in [("greet", "QUOTA_EXCEEDED"), ("rare", "RATE_LIMITED")] {
        call(name).await.unwrap();
        assert_eq!(code(call(name).await.unwrap_err()), refusal);
    }
    assert!(client.capabilities().await.unwrap().rate_limits.iter().any(|it| it.limit == 1000));
    server.text(&["maintenance", "on"]).await;
    assert_eq!(server.listed(&[]).await.len(), 3);
}

#[tokio::test]
async fn a_mistake_in_them_is_reported_with_its_line() {
    for (line, cause) in [
        ("rate_limit = { calls = 5 }", "add window"),
        ("rate_limit = { calls = 0, window = '1m' }", "at least 1 call"),
        ("rate_limit = { calls = 5, window = '1m', scope = 'ip' }", "expected \"user\""),
        ("quota = { requests = 5, period = 'week' }", "expected \"minute\""),
        ("redact = { masks = ['pin'] }", "did you mean"),
        ("deprecated = true", "expected a table"),
        ("deprecated = { message = 'No more', sunset = 'June' }", "not a day"),
        ("languages = ['de_CH']", "language tag"),
        ("scenarios.none = {}", "either output or error"),
    ] {
        let folder = configured(&format!("[commands.a]\nrun = ['true']\n{line}"));
        let error = fails(1, &mut serve(&folder, &["--config", "forrst.toml"]), cause).await;
        assert!(error.contains("forrst.toml:3: commands.a."), "{error}");
    }
    let folder = configured("rate_limit = { calls = 0, window = '1m' }");
    fails(1, &mut serve(&folder, &["--config", "forrst.toml"]), "forrst.toml:1: rate_limit").await;
}
